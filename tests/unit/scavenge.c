/*
 * Files from chunk files alone: with disks gone, with damage, with several histories, and forged.
 */
#include "../faults/random.h"
#include "disk/sys.h"
#include "scavenging.h"
#include "stripe/summary.h"

#include <ftw.h>
#include <glob.h>
#include <sys/random.h>

TestSuite(scavenge, .init = enter_scratch, .fini = leave_scratch);

static void lose_metadata(void)
{
    delete_files("*/meta.*");
    delete_files("*/label*");
}

static void start_with_files(struct layout layout)
{
    start(layout);
    DO(DO_MKDIR, "dir");
    WRITE("dir/big", 0, 3 * RIG_STRIPE_DATA);
    WRITE("sparse", 100000, 5000);
    WRITE("small", 0, 100);
    WRITE("dir/big", 30000, 50000);
    close_with_all_landed();
}

/* The file of one chunk of the stripe with this count, in whichever generation. */
static struct found_file chunk_file(unsigned count, unsigned index)
{
    struct found_file *files;
    char pattern[32];

    snprintf(pattern, sizeof(pattern), "*/chunks-*/*4%07x.%u", count, index);
    MUST(memfs_find(pattern, &files) > 0);
    struct found_file first = files[0];
    free(files);
    return first;
}

static void without_any_r_disks(struct layout layout)
{
    start_with_files(layout);
    lose_metadata();
    for (unsigned gone = 0; gone < DISK(layout.disks); gone++) {
        if (gone != 0 && count_bits(gone) != layout.parity)
            continue;
        disks_unplug(gone);
        expect_all();
        disks_plug(gone);
    }
}

Test(scavenge, needs_neither_labels_nor_any_two_of_six_disks)
{
    without_any_r_disks(SIX_DISKS);
}

Test(scavenge, gives_all_of_dealt_stripes_without_any_r_disks)
{
    without_any_r_disks((struct layout){
        .data = 3, .parity = 2, .disks = 5, .stripe_size = 192 * KIB, .unit_size = 8 * KIB});
}

Test(scavenge, needs_only_one_of_three_copies)
{
    without_any_r_disks(
        (struct layout){.data = 1, .parity = 2, .disks = 3, .stripe_size = BLOCK_BYTES});
}

Test(scavenge, gives_the_latest_of_every_range_whatever_the_cleaner_did)
{
    const char *given = getenv("SEED");
    uint64_t seed = given ? strtoull(given, NULL, 10) : (uint64_t)time(NULL);
    uint64_t random = seed;

    cr_log_info("seed %" PRIu64, seed);
    start(SIX_DISKS);
    for (unsigned step = 1; step <= 400; step++) {
        char path[] = {(char)('a' + random_below(&random, 6)), '\0'};
        size_t longest = random_below(&random, 8) == 0 ? 150000 : 3000;

        WRITE(path, random_below(&random, 200000), 1 + random_below(&random, longest));
        if (random_below(&random, 10) == 0)
            MUST(rig_sync(&rig) == 0);
        if (random_below(&random, 60) == 0 && pool_clean(rig.pool, &rig.why) == 0)
            pool_settle(rig.pool);
        if (step % 100 == 50)
            reopen();
    }
    close_with_all_landed();
    disks_unplug(disks_choose(0x3f, 2, &random));
    expect_all();
}

static int overwrite_meanwhile(void *context, const struct call *call)
{
    (void)context;
    if (call->kind == CALL_READ && strstr(call->path, "/chunks-")) {
        memfs_set_hook(NULL, NULL);
        WRITE("file", 1000, 2000);
    }
    return 0;
}

Test(scavenge, prefers_a_write_to_the_old_bytes_that_the_cleaner_was_copying)
{
    uint64_t moved = 0;
    uint64_t stripe;

    start(SIX_DISKS);
    WRITE("file", 0, 10000);
    reopen();
    meta_lock(rig.pool->meta);
    stripe = stripe_last_written(rig.pool->meta);
    meta_end_and_unlock(rig.pool->meta, 0);
    size_t calls = rig.history.count;
    memfs_set_hook(overwrite_meanwhile, NULL);
    MUST(fs_evacuate(pool_fs(rig.pool), &stripe, 1, &moved) == 0 && rig.history.count > calls);
    close_with_all_landed();
    expect_all();
}

