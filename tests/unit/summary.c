/* What the writer puts in summaries, and the room that they take. */
#include "stripe/summary.h"
#include "../faults/random.h"
#include "meta/sql.h"
#include "scavenging.h"
#include "store/writer.h"

TestSuite(summary, .init = enter_scratch, .fini = leave_scratch);

static const struct fs_caller CALLER = {12, 34, 0};
static uint8_t noise[MIB];

/* The model takes no long names, so these go round it. */
static uint64_t make(uint64_t parent, const char *name, mode_t mode)
{
    struct fs_entry entry;

    MUST(fs_make(pool_fs(rig.pool), &CALLER, parent, name, mode, 0, &entry) == 0);
    fs_forget(pool_fs(rig.pool), entry.attr.st_ino, 1);
    return entry.attr.st_ino;
}

static void put(uint64_t ino, uint64_t offset, size_t length)
{
    struct fs_file *file;

    random_fill(1, noise, length);
    MUST(fs_open(pool_fs(rig.pool), ino, &file) == 0);
    MUST(fs_write(file, noise, length, offset) == (ssize_t)length);
    fs_release(file);
}

static uint64_t ask(const char *sql)
{
    meta_lock(rig.pool->meta);
    uint64_t number = sql_number(rig.pool->meta, sql, NULL, 0);
    MUST(meta_end_and_unlock(rig.pool->meta, 0) == 0);
    return number;
}

static uint64_t largest_chunk(void)
{
    size_t count;
    struct found_file *chunks = chunks_on(0, &count);
    uint64_t largest = 0;

    for (size_t i = 0; i < count; i++)
        largest = MAX(largest, chunks[i].size - BLOCK_BYTES);
    free(chunks);
    return largest;
}

struct long_name {
    char text[FS_NAME_MAX + 1];
};

static struct long_name long_name(unsigned number)
{
    struct long_name name;

    snprintf(name.text, sizeof(name.text), "%0*u", FS_NAME_MAX, number);
    return name;
}

Test(summary, has_the_name_and_attributes_as_of_landing_and_only_what_is_live)
{
    struct stat attr = {.st_mode = 0640, .st_mtim = {1000000000, 123}};
    struct fs *fs;

    start(SIX_DISKS);
    fs = pool_fs(rig.pool);
    uint64_t dir = make(FS_ROOT, "dir", S_IFDIR | 0750);
    uint64_t ino = make(dir, ".draft", S_IFREG | 0600);
    put(ino, 0, 10000);
    MUST(fs_setattr(fs, ino, FS_SET_MODE | FS_SET_MTIME, &attr) == 0);
    MUST(fs_rename(fs, dir, ".draft", dir, "final", 0) == 0);
    put(make(FS_ROOT, "deleted", S_IFREG | 0600), 0, 100);
    MUST(fs_unlink(fs, FS_ROOT, "deleted") == 0);
    MUST(rig_close(&rig) && scavenge() == 0);

    cr_assert(result.copy.files == 1 && stat("out/dir/final", &attr) == 0);
    cr_expect(attr.st_mode == (S_IFREG | 0640) && attr.st_size == 10000);
    cr_expect(attr.st_mtim.tv_sec == 1000000000 && attr.st_mtim.tv_nsec == 123);
    cr_expect(geteuid() != 0 || (attr.st_uid == 12 && attr.st_gid == 34));
    cr_expect(stat("out/dir", &attr) == 0 && attr.st_mode == (S_IFDIR | 0750));
}

Test(summary, covers_a_tail_that_lands_after_a_crash_and_a_remount)
{
    start(SIX_DISKS);
    WRITE("first", 0, 3000);
    MUST(rig_sync(&rig) == 0);
    rig_kill(&rig, memfs_capture());
    MUST(rig_open(&rig) == 0);
    WRITE("second", 0, 3000);
    reopen();
    cr_assert_eq(count_chunks(0), 0);
    WRITE("third", 0, 3000);
    MUST(rig_close(&rig));
    expect_all();
}

Test(summary, of_the_cleaner_has_the_current_path)
{
    start(SIX_DISKS);
    WRITE("old", 0, 10000);
    WRITE("padding", 0, 40000);
    MUST(rig_sync(&rig) == 0);
    DO(DO_RENAME, "old", "new");
    DO(DO_UNLINK, "padding");
    MUST(rig_close(&rig) && scavenge() == 0 && access("out/old", F_OK) == 0);
    MUST(rig_open(&rig) == 0 && pool_clean(rig.pool, &rig.why) == 0);
    pool_settle(rig.pool);
    MUST(rig_close(&rig));
    expect_all();
    cr_expect_eq(result.copy.files, 1);
}

