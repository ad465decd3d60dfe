/* Snapshots and clones: their differences, their room, their limits and their cost. */
#include "meta/snapshots.h"
#include "../faults/defences.h"
#include "../faults/random.h"
#include "fs/snapshot.h"
#include "meta/sql.h"
#include "scavenging.h"

#include <fcntl.h>

TestSuite(snapshots, .fini = stop, .timeout = TEST_SECONDS);
TestSuite(snapshots_scavenged, .init = enter_scratch, .fini = leave_scratch,
          .timeout = TEST_SECONDS);

#define CALLS_PER_ROUND 25

static struct fs *fs(void)
{
    return pool_fs(rig.pool);
}

static uint64_t ask(const char *sql)
{
    meta_lock(rig.pool->meta);
    uint64_t number = sql_number(rig.pool->meta, sql, NULL, 0);
    MUST(meta_end_and_unlock(rig.pool->meta, 0) == 0);
    return number;
}

/* The bytes that some extent points at, found without the accounts. */
static uint64_t bytes_in_use(void)
{
    uint64_t stripe = 0;
    uint64_t reach = 0;
    uint64_t bytes = 0;

    meta_lock(rig.pool->meta);
    for (sqlite3_stmt *row =
             sql_start(rig.pool->meta, "SELECT * FROM " ALL_EXTENTS " ORDER BY 1, 2", NULL, 0);
         sql_next(rig.pool->meta, row);) {
        uint64_t end = column(row, 1) + column(row, 2);

        reach = column(row, 0) == stripe ? reach : 0;
        stripe = column(row, 0);
        bytes += excess(end, MAX(reach, column(row, 1)));
        reach = MAX(reach, end);
    }
    MUST(meta_end_and_unlock(rig.pool->meta, 0) == 0);
    return bytes;
}

static void act(enum action_kind kind, const char *path, const char *other)
{
    struct action action = {.kind = kind};

    snprintf(action.path, sizeof(action.path), "%s", path);
    snprintf(action.other, sizeof(action.other), "%s", other);
    MUST(rig_do(&rig, action) == 0);
}

/* To the start of a new file. */
static void clone_file(const char *to, const char *from, uint64_t offset, size_t length)
{
    struct action action = {DO_CLONE, .length = length, .seed = offset};

    act(DO_CREATE, to, "");
    snprintf(action.path, sizeof(action.path), "%s", to);
    snprintf(action.other, sizeof(action.other), "%s", from);
    MUST(rig_do(&rig, action) == 0);
}

/* It may neither share more nor less than there was. */
static void clean(void)
{
    pool_purge_snapshots(rig.pool);
    uint64_t before = bytes_in_use();
    MUST(pool_clean(rig.pool, &rig.why) == 0);
    pool_settle(rig.pool);
    cr_assert_eq(bytes_in_use(), before);
    MUST(rig_is_intact(&rig) && rig_is_consistent(&rig));
}

/* Differences */

static void note_change(void *changes, char change, const char *path)
{
    struct item *item = NEW(struct item);

    cr_assert(!model_find(changes, path + 1), "%s comes twice", path);
    item->xattr = (uint64_t)change;
    model_add(changes, path + 1, item);
}

/* Each path gets an item, whose `xattr` is the change. */
static struct model diff(const char *first, const char *second)
{
    struct real_name other = snapshot_real_name(FS_ROOT, second);
    struct model changes = {0};
    struct fs_diff *steps;
    int rc;

    MUST(fs_diff_start(fs(), snapshot_real_name(FS_ROOT, first).text, *second ? other.text : NULL,
                       &steps, &rig.why) == 0);
    while ((rc = fs_diff_step(steps, note_change, &changes)) > 0)
        ;
    fs_diff_free(steps);
    MUST(rc == 0);
    return changes;
}

static struct stat stat_in(const char *snapshot, const char *path)
{
    struct stat attr;
    uint64_t ino;

