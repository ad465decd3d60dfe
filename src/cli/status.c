#include "cli/command.h"
#include "cli/target.h"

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

static int show_status(const char *name, bool as_json, bool clear)
{
    const char *no_colour = getenv("NO_COLOR");
    struct reason why;
    json_t *report;

    if (fetch_report(name, &report, &why) < 0) {
        complain("%s", why.text);
        return STATUS_UNKNOWN;
    }
    if (clear)
        fputs(CLEAR_SCREEN, stdout);
    if (as_json)
        report_print_json(stdout, report);
    else
        report_print_text(stdout, report, stdout_is_terminal() && !(no_colour && no_colour[0]));

    int status = STATUS_DEGRADED;
    if (report_state_is(report, "healthy"))
        status = STATUS_HEALTHY;
    else if (report_state_is(report, "failed"))
        status = STATUS_UNAVAILABLE;
    json_decref(report);
    return fflush(stdout) == 0 ? status : STATUS_UNKNOWN;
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
    const char *name = take_operands(command, argc, argv, 1, 1)[0];
    if (!watch)
        return show_status(name, as_json, false);
    while (show_status(name, as_json, stdout_is_terminal()) != STATUS_UNKNOWN) {
        sleep(1);
        putchar('\n');
    }
    return STATUS_UNKNOWN;
}

const struct command COMMAND_STATUS = {
    .name = "status",
    .run = run_status,
    .usage_status = STATUS_UNKNOWN,
    .arguments = "[--json] [--watch] POOL",
    .summary = "Show a pool's health, disks and jobs",
    .help = "Given a mount point, it wakes no disk. READ, WRITE and CKSUM count errors.\n"
            "\n"
            "Options:\n"
            "  --json   print what POOL/.mendfs/status.json holds\n"
            "  --watch  refresh every second\n"
            "\n"
            "Exit status: 0 healthy, 1 degraded or rebuilding, 2 data unavailable,\n"
            "3 cannot tell.\n"
            "\n"
            "Examples:\n"
            "  mendfs status /mnt/pool\n"
            "  mendfs status --json /srv/d0 | jq .tolerates\n",
};
