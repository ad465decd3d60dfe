#include "control/report.h"

#include "util/text.h"

#include <time.h>

#define LABEL "%9s: "
#define INDENT "           "
#define BAR_WIDTH 20
#define DAMAGED_FILES_SHOWN 20

static struct size_text size_of(const json_t *object, const char *key)
{
    return size_format(report_number(object, key));
}

static const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

static void print_state(FILE *out, const json_t *object, int width, bool colour)
{
    const char *state = report_string(object, "state");
    const char *shade = "33";

    if (report_state_is(object, "failed") || report_state_is(object, "missing"))
        shade = "1;31";
    else if (report_state_is(object, "healthy") || report_state_is(object, "online") ||
             report_state_is(object, "spare") || report_state_is(object, "done"))
        shade = "32";
    if (colour)
        fprintf(out, "\033[%sm%-*s\033[0m", shade, width, state);
    else
        fprintf(out, "%-*s", width, state);
}

static void print_duration(FILE *out, uint64_t seconds)
{
    fprintf(out, "%" PRIu64 ":%02u:%02u", seconds / 3600, (unsigned)(seconds / 60 % 60),
            (unsigned)(seconds % 60));
}

void report_print_progress(FILE *out, const json_t *job)
{
    uint64_t total = report_number(job, "bytes_total");
    uint64_t done = MIN(report_number(job, "bytes_done"), total);
    uint64_t elapsed_ms = report_number(job, "elapsed_ms");
    double fraction = total ? (double)done / (double)total : 0;

    fputc('[', out);
    for (int i = 0; i < BAR_WIDTH; i++)
        fputc(i < (int)(fraction * BAR_WIDTH) ? '#' : '-', out);
    fprintf(out, "] %d%% of %s", (int)(fraction * 100), size_format(total).text);
    if (done == 0 || elapsed_ms == 0 || !report_state_is(job, "running"))
        return;
    double rate = (double)done * 1000 / (double)elapsed_ms;
    fprintf(out, ", %s/s, ", size_format((uint64_t)rate).text);
    print_duration(out, (uint64_t)MIN((double)(total - done) / rate, UINT32_MAX));
    fputs(" left", out);
}

static void print_saving(FILE *out, const json_t *job)
{
    double rebuilt = (double)report_number(job, "bytes_rebuilt");

    fprintf(out, "rebuilt %s, read %s: %.2fx (bound %.2fx, Reed-Solomon %.2fx)\n",
            size_of(job, "bytes_rebuilt").text, size_of(job, "bytes_read").text,
            (double)report_number(job, "bytes_read") / rebuilt,
            (double)report_number(job, "bytes_bound") / rebuilt,
            (double)report_number(job, "bytes_reed_solomon") / rebuilt);
}

void report_print_rebuild(FILE *out, const json_t *report)
{
    const json_t *job = report_job(report, JOB_REBUILD);
    const json_t *disk;

    if (report_number(job, "bytes_rebuilt") == 0)
        return;
    print_saving(out, job);
    for (size_t i = 0; (disk = report_disk(report, i)); i++) {
        if (report_number(disk, "rebuild_bytes_read") > 0)
            fprintf(out, "%12s  read from %s\n", size_of(disk, "rebuild_bytes_read").text,
                    report_string(disk, "path"));
    }
    fprintf(out, "%12s  is the least that any code could read\n", size_of(job, "bytes_bound").text);
    fprintf(out, "%12s  is what Reed-Solomon would have read\n",
            size_of(job, "bytes_reed_solomon").text);
}

static void print_ending(FILE *out, const json_t *job)
{
    time_t ended = (time_t)report_number(job, "ended");
    struct tm local;
    char date[32];

    if (ended && localtime_r(&ended, &local) && strftime(date, sizeof(date), "%F %R", &local)) {
        fprintf(out, " on %s after ", date);
        print_duration(out, report_number(job, "elapsed_ms") / 1000);
    }
}

static void print_job(FILE *out, const json_t *report, enum job_kind kind, bool colour)
{
    const json_t *job = report_job(report, kind);
    const char *message = report_string(job, "message");

    if (report_state_is(job, "idle")) {
        if (kind == JOB_SCRUB)
            fprintf(out, LABEL "none yet\n", job_name(kind));
        return;
    }
    fprintf(out, LABEL, job_name(kind));
    print_state(out, job, 0, colour);
    if (report_state_is(job, "running") || report_state_is(job, "paused")) {
        fputc(' ', out);
        report_print_progress(out, job);
    } else if (!report_state_is(job, "waiting")) {
        print_ending(out, job);
    }
    fputc('\n', out);
    if (report_state_is(job, "done") && report_number(job, "bytes_rebuilt") > 0) {
        fputs(INDENT, out);
        print_saving(out, job);
    } else if (message[0]) {
        fprintf(out, INDENT "%s\n", message);
    }
}

/* In characters, which for most names is also in columns. */
static int width_of(const char *text)
{
    int width = 0;

    for (; *text; text++)
        width += (*text & 0xc0) != 0x80;
    return width;
}

