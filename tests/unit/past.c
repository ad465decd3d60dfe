/* The past never overwrites the present. */
#include "fixture.h"

#include <stdio.h>

TestSuite(past, .fini = stop);

/* Leaves the pool closed, with a backup of every disk that is well out of date. */
static void back_up_and_move_on(void)
{
    start_filled(SIX_DISKS);
    MUST(rig_close(&rig));
    disks_back_up(ALL_DISKS);
    MUST(rig_open(&rig) == 0);
    MUST(rig_do(&rig, (struct action){DO_UNLINK, .path = "middle"}) == 0);
    MUST(rig_write(&rig, "big", 1000, 3 * RIG_STRIPE) == 0);
    MUST(rig_close(&rig));
}

Test(past, any_two_old_disks_are_brought_up_to_date)
{
    back_up_and_move_on();
    struct image *present = memfs_capture();

    for (unsigned old = 0; old < DISK(6); old++) {
        if (count_bits(old) != 2)
            continue;
        memfs_restore(present);
        disks_roll_back(old);
        MUST(rig_open(&rig) == 0 && rig_is_intact(&rig));
        cr_expect_eq(rig_health(&rig).tolerates, 0, "old disks %#x", old);
        MUST(rig_heal(&rig) && rig_close(&rig));
        MUST(rig_survives(&rig, disks_choose(~old & (DISK(6) - 1), 2, &(uint64_t){old})));
    }
    image_free(present);
}

static void copy_mirror(unsigned disk, const char *from, const char *to)
{
    static const char *const names[] = {"meta.db", "meta.map", "meta.log"};

    for (size_t i = 0; i < COUNT_OF(names); i++) {
        char source[MEMFS_PATH_MAX];
        char target[MEMFS_PATH_MAX];

        snprintf(source, sizeof(source), "/memfs/d%u/%s/%s", disk, from, names[i]);
        snprintf(target, sizeof(target), "/memfs/d%u/%s/%s", disk, to, names[i]);
        memfs_copy(source, target);
    }
}

Test(past, old_metadata_in_every_mirror_is_refused_and_deletes_nothing)
{
    back_up_and_move_on();
    unsigned mirrors = disks_having("meta.db");

    for (unsigned disk = 0; disk < 6; disk++) {
        char kept[MEMFS_PATH_MAX];

        snprintf(kept, sizeof(kept), "/memfs/d%u/kept", disk);
        memfs_copy(disk_path(disk), kept);
        if (mirrors & DISK(disk))
            copy_mirror(disk, "old", "pool");
    }
    cr_assert_lt(rig_open(&rig), 0);
    copy_mirror((unsigned)__builtin_ctz(mirrors), "kept", "pool");
    MUST(rig_open(&rig) == 0 && rig_is_intact(&rig));
    MUST(rig_heal(&rig) && rig_close(&rig) && rig_survives_any(&rig));
}

Test(past, an_old_copy_is_not_trusted_when_the_other_mirrors_are_gone)
{
    back_up_and_move_on();
    unsigned mirrors = disks_having("meta.db");

    disks_roll_back(mirrors & -mirrors);
    disks_unplug(mirrors & (mirrors - 1));
    cr_assert_lt(rig_open(&rig), 0);
    disks_plug(ALL_DISKS);
    MUST(rig_open(&rig) == 0 && rig_is_intact(&rig));
}

Test(past, neither_half_of_a_pool_takes_writes)
{
    start_filled((struct layout){.data = 2, .parity = 2, .disks = 4});
    MUST(rig_close(&rig));
    for (unsigned half = 0x3; half <= 0xc; half <<= 2) {
        disks_unplug(half);
        MUST(rig_open(&rig) == 0 && rig_is_intact(&rig));
        cr_expect_eq(rig_write(&rig, "new", 0, 10), -EROFS);
        MUST(rig_close(&rig));
        disks_plug(half);
    }
    MUST(rig_open(&rig) == 0 && rig_is_intact(&rig) && rig_heal(&rig));
}

Test(past, two_histories_that_could_both_be_true_are_refused)
{
    start_filled((struct layout){.data = 2, .parity = 2, .disks = 4});
    MUST(rig_close(&rig) && rig_fork(&rig) && rig_open(&rig) == 0);
    MUST(rig_write(&rig, "small", 0, 10) == 0 && rig_close(&rig));
    disks_restore(DISK(0) | DISK(1), FORK, RESTORE_WHOLE, 0);
    cr_expect_eq(rig_open(&rig), -ESTALE);
    cr_expect(strstr(rig.why.text, "two histories"), "%s", rig.why.text);
}

Test(past, naming_a_copy_does_not_open_the_original)
{
    const char *copy = "/memfs/d0/pool.bak";
    struct pool *pool;

    start_filled(SIX_DISKS);
    MUST(rig_close(&rig));
    memfs_copy(disk_path(0), copy);
    cr_expect_eq(pool_open(&copy, 1, &rig.options, &pool, &rig.why), -ENOTUNIQ);
}

Test(past, a_second_opening_is_refused)
{
    struct pool *second;

    start(SIX_DISKS);
    cr_expect_eq(pool_open((const char *[]){disk_path(4)}, 1, &rig.options, &second, &rig.why),
                 -EBUSY);
}
