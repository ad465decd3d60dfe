/*
 * A pool's status, for programs and for people. The JSON is made first and the rest from it, so a
 * command shows the same whether it opened the pool or read a mount's status.json.
 */
#ifndef MENDFS_CONTROL_REPORT_H
#define MENDFS_CONTROL_REPORT_H

#include "admin/status.h"

#include <jansson.h>
#include <stdio.h>

/*
 * Every string in the result is escaped for printing. `pid` is the daemon's, or 0. `last_error`
 * may be "". Returns NULL if out of memory.
 */
json_t *report_make(const struct pool_status *status, pid_t pid, const char *last_error);
/* The same, of the pool as it is now. */
json_t *report_take(struct pool *pool, pid_t pid, const char *last_error);
/* The snapshots, oldest first. Unlike the status, it may wait for a disk. The caller owns it. */
int report_snapshots(struct pool *pool, json_t **list);

void report_print_json(FILE *out, const json_t *report);
void report_print_text(FILE *out, const json_t *report, bool colour);
void report_print_metrics(FILE *out, const json_t *report);
/* A bar, the rate and the time left, with no newline. */
void report_print_progress(FILE *out, const json_t *job);
/* What the last rebuild read from each disk, beside the bound and Reed-Solomon. */
void report_print_rebuild(FILE *out, const json_t *report);
void report_print_damage(FILE *out, const json_t *report);

/* The names of states, each list ending in NULL. */
extern const char *const POOL_STATE_NAMES[];
extern const char *const DISK_STATE_NAMES[];
extern const char *const JOB_STATE_NAMES[];

/* A member that is absent, or of another type, reads as 0, "" or false. */

static inline uint64_t report_number(const json_t *object, const char *key)
{
    return (uint64_t)json_integer_value(json_object_get(object, key));
}

static inline const char *report_string(const json_t *object, const char *key)
{
    const char *value = json_string_value(json_object_get(object, key));

    return value ? value : "";
}

static inline bool report_flag(const json_t *object, const char *key)
{
    const json_t *value = json_object_get(object, key);

    return json_is_true(value);
}

static inline bool report_state_is(const json_t *object, const char *state)
{
    return strcmp(report_string(object, "state"), state) == 0;
}

static inline const json_t *report_job(const json_t *report, enum job_kind kind)
{
    return json_object_get(report, job_name(kind));
}

/* NULL past the last one. */
static inline const json_t *report_disk(const json_t *report, size_t index)
{
    return json_array_get(json_object_get(report, "disks"), index);
}

#endif
