#include "control/report.h"

#include "code/params.h"
#include "fs/snapshot.h"
#include "util/memory.h"
#include "util/text.h"

const char *const POOL_STATE_NAMES[] = {
    [POOL_HEALTHY] = "healthy",
    [POOL_DEGRADED] = "degraded",
    [POOL_REBUILDING] = "rebuilding",
    [POOL_FAILED] = "failed",
    NULL,
};

const char *const DISK_STATE_NAMES[] = {
    [DISK_STATUS_ONLINE] = "online",     [DISK_STATUS_MISSING] = "missing",
    [DISK_STATUS_FAILED] = "failed",     [DISK_STATUS_REBUILDING] = "rebuilding",
    [DISK_STATUS_DRAINING] = "draining", [DISK_STATUS_SPARE] = "spare",
    [DISK_STATUS_RETIRED] = "retired",   NULL,
};

const char *const JOB_STATE_NAMES[] = {
    [JOB_IDLE] = "idle",
    [JOB_WAITING] = "waiting",
    [JOB_RUNNING] = "running",
    [JOB_PAUSED] = "paused",
    [JOB_DONE] = "done",
    [JOB_FAILED] = "failed",
    NULL,
};

/* Every function below yields NULL when out of memory, and accepts NULL from the others. */

struct pair {
    const char *key;
    json_t *value;
};

static json_t *object_of(const struct pair *members, size_t count)
{
    json_t *object = json_object();
    int failed = 0;

    for (size_t i = 0; i < count; i++)
        failed |= json_object_set_new(object, members[i].key, members[i].value);
    if (!failed)
        return object;
    json_decref(object);
    return NULL;
}

static json_t *appended(json_t *array, json_t *value)
{
    if (json_array_append_new(array, value) == 0)
        return array;
    json_decref(array);
    return NULL;
}

static json_t *number(uint64_t value)
{
    return json_integer((json_int_t)MIN(value, INT64_MAX));
}

static json_t *text_or_null(const char *raw)
{
    if (!raw[0])
        return json_null();

    char *escaped = must_alloc(4 * strlen(raw) + 1);
    text_escape(raw, escaped, 4 * strlen(raw) + 1);
    json_t *value = json_string(escaped);
    free(escaped);
    return value;
}

static json_t *describe_code(const struct pool_status *status)
{
    if (status->shape.data == 0)
        return json_null();

    const struct pool_shape *shape = &status->shape;
    struct mendcode_params code = {shape->kind, shape->data, shape->parity, shape->digits, 0};
    struct pair members[] = {
        {"name", json_string(mendcode_kind_name(status->shape.kind))},
        {"data", number(status->shape.data)},
        {"parity", number(status->shape.parity)},
        {"rows", number(status->rows)},
        {"digits", number(mc_digits(&code))},
        {"helpers", shape->kind == MENDCODE_CLAY ? number(shape->digits) : json_null()},
        {"stripe_bytes", number(status->stripe_bytes)},
    };
    return object_of(members, COUNT_OF(members));
}

static json_t *describe_disks(const struct pool_status *status)
{
    json_t *disks = json_array();

    for (size_t i = 0; i < status->disk_count; i++) {
        const struct disk_status *disk = &status->disks[i];
        struct pair members[] = {
            {"path", text_or_null(disk->path)},
            {"state", json_string(DISK_STATE_NAMES[disk->state])},
            {"trouble", text_or_null(disk->trouble)},
            {"domain", text_or_null(disk->domain)},
            {"mirror", json_boolean(disk->mirror)},
            {"no_mirror", json_boolean(disk->no_mirror)},
            {"meta_only", json_boolean(disk->meta_only)},
            {"media", json_string(disk->is_hdd ? "hdd" : "flash")},
            {"slow", json_boolean(disk->slow)},
            {"shares_device", json_boolean(disk->shares_device)},
            {"total_bytes", number(disk->total_bytes)},
            {"free_bytes", number(disk->free_bytes)},
            {"bytes_read", number(disk->bytes_read)},
            {"bytes_written", number(disk->bytes_written)},
            {"read_errors", number(disk->read_errors)},
            {"write_errors", number(disk->write_errors)},
            {"checksum_errors", number(disk->checksum_errors)},
            {"rebuild_bytes_read", number(disk->rebuild_bytes_read)},
        };
        disks = appended(disks, object_of(members, COUNT_OF(members)));
    }
    return disks;
}