Test(scavenge, mends_blocks_when_every_chunk_is_damaged_somewhere)
{
    start_with_files((struct layout){.data = 4, .parity = 2, .disks = 6, .stripe_size = 256 * KIB});
    /* A row has four blocks. Two chunks are bad in each of three columns, the summary's too. */
    for (unsigned i = 0; i < 6; i++) {
        struct found_file file = chunk_file(1, i);
        uint64_t at = file.size - (1 + (i + 4) / 2 % 3) * BLOCK_BYTES;

        MUST(i % 2 ? memfs_rot(file.path, at) : memfs_spoil_sectors(file.path, at, 1));
    }
    expect_all();
}

Test(scavenge, does_without_all_headers_but_one)
{
    start_with_files(SIX_DISKS);
    for (unsigned i = 0; i < 5; i++)
        MUST(i == 0 ? memfs_spoil_sectors(chunk_file(1, i).path, 0, 1)
                    : memfs_rot(chunk_file(1, i).path, 16 * i + 9));
    MUST(memfs_rot(chunk_file(1, 1).path, BLOCK_BYTES));
    expect_all();
}

Test(scavenge, lists_what_is_past_repair_and_lets_no_older_copy_show)
{
    start(SIX_DISKS);
    WRITE("file", 0, RIG_STRIPE_DATA);
    MUST(rig_sync(&rig) == 0);
    WRITE("file", 0, 14 * BLOCK_BYTES);
    MUST(rig_close(&rig));
    memfs_delete(chunk_file(2, 4).path);
    memfs_delete(chunk_file(2, 5).path);
    MUST(memfs_rot(chunk_file(2, 0).path, 2 * BLOCK_BYTES));
    cr_expect(scavenge() == 1 && came_out("file"));
    cr_expect_str_eq(reports, "/file: lost 4096 bytes at offset 4096\n");
}

Test(scavenge, lets_no_older_copy_stand_in_for_the_tail)
{
    start(SIX_DISKS);
    WRITE("file", 0, RIG_STRIPE_DATA + 5000);
    WRITE("neighbour", 0, 5000);
    MUST(rig_sync(&rig) == 0);
    WRITE("file", 0, RIG_STRIPE_DATA + 5000);
    MUST(rig_close(&rig));
    cr_expect(scavenge() == 1 && came_out("file") && came_out("neighbour"));
    cr_expect_str_eq(reports, "/file: lost 5000 bytes at offset 61440\n");
}

Test(scavenge, saves_whatever_is_whole_with_three_of_six_disks_gone)
{
    char path[16];
    uint64_t whole = 0;

    start(SIX_DISKS);
    for (unsigned i = 0; i < 200; i++) {
        snprintf(path, sizeof(path), "%u", i);
        WRITE(path, 0, 5000);
    }
    close_with_all_landed();
    disks_wipe(0x7);
    cr_assert_gt(scavenge(), 0);
    cr_expect(result.silent_stripes > 0 && strstr(reports, "too little is left"));
    for (unsigned i = 0; i < 200; i++) {
        snprintf(path, sizeof(path), "out/%u", i);
        if (access(path, F_OK) < 0)
            continue;
        cr_assert(came_out(path + 4), "%s differs", path);
        snprintf(path, sizeof(path), "/%u: ", i);
        whole += !strstr(reports, path);
    }
    cr_expect_gt(whole, 20);
}

Test(scavenge, knows_of_a_truncation_or_a_hole_that_came_before_a_write)
{
    start(SIX_DISKS);
    WRITE("cut", 0, 20000);
    WRITE("punched", 0, 20000);
    MUST(rig_sync(&rig) == 0);
    DO(DO_TRUNCATE, "cut", .offset = 5000);
    WRITE("cut", 0, 10000);
    MUST(rig_sync(&rig) == 0);
    WRITE("cut", 15000, 10000);
    DO(DO_PUNCH, "punched", .offset = 100, .length = 200);
    WRITE("punched", 0, 1);
    MUST(rig_close(&rig));
    cr_expect(scavenge() == 1 && came_out("cut"));
    cr_expect_str_eq(reports, "/punched: has 200 bytes of old data where it should have holes\n");
}

