#include "../faults/random.h"
#include "fixture.h"
#include "meta/extents.h"
#include "meta/inodes.h"
#include "store/writer.h"

#include <stdio.h>

TestSuite(fs, .fini = stop);

static void follow_the_model(struct layout layout, uint64_t seed, unsigned calls)
{
    uint64_t random = seed;

    start(layout);
    for (unsigned i = 1; i <= calls; i++) {
        struct action action = model_invent(&rig.history.now, &random, 150 * KIB);

        cr_assert(rig_do(&rig, action) == 0 && (i % 25 != 0 || rig_is_intact(&rig)),
                  "seed %" PRIu64 ", call %u: %s", seed, i, rig.why.text);
        if (i % 150 == 0) {
            MUST(pool_clean(rig.pool, &rig.why) == 0);
            pool_settle(rig.pool);
        }
        if (i % 400 == 0)
            reopen();
    }
    MUST(rig_close(&rig) && rig_survives_any(&rig));
}

Test(fs, follows_the_model_at_4_2)
{
    follow_the_model(SIX_DISKS, 1, 1200);
}

Test(fs, follows_the_model_at_3_3_on_seven_disks)
{
    follow_the_model((struct layout){.data = 3, .parity = 3, .disks = 7}, 2, 500);
}

Test(fs, an_open_file_outlives_its_name_but_not_a_crash)
{
    struct found_file *chunks;
    struct fs_file *file;
    uint8_t byte;
    uint64_t ino;

    start(SIX_DISKS);
    MUST(rig_write(&rig, "file", 0, 2 * RIG_STRIPE) == 0);
    uint8_t first = model_find(&rig.history.now, "file")->bytes[0];
    MUST(path_lookup(pool_fs(rig.pool), FS_ROOT, "file", &ino) == 0);
    MUST(fs_open(pool_fs(rig.pool), ino, &file) == 0);
    MUST(rig_do(&rig, (struct action){DO_UNLINK, .path = "file"}) == 0 && rig_sync(&rig) == 0);
    pool_settle(rig.pool);
    cr_expect(fs_read(file, &byte, 1, 0) == 1 && byte == first);

    struct image *image = memfs_capture();
    fs_release(file);
    rig_kill(&rig, image);
    MUST(rig_open(&rig) == 0);
    pool_settle(rig.pool);
    cr_expect_eq(memfs_find("*/chunks-*", &chunks), 0);
    free(chunks);
}

Test(fs, inode_numbers_are_not_reused_after_a_crash)
{
    uint64_t lost;
    uint64_t next;

    start_filled(SIX_DISKS);
    MUST(rig_write(&rig, "unsynced", 0, 1) == 0);
    MUST(path_lookup(pool_fs(rig.pool), FS_ROOT, "unsynced", &lost) == 0);
    rig_kill(&rig, memfs_capture());
    MUST(rig_open(&rig) == 0);
    MUST(rig_write(&rig, "another", 0, 1) == 0);
    MUST(path_lookup(pool_fs(rig.pool), FS_ROOT, "another", &next) == 0);
    cr_expect_gt(next, lost);
}

Test(fs, a_deleted_file_of_many_scattered_pieces_takes_only_its_own_bytes_along)
{
    const unsigned pieces = 3001; /* a prime, so that any stride visits each */
    struct fs_entry entry;
    struct fs_file *file;

    start_filled(SIX_DISKS);
    struct fs *fs = pool_fs(rig.pool);
    MUST(fs_make(fs, &(struct fs_caller){0}, FS_ROOT, "pieces", S_IFREG, 0, &entry) == 0);
    MUST(fs_open(fs, entry.attr.st_ino, &file) == 0);
    for (unsigned i = 0; i < pieces; i++) {
        MUST(fs_write(file, "piece", 5, 5 * (i * 1234 % pieces)) == 5);
        if (i % 100 == 0)
            MUST(rig_write(&rig, "small", i, 10) == 0);
    }
    fs_release(file);
    MUST(fs_unlink(fs, FS_ROOT, "pieces") == 0);
    fs_forget(fs, entry.attr.st_ino, 1);

    meta_lock(rig.pool->meta);
    cr_expect_eq(inode_next_orphan(rig.pool->meta, 0), 0);
    cr_expect_eq(
        extent_list(rig.pool->meta, entry.attr.st_ino, 0, INT64_MAX, &(struct extent){0}, 1), 0);
    meta_end_and_unlock(rig.pool->meta, 0);
    reopen();
    MUST(rig_is_intact(&rig));
}

