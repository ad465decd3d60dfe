#include "cli/command.h"
#include "cli/target.h"

/* As in fsck(8). */
enum {
    FSCK_CLEAN = 0,
    FSCK_CORRECTED = 1,
    FSCK_UNCORRECTED = 4,
    FSCK_CANNOT_CHECK = 8,
    FSCK_USAGE = 16,
};

static void print_fault(void *context, const char *line)
{
    (void)context;
    print_escaped("", line);
}

static int check(const char *dirs, struct check_result *result, struct reason *why)
{
    struct target target;
    json_t *report;
    int rc = target_open_unmounted(&target, dirs, TARGET_INSPECT, why);

    if (rc < 0)
        return rc;
    *result = (struct check_result){0};
    rc = pool_check(target.pool, print_fault, NULL, result);
    if (rc < 0) {
        reason_set(why, "cannot finish the check: %s", strerror(-rc));
    } else if ((rc = target_report(&target, &report, why)) == 0) {
        report_print_damage(stdout, report);
        json_decref(report);
    }
    target_close(&target, why);
    return rc;
}

static void run_job(const struct target *target, enum job_kind kind)
{
    const char *verb = job_name(kind);
    struct reason why;
    json_t *report;
    int rc = target_send(target, verb, &why);

    if (rc == 0) {
        pool_settle(target->pool);
        rc = target_report(target, &report, &why);
    }
    if (rc < 0) {
        complain("cannot %s: %s", verb, why.text);
        return;
    }
    printf("%s: %s\n", verb, report_string(report_job(report, kind), "message"));
    json_decref(report);
}

static void print_loss(void *context, const char *path, const char *what)
{
    char line[2 * PATH_MAX + 128];

    *(bool *)context = true;
    snprintf(line, sizeof(line), "%s: %s", path, what);
    print_escaped("", line);
    /* The record of it is about to go. */
    fflush(stdout);
}

/* Returns whether it gave anything up. Whatever it leaves undone, the next check will find. */
static bool repair(const char *dirs, bool needs_mending, bool accepting)
{
    struct target target;
    struct reason why;

    if (target_open_unmounted(
            &target, dirs, needs_mending || accepting ? TARGET_REPAIR : TARGET_CHANGE, &why) < 0) {
        complain("cannot repair: %s", why.text);
        return false;
    }
    bool gave_up = pool_is_outdated(target.pool);
    if (gave_up)
        puts(
            "The newest changes are given up. Their chunks are set aside for a week, in case newer "
            "metadata turns up.");
    if (needs_mending && (pool_mend(target.pool, &why) < 0 ||
                          pool_acknowledge_losses(target.pool, print_loss, &gave_up, &why) < 0))
        complain("%s", why.text);
    run_job(&target, JOB_REBUILD);
    run_job(&target, JOB_SCRUB);
    if (target_close(&target, &why) < 0)
        complain("%s", why.text);
    return gave_up;
}

static int run_fsck(const struct command *command, int argc, char **argv)
{
    static const struct option options[] = {
        {"repair", no_argument, NULL, 'r'}, {"accept", no_argument, NULL, 'a'}, {0}};
    struct check_result result;
    struct reason why;
    bool repairing = false;
    bool accepting = false;
    bool repaired = false;
    bool gave_up = false;

    for (int option; (option = next_option(command, argc, argv, ":", options)) != -1;) {
        repairing = true;
        accepting |= option == 'a';
    }
    const char *dirs = take_operands(command, argc, argv, 1, 1)[0];
    int rc = check(dirs, &result, &why);
    if (rc == 0 && repairing && result.repairable + result.lost > 0) {
        puts("Repairing, then checking again.");
        fflush(stdout);
        gave_up = repair(dirs, result.needs_mending, accepting);
        repaired = true;
        rc = check(dirs, &result, &why);
    }
    fflush(stdout);
    if (rc < 0) {
        complain("%s", why.text);
        return rc == -ENXIO ? FSCK_UNCORRECTED : FSCK_CANNOT_CHECK;
    }
    if (result.repairable + result.lost == 0) {
        puts(gave_up    ? "The pool is sound again, without what is listed above."
             : repaired ? "All faults were repaired."
                        : "The pool is clean.");
        return repaired ? FSCK_CORRECTED : FSCK_CLEAN;
    }
    complain("faults: %" PRIu64 " repairable, %" PRIu64 " past repair; %s", result.repairable,
             result.lost,
             result.needs_mending && !repaired ? "bring back any missing disk, then run 'mendfs "
                                                 "fsck --repair' to carry on with the rest"
             : result.lost ? "bring back any missing disk, or save the rest with 'mendfs extract'"
             : repaired    ? "'mendfs status' says what would help"
                           : "run 'mendfs fsck --repair'");
    return FSCK_UNCORRECTED;
}

const struct command COMMAND_FSCK = {
    .name = "fsck",
    .run = run_fsck,
    .usage_status = FSCK_USAGE,
    .arguments = "[--repair] [--accept] DIRS",
    .summary = "Check an unmounted pool",
    .help = "Reads and verifies all data and metadata. It is never needed after a crash.\n"
            "\n"
            "Options:\n"
            "  --repair  rebuild and scrub, then check again; without it nothing is written.\n"
            "            What was in metadata with no good copy is listed and given up.\n"
            "  --accept  repair, and go on from labels or metadata that a mount refuses as\n"
            "            old or doubtful; this can give up the newest changes\n"
            "\n"
            "Exit status: 0 clean, 1 faults repaired, 4 faults left, 8 cannot check,\n"
            "16 bad usage.\n"
            "\n"
            "Example:\n"
            "  mendfs fsck --repair /srv/d0\n",
};