    MUST(snapshot_lookup(fs(), FS_ROOT, snapshot, &ino) == 0 &&
         path_lookup(fs(), ino, path, &ino) == 0 && fs_getattr(fs(), ino, &attr) == 0);
    return attr;
}

/* The model has no times, nor inode numbers, so the filesystem is asked for those. 0 for none. */
static int expected_change(const char *first, const char *second, const char *path)
{
    const struct item *a = model_find(model_as_of(&rig.history.now, first), path);
    const struct item *b = model_find(model_as_of(&rig.history.now, second), path);

    if (*path && (!a || !b))
        return a ? '-' : b ? '+' : '\0';
    if (*path && (a->mode != b->mode || a->links != b->links || a->xattr != b->xattr ||
                  a->size != b->size || memcmp(a->bytes, b->bytes, a->size) != 0))
        return 'M';
    struct stat before = stat_in(first, path);
    struct stat after = stat_in(second, path);
    return fs_present_number(before.st_ino) != fs_present_number(after.st_ino) ||
                   memcmp(&before.st_ctim, &after.st_ctim, sizeof(after.st_ctim)) != 0
               ? 'M'
               : '\0';
}

static void check_diff(const char *first, const char *second)
{
    struct model changes = diff(first, second);
    const struct model *lists[] = {model_as_of(&rig.history.now, first),
                                   model_as_of(&rig.history.now, second), &changes};

    for (size_t list = 0; list < COUNT_OF(lists); list++) {
        for (size_t i = 0; i <= lists[list]->count; i++) {
            const char *path = i < lists[list]->count ? lists[list]->names[i].path : "";
            const struct item *found = model_find(&changes, path);
            int change = found ? (int)found->xattr : 0;

            cr_assert_eq(change, expected_change(first, second, path),
                         "from '%s' to '%s', /%s is given as '%c'", first, second, path,
                         change ? change : ' ');
        }
    }
    model_clear(&changes);
}

Test(snapshots, what_a_rollback_brings_back_is_a_change_like_any_other)
{
    start(SIX_DISKS);
    DO(DO_MKDIR, "dir");
    WRITE("dir/file", 0, 100);
    DO(DO_SNAPSHOT, "with");
    DO(DO_UNLINK, "dir/file");
    DO(DO_RMDIR, "dir");
    DO(DO_SNAPSHOT, "without");
    DO(DO_ROLL_BACK, "with", "first");
    DO(DO_ROLL_BACK, "without", "second");
    MUST(rig_is_intact(&rig) && rig_is_consistent(&rig));
    check_diff("first", "second");
    DO(DO_ROLL_BACK, "with", "third");
    check_diff("without", "");
}

/* Room */

/* Returns what that freed, which must be what the list said. */
static uint64_t delete_snapshot(size_t index)
{
    struct fs_snapshot_size *sizes;

    pool_settle(rig.pool);
    MUST(fs_snapshot_sizes(fs(), &sizes) == (ssize_t)rig.history.now.snapshot_count);
    uint64_t promised = sizes[index].unique_bytes;
    uint64_t before = bytes_in_use();
    free(sizes);
    act(DO_DELETE_SNAPSHOT, rig.history.now.snapshots[index]->name, "");
    pool_settle(rig.pool);
    cr_assert_eq(before - bytes_in_use(), promised);
    return promised;
}

static void delete_all_snapshots(uint64_t *random)
{
    uint64_t freed = 0;

    pool_settle(rig.pool);
    uint64_t promised = status_now()->snapshots.bytes;
    while (rig.history.now.snapshot_count > 0)
        freed += delete_snapshot(random_below(random, rig.history.now.snapshot_count));
    cr_assert_eq(freed, promised);
    cr_assert_eq(status_now()->snapshots.bytes + status_now()->snapshots.count, 0);
    MUST(ask("SELECT count(*) FROM snapshot") == 0 && rig_is_consistent(&rig));
}

/* At random */

static const char *draw_snapshot(uint64_t *random)
{
    return rig.history.now.snapshots[random_below(random, rig.history.now.snapshot_count)]->name;
}