Test(scavenge, tells_a_missing_stripe_from_a_hole)
{
    start(SIX_DISKS);
    WRITE("dense", 0, 10000);
    WRITE("sparse", 50000, 10000);
    MUST(rig_sync(&rig) == 0);
    WRITE("dense", 10000, 10000);
    WRITE("sparse", 60000, 10000);
    MUST(rig_close(&rig));
    delete_files("*40000001.?");
    cr_expect_eq(scavenge(), 2);
    cr_expect(strstr(reports, "/dense: lost 10000 bytes at offset 0\n"));
    cr_expect(strstr(reports, "/sparse: lost 10000 bytes, which cannot be told"));
}

/* Names */

/* The bytes of a file as they are now, to hold against what comes out later. */
static struct model remember(void)
{
    struct model model;

    model_copy(&model, &rig.history.now);
    return model;
}

/* Whether a file of that model came out under its own name with a number added. */
static bool came_out_renamed(const struct model *model, const char *path)
{
    const struct item *item = model_find(model, path);
    char pattern[64];
    bool found = false;
    glob_t names;

    snprintf(pattern, sizeof(pattern), "out/%s.~*~", path);
    if (glob(pattern, 0, NULL, &names) != 0)
        return false;
    for (size_t i = 0; i < names.gl_pathc; i++)
        found |= came_out_as(names.gl_pathv[i] + strlen("out/"), item->bytes, item->size);
    globfree(&names);
    return found;
}

Test(scavenge, keeps_every_file_that_had_one_path_and_overwrites_nothing)
{
    start(SIX_DISKS);
    WRITE("file", 0, 9000);
    WRITE("changeling", 0, 9000);
    WRITE("keeper", 0, 100);
    MUST(rig_sync(&rig) == 0);
    struct model before = remember();
    DO(DO_UNLINK, "file");
    DO(DO_UNLINK, "changeling");
    DO(DO_MKDIR, "changeling");
    WRITE("changeling/child", 0, 9000);
    WRITE("file", 0, 8000);
    MUST(rig_close(&rig));
    expect_all();
    cr_expect(came_out_renamed(&before, "file") && came_out_renamed(&before, "changeling"));

    MUST(truncate("out/keeper", 0) == 0 && scavenge_again() == 0);
    cr_expect(came_out_as("keeper", (const uint8_t *)"", 0) && came_out_renamed(&before, "keeper"));
    model_clear(&before);
}

/* Histories */

static void make_parents(const char *path)
{
    char parent[2 * MEMFS_PATH_MAX];

    for (const char *slash = path; (slash = strchr(slash + 1, '/'));) {
        snprintf(parent, sizeof(parent), "%.*s", (int)(slash - path), path);
        (void)sys_mkdir(AT_FDCWD, parent);
    }
}

/* A pool would call the folder after a batch, but any hex number will do. */
static void strays_path(char *path)
{
    static const char strays[] = {'s', 't', 'r', 'a', 'y', 's'};

    memcpy(strstr(path, "chunks-"), strays, sizeof(strays));
}

static void set_aside(const char *pattern)
{
    struct found_file *files;
    size_t count = memfs_find(pattern, &files);

    MUST(count > 0);
    for (size_t i = 0; i < count; i++) {
        struct found_file stray = files[i];

        strays_path(stray.path);
        make_parents(stray.path);
        memfs_move(files[i].path, stray.path);
    }
    free(files);
}

Test(scavenge, uses_chunks_that_were_set_aside)
{
    start_with_files(SIX_DISKS);
    set_aside("/memfs/d[0-3]/pool/chunks-*");
    disks_unplug(DISK(0) | DISK(5));
    expect_all();
}

Test(scavenge, gives_the_name_to_the_file_in_use_though_a_write_that_was_undone_is_the_newest)
{
    start(SIX_DISKS);
    WRITE("file", 0, 3 * RIG_STRIPE_DATA);
    MUST(rig_sync(&rig) == 0);
    size_t synced = rig.history.count;
    WRITE("file", 0, RIG_STRIPE_DATA);
    for (uint64_t at = 0; at < 3 * RIG_STRIPE; at += RIG_STRIPE)
        WRITE("other", at, RIG_STRIPE);
    rig_kill(&rig, memfs_capture());
    history_rewind(&rig.history, synced, synced);
    MUST(rig_open(&rig) == 0);
    pool_settle(rig.pool);
    cr_assert_gt(status_now()->stray_bytes, 0);
    MUST(rig_close(&rig));
    scavenge();
    cr_expect(came_out("file") && !strstr(reports, "/file:"), "%s", reports);
}