Test(summary, has_room_in_a_stripe_of_tiny_extents_and_is_not_taken_for_dead)
{
    start(SIX_DISKS);
    uint64_t ino = make(FS_ROOT, "sieve", S_IFREG | 0600);
    rig.options.tail_size = RIG_STRIPE;
    reopen();
    for (uint64_t i = 0; i < 7000; i++)
        put(ino, i << 30, 1);
    for (unsigned i = 0; i < 600; i++)
        put(make(FS_ROOT, long_name(i).text, S_IFREG | 0600), 0, 1);
    MUST(rig_sync(&rig) == 0);
    cr_assert_geq(count_chunks(0), 3);
    cr_expect_eq(largest_chunk(), RIG_STRIPE / 4);

    meta_lock(rig.pool->meta);
    cr_expect_eq(
        stripe_list_slack(rig.pool->meta, (struct slack_stripe){0}, &(struct slack_stripe){0}, 1),
        0);
    meta_end_and_unlock(rig.pool->meta, 0);
    uint64_t written = writer_stripes_written(rig.pool->store);
    MUST(pool_clean(rig.pool, &rig.why) == 0);
    pool_settle(rig.pool);
    cr_expect_eq(writer_stripes_written(rig.pool->store), written);
    close_with_all_landed();
    cr_expect_eq(scavenge(), 0, "%s", reports);
    cr_expect(result.copy.files == 601 && result.copy.bytes == 7600);
}

Test(summary, is_promised_room_on_a_pool_that_fills_up)
{
    struct fs_entry entry;
    struct fs_file *file;
    unsigned accepted = 0;

    start((struct layout){.data = 4, .parity = 2, .disks = 6, .device_bytes = 12 * MIB});
    struct fs *fs = pool_fs(rig.pool);
    for (bool full = false; !full; accepted += !full) {
        if (fs_make(fs, &CALLER, FS_ROOT, long_name(accepted).text, S_IFREG | 0600, 0, &entry) < 0)
            break;
        MUST(fs_open(fs, entry.attr.st_ino, &file) == 0);
        full = fs_write(file, noise, 2000, 0) < 0;
        fs_release(file);
    }
    close_with_all_landed();
    cr_assert_gt(accepted, 100);
    cr_expect(scavenge() == 0 && result.copy.files == accepted &&
              result.copy.bytes == 2000 * (uint64_t)accepted);
}

/* Leaves most of a stripe in the tail, and then gives its files names that could not fit. */
static void outgrow_the_room(void)
{
    char name[8];

    start(SIX_DISKS);
    rig.options.tail_size = RIG_STRIPE;
    reopen();
    for (unsigned i = 0; i < 100; i++) {
        snprintf(name, sizeof(name), "%u", i);
        put(make(FS_ROOT, name, S_IFREG | 0600), 0, 500);
        MUST(fs_rename(pool_fs(rig.pool), FS_ROOT, name, FS_ROOT, long_name(i).text, 0) == 0);
    }
}

Test(summary, keeps_the_names_as_written_if_later_ones_do_not_fit)
{
    outgrow_the_room();
    put(make(FS_ROOT, "filler", S_IFREG | 0600), 0, 20000);
    close_with_all_landed();
    cr_expect_eq(largest_chunk(), RIG_STRIPE / 4);
    cr_expect(scavenge() == 0 && result.copy.files == 101);
    cr_expect(came_out_as("99", noise, 500) && came_out_as("filler", noise, 20000));
}

Test(summary, makes_its_stripe_a_little_larger_for_a_few_later_names)
{
    char name[16];

    start(SIX_DISKS);
    for (unsigned i = 0; i < 25; i++) {
        snprintf(name, sizeof(name), "%u", i);
        put(make(FS_ROOT, name, S_IFREG | 0600), 0, 500);
        MUST(fs_rename(pool_fs(rig.pool), FS_ROOT, name, FS_ROOT, long_name(i).text, 0) == 0);
    }
    put(make(FS_ROOT, "filler", S_IFREG | 0600), 0, 60000);
    close_with_all_landed();
    cr_expect(scavenge() == 0 && came_out_as(long_name(24).text, noise, 500), "%s", reports);
}