static void play_round(unsigned round, uint64_t *random)
{
    const struct model *now = &rig.history.now;
    char name[16];

    for (unsigned i = 0; i < CALLS_PER_ROUND; i++)
        MUST(rig_do(&rig, model_invent_sharing(now, random, 24 * KIB)) == 0);
    snprintf(name, sizeof(name), "%u", round);
    if (now->snapshot_count > 0 && random_below(random, 3) == 0)
        act(DO_ROLL_BACK, draw_snapshot(random), name);
    else
        act(DO_SNAPSHOT, name, "");
    if (round % 5 == 4)
        reopen();
    const char *first = draw_snapshot(random);
    const char *second = draw_snapshot(random);
    check_diff(first, second);
    check_diff(second, first);
    check_diff(first, "");
    while (now->snapshot_count > 5)
        delete_snapshot(random_below(random, now->snapshot_count));
    if (round % 4 == 3)
        clean();
}

Test(snapshots, differences_and_sizes_agree_with_the_model)
{
    uint64_t seed = setting("SEED", 1);

    for (uint64_t end = seed + setting("SOAK", 1); seed < end; seed++) {
        uint64_t random = seed;

        printf("snapshots: seed %" PRIu64 "\n", seed);
        fflush(stdout);
        stop();
        start(SIX_DISKS);
        for (unsigned round = 0; round < 24; round++)
            play_round(round, &random);
        delete_all_snapshots(&random);
        MUST(rig_is_intact(&rig));
    }
}

/* Sharing */

#define SHARERS 150

/* Their lengths add up to far more than the stripe, of which most is dead. */
static void share_a_little_widely(void)
{
    char name[16];

    WRITE("source", 0, RIG_STRIPE_DATA);
    MUST(rig_sync(&rig) == 0);
    for (unsigned i = 0; i < SHARERS; i++) {
        snprintf(name, sizeof(name), "clone%u", i);
        clone_file(name, "source", 20 * KIB + i % 2 * i, 5000 + i % 7 * 300);
    }
    DO(DO_UNLINK, "source");
    DO(DO_SNAPSHOT, "all");
    for (unsigned i = 0; i < SHARERS; i += 3) {
        snprintf(name, sizeof(name), "clone%u", i);
        act(DO_UNLINK, name, "");
    }
}

Test(snapshots, a_mostly_dead_stripe_is_cleaned_and_its_many_sharers_go_on_sharing)
{
    start(SIX_DISKS);
    share_a_little_widely();
    uint64_t first = ask("SELECT min(id) FROM stripe");
    MUST(ask("SELECT sum(live) FROM stripe") > 10 * RIG_STRIPE && bytes_in_use() < 8 * KIB);
    clean();
    MUST(ask("SELECT min(id) FROM stripe") > first);
    MUST(ask("SELECT sum(size) FROM stripe") <= RIG_STRIPE / 2 && count_chunks(0) == 1);
    MUST(rig_close(&rig) && rig_survives(&rig, DISK(0) | DISK(1)));
}

Test(snapshots, defragmenting_moves_bytes_for_snapshots_too_and_parts_no_clones)
{
    static const char *const count_stripes =
        "SELECT count(DISTINCT stripe) FROM extent WHERE inode = (SELECT min(inode) FROM extent)";

    start(SIX_DISKS);
    for (unsigned i = 0; i < 60; i++) {
        WRITE("scattered", i * 7 % 60 * 1000, 1000);
        WRITE("filler", i * 5000, 5000);
    }
    DO(DO_SNAPSHOT, "before");
    WRITE("scattered", 1500, 2000);
    clone_file("clone", "scattered", 0, 500);
    uint64_t scattered_over = ask(count_stripes);
    clean();
    cr_expect_lt(ask(count_stripes), scattered_over);
}