static void print_note(FILE *out, bool *first, bool applies, const char *prefix, const char *note)
{
    if (!applies || !note[0])
        return;
    fprintf(out, "%s%s%s", *first ? "  " : ", ", prefix, note);
    *first = false;
}

static void print_disks(FILE *out, const json_t *report, bool colour)
{
    int width = width_of("DISK");
    const json_t *disk;

    for (size_t i = 0; (disk = report_disk(report, i)); i++)
        width = MAX(width, width_of(report_string(disk, "path")));
    fprintf(out, "\n  %-*s  %-10s %10s %10s %5s %5s %5s\n", width, "DISK", "STATE", "SIZE", "FREE",
            "READ", "WRITE", "CKSUM");
    for (size_t i = 0; (disk = report_disk(report, i)); i++) {
        const char *path = report_string(disk, "path");
        bool sized = report_number(disk, "total_bytes") > 0;
        bool first = true;

        fprintf(out, "  %s%*s  ", path, width - width_of(path), "");
        print_state(out, disk, 10, colour);
        fprintf(out, " %10s %10s %5" PRIu64 " %5" PRIu64 " %5" PRIu64,
                sized ? size_of(disk, "total_bytes").text : "-",
                sized ? size_of(disk, "free_bytes").text : "-", report_number(disk, "read_errors"),
                report_number(disk, "write_errors"), report_number(disk, "checksum_errors"));
        print_note(out, &first, true, "", report_string(disk, "trouble"));
        print_note(out, &first, true, "domain ", report_string(disk, "domain"));
        print_note(out, &first, report_flag(disk, "meta_only"), "", "meta disk");
        print_note(out, &first, report_flag(disk, "mirror"), "", "mirror");
        print_note(out, &first, report_flag(disk, "no_mirror"), "", "no-mirror");
        print_note(out, &first, report_flag(disk, "shares_device"), "", "shares a device");
        fputc('\n', out);
    }
}

void report_print_damage(FILE *out, const json_t *report)
{
    const json_t *files = json_object_get(report, "damaged_files");
    size_t count = json_array_size(files);

    if (count == 0)
        return;
    fprintf(out, "\n" LABEL "%zu file%s cannot be read in full\n", "damaged", count, plural(count));
    for (size_t i = 0; i < MIN(count, DAMAGED_FILES_SHOWN); i++) {
        const char *path = json_string_value(json_array_get(files, i));
        fprintf(out, INDENT "%s\n", path ? path : "");
    }
    if (count > DAMAGED_FILES_SHOWN)
        fprintf(out, INDENT "and %zu more, which status --json lists\n",
                count - DAMAGED_FILES_SHOWN);
}

static void print_redundancy(FILE *out, const json_t *report)
{
    uint64_t disks = report_number(report, "tolerates");
    uint64_t domains = report_number(report, "tolerates_domains");
    bool has_domains = false;
    const json_t *disk;

    for (size_t i = 0; (disk = report_disk(report, i)); i++)
        has_domains |= report_string(disk, "domain")[0] != '\0';
    fprintf(out, LABEL "the loss of %" PRIu64 " more disk%s", "tolerates", disks, plural(disks));
    if (has_domains)
        fprintf(out, ", or of %" PRIu64 " domain%s", domains, plural(domains));
    fputc('\n', out);
}

static void print_if_set(FILE *out, const char *label, const char *text)
{
    if (text[0])
        fprintf(out, LABEL "%s\n", label, text);
}

void report_print_text(FILE *out, const json_t *report, bool colour)
{
    const json_t *code = json_object_get(report, "code");

    fprintf(out, LABEL, "state");
    print_state(out, report, 0, colour);
    if (report_number(report, "pid") == 0)
        fputs(" (not mounted)", out);
    else if (report_flag(report, "read_only"))
        fputs(" (read-only)", out);
    fputc('\n', out);
    print_if_set(out, "action", report_string(report, "advice"));
    if (!json_is_object(code))
        return;
    print_redundancy(out, report);
    fprintf(out, LABEL "%s, %s %" PRIu64 "+%" PRIu64, "pool", report_string(report, "id"),
            report_string(code, "name"), report_number(code, "data"),
            report_number(code, "parity"));
    if (report_number(code, "helpers") > 0)
        fprintf(out, " with %" PRIu64 " helpers", report_number(code, "helpers"));
    fputc('\n', out);
    fprintf(out, LABEL "%s free of %s\n", "space", size_of(report, "free_bytes").text,
            size_of(report, "total_bytes").text);
    if (report_number(report, "snapshots") + report_number(report, "snapshot_bytes") > 0)
        fprintf(out, LABEL "%" PRIu64 ", which alone hold %s\n", "snapshots",
                report_number(report, "snapshots"), size_of(report, "snapshot_bytes").text);
    if (report_number(report, "stray_bytes") > 0)
        fprintf(out, LABEL "%s in chunk files that the metadata does not know\n", "strays",
                size_of(report, "stray_bytes").text);
    for (enum job_kind kind = 0; kind < JOB_KINDS; kind++)
        print_job(out, report, kind, colour);
    print_if_set(out, "refused", report_string(report, "last_error"));
    print_disks(out, report, colour);
    report_print_damage(out, report);
}