Test(summary, makes_its_stripe_larger_if_a_tail_left_it_no_room)
{
    outgrow_the_room();
    close_with_all_landed();
    cr_expect_gt(largest_chunk(), RIG_STRIPE / 4);
    cr_expect(scavenge() == 0 && came_out_as(long_name(99).text, noise, 500));

    uint8_t bytes[500];
    disks_unplug(DISK(0) | DISK(1));
    MUST(rig_open(&rig) == 0 && rig_is_consistent(&rig));
    struct fs_entry entry;
    struct fs_file *file;
    MUST(fs_lookup(pool_fs(rig.pool), FS_ROOT, long_name(99).text, &entry) == 0);
    MUST(fs_open(pool_fs(rig.pool), entry.attr.st_ino, &file) == 0);
    cr_expect(fs_read(file, bytes, 500, 0) == 500 && memcmp(bytes, noise, 500) == 0);
    fs_release(file);
}

Test(summary, takes_a_path_that_is_longer_than_a_stripe)
{
    uint64_t ino = FS_ROOT;

    start(SIX_DISKS);
    for (unsigned i = 0; i < 300; i++)
        ino = make(ino, long_name(i).text, S_IFDIR | 0700);
    put(make(ino, "file", S_IFREG | 0600), 0, 100000);
    close_with_all_landed();
    MUST(scavenge() == 0 && chdir("out") == 0);
    for (unsigned i = 0; i < 300; i++)
        MUST(chdir(long_name(i).text) == 0);
    MUST(symlink(".", "out") == 0 && came_out_as("file", noise, 100000));
}

Test(summary, does_without_a_path_that_cannot_be_looked_up)
{
    char path[64];

    start(SIX_DISKS);
    uint64_t known = make(FS_ROOT, "known", S_IFREG | 0600);
    uint64_t unknown = make(FS_ROOT, "unknown", S_IFREG | 0600);
    put(known, 0, 10000);
    ask("ALTER TABLE entry RENAME TO hidden");
    put(unknown, 0, 200000);
    MUST(fs_sync(pool_fs(rig.pool)) == 0);
    ask("ALTER TABLE hidden RENAME TO entry");
    MUST(rig_close(&rig));
    snprintf(path, sizeof(path), "lost+found/%" PRIu64, unknown);
    cr_expect_eq(scavenge(), 0, "%s", reports);
    cr_expect(came_out_as("known", noise, 10000) && came_out_as(path, noise, 200000));
}

Test(summary, costs_a_large_file_under_a_thousandth)
{
    start((struct layout){.data = 4, .parity = 2, .disks = 6, .stripe_size = DEFAULT_STRIPE_SIZE});
    uint64_t ino = make(make(FS_ROOT, "some directory", S_IFDIR | 0700), "some file", S_IFREG);
    for (uint64_t at = 0; at < DEFAULT_STRIPE_SIZE; at += MIB)
        put(ino, at, MIB);
    MUST(rig_sync(&rig) == 0);
    cr_expect_lt(DEFAULT_STRIPE_SIZE - ask("SELECT max(live) FROM stripe"),
                 DEFAULT_STRIPE_SIZE / 1000);
}

Test(summary, is_compact_for_small_files_and_for_scattered_writes)
{
    struct notes notes = {0};
    struct summary_inode inode = {.mode = S_IFREG | 0644,
                                  .uid = 1000,
                                  .gid = 1000,
                                  .mtime = 1800000000,
                                  .mtime_ns = 999999999,
                                  .size = 4000,
                                  .name = "twelve.bytes",
                                  .name_length = 12};
    struct summary_extent extent = {.length = 4000};

    for (unsigned i = 0; i < 1000; i++, extent.position += extent.length) {
        inode.id += 2;
        extent.inode = notes_add_inode(&notes, &inode);
        notes_add_extent(&notes, &extent);
    }
    size_t files = notes.length;
    cr_expect_leq(files, 1000 * (30 + inode.name_length));
    for (unsigned i = 0; i < 1000; i++, extent.position += extent.length) {
        extent.start = random_mix(i, 0) % (16 * GIB);
        notes_add_extent(&notes, &extent);
    }
    cr_expect_leq(notes.length - files, 1000 * 9);
    free(notes.bytes);
}