static json_t *describe_job(const struct pool_status *status, enum job_kind kind)
{
    const struct job_status *job = &status->jobs[kind];
    struct pair members[] = {
        {"state", json_string(JOB_STATE_NAMES[job->state])},
        {"bytes_total", number(job->bytes_total)},
        {"bytes_done", number(job->bytes_done)},
        {"bytes_read", number(job->bytes_read)},
        {"repaired", number(job->repaired)},
        {"failed", number(job->failed)},
        {"elapsed_ms", number(job->elapsed_ms)},
        {"ended", job->ended ? json_integer(job->ended) : json_null()},
        {"message", text_or_null(job->message)},
    };
    json_t *object = object_of(members, COUNT_OF(members));

    if (kind != JOB_REBUILD)
        return object;

    struct pair savings[] = {
        {"bytes_rebuilt", number(job->bytes_done)},
        {"bytes_bound", number(job->bytes_bound)},
        {"bytes_reed_solomon", number(job->bytes_reed_solomon)},
    };
    if (json_object_update_new(object, object_of(savings, COUNT_OF(savings))) == 0)
        return object;
    json_decref(object);
    return NULL;
}

static json_t *describe_damaged_files(const struct pool_status *status)
{
    json_t *files = json_array();

    for (size_t i = 0; i < status->damage.count; i++) {
        if (i == 0 || strcmp(status->damage.ranges[i].path, status->damage.ranges[i - 1].path) != 0)
            files = appended(files, text_or_null(status->damage.ranges[i].path));
    }
    return files;
}

static json_t *describe_damaged_ranges(const struct pool_status *status)
{
    json_t *ranges = json_array();

    for (size_t i = 0; i < status->damage.count; i++) {
        if (status->damage.ranges[i].loss)
            continue;
        struct pair members[] = {
            {"path", text_or_null(status->damage.ranges[i].path)},
            {"offset", number(status->damage.ranges[i].offset)},
            {"length", number(status->damage.ranges[i].length)},
        };
        ranges = appended(ranges, object_of(members, COUNT_OF(members)));
    }
    return ranges;
}

json_t *report_make(const struct pool_status *status, pid_t pid, const char *last_error)
{
    struct pair members[] = {
        {"state", json_string(POOL_STATE_NAMES[status->state])},
        {"tolerates", number(status->tolerates)},
        {"tolerates_domains", number(status->tolerates_domains)},
        {"advice", text_or_null(status->advice)},
        {"id", text_or_null(status->id)},
        {"format", status->format ? number(status->format) : json_null()},
        {"pid", pid ? json_integer(pid) : json_null()},
        {"read_only", json_boolean(status->read_only)},
        {"code", describe_code(status)},
        {"total_bytes", number(status->total_bytes)},
        {"free_bytes", number(status->free_bytes)},
        {"stray_bytes", number(status->stray_bytes)},
        {"snapshots", number(status->snapshots.count)},
        {"snapshot_bytes", number(status->snapshots.bytes)},
        {"mirrors", number(status->mirrors)},
        {"commits", number(status->commits)},
        {"stripes_written", number(status->stripes_written)},
        {"sql_statements", number(status->sql_statements)},
        {"disks", describe_disks(status)},
        {job_name(JOB_REBUILD), describe_job(status, JOB_REBUILD)},
        {job_name(JOB_DRAIN), describe_job(status, JOB_DRAIN)},
        {job_name(JOB_RESHAPE), describe_job(status, JOB_RESHAPE)},
        {job_name(JOB_REBALANCE), describe_job(status, JOB_REBALANCE)},
        {job_name(JOB_SCRUB), describe_job(status, JOB_SCRUB)},
        {job_name(JOB_CLEAN), describe_job(status, JOB_CLEAN)},
        {"damaged_files", describe_damaged_files(status)},
        {"damaged_ranges", describe_damaged_ranges(status)},
        {"last_error", text_or_null(last_error)},
    };
    return object_of(members, COUNT_OF(members));
}

json_t *report_take(struct pool *pool, pid_t pid, const char *last_error)
{
    struct pool_status status;

    if (pool_status(pool, &status) < 0)
        return NULL;
    json_t *report = report_make(&status, pid, last_error);
    pool_status_free(&status);
    return report;
}

int report_snapshots(struct pool *pool, json_t **list)
{
    struct fs_snapshot_size *sizes;
    ssize_t count = fs_snapshot_sizes(pool_fs(pool), &sizes);

    if (count < 0)
        return (int)count;
    *list = json_array();
    for (ssize_t i = 0; i < count; i++) {
        struct pair members[] = {
            {"name", text_or_null(sizes[i].snapshot.name)},
            {"created", json_integer(sizes[i].snapshot.created)},
            {"unique_bytes", number(sizes[i].unique_bytes)},
        };
        *list = appended(*list, object_of(members, COUNT_OF(members)));
    }
    free(sizes);
    return *list ? 0 : -ENOMEM;
}

void report_print_json(FILE *out, const json_t *report)
{
    json_dumpf(report, out, JSON_INDENT(2));
    fputc('\n', out);
}