Test(scavenge, finds_a_few_old_bytes_that_the_cleaner_has_moved)
{
    start(SIX_DISKS);
    WRITE("old", 0, 100);
    WRITE("junk", 0, RIG_STRIPE / 2);
    reopen();
    DO(DO_UNLINK, "junk");
    MUST(pool_clean(rig.pool, &rig.why) == 0);
    pool_settle(rig.pool);
    cr_assert_eq(status_now()->jobs[JOB_CLEAN].bytes_done, 100);
    MUST(rig_close(&rig));
    expect_all();
}

Test(scavenge, owns_up_when_a_whole_stripe_may_be_gone)
{
    start_with_files((struct layout){.data = 2, .parity = 1, .disks = 6});
    disks_unplug(DISK(0) | DISK(1));
    cr_expect_gt(scavenge(), 0);
    cr_expect(strstr(reports, "more disks are gone"), "%s", reports);
}

Test(scavenge, keeps_what_a_crash_undid_apart_from_what_came_after)
{
    start(SIX_DISKS);
    WRITE("file", 0, 3 * RIG_STRIPE_DATA);
    MUST(rig_sync(&rig) == 0);
    size_t synced = rig.history.count;
    WRITE("file", 0, RIG_STRIPE_DATA);
    struct model undone = remember();
    for (uint64_t at = 0; at < 3 * RIG_STRIPE; at += RIG_STRIPE)
        WRITE("other", at, RIG_STRIPE);
    rig_kill(&rig, memfs_capture());
    history_rewind(&rig.history, synced, synced);
    set_aside("*/chunks-*/*40000004.?");
    MUST(rig_open(&rig) == 0);
    WRITE("file", 2 * RIG_STRIPE_DATA, 10000);
    MUST(rig_close(&rig));
    scavenge();
    cr_expect(came_out("file") && !strstr(reports, "/file:"), "%s", reports);
    cr_expect(came_out_renamed(&undone, "file"));
    model_clear(&undone);
}

/* A copy of the pool that went its own way, with the same inode numbers as the pool then used. */
static struct {
    struct model model;
    struct found_file *files; /* of its own chunks */
    uint8_t *bytes[12];
    size_t count;
} other;

/* Unless it is mounted more often than the pool, it has the same stripe ids too. */
static void start_forked(unsigned extra_mounts)
{
    size_t length;

    start(SIX_DISKS);
    WRITE("shared", 0, 3 * RIG_STRIPE_DATA);
    MUST(rig_close(&rig));
    size_t common = rig.history.count;
    struct image *image = memfs_capture();
    MUST(rig_open(&rig) == 0);
    for (unsigned i = 0; i < extra_mounts; i++)
        reopen();
    WRITE("theirs", 0, RIG_STRIPE_DATA);
    WRITE("shared", 1000, RIG_STRIPE_DATA);
    MUST(rig_close(&rig));
    other.model = remember();
    struct found_file *all;
    for (size_t i = memfs_find("*/chunks-*", &all); i-- > 0;) {
        /* The third stripe is of the generation that they share. */
        if (strncmp(strrchr(all[i].path, '/'), strrchr(chunk_file(3, 0).path, '/'), 3) == 0)
            continue;
        MUST(other.count < COUNT_OF(other.bytes));
        other.bytes[other.count] = memfs_get(all[i].path, &length);
        APPEND(other.files, other.count, all[i]);
    }
    free(all);

    memfs_restore(image);
    image_free(image);
    history_rewind(&rig.history, common, common);
    /* The image has put back the state of the random numbers too. */
    MUST(getrandom(&length, sizeof(length), 0) > 0);
    MUST(rig_open(&rig) == 0);
    WRITE("ours", 1, RIG_STRIPE_DATA);
    WRITE("shared", 70000, RIG_STRIPE_DATA);
    MUST(rig_close(&rig));
}

