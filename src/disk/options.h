/* What a user chooses: when making a pool, when adding a disk, and when opening a pool. */
#ifndef MENDFS_DISK_OPTIONS_H
#define MENDFS_DISK_OPTIONS_H

#include "code/mendcode.h"
#include "util/event.h"

#define MAX_DISKS 256
#define DOMAIN_NAME_MAX 63
#define DEFAULT_STRIPE_SIZE (32 * MIB)
#define DELAY_NEVER UINT32_MAX

/* The values are stored on disk. */
enum media {
    MEDIA_AUTO = 0, /* as the kernel says of each disk */
    MEDIA_HDD = 1,
    MEDIA_FLASH = 2,
};

#define MAX_SHAPE_SERIAL INT16_MAX

/* The layout of new stripes. */
struct pool_shape {
    enum mendcode_kind kind;
    unsigned data;
    unsigned parity;
    unsigned digits;
    uint64_t stripe_size; /* a full stripe holds at least this much data */
    uint64_t unit_size;   /* data is dealt over the chunks in about this much; 0 if it is not */
    enum media media;
    unsigned
        serial; /* counts the reshapes, and so tells the stripes of this shape from older ones */
};

/* What a reshape is to change. Zeros leave a thing as it is. */
struct shape_change {
    unsigned data;
    unsigned parity;
    unsigned digits;
    unsigned helpers;
    uint64_t stripe_size;
    bool has_kind;
    enum mendcode_kind kind;
    bool has_media;
    enum media media;
};

struct disk_spec {
    const char *path;
    const char *domain; /* its host or enclosure; NULL or "" for a domain of its own */
    bool spare;
    bool no_mirror; /* keep no metadata here */
    bool meta_only; /* keep nothing else here */
};

struct pool_options {
    /* Nothing is written to the backing directories and no job starts. */
    bool read_only;
    /* With read_only: open even with too many disks missing, to save what is left. */
    bool salvage;
    /* Go on from the best metadata there is, even if the pool shows that there was newer. */
    bool accept_outdated;
    /*
     * Start no thread. Every system call is made by the caller, in a repeatable order, and
     * background work is done only inside pool_settle.
     */
    bool stepped;

    uint32_t rebuild_delay_ms; /* or DELAY_NEVER */
    uint32_t commit_ms;
    uint32_t disk_timeout_ms;
    uint32_t quiet_ms;     /* a file that was not written for this long may be defragmented */
    uint32_t idle_ms;      /* a hard disk that did no work for this long may have been parked */
    uint32_t lock_wait_ms; /* how long to wait for another process to let go of the pool */
    uint64_t rebuild_rate; /* bytes rebuilt per second, or 0 for no limit */
    uint64_t cache_size;   /* for file data that was read ahead */
    uint64_t log_size;     /* the metadata log is checkpointed at this length */
    uint64_t tail_size;    /* a commit keeps up to this much file data in the database */

    struct listener listener;
};

#define POOL_OPTIONS_DEFAULT       \
    ((struct pool_options){        \
        .rebuild_delay_ms = 10000, \
        .commit_ms = 5000,         \
        .disk_timeout_ms = 30000,  \
        .quiet_ms = 30000,         \
        .idle_ms = 2000,           \
        .cache_size = 96 * MIB,    \
        .log_size = 4 * MIB,       \
        .tail_size = MIB,          \
    })

#endif
