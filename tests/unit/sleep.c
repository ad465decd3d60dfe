#include "fixture.h"
#include "util/thread.h"

#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#define HARD_DISKS (DISK(6) - 1)
#define SPINNING(count) \
    ((struct layout){.data = 4, .parity = 2, .disks = 6, .metas = (count), .quirks.rotates = true})
/* Longer than a reader's patience. */
#define SPIN_UP_US 1400000

TestSuite(sleep, .fini = stop, .timeout = TEST_SECONDS);

static atomic_uint touched;

static int note_touch(void *context, const struct call *call)
{
    (void)context;
    if (call->kind != CALL_LOOK)
        touched |= DISK(disk_of(call->path)) & HARD_DISKS;
    return 0;
}

static void set_idle_ms(uint32_t ms)
{
    struct roster_view view;

    roster_view(rig.pool->roster, &view);
    for (unsigned i = 0; i < view.count; i++)
        view.members[i].disk->options.idle_ms = ms;
}

/* In a stepped pool they then count as asleep until they are unparked, whatever they do. */
static void park(void)
{
    pool_settle(rig.pool);
    set_idle_ms(0);
    touched = 0;
    memfs_set_hook(note_touch, NULL);
}

static void unpark(void)
{
    set_idle_ms(POOL_OPTIONS_DEFAULT.idle_ms);
}

Test(sleep, with_one_meta_disk_names_come_from_it_alone)
{
    start(SPINNING(1));
    for (unsigned i = 0; i < 300; i++) {
        struct action action = {.kind = DO_MKDIR};

        snprintf(action.path, sizeof(action.path), "%060u", i);
        MUST(rig_do(&rig, action) == 0);
    }
    reopen();
    park();
    uint64_t before = disk_now(6)->bytes_read;
    MUST(rig_is_intact(&rig));
    pool_settle(rig.pool);
    cr_assert_gt(disk_now(6)->bytes_read, before);
    cr_assert_eq(touched, 0);
}

Test(sleep, with_a_meta_disk_for_each_mirror_small_syncs_touch_no_other)
{
    start_filled(SPINNING(3));
    park();
    /* More than the log or the usual tail holds. */
    for (unsigned i = 0; i < 30; i++) {
        MUST(rig_write(&rig, "journal", i * 1000, 1000) == 0 && rig_sync(&rig) == 0);
        pool_settle(rig.pool);
    }
    cr_assert_eq(touched, 0);
    rig_kill(&rig, memfs_capture());
    MUST(rig_survives(&rig, DISK(6) | DISK(8)));
}

Test(sleep, a_read_wakes_the_disks_of_its_file_and_no_others)
{
    start(SPINNING(1));
    MUST(rig_write(&rig, "little", 0, 2 * BLOCK_BYTES) == 0);
    MUST(rig_write(&rig, "big", 0, 4 * RIG_STRIPE) == 0);
    reopen();
    park();
    MUST(reads_right("little", 0));
    cr_assert_eq(count_bits(touched), 1);
    MUST(reads_right("big", 0));
    cr_assert_geq(count_bits(touched), 4);
}

/* A survey reads both labels, perhaps from the cache; a wake reads the first alone. */
static int note_wakes(void *context, const struct call *call)
{
    unsigned *woken_at_first_mirror = context;
    unsigned disk = DISK(disk_of(call->path));

    if (call->kind != CALL_READ)
        return 0;
    if (fnmatch("*/label", call->path, 0) == 0)
        touched |= disk;
    else if (fnmatch("*/label.copy", call->path, 0) == 0)
        touched &= ~disk;
    else if (*woken_at_first_mirror == UINT_MAX)
        *woken_at_first_mirror = touched;
    return 0;
}

Test(sleep, an_opening_wakes_every_disk_before_it_reads_a_mirror)
{
    unsigned woken = UINT_MAX;

    start_filled(SPINNING(1));
    MUST(rig_close(&rig));
    rig.options.idle_ms = 0;
    memfs_set_hook(note_wakes, &woken);
    MUST(rig_open(&rig) == 0);
    memfs_set_hook(NULL, NULL);
    cr_assert_eq(woken, HARD_DISKS);
}

Test(sleep, a_little_garbage_waits_until_the_disks_are_awake)
{
    start_filled(SPINNING(3));
    for (unsigned i = 0; i < 16; i++)
        MUST(rig_write(&rig, i % 4 ? "dead" : "live", i * RIG_STRIPE, RIG_STRIPE / 4) == 0);
    MUST(rig_sync(&rig) == 0);
    park();
    size_t before = count_chunks(0);
    MUST(rig_do(&rig, (struct action){DO_UNLINK, .path = "big"}) == 0);
    MUST(rig_do(&rig, (struct action){DO_UNLINK, .path = "dead"}) == 0);
    pool_settle(rig.pool);
    cr_assert_eq(touched, 0);
    unpark();
    pool_settle(rig.pool);
    cr_assert_leq(count_chunks(0), before - 6);
    MUST(rig_is_intact(&rig));
}

Test(sleep, much_garbage_is_worth_waking_them)
{
    struct layout layout = SPINNING(3);

    layout.device_bytes = 8 * MIB;
    layout.stripe_size = 256 * KIB;
    start(layout);
    MUST(rig_write(&rig, "dead", 0, 2 * MIB) == 0 && rig_sync(&rig) == 0);
    park();
    MUST(rig_do(&rig, (struct action){DO_UNLINK, .path = "dead"}) == 0);
    pool_settle(rig.pool);
    cr_assert_eq(count_chunks(0), 0);
}

static int spin_up(void *context, const struct call *call)
{
    (void)context;
    if (call->kind == CALL_READ && strstr(call->path, "/chunks-") &&
        atomic_fetch_or(&touched, DISK(disk_of(call->path))) == 0)
        usleep(SPIN_UP_US);
    return 0;
}

Test(sleep, a_disk_that_spins_up_is_waited_for_beyond_its_deadline)
{
    start_filled(SPINNING(0));
    MUST(rig_close(&rig));
    rig.options.stepped = false;
    rig.options.idle_ms = 0;
    rig.options.disk_timeout_ms = 700;
    MUST(rig_open(&rig) == 0);
    memfs_set_hook(spin_up, NULL);
    MUST(reads_right("middle", 0));
    cr_assert_eq(count_bits(touched), 1, "it was read around");
    for (unsigned disk = 0; disk < 6; disk++) {
        cr_assert_eq(disk_now(disk)->state, DISK_STATUS_ONLINE);
        cr_assert_str_empty(disk_now(disk)->trouble);
    }
    MUST(rig_close(&rig));
}