static void stop_forked(void)
{
    for (size_t i = 0; i < other.count; i++)
        free(other.bytes[i]);
    free(other.files);
    model_clear(&other.model);
    leave_scratch();
}

/*
 * Puts its chunks with these indexes in place of any that the pool has, or else among the strays.
 */
static void plant_fork(unsigned indexes, bool as_strays)
{
    for (size_t i = 0; i < other.count; i++) {
        struct found_file file = other.files[i];
        const char *name = strrchr(other.files[i].path, '/');
        char pattern[64];

        if (!(indexes & 1U << (strrchr(name, '.')[1] - '0')))
            continue;
        snprintf(pattern, sizeof(pattern), "*%s", name);
        if (as_strays)
            strays_path(file.path);
        else
            delete_files(pattern);
        make_parents(file.path);
        memfs_put(file.path, other.bytes[i], file.size);
    }
}

static bool fork_came_out(void)
{
    const struct item *theirs = model_find(&other.model, "theirs");

    return came_out_as("theirs", theirs->bytes, theirs->size) &&
           came_out_renamed(&other.model, "shared");
}

Test(scavenge, is_not_misled_by_any_two_chunks_of_a_fork, .fini = stop_forked)
{
    start_forked(0);
    struct image *image = memfs_capture();
    for (unsigned indexes = 1; indexes < 1 << 6; indexes++) {
        if (count_bits(indexes) > 2)
            continue;
        memfs_restore(image);
        plant_fork(indexes, false);
        scavenge();
        cr_assert(came_out("ours") && came_out("shared") && !strstr(reports, "/ours:") &&
                      !strstr(reports, "/shared:"),
                  "with %#x: %s", indexes, reports);
        /* Its summaries are in its last data chunks. */
        cr_assert(indexes & 1 << 3 ? fork_came_out() : result.copy.losses == 0, "with %#x: %s",
                  indexes, reports);
    }
    image_free(image);
}

Test(scavenge, gives_both_of_two_histories_with_the_same_stripe_ids, .fini = stop_forked)
{
    start_forked(0);
    plant_fork(0x35, true);
    delete_files("*/chunks-*.[03]");
    expect_all();
    cr_expect(fork_came_out());
}

Test(scavenge, gives_the_names_to_the_history_in_use_though_a_fork_is_newer, .fini = stop_forked)
{
    start_forked(2);
    plant_fork(0x3f, true);
    expect_all();
    cr_expect(fork_came_out());
}

/* Forgeries */

#define FORGED_STRIPE (BIT(32) | SUMMARY_ID_BIT | 1)

/* Plants a stripe of 1+1 with one block of data, which each inode that is a file begins with. */
static void forge(uint64_t stripe, uint64_t summary_stripe, const struct summary_inode inodes[],
                  size_t count)
{
    const struct pool_shape shape = {MENDCODE_RS, 1, 1, 0, .stripe_size = 32 * BLOCK_BYTES};
    const struct chunk_id id = {1, stripe, 0};
    static uint8_t file[33 * BLOCK_BYTES];
    uint8_t *data = file + BLOCK_BYTES;
    struct notes notes = {0};
    struct geometry geometry;

    MUST(geometry_full(&shape, &geometry) == 0);
    for (size_t i = 0; i < count; i++) {
        size_t number = notes_add_inode(&notes, &inodes[i]);

        if (!S_ISDIR(inodes[i].mode))
            notes_add_extent(&notes, &(struct summary_extent){number, 0, 10, 0});
    }
    summary_begin(&geometry, data, BLOCK_BYTES, &notes, &(struct origin){.tag = 1});
    chunk_enter_blocks(&id, &geometry, data, 0, 1, file);
    summary_digest_chunk(&geometry, data, 0, file);
    summary_end(&geometry, data, id.pool_seed, summary_stripe);
    chunk_make_header(&id, &geometry, data, file);
    make_parents(disk_file(0, chunk_file_name(&id).text).text);
    memfs_put(disk_file(0, chunk_file_name(&id).text).text, file, sizeof(file));
    free(notes.bytes);
}

static void start_bare(void)
{
    MUST(rig_create(&rig, SIX_DISKS, 1));
    disks_wipe(ALL_DISKS);
}

