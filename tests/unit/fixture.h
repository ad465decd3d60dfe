/* For Criterion tests on a rig. Each test is a process of its own. */
#ifndef MENDFS_TESTS_UNIT_FIXTURE_H
#define MENDFS_TESTS_UNIT_FIXTURE_H

#include "../faults/rig.h"

#include <criterion/criterion.h>
#include <fnmatch.h>

static struct rig rig;

#define MUST(condition) cr_assert(condition, "%s: %s", #condition, rig.why.text)

static inline void start(struct layout layout)
{
    MUST(rig_create(&rig, layout, 1));
    MUST(rig_open(&rig) == 0);
}

/* Leaves the pool open, with four full stripes of "big", a short stripe and a tail. */
static inline void start_filled(struct layout layout)
{
    start(layout);
    MUST(rig_write(&rig, "big", 0, 4 * RIG_STRIPE) == 0);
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