/* Old extents are cut at multiples of 64 MiB, which the model is too plain to reach. */
Test(snapshots, old_extents_are_found_on_both_sides_of_where_they_are_cut)
{
    static uint8_t written[9000];
    static uint8_t found[sizeof(written)];
    static const uint64_t cuts[] = {64 * MIB, 128 * MIB, (uint64_t)GIB << 20};
    struct fs_file *file;
    uint64_t root;

    start(SIX_DISKS);
    DO(DO_CREATE, "sparse");
    MUST(fs_open(fs(), stat_in("", "sparse").st_ino, &file) == 0);
    for (size_t i = 0; i < COUNT_OF(cuts); i++) {
        random_fill(i, written, sizeof(written));
        MUST(fs_write(file, written, sizeof(written), cuts[i] - 4000) == sizeof(written));
    }
    WRITE("dead", 0, 30 * KIB);
    MUST(rig_sync(&rig) == 0);
    DO(DO_UNLINK, "dead");
    DO(DO_SNAPSHOT, "old");
    for (uint64_t at = cuts[0] - 4000; at < cuts[0] + 5000; at += 1000)
        MUST(fs_allocate(file, FALLOC_FL_ZERO_RANGE, at, 1000) == 0);
    fs_release(file);
    DO(DO_UNLINK, "sparse");
    MUST(snapshot_lookup(fs(), FS_ROOT, "old", &root) == 0);
    for (unsigned pass = 0; pass < 3; pass++) {
        for (size_t i = 0; i < COUNT_OF(cuts); i++) {
            random_fill(i, written, sizeof(written));
            for (size_t skip = 0; skip < sizeof(written); skip += 1333) {
                size_t length = sizeof(written) - skip;

                MUST(path_read(fs(), pass < 2 ? root : FS_ROOT, "sparse", found, length,
                               cuts[i] - 4000 + skip) == (ssize_t)length);
                MUST(memcmp(found, written + skip, length) == 0);
            }
        }
        MUST(ask("SELECT count(*) FROM old_extent") == 2 * COUNT_OF(cuts));
        MUST(pool_clean(rig.pool, &rig.why) == 0);
        pool_settle(rig.pool);
        if (pass == 1)
            DO(DO_ROLL_BACK, "old", "new");
    }
    MUST(rig_is_consistent(&rig));
}

/* Limits */

static void forge(const char *sql)
{
    meta_lock(rig.pool->meta);
    sql_script(rig.pool->meta, sql);
    sql_forget_epochs(rig.pool->meta);
    MUST(meta_end_and_unlock(rig.pool->meta, 0) == 0);
}

Test(snapshots, one_past_the_limit_is_refused_until_another_is_deleted)
{
    start(SIX_DISKS);
    WRITE("file", 0, 100);
    DO(DO_SNAPSHOT, "first");
    forge("WITH RECURSIVE n(i) AS (SELECT 2 UNION ALL SELECT i + 1 FROM n WHERE i < 9999)"
          " INSERT INTO snapshot SELECT i, CAST('forged' || i AS BLOB), 0, i, first_id, 0, 0"
          " FROM n, snapshot WHERE id = 1; REPLACE INTO setting VALUES ('epoch', 9999)");
    WRITE("file", 0, 100);
    DO(DO_SNAPSHOT, "last");
    MUST(fs_snapshot_create(fs(), "more", &rig.why) == -EMLINK && strstr(rig.why.text, "10000"));
    DO(DO_DELETE_SNAPSHOT, "first");
    DO(DO_SNAPSHOT, "more");
    pool_settle(rig.pool);
    MUST(status_now()->snapshots.count == FS_MAX_SNAPSHOTS && rig_is_intact(&rig));
}

