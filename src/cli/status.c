#include "cli/command.h"
#include "cli/target.h"
#include "util/text.h"

#include <unistd.h>

#define CLEAR_SCREEN "\033[H\033[J"

enum {
    STATUS_HEALTHY,
    STATUS_DEGRADED,
    STATUS_UNAVAILABLE,
    STATUS_UNKNOWN,
};

/* The pool is held only for a moment, so that a watcher never stands in the way of a mount. */
static int fetch_report(const char *name, json_t **report, struct reason *why)
{
    struct target target;
    int rc = target_open(&target, name, TARGET_INSPECT, why);

    if (rc == -ENXIO) {
        struct pool_status status = {.state = POOL_FAILED, .read_only = true};

        snprintf(status.advice, sizeof(status.advice), "%s", why->text);
        *report = report_make(&status, 0, "");
        return *report ? 0 : rc;
    }
    if (rc < 0)
        return rc;
    rc = target_report(&target, report, why);
    target_close(&target, why);
    return rc;
}

static int status_of(const json_t *report)
{
    if (report_state_is(report, "healthy"))
        return STATUS_HEALTHY;
    return report_state_is(report, "failed") ? STATUS_UNAVAILABLE : STATUS_DEGRADED;
}

static int worse(int one, int other)
{
    return one == STATUS_UNAVAILABLE || other == STATUS_UNAVAILABLE ? STATUS_UNAVAILABLE
                                                                    : MAX(one, other);
}

static void print_text(const json_t *report)
{
    const char *no_colour = getenv("NO_COLOR");

    report_print_text(stdout, report, stdout_is_terminal() && !(no_colour && no_colour[0]));
}

/* These two return the exit status, or -1 if there was nothing to show. */
static int show_one(const char *name, bool as_json, const char *prefix)
{
    struct reason why;
    json_t *report;

    if (fetch_report(name, &report, &why) < 0) {
        complain("%s", why.text);
        return -1;
    }
    fputs(prefix, stdout);
    if (as_json)
        report_print_json(stdout, report);
    else
        print_text(report);
    int status = status_of(report);
    json_decref(report);
    return status;
}

/* A pool that cannot be asked hides neither the others nor their trouble. */
static int show_all(bool as_json, const char *prefix)
{
    struct mount_entry *mounts;
    size_t count = mount_table_list(&mounts);
    json_t *reports = json_array();
    int worst = STATUS_HEALTHY;

    fputs(prefix, stdout);
    for (size_t i = 0; i < count; i++) {
        char shown[4 * PATH_MAX];
        struct reason why;
        json_t *report;

        if (client_read_status(mounts[i].mountpoint, &report, &why) < 0) {
            complain("%s", why.text);
            worst = worse(worst, STATUS_UNKNOWN);
            continue;
        }
        worst = worse(worst, status_of(report));
        text_escape(mounts[i].mountpoint, shown, sizeof(shown));
        if (!as_json) {
            printf("%s%s:\n", json_array_size(reports) > 0 ? "\n" : "", shown);
            print_text(report);
        }
        json_object_set_new(report, "mountpoint", json_string(shown));
        json_array_append_new(reports, report);
    }
    if (as_json)
        report_print_json(stdout, reports);
    if (count == 0)
        complain("no pool is mounted; to see one that is not, name its directories");
    json_decref(reports);
    free(mounts);
    return count > 0 ? worst : -1;
}

static int show_status(const char *name, bool as_json, bool clear)
{
    const char *prefix = clear ? CLEAR_SCREEN : "";
    int status = name ? show_one(name, as_json, prefix) : show_all(as_json, prefix);

    return fflush(stdout) == 0 ? status : -1;
}

static int run_status(const struct command *command, int argc, char **argv)
{
    static const struct option options[] = {
        {"json", no_argument, NULL, 'j'},
        {"watch", no_argument, NULL, 'w'},
        {0},
    };
    bool as_json = false;
    bool watch = false;

    for (int option; (option = next_option(command, argc, argv, ":", options)) != -1;) {
        as_json |= option == 'j';
        watch |= option == 'w';
    }
    const char *name = take_operands(command, argc, argv, 0, 1)[0];
    for (int status; (status = show_status(name, as_json, watch && stdout_is_terminal())) >= 0;) {
        if (!watch)
            return status;
        sleep(1);
        putchar('\n');
    }
    return STATUS_UNKNOWN;
}

const struct command COMMAND_STATUS = {
    .name = "status",
    .run = run_status,
    .usage_status = STATUS_UNKNOWN,
    .arguments = "[--json] [--watch] [POOL]",
    .summary = "Show a pool's health, disks and jobs",
    .help = "Given a mount point, it wakes no disk. READ, WRITE and CKSUM count errors.\n"
            "With no POOL it shows every mounted pool, and exits as for the worst.\n"
            "\n"
            "Options:\n"
            "  --json   print what POOL/.mendfs/status.json holds; with no POOL, a list\n"
            "  --watch  refresh every second\n"
            "\n"
            "Exit status: 0 healthy, 1 degraded or rebuilding, 2 data unavailable,\n"
            "3 cannot tell.\n"
            "\n"
            "Examples:\n"
            "  mendfs status /mnt/pool\n"
            "  mendfs status --json /srv/d0 | jq .tolerates\n",
};
