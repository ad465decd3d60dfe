/* A snapshot of a pool's health. Taking one never waits for a disk and wakes none. */
#ifndef MENDFS_ADMIN_STATUS_H
#define MENDFS_ADMIN_STATUS_H

#include "admin/admin.h"

enum pool_state {
    POOL_HEALTHY,
    POOL_DEGRADED,
    POOL_REBUILDING,
    POOL_FAILED, /* some data is unavailable */
};

enum disk_status_state {
    DISK_STATUS_ONLINE,
    DISK_STATUS_MISSING,
    DISK_STATUS_FAILED,
    DISK_STATUS_REBUILDING,
    DISK_STATUS_DRAINING,
    DISK_STATUS_SPARE,
    DISK_STATUS_RETIRED, /* no longer a member, but back in its old place */
};

/* In order of urgency. */
enum job_kind {
    JOB_REBUILD, /* also `replace` of a lost disk, and the healing of damaged chunks */
    JOB_DRAIN,   /* `remove`, and `replace` of a live disk */
    JOB_REBALANCE,
    JOB_SCRUB,
    JOB_CLEAN, /* only when asked for; routine cleaning does not show */
    JOB_KINDS,
};

enum job_state {
    JOB_IDLE,
    JOB_WAITING, /* for rebuild_delay, or for a command */
    JOB_RUNNING, /* or queued behind a more urgent job */
    JOB_PAUSED,
    JOB_DONE,
    JOB_FAILED,
};

/* The current run of a job, or else its last one. */
struct job_status {
    enum job_state state;
    uint64_t bytes_total;
    uint64_t bytes_done; /* for a rebuild, bytes rebuilt */
    uint64_t bytes_read;
    uint64_t bytes_bound;        /* rebuild: the least that any code could have read */
    uint64_t bytes_reed_solomon; /* rebuild: what Reed-Solomon would have read */
    uint64_t repaired;           /* chunks and metadata pages */
    uint64_t failed;             /* stripes that the job could not finish */
    uint64_t elapsed_ms;
    int64_t ended;     /* seconds since 1970, or 0 */
    char message[512]; /* a summary, or why it failed and what would help */
};

struct disk_status {
    char *path;
    char domain[DOMAIN_NAME_MAX + 1];
    enum disk_status_state state;
    char trouble[96]; /* why it is missing, failed or passed over, or "" */
    bool mirror;      /* holds a current copy of the metadata */
    bool no_mirror;
    bool slow;          /* far slower than its peers */
    bool shares_device; /* with another member */
    uint64_t total_bytes;
    uint64_t free_bytes;
    /* Since the pool was opened. */
    uint64_t bytes_read;
    uint64_t bytes_written;
    uint64_t read_errors;
    uint64_t write_errors;
    uint64_t checksum_errors;
    /* In the current or last rebuild. */
    uint64_t rebuild_bytes_read;
};

struct damaged_range {
    char *path; /* raw bytes, from the root of the mount, starting with '/' */
    uint64_t offset;
    uint64_t length;
};

struct pool_status {
    char id[POOL_ID_TEXT];
    enum pool_state state;
    unsigned tolerates;
    unsigned tolerates_domains;
    bool read_only; /* opened so, or too few disks are left to write safely */
    struct pool_shape shape;
    unsigned rows;
    uint64_t stripe_bytes; /* data in a full stripe */
    uint64_t total_bytes;
    uint64_t free_bytes;
    unsigned mirrors;
    char advice[1024]; /* what is wrong and what would help, or "" */

    struct job_status jobs[JOB_KINDS];
    struct disk_status *disks;
    size_t disk_count;
    struct damaged_range *damaged; /* ranges of one file are adjacent; at most 10,000 in all */
    size_t damaged_count;

    /* Since the pool was opened. */
    uint64_t commits;
    uint64_t stripes_written;
    uint64_t sql_statements;
};

int pool_status(struct pool *pool, struct pool_status *status);
void pool_status_free(struct pool_status *status);

const char *job_name(enum job_kind kind);

#endif
