/* The Prometheus text format. A name that ends in _total is a counter, and any other a gauge. */
#include "control/report.h"

enum scope {
    OF_POOL,
    OF_DISK,
    OF_JOB,
};

static const struct metric {
    enum scope scope;
    const char *name;
    const char *key;
    const char *help;
} METRICS[] = {
    {OF_POOL, "state", "state", "1 for the state that the pool is in."},
    {OF_POOL, "tolerated_disks", "tolerates", "Disks that can be lost now with nothing lost."},
    {OF_POOL, "tolerated_domains", "tolerates_domains", "Failure domains that can be lost now."},
    {OF_POOL, "read_only", "read_only", "1 if the pool takes no writes."},
    {OF_POOL, "size_bytes", "total_bytes", "Room for file data."},
    {OF_POOL, "free_bytes", "free_bytes", "File data that can still be written."},
    {OF_POOL, "stray_bytes", "stray_bytes", "Bytes in chunk files that were set aside."},
    {OF_POOL, "snapshots", "snapshots", "Snapshots that the pool has."},
    {OF_POOL, "snapshot_bytes", "snapshot_bytes", "File data that only snapshots hold."},
    {OF_POOL, "metadata_mirrors", "mirrors", "Current copies of the metadata."},
    {OF_POOL, "damaged_files", "damaged_files", "Files with a range that cannot be read."},
    {OF_POOL, "commits_total", "commits", "Commits made."},
    {OF_POOL, "stripes_written_total", "stripes_written", "Stripes written."},
    {OF_POOL, "sql_statements_total", "sql_statements", "Metadata statements run."},
    {OF_DISK, "disk_state", "state", "1 for the state that the disk is in."},
    {OF_DISK, "disk_mirror", "mirror", "1 if the disk holds a current copy of the metadata."},
    {OF_DISK, "disk_slow", "slow", "1 if the disk is far slower than its peers."},
    {OF_DISK, "disk_size_bytes", "total_bytes", "Size of the disk."},
    {OF_DISK, "disk_free_bytes", "free_bytes", "Free space on the disk."},
    {OF_DISK, "disk_read_bytes_total", "bytes_read", "Bytes read from the disk."},
    {OF_DISK, "disk_written_bytes_total", "bytes_written", "Bytes written to the disk."},
    {OF_DISK, "disk_read_errors_total", "read_errors", "Reads that failed."},
    {OF_DISK, "disk_write_errors_total", "write_errors", "Writes that failed."},
    {OF_DISK, "disk_checksum_errors_total", "checksum_errors", "Reads that gave wrong bytes."},
    {OF_DISK, "disk_rebuild_read_bytes", "rebuild_bytes_read", "Bytes read by the last rebuild."},
    {OF_JOB, "job_state", "state", "1 for the state that the job is in."},
    {OF_JOB, "job_size_bytes", "bytes_total", "Work in the job's current or last run."},
    {OF_JOB, "job_done_bytes", "bytes_done", "Work done in that run."},
    {OF_JOB, "job_read_bytes", "bytes_read", "Bytes read in that run."},
    {OF_JOB, "job_bound_bytes", "bytes_bound", "The least that any code could have read."},
    {OF_JOB, "job_reed_solomon_bytes", "bytes_reed_solomon", "What Reed-Solomon would have read."},
    {OF_JOB, "job_repairs", "repaired", "Chunks and metadata pages repaired in that run."},
    {OF_JOB, "job_failed_stripes", "failed", "Stripes that the run could not finish."},
    {OF_JOB, "job_end_timestamp_seconds", "ended", "When the job last ended, or 0."},
};

static const struct {
    const char *label;
    const char *const *states;
} SCOPES[] = {
    [OF_POOL] = {NULL, POOL_STATE_NAMES},
    [OF_DISK] = {"disk", DISK_STATE_NAMES},
    /* Prometheus keeps the label "job" for itself. */
    [OF_JOB] = {"kind", JOB_STATE_NAMES},
};

struct series {
    FILE *out;
    const struct metric *metric;
    const char *pool;
};

static void print_label(FILE *out, char before, const char *name, const char *value)
{
    fprintf(out, "%c%s=\"", before, name);
    for (; *value; value++) {
        if (*value == '"' || *value == '\\')
            fputc('\\', out);
        fputc(*value, out);
    }
    fputc('"', out);
}

static void print_sample(const struct series *series, const char *subject, const char *state,
                         uint64_t value)
{
    fprintf(series->out, "mendfs_%s", series->metric->name);
    print_label(series->out, '{', "pool", series->pool);
    if (subject)
        print_label(series->out, ',', SCOPES[series->metric->scope].label, subject);
    if (state)
        print_label(series->out, ',', "state", state);
    fprintf(series->out, "} %" PRIu64 "\n", value);
}

static void print_samples(const struct series *series, const char *subject, const json_t *object)
{
    const char *key = series->metric->key;
    const json_t *value = json_object_get(object, key);

    if (json_is_string(value)) {
        for (const char *const *state = SCOPES[series->metric->scope].states; *state; state++)
            print_sample(series, subject, *state, report_state_is(object, *state));
    } else if (json_is_array(value)) {
        print_sample(series, subject, NULL, json_array_size(value));
    } else if (value) {
        print_sample(series, subject, NULL, json_is_true(value) ? 1 : report_number(object, key));
    }
}

void report_print_metrics(FILE *out, const json_t *report)
{
    for (const struct metric *metric = METRICS; metric < METRICS + COUNT_OF(METRICS); metric++) {
        struct series series = {out, metric, report_string(report, "id")};
        const json_t *disk;

        fprintf(out, "# HELP mendfs_%s %s\n# TYPE mendfs_%s %s\n", metric->name, metric->help,
                metric->name, strstr(metric->name, "_total") ? "counter" : "gauge");
        switch (metric->scope) {
        case OF_POOL:
            print_samples(&series, NULL, report);
            break;
        case OF_DISK:
            for (size_t i = 0; (disk = report_disk(report, i)); i++)
                print_samples(&series, report_string(disk, "path"), disk);
            break;
        case OF_JOB:
            for (enum job_kind kind = 0; kind < JOB_KINDS; kind++)
                print_samples(&series, job_name(kind), report_job(report, kind));
            break;
        }
    }
}