Test(snapshots, a_slot_is_used_again_only_when_nothing_can_read_it)
{
    static const char *const go_round = "UPDATE setting SET value = (value / 16384 + 1) * 16384 - 1"
                                        " WHERE name = 'epoch'";
    struct fs_file *file;
    uint8_t old[100];
    uint8_t found[100];

    start(SIX_DISKS);
    WRITE("file", 0, sizeof(old));
    memcpy(old, model_find(&rig.history.now, "file")->bytes, sizeof(old));
    DO(DO_SNAPSHOT, "first");
    uint64_t ino = stat_in("first", "file").st_ino;
    uint64_t generation = fs_generation(fs(), ino);
    MUST(fs_open(fs(), ino, &file) == 0);
    DO(DO_DELETE_SNAPSHOT, "first");
    WRITE("file", 0, 200);
    forge(go_round);
    pool_settle(rig.pool);
    DO(DO_SNAPSHOT, "second");
    MUST(stat_in("second", "file").st_ino != ino &&
         fs_is_in_snapshot(stat_in("second", "file").st_ino));
    MUST(fs_read(file, found, sizeof(found), 0) == sizeof(old) &&
         memcmp(found, old, sizeof(old)) == 0);
    fs_release(file);
    pool_settle(rig.pool);
    MUST(fs_open(fs(), ino, &file) == -ENOENT && bytes_in_use() == 200);

    WRITE("file", 0, 300);
    forge(go_round);
    DO(DO_SNAPSHOT, "third");
    MUST(stat_in("third", "file").st_ino == ino && fs_generation(fs(), ino) != generation);
    MUST(rig_is_intact(&rig) && rig_is_consistent(&rig));
}

/* A pool that is closed has no ballast to give up. */
static void leave_little_room(void)
{
    static const uint8_t filler[8 * MIB];

    for (unsigned disk = 0; disk < rig.layout.disks; disk++) {
        memfs_put(disk_file(disk, "filler").text, filler, sizeof(filler));
        memfs_put(disk_file(disk, "room").text, filler, 128 * KIB);
        memfs_use_up(disk_path(disk));
        memfs_delete(disk_file(disk, "room").text);
    }
}

Test(snapshots, deleting_them_is_the_way_out_when_the_mirrors_have_no_room)
{
    start((struct layout){.data = 4, .parity = 2, .disks = 6, .device_bytes = 32 * MIB});
    WRITE("file", 0, 3 * RIG_STRIPE);
    DO(DO_SNAPSHOT, "old");
    MUST(rig_close(&rig));
    leave_little_room();
    MUST(rig_open(&rig) == 0);
    MUST(rig_do(&rig, (struct action){DO_SNAPSHOT, .path = "new"}) == -ENOSPC);
    MUST(rig_do(&rig, (struct action){DO_UNLINK, .path = "file"}) == -ENOSPC);
    MUST(rig_is_intact(&rig));
    DO(DO_DELETE_SNAPSHOT, "old");
    pool_settle(rig.pool);
    DO(DO_UNLINK, "file");
    pool_settle(rig.pool);
    MUST(count_chunks(0) == 0 && rig_is_consistent(&rig));
}

Test(snapshots, a_pool_opens_although_the_rest_of_a_rollback_finds_no_room)
{
    struct trap trap = {CALL_SYNC, "*/meta.log", .count = 7};
    struct action link = {.kind = DO_SYMLINK};

    start((struct layout){.data = 4, .parity = 2, .disks = 6, .device_bytes = 32 * MIB});
    memset(link.other, 'x', sizeof(link.other) - 1);
    for (unsigned pass = 0; pass < 2; pass++, link.kind = DO_UNLINK) {
        for (unsigned i = 0; i < 500; i++) {
            snprintf(link.path, sizeof(link.path), "%060u", i);
            MUST(rig_do(&rig, link) == 0);
        }
        act(DO_SNAPSHOT, pass == 0 ? "full" : "empty", "");
    }
    reopen();
    commit_hastily(true);
    memfs_set_hook(spring, &trap);
    DO(DO_ROLL_BACK, "full", "before");
    commit_hastily(false);
    rig_kill(&rig, trap.image);
    leave_little_room();
    MUST(rig_open(&rig) == 0 && rig_is_intact(&rig) && rig_is_consistent(&rig));
}

/* Cost */

static int count_instructions(void *count)
{
    ++*(uint64_t *)count;
    return 0;
}