static unsigned fill_up(const char *prefix, size_t file_size)
{
    char path[16];

    for (unsigned count = 0;; count++) {
        snprintf(path, sizeof(path), "%s%u", prefix, count);
        int rc = rig_write(&rig, path, 0, file_size);
        MUST(rc == 0 || rc == -ENOSPC);
        if (rc < 0)
            return count;
    }
}

static void delete_every_other(const char *prefix, unsigned count)
{
    for (unsigned i = 0; i < count; i += 2) {
        struct action unlink = {.kind = DO_UNLINK};

        snprintf(unlink.path, sizeof(unlink.path), "%s%u", prefix, i);
        MUST(rig_do(&rig, unlink) == 0);
    }
}

Test(fs, a_full_pool_keeps_what_it_accepted_and_still_deletes)
{
    start((struct layout){.data = 4, .parity = 2, .disks = 6, .device_bytes = 8 * MIB});
    unsigned count = fill_up("a", 200 * KIB);
    cr_assert_gt(count, 0);
    MUST(rig_sync(&rig) == 0);
    cr_expect_eq(rig_health(&rig).state, POOL_HEALTHY);
    delete_every_other("a", count);
    cr_expect_geq(fill_up("b", 200 * KIB), count / 2 * 7 / 10);
    MUST(rig_sync(&rig) == 0);
    rig_kill(&rig, memfs_capture());
    MUST(rig_survives(&rig, DISK(0) | DISK(3)));
}

Test(fs, a_full_pool_is_not_copied_again_for_each_write_that_fails)
{
    start((struct layout){
        .data = 4, .parity = 2, .disks = 6, .device_bytes = 8 * MIB, .stripe_size = 2 * MIB});
    /* Aligning each of these wastes nearly a block. */
    unsigned count = fill_up("a", 128 * KIB + 128);
    uint64_t written = writer_stripes_written(rig.pool->store);

    cr_assert_gt(count, 200, "only %u files fit", count);
    /* The first few merge the short stripes that cleaning has left. */
    for (char prefix[] = "b"; *prefix <= 'k'; ++*prefix)
        cr_expect_leq(fill_up(prefix, 128 * KIB + 128), 1);
    cr_expect_leq(writer_stripes_written(rig.pool->store), written + 6);
}

Test(fs, space_comes_back_although_the_room_kept_for_the_cleaner_was_taken)
{
    start((struct layout){.data = 4, .parity = 2, .disks = 6, .device_bytes = 8 * MIB});
    /* So small that deleting every other empties no stripe. */
    unsigned count = fill_up("a", RIG_STRIPE / 2 - 1);
    MUST(rig_sync(&rig) == 0);
    /* As metadata that grows would take it. */
    for (unsigned disk = 0; disk < 6; disk++) {
        static const uint8_t ballast[RIG_STRIPE / 2];

        memfs_put(disk_file(disk, "ballast").text, ballast, sizeof(ballast));
    }
    reopen();
    delete_every_other("a", count);
    cr_expect_geq(fill_up("b", RIG_STRIPE / 2 - 1), count / 2 * 7 / 10);
    MUST(rig_sync(&rig) == 0 && rig_is_intact(&rig));
}

static struct timespec ctime_of(uint64_t ino)
{
    struct stat attr;

    MUST(fs_getattr(pool_fs(rig.pool), ino, &attr) == 0);
    return attr.st_ctim;
}

Test(fs, ctime_follows_the_last_change_even_after_the_clock_steps_back)
{
    const time_t tomorrow = time(NULL) + 86400;
    struct inode inode;
    uint64_t ino;

    start_filled(SIX_DISKS);
    MUST(path_lookup(pool_fs(rig.pool), FS_ROOT, "small", &ino) == 0);
    for (size_t length = 1; length <= MIB; length *= MIB) {
        meta_lock(rig.pool->meta);
        int rc = inode_get(rig.pool->meta, ino, &inode);
        inode.ctime.tv_sec = tomorrow;
        inode_update(rig.pool->meta, &inode);
        MUST(meta_end_and_unlock(rig.pool->meta, rc) == 0);
        MUST(rig_write(&rig, "small", 0, length) == 0);
        cr_expect_lt(ctime_of(ino).tv_sec, tomorrow);
    }

    /* A small write reaches the inode late, and must not then undo a later change. */
    struct fs_file *file;
    MUST(fs_open(pool_fs(rig.pool), ino, &file) == 0 && fs_write(file, "x", 1, 0) == 1);
    struct timespec written = ctime_of(ino);
    MUST(rig_do(&rig, (struct action){DO_LINK, "small", .other = "link"}) == 0);
    struct timespec linked = ctime_of(ino);
    fs_release(file);
    cr_expect_neq(linked.tv_nsec, written.tv_nsec);
    cr_expect_eq(ctime_of(ino).tv_nsec, linked.tv_nsec);
}
