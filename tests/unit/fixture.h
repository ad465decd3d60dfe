/* For Criterion tests on a rig. Each test is a process of its own. */
#ifndef MENDFS_TESTS_UNIT_FIXTURE_H
#define MENDFS_TESTS_UNIT_FIXTURE_H

#include "../faults/rig.h"

#include <criterion/criterion.h>
#include <fnmatch.h>

static struct rig rig;

/* Criterion leaks if tests that run side by side have different ones. */
#define TEST_SECONDS 240

#define MUST(condition) cr_assert(condition, "%s: %s", #condition, rig.why.text)

/* Of a large file. The last block of a full stripe is its summary. */
#define RIG_STRIPE_DATA (RIG_STRIPE - BLOCK_BYTES)

/* A number from the environment. */
static inline uint64_t setting(const char *name, uint64_t otherwise)
{
    const char *given = getenv(name);

    return given ? strtoull(given, NULL, 0) : otherwise;
}

static inline void start(struct layout layout)
{
    MUST(rig_create(&rig, layout, 1));
    MUST(rig_open(&rig) == 0);
}

/* Leaves the pool open, with four full stripes of "big", a short stripe and a tail. */
static inline void start_filled(struct layout layout)
{
    start(layout);
    MUST(rig_write(&rig, "big", 0, 4 * RIG_STRIPE_DATA) == 0);
    MUST(rig_write(&rig, "middle", 0, 20 * KIB) == 0);
    MUST(rig_sync(&rig) == 0);
    MUST(rig_write(&rig, "small", 0, 100) == 0);
    MUST(rig_sync(&rig) == 0);
}

/* Keeps an image of the disks as they were before the `count`th such call on a matching path. */
struct trap {
    enum call_kind kind;
    const char *pattern;
    int count;
    struct image *image;
};

static inline int spring(void *context, const struct call *call)
{
    struct trap *trap = context;

    if (call->kind == trap->kind && fnmatch(trap->pattern, call->path, 0) == 0 &&
        --trap->count == 0)
        trap->image = memfs_capture();
    return 0;
}

/* The status as of the last call. */
static inline const struct pool_status *status_now(void)
{
    static struct pool_status status;

    pool_status_free(&status);
    MUST(pool_status(rig.pool, &status) == 0);
    return &status;
}

/* NULL if the status does not list it. */
static inline const struct disk_status *disk_now(unsigned disk)
{
    const struct pool_status *status = status_now();

    for (size_t i = 0; i < status->disk_count; i++) {
        if (disk_of(status->disks[i].path) == disk)
            return &status->disks[i];
    }
    return NULL;
}

/* The caller frees the list, which is in the order of writing. */
static inline struct found_file *chunks_on(unsigned disk, size_t *count)
{
    struct found_file *files;

    *count = memfs_find(disk_file(disk, "chunks-*").text, &files);
    return files;
}

static inline size_t count_chunks(unsigned disk)
{
    size_t count;

    free(chunks_on(disk, &count));
    return count;
}

/* Whether a block can be read. If it can, it must be right. */
static inline bool reads_right(const char *path, uint64_t offset)
{
    uint8_t block[BLOCK_BYTES];
    ssize_t rc = path_read(pool_fs(rig.pool), FS_ROOT, path, block, sizeof(block), offset);

    cr_assert(rc == -EIO || (rc == sizeof(block) &&
                             memcmp(block, model_find(&rig.history.now, path)->bytes + offset,
                                    sizeof(block)) == 0),
              "%s is wrong at %" PRIu64, path, offset);
    return rc > 0;
}

static inline void reopen(void)
{
    MUST(rig_close(&rig));
    MUST(rig_open(&rig) == 0);
}

static inline void stop(void)
{
    rig_destroy(&rig);
}

#endif
