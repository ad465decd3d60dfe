#include "cli/follow.h"

#include "cli/command.h"

#include <unistd.h>

#define FIRST_POLL_MS 5
#define LONGEST_POLL_MS 200
#define ERASE_LINE "\r\033[K"

/* Returns JOB_KINDS if there is none. A waiting job does not count: it may wait for ever. */
static enum job_kind first_active(const json_t *report, unsigned kinds)
{
    enum job_kind kind = 0;

    for (; kind < JOB_KINDS; kind++) {
        const json_t *job = report_job(report, kind);

        if (kinds & BIT(kind) &&
            (report_state_is(job, "running") || report_state_is(job, "paused")))
            break;
    }
    return kind;
}

/* Gives the first report in which none of the jobs is active. */
static int await_jobs(const struct target *target, unsigned kinds, json_t **report,
                      struct reason *why)
{
    bool terminal = stdout_is_terminal();

    for (unsigned pause_ms = FIRST_POLL_MS;; pause_ms = MIN(2 * pause_ms, LONGEST_POLL_MS)) {
        int rc = target_report(target, report, why);
        enum job_kind kind = rc == 0 ? first_active(*report, kinds) : JOB_KINDS;

        if (terminal)
            fputs(ERASE_LINE, stdout);
        if (kind == JOB_KINDS)
            return rc;
        if (terminal) {
            const json_t *job = report_job(*report, kind);

            printf("%s %s ", job_name(kind), report_string(job, "state"));
            report_print_progress(stdout, job);
            fflush(stdout);
        }
        json_decref(*report);
        usleep(pause_ms * 1000);
    }
}

/* Reports are escaped already, so this does not go through the log. */
static int explain_failure(const json_t *report, enum job_kind kind)
{
    const json_t *job = report_job(report, kind);
    const char *message = report_string(job, "message");

    fflush(stdout);
    fprintf(stderr, "mendfs: the %s %s: %s\n", job_name(kind),
            report_state_is(job, "failed") ? "failed" : "did not finish",
            message[0] ? message : report_string(report, "advice"));
    return EXIT_FAILURE;
}

static int judge_job(const json_t *report, enum job_kind kind)
{
    const json_t *job = report_job(report, kind);
    const char *message = report_string(job, "message");

    if (kind == JOB_REBUILD)
        report_print_rebuild(stdout, report);
    if (!report_state_is(job, "done") && !report_state_is(job, "idle")) {
        report_print_damage(stdout, report);
        return explain_failure(report, kind);
    }
    if (report_number(job, "bytes_rebuilt") == 0)
        printf("%s: %s\n", job_name(kind), message[0] ? message : "done");
    return EXIT_SUCCESS;
}

int follow_jobs(const struct target *target, unsigned kinds, const json_t *before)
{
    int status = EXIT_SUCCESS;
    bool judged = false;
    struct reason why;
    json_t *report;

    if (await_jobs(target, kinds, &report, &why) < 0) {
        complain("lost sight of the job, which resumes at the next mount: %s", why.text);
        return EXIT_FAILURE;
    }
    /* Only the rebuild, or one of several jobs, can have been left as it was. */
    bool certain = count_bits(kinds) == 1 && kinds != BIT(JOB_REBUILD);
    for (enum job_kind kind = 0; kind < JOB_KINDS; kind++) {
        if (kinds & BIT(kind) &&
            (certain || !json_equal(report_job(before, kind), report_job(report, kind)))) {
            status |= judge_job(report, kind);
            judged = true;
        }
    }
    if (!judged && report_state_is(report, "healthy"))
        puts("Nothing needed rebuilding.");
    else if (!judged)
        status = explain_failure(report, JOB_REBUILD);
    json_decref(report);
    return status;
}