#define FORGED(inode, above, type, text)                                                     \
    {                                                                                        \
        .id = (inode), .parent = (above), .mode = (type) | 0700, .size = 10, .name = (text), \
        .name_length = sizeof(text) - 1                                                      \
    }

Test(scavenge, believes_no_summary_in_a_stripe_of_format_1_or_of_another_stripe)
{
    const struct summary_inode inodes[] = {FORGED(FS_ROOT, 0, S_IFDIR, ""),
                                           FORGED(20, 1, S_IFREG, "file")};

    start_bare();
    forge(BIT(32) | 1, BIT(32) | 1, inodes, 2);
    forge(FORGED_STRIPE + 1, FORGED_STRIPE, inodes, 2);
    cr_expect(scavenge() == 2 && result.copy.files == 0);
    cr_expect(result.old_stripes == 1 && result.silent_stripes == 1);
    forge(FORGED_STRIPE, FORGED_STRIPE, inodes, 2);
    cr_expect(scavenge() == 2 && access("out/file", F_OK) == 0);
}

static unsigned outsiders;
static unsigned insiders;

static int count_files(const char *path, const struct stat *attr, int type, struct FTW *where)
{
    (void)type, (void)where;
    if (strncmp(path, "./out/", strlen("./out/")) == 0)
        insiders += S_ISREG(attr->st_mode);
    else
        outsiders++;
    return 0;
}

Test(scavenge, keeps_forged_names_within_the_destination)
{
    char absolute[64];
    char too_long[FS_NAME_MAX + 1];
    struct summary_inode inodes[] = {
        FORGED(FS_ROOT, 0, S_IFDIR, ""),
        FORGED(20, 1, S_IFREG, "absolute"),
        FORGED(21, 1, S_IFREG, "too long"),
        FORGED(22, 1, S_IFDIR, ".."),
        FORGED(23, 4, S_IFREG, "climbed"),
        FORGED(24, 1, S_IFDIR, "link"),
        FORGED(25, 6, S_IFREG, "through"),
        FORGED(26, 1, S_IFREG, "../escaped"),
        FORGED(27, 1, S_IFREG, "..\0"),
        FORGED(28, 1, S_IFREG, "."),
        FORGED(29, 1, S_IFREG, ""),
        FORGED(30, 1, S_IFREG, "dangling"),
        FORGED(31, 1, S_IFLNK, "not a link"),
        FORGED(32, 1, S_IFREG, "lost+found"),
        FORGED(33, 1, S_IFREG | S_ISUID, "setuid"),
    };
    struct stat attr;

    inodes[1].name_length = (size_t)snprintf(absolute, sizeof(absolute), "%s/absolute", scratch);
    inodes[1].name = absolute;
    inodes[2].name = memset(too_long, 'x', sizeof(too_long));
    inodes[2].name_length = sizeof(too_long);
    inodes[14].uid = (uid_t)-1;
    start_bare();
    forge(FORGED_STRIPE, FORGED_STRIPE, inodes, COUNT_OF(inodes));
    MUST(mkdir("out", 0700) == 0 && symlink("..", "out/link") == 0);
    MUST(symlink("../victim", "out/dangling") == 0);
    cr_expect_eq(scavenge_again(), 0, "%s", reports);
    MUST(nftw(".", count_files, 8, FTW_PHYS) == 0);
    cr_expect(outsiders == 2 && insiders == 12, "%u and %u", outsiders, insiders);
    cr_expect(stat("out/setuid", &attr) == 0 && attr.st_mode == (S_IFREG | 0700));
}

Test(scavenge, bounds_a_forged_depth)
{
    static struct summary_inode inodes[3000];

    for (size_t i = 0; i < COUNT_OF(inodes); i++)
        inodes[i] = (struct summary_inode)FORGED(FS_ROOT + i, i, S_IFDIR, "d");
    inodes[COUNT_OF(inodes) - 1].mode = S_IFREG;
    start_bare();
    forge(FORGED_STRIPE, FORGED_STRIPE, inodes, COUNT_OF(inodes));
    scavenge();
    cr_expect(result.copy.files == 1 && access("out/lost+found/2050/d", F_OK) == 0);
}
