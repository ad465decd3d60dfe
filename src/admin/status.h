/* A snapshot of a pool's health. Taking one never waits for a disk and wakes none. */
#ifndef MENDFS_ADMIN_STATUS_H
#define MENDFS_ADMIN_STATUS_H

#include "admin/admin.h"
#include "jobs/job.h"
#include "pool/health.h"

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

struct disk_status {
    char *path;
    char domain[DOMAIN_NAME_MAX + 1];
    enum disk_status_state state;
    char trouble[96]; /* why it is missing, failed or passed over, or "" */
    bool mirror;      /* holds a current copy of the metadata */
    bool no_mirror;
    bool meta_only;
    bool is_hdd;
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

struct pool_status {
    char id[POOL_ID_TEXT];
    unsigned format;
    enum pool_state state;
    unsigned tolerates;
    unsigned tolerates_domains;
    bool read_only; /* opened so, or too few disks are left to write safely */
    struct pool_shape shape;
    unsigned rows;
    uint64_t stripe_bytes; /* data in a full stripe */
    uint64_t total_bytes;
    uint64_t free_bytes;
    uint64_t stray_bytes;
    struct snapshot_totals snapshots;
    unsigned mirrors;
    char advice[1024]; /* what is wrong and what would help, or "" */

    struct job_status jobs[JOB_KINDS];
    struct disk_status *disks;
    size_t disk_count;
    struct damage_list damage;

    /* Since the pool was opened. */
    uint64_t commits;
    uint64_t stripes_written;
    uint64_t sql_statements;
};

int pool_status(struct pool *pool, struct pool_status *status);
void pool_status_free(struct pool_status *status);

#endif
