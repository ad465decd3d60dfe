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

/* Whatever this leaves undone, the check that follows will find. */
static void repair(const char *dirs)
{
    struct target target;
    struct reason why;

    if (target_open_unmounted(&target, dirs, TARGET_CHANGE, &why) < 0) {
        complain("cannot repair: %s", why.text);
        return;
    }
    run_job(&target, JOB_REBUILD);
    run_job(&target, JOB_SCRUB);
    if (target_close(&target, &why) < 0)
        complain("%s", why.text);
}

static int run_fsck(const struct command *command, int argc, char **argv)
{
    static const struct option options[] = {{"repair", no_argument, NULL, 'r'}, {0}};
    struct check_result result;
    struct reason why;
    bool repairing = false;
    bool repaired = false;

    while (next_option(command, argc, argv, ":", options) != -1)
        repairing = true;
    const char *dirs = take_operands(command, argc, argv, 1, 1)[0];
    int rc = check(dirs, &result, &why);
    if (rc == 0 && repairing && result.repairable + result.lost > 0) {
        puts("Repairing, then checking again.");
        fflush(stdout);
        repair(dirs);
        repaired = true;
        rc = check(dirs, &result, &why);
    }
    fflush(stdout);
    if (rc < 0) {
        complain("%s", why.text);
        return rc == -ENXIO ? FSCK_UNCORRECTED : FSCK_CANNOT_CHECK;
    }
    if (result.repairable + result.lost == 0) {
        puts(repaired ? "All faults were repaired." : "The pool is clean.");
        return repaired ? FSCK_CORRECTED : FSCK_CLEAN;
    }
    complain("faults: %" PRIu64 " repairable, %" PRIu64 " past repair; %s", result.repairable,
             result.lost,
             result.lost ? "bring back any missing disk, or save the rest with 'mendfs extract'"
             : repaired  ? "'mendfs status' says what would help"
                         : "run 'mendfs fsck --repair'");
    return FSCK_UNCORRECTED;
}

const struct command COMMAND_FSCK = {
    .name = "fsck",
    .run = run_fsck,
    .usage_status = FSCK_USAGE,
    .arguments = "[--repair] DIRS",
    .summary = "Check an unmounted pool",
    .help = "Reads and verifies all data and metadata. It is never needed after a crash.\n"
            "\n"
            "Options:\n"
            "  --repair  rebuild and scrub, then check again; without it nothing is written\n"
            "\n"
            "Exit status: 0 clean, 1 faults repaired, 4 faults left, 8 cannot check,\n"
            "16 bad usage.\n"
            "\n"
            "Example:\n"
            "  mendfs fsck --repair /srv/d0\n",
};