struct cost {
    uint64_t statements;
    uint64_t instructions;
};

/* Of a snapshot, a small change, a diff, a rollback and a purge. */
static struct cost cost_among(unsigned files)
{
    struct cost cost = {0};
    struct fs_entry entry;
    char name[16];

    stop();
    start(SIX_DISKS);
    WRITE("file", 0, 100);
    for (unsigned i = 0; i < files; i++) {
        snprintf(name, sizeof(name), "%u", i);
        MUST(fs_make(fs(), &(struct fs_caller){0}, FS_ROOT, name, S_IFREG, 0, &entry) == 0);
    }
    MUST(rig_sync(&rig) == 0);
    meta_lock(rig.pool->meta);
    sqlite3_stmt *any = sql_prepare(rig.pool->meta, "SELECT 1");
    sqlite3 *sqlite = sqlite3_db_handle(any);
    sqlite3_finalize(any);
    meta_end_and_unlock(rig.pool->meta, 0);

    uint64_t before = meta_statements(rig.pool->meta);
    sqlite3_progress_handler(sqlite, 1, count_instructions, &cost.instructions);
    DO(DO_SNAPSHOT, "old");
    WRITE("file", 0, 10);
    DO(DO_RENAME, "file", "moved");
    struct model changes = diff("old", "");
    MUST(changes.count == 3);
    DO(DO_ROLL_BACK, "old", "new");
    DO(DO_DELETE_SNAPSHOT, "new");
    pool_purge_snapshots(rig.pool);
    sqlite3_progress_handler(sqlite, 0, NULL, NULL);
    cost.statements = meta_statements(rig.pool->meta) - before;
    model_clear(&changes);
    return cost;
}

Test(snapshots, cost_no_more_in_a_large_tree_than_in_a_small_one)
{
    struct cost small = cost_among(3);
    struct cost large = cost_among(1000);

    cr_expect_eq(large.statements, small.statements);
    cr_expect_leq(large.instructions, small.instructions + 100);
}

/* Scavenging */

Test(snapshots_scavenged, old_bytes_that_the_cleaner_moved_do_not_pass_for_the_present)
{
    start(SIX_DISKS);
    WRITE("file", 0, 20 * KIB);
    WRITE("dead", 0, RIG_STRIPE_DATA - 20 * KIB);
    DO(DO_UNLINK, "dead");
    DO(DO_SNAPSHOT, "old");
    clone_file("clone", "file", 1000, 10 * KIB);
    WRITE("file", 0, RIG_STRIPE_DATA);
    MUST(rig_sync(&rig) == 0);
    clean();
    MUST(ask("SELECT (SELECT min(stripe) FROM old_extent) > (SELECT min(stripe) FROM extent)"));
    close_with_all_landed();
    delete_files("*/meta.*");
    expect_all();
}

/*
 * The present has the later part of some bytes, and the archive the whole. The copy has more
 * sharers than its summary could name, and an older stripe still has what the file held before.
 */
Test(snapshots_scavenged, bytes_of_the_present_are_noted_although_old_ones_begin_before_them)
{
    char name[MODEL_PATH_MAX];

    start(SIX_DISKS);
    WRITE("file", 0, RIG_STRIPE_DATA);
    DO(DO_SNAPSHOT, "old");
    WRITE("file", 0, 20 * KIB);
    WRITE("dead", 0, RIG_STRIPE_DATA - 20 * KIB);
    DO(DO_UNLINK, "dead");
    clone_file("whole", "file", 0, 20 * KIB);
    DO(DO_SNAPSHOT, "new");
    DO(DO_UNLINK, "whole");
    WRITE("file", 0, 1000);
    for (unsigned i = 0; i < 400; i++) {
        snprintf(name, sizeof(name), "%060u", i);
        clone_file(name, "file", 19 * KIB, 10);
    }
    clean();
    close_with_all_landed();
    delete_files("*/meta.*");
    scavenge();
    MUST(came_out("file"));
}
