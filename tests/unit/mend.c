/* Metadata pages with no good copy: each page in turn, and then the harder cases. */
#include "../faults/random.h"
#include "fixture.h"
#include "fs/snapshot.h"
#include "meta/inodes.h"
#include "meta/snapshots.h"
#include "meta/sql.h"
#include "mirror/journal.h"
#include "mirror/record.h"

#include <sqlite3.h>
#include <stdio.h>

#define MAX_FILES 400
#define MAX_PAGES 200
#define SEED 13

/* What one name led to while all was well. */
struct file {
    char path[MODEL_PATH_MAX];
    uint64_t root;
    struct stat attr;
    uint8_t *bytes; /* or the target */
    uint8_t xattr[2 * BLOCK_BYTES];
    ssize_t xattr_length;
};

/* What SQLite says of a page. One that is in no tree has the name "". */
struct page_facts {
    char tree[32];
    char type[16];
    unsigned rows;
    uint64_t payload; /* of its rows, with their overflow */
};

static struct file files[MAX_FILES];
static size_t file_count;
static struct file *old_files; /* in snapshots */
static size_t old_file_count;
static struct page_facts pages[MAX_PAGES + 1];
static unsigned page_count;
static struct image *whole;

/* The paths that the pool has owned up to. */
static char named[4 * MAX_FILES][MODEL_PATH_MAX + 1];
static size_t named_count;

static struct fs *fs(void)
{
    return pool_fs(rig.pool);
}

static uint64_t inode_at(const char *path)
{
    uint64_t ino;

    MUST(path_lookup(fs(), FS_ROOT, path, &ino) == 0);
    return ino;
}

static void act(enum action_kind kind, const char *path, const char *other, uint64_t offset,
                size_t length)
{
    struct action action = {kind, .offset = offset, .length = length, .seed = offset + 1};

    snprintf(action.path, sizeof(action.path), "%s", path);
    snprintf(action.other, sizeof(action.other), "%s", other);
    MUST(rig_do(&rig, action) == 0);
}

/* The pool */

static void make_small_files(uint64_t *random)
{
    char path[MODEL_PATH_MAX];
    char other[MODEL_PATH_MAX];

    act(DO_MKDIR, "a", "", 0, 0);
    act(DO_MKDIR, "a/b", "", 0, 0);
    act(DO_MKDIR, "empty", "", 0, 0);
    for (unsigned i = 0; i < 120; i++) {
        snprintf(path, sizeof(path), "%s/%u-has-a-name-that-takes-some-room", i % 2 ? "a" : "a/b",
                 i);
        snprintf(other, sizeof(other), "link-%u", i);
        MUST(rig_write(&rig, path, i % 7 == 0 && i % 11 ? 5000 : 0,
                       i % 11 ? 1 + random_below(random, 3000) : 0) == 0);
        if (i % 13 == 1)
            act(DO_TRUNCATE, path, "", 9000, 0);
        if (i % 17 == 2)
            act(DO_LINK, path, other, 0, 0);
        if (i % 17 == 3)
            act(DO_SYMLINK, other, path, 0, 0);
        if (i % 5 == 0)
            act(DO_SETXATTR, path, "", i, 0);
    }
}

/* The model has no long values, so it is not to be asked after this. */
static void make_overflows(void)
{
    static char text[2 * BLOCK_BYTES];
    struct fs_entry entry;

    memset(text, 'x', sizeof(text));
    MUST(fs_setxattr(fs(), inode_at("a"), MODEL_XATTR, text, sizeof(text), 0) == 0);
    MUST(fs_setxattr(fs(), inode_at("big"), MODEL_XATTR, text, 900, 0) == 0);
    text[PATH_MAX - 1] = '\0';
    MUST(fs_symlink(fs(), &(struct fs_caller){0}, FS_ROOT, "far", text, &entry) == 0);
    fs_forget(fs(), entry.attr.st_ino, 1);
    MUST(fs_setxattr(fs(), FS_ROOT, "user.freed", text, sizeof(text), 0) == 0);
    MUST(fs_removexattr(fs(), FS_ROOT, "user.freed") == 0);
}

static void remember_as(struct file *file, uint64_t root, const char *path)
{
    uint64_t ino;

    MUST(path_lookup(fs(), root, path, &ino) == 0);
    file->root = root;
    snprintf(file->path, sizeof(file->path), "%s", path);
    MUST(fs_getattr(fs(), ino, &file->attr) == 0);
    size_t size = (size_t)file->attr.st_size;
    file->bytes = must_alloc(size + 1);
    if (S_ISREG(file->attr.st_mode))
        MUST(path_read(fs(), root, path, file->bytes, size, 0) == (ssize_t)size);
    if (S_ISLNK(file->attr.st_mode))
        MUST(fs_readlink(fs(), ino, (char *)file->bytes, size + 1) == 0);
    file->xattr_length = fs_getxattr(fs(), ino, MODEL_XATTR, file->xattr, sizeof(file->xattr));
}

static void remember(const char *path)
{
    remember_as(&files[file_count++], FS_ROOT, path);
}

static void describe_pages(void)
{
    unsigned disk = (unsigned)__builtin_ctz(disks_having("meta.db"));
    size_t length;
    uint8_t *bytes = memfs_get(disk_file(disk, "meta.db").text, &length);
    sqlite3_stmt *row;
    sqlite3 *db;

    page_count = (unsigned)(length / PAGE_BYTES);
    MUST(page_count <= MAX_PAGES && sqlite3_open(":memory:", &db) == SQLITE_OK);
    MUST(sqlite3_deserialize(db, "main", bytes, (int64_t)length, (int64_t)length, 0) == SQLITE_OK);
    MUST(sqlite3_prepare_v2(db,
                            "SELECT pageno, name, pagetype, ncell, payload + (SELECT total(payload)"
                            " FROM dbstat WHERE name = s.name AND path GLOB s.path || '???+*')"
                            " FROM dbstat s",
                            -1, &row, NULL) == SQLITE_OK);
    while (sqlite3_step(row) == SQLITE_ROW) {
        struct page_facts *page = &pages[sqlite3_column_int(row, 0)];

        snprintf(page->tree, sizeof(page->tree), "%s", sqlite3_column_text(row, 1));
        snprintf(page->type, sizeof(page->type), "%s", sqlite3_column_text(row, 2));
        page->rows = (unsigned)sqlite3_column_int(row, 3);
        page->payload = (uint64_t)sqlite3_column_int64(row, 4);
    }
    sqlite3_finalize(row);
    sqlite3_close(db);
    free(bytes);
}

/* The `nth` such page, counting from 0. */
static unsigned page_of(const char *tree, const char *type, unsigned nth)
{
    for (unsigned i = 1; i <= page_count; i++) {
        if (strcmp(pages[i].tree, tree) == 0 && strcmp(pages[i].type, type) == 0 && nth-- == 0)
            return i;
    }
    cr_assert_fail("too few %s pages in '%s'", type, tree);
    return 0;
}

/* Closes the pool, and keeps it as the one to start from. */
static void keep(void)
{
    for (size_t i = 0; i < rig.history.now.count; i++)
        remember(rig.history.now.names[i].path);
    MUST(rig_close(&rig));
    describe_pages();
    whole = memfs_capture();
}

static void fill(void)
{
    uint64_t random = SEED;

    MUST(rig_create(&rig, SIX_DISKS, SEED));
    rig.options.tail_size = 24 * KIB;
    MUST(rig_open(&rig) == 0);
    make_small_files(&random);
    MUST(rig_write(&rig, "big", 0, 200 * KIB) == 0 && rig_write(&rig, "holey", 0, 50 * KIB) == 0);
    for (unsigned i = 0; i < 90; i++) {
        uint64_t offset = random_below(&random, 200 * KIB);

        MUST(rig_write(&rig, "big", offset, 1 + random_below(&random, 900)) == 0);
        if (i % 10 == 0)
            act(DO_PUNCH, "holey", "", offset / 4, 700);
        else if (i % 3 == 0)
            MUST(rig_write(&rig, "holey", offset / 4, 500) == 0);
    }
    /* Many stripes, of which little is left to read. */
    for (unsigned i = 0; i < 28; i++) {
        MUST(rig_write(&rig, "thin", i * KIB, 25 * KIB) == 0 && rig_sync(&rig) == 0);
    }
    for (unsigned i = 0; i < 3; i++) {
        MUST(rig_write(&rig, "newest", i * 7000, i == 1 ? 300 : 9000) == 0);
        MUST(rig_sync(&rig) == 0);
    }
    MUST(rig_is_intact(&rig));
    make_overflows();
    remember("far");
    keep();
}

static void finish(void)
{
    for (size_t i = 0; i < file_count; i++)
        free(files[i].bytes);
    for (size_t i = 0; i < old_file_count; i++)
        free(old_files[i].bytes);
    free(old_files);
    image_free(whole);
    stop();
}

/* The log is spent, but still has the first page. */
static void spoil(unsigned page)
{
    for (unsigned disk = 0; disk < RIG_DEVICES; disk++) {
        (void)memfs_rot(disk_file(disk, "meta.db").text, page_position(page) + 200);
        if (page == 1)
            (void)memfs_rot(disk_file(disk, "meta.log").text, 20);
    }
}

static void start_over(void)
{
    if (rig.pool)
        rig_kill(&rig, memfs_capture());
    memfs_restore(whole);
    named_count = 0;
}

static void open_to(bool write)
{
    rig.options.read_only = rig.options.salvage = !write;
    MUST(rig_open(&rig) == 0);
}

/* Judging */

static void note_named(void *context, const char *path, const char *what)
{
    (void)context, (void)what;
    MUST(named_count < COUNT_OF(named));
    snprintf(named[named_count++], sizeof(*named), "%s", path);
}

static void note_status(void)
{
    const struct damage_list *damage = &status_now()->damage;

    named_count = 0;
    for (size_t i = 0; i < damage->count; i++)
        note_named(NULL, damage->ranges[i].path, "");
}

/* By its own path, or with `or_above` by that of a directory that it is in. */
static bool is_named(const char *path, bool or_above)
{
    for (size_t i = 0; i < named_count; i++) {
        size_t length = strlen(named[i] + 1);

        if (strncmp(path, &named[i][1], length) == 0 &&
            (!path[length] || (or_above && (length == 0 || path[length] == '/'))))
            return true;
    }
    return false;
}

struct toll {
    unsigned files;   /* that are not as they were */
    unsigned dense;   /* of those, the ones that had no holes */
    unsigned missing; /* and the ones that hold data and cannot be found */
    uint64_t bytes;   /* that give EIO */
};

/* Counts the bytes that give EIO, to the nearest 64. Any other must be right. */
static uint64_t count_unreadable(const struct file *file, struct fs_file *handle, size_t offset,
                                 size_t length)
{
    uint8_t *bytes = must_alloc(length + 1);
    ssize_t rc = fs_read(handle, bytes, length, offset);

    cr_assert(rc == -EIO ||
                  (rc == (ssize_t)length && memcmp(bytes, file->bytes + offset, length) == 0),
              "%s is wrong within %zu+%zu", file->path, offset, length);
    free(bytes);
    if (rc >= 0 || length <= 64)
        return rc < 0 ? length : 0;
    return count_unreadable(file, handle, offset, length / 2) +
           count_unreadable(file, handle, offset + length / 2, length - length / 2);
}

static bool has_its_data(const struct file *file, const struct stat *attr, struct toll *toll)
{
    char target[PATH_MAX];
    struct fs_file *handle;

    if (S_ISLNK(attr->st_mode)) {
        int rc = fs_readlink(fs(), attr->st_ino, target, sizeof(target));

        MUST(rc == -EIO || (rc == 0 && strcmp(target, (char *)file->bytes) == 0));
        return rc == 0;
    }
    if (!S_ISREG(attr->st_mode))
        return true;
    MUST(fs_open(fs(), attr->st_ino, &handle) == 0);
    uint64_t lost =
        count_unreadable(file, handle, 0, (size_t)MIN(attr->st_size, file->attr.st_size));
    fs_release(handle);
    for (off_t at = attr->st_size; at < file->attr.st_size && lost == 0; at++)
        cr_assert(file->bytes[at] == 0, "%s has been cut short", file->path);
    toll->bytes += lost;
    return lost == 0 && attr->st_size == file->attr.st_size;
}

static bool is_as_it_was(const struct file *file, struct toll *toll)
{
    uint8_t xattr[sizeof(file->xattr)];
    struct stat attr;
    uint64_t ino;

    if (path_lookup(fs(), file->root, file->path, &ino) < 0 || fs_getattr(fs(), ino, &attr) < 0) {
        toll->missing += file->attr.st_blocks > 0;
        return false;
    }
    MUST(ino == file->attr.st_ino && (attr.st_mode & S_IFMT) == (file->attr.st_mode & S_IFMT));
    ssize_t length = fs_getxattr(fs(), ino, MODEL_XATTR, xattr, sizeof(xattr));
    MUST(length < 0 ||
         (length == file->xattr_length && memcmp(xattr, file->xattr, (size_t)length) == 0));
    return has_its_data(file, &attr, toll) && attr.st_mode == file->attr.st_mode &&
           (length == file->xattr_length || (length == -EIO && file->xattr_length < 0)) &&
           attr.st_mtim.tv_nsec == file->attr.st_mtim.tv_nsec;
}

/* No byte may be wrong, and whatever is not as it was must have been named. */
static struct toll take_toll(unsigned page, bool named_above)
{
    struct toll toll = {0};

    for (size_t i = 0; i < file_count; i++) {
        if (is_as_it_was(&files[i], &toll))
            continue;
        toll.files++;
        toll.dense += files[i].attr.st_blocks * 512 >= files[i].attr.st_size;
        cr_assert(is_named(files[i].path, named_above), "page %u (%s) silently changes %s", page,
                  pages[page].tree, files[i].path);
    }
    return toll;
}

/* The floor of docs/reliability.md. */
static void hold_to_floor(unsigned number, struct toll toll)
{
    const struct page_facts *page = &pages[number];
    bool is_overflow = strcmp(page->type, "overflow") == 0;
    bool holds_rows = is_overflow || strcmp(page->type, "leaf") == 0;
    unsigned hard_links = 7;
    struct toll most = {0};

    if (strcmp(page->tree, "tail") == 0 && holds_rows)
        most = (struct toll){.files = 1, .bytes = page->payload + 128};
    if ((strcmp(page->tree, "inode") == 0 && holds_rows) || strcmp(page->tree, "xattr") == 0)
        most.files = is_overflow ? 1 : page->rows + hard_links;
    /* Only one file has both holes and bytes that were overwritten. */
    if (strcmp(page->tree, "extent") == 0 && toll.dense == 0)
        most = (struct toll){.files = 1, .bytes = 50 * KIB};
    cr_assert(toll.files <= most.files && toll.missing == 0 && toll.bytes <= most.bytes,
              "page %u (%s %s) costs %u files, %u of them gone, and %" PRIu64 " bytes", number,
              page->tree, page->type, toll.files, toll.missing, toll.bytes);
}

/* The three ways on */

/* As extract does. */
static struct toll salvage(unsigned page)
{
    open_to(false);
    MUST(pool_mend(rig.pool, &rig.why) == 0 && rig_is_consistent(&rig));
    MUST(status_now()->state == POOL_FAILED);
    note_status();
    struct toll toll = take_toll(page, false);
    MUST(rig_close(&rig));
    return toll;
}

static void write_new_file(const char *name, size_t length)
{
    static uint8_t bytes[200 * KIB];
    struct fs_entry entry;
    struct fs_file *handle;

    memset(bytes, name[0], length);
    MUST(fs_lookup(fs(), FS_ROOT, name, &entry) == -ENOENT);
    MUST(fs_make(fs(), &(struct fs_caller){0}, FS_ROOT, name, S_IFREG | 0644, 0, &entry) == 0);
    MUST(fs_open(fs(), entry.attr.st_ino, &handle) == 0);
    MUST(fs_write(handle, bytes, length, 0) == (ssize_t)length);
    fs_release(handle);
    fs_forget(fs(), entry.attr.st_ino, 1);
    MUST(fs_sync(fs()) == 0);
}

static void check_new_file(const char *name, size_t length)
{
    static uint8_t bytes[200 * KIB];

    MUST(path_read(fs(), FS_ROOT, name, bytes, sizeof(bytes), 0) == (ssize_t)length);
    MUST(bytes[0] == (uint8_t)name[0] && memcmp(bytes, bytes + 1, length - 1) == 0);
}

static void scrub(void)
{
    MUST(pool_scrub(rig.pool, &rig.why) == 0);
    pool_settle(rig.pool);
}

/* As a mount does. */
static void carry_on(unsigned page)
{
    open_to(true);
    write_new_file("short", 100);
    write_new_file("long", 200 * KIB);
    write_new_file("last", 100);
    scrub();
    note_status();
    MUST(take_toll(page, true).files == 0 || status_now()->state == POOL_FAILED);
    MUST(rig_close(&rig));
}

static void note_fault(void *context, const char *line)
{
    (void)context;
    reason_set(&rig.why, "%s", line);
}

/* A file that has left its name must be in /lost+found, with its own bytes or zeros. */
static void check_moved(const struct file *file)
{
    size_t size = (size_t)file->attr.st_size;
    char buffer[PATH_MAX];
    struct fs_file *handle;

    meta_lock(rig.pool->meta);
    const char *path = inode_path(rig.pool->meta, file->attr.st_ino, 0, buffer);
    MUST(meta_end_and_unlock(rig.pool->meta, 0) == 0 && path);
    if (strncmp(path, "/lost+found", strlen("/lost+found")) != 0)
        return;
    uint8_t *bytes = must_alloc(size);
    MUST(fs_open(fs(), file->attr.st_ino, &handle) == 0 && fs_read(handle, bytes, size, 0) > 0);
    fs_release(handle);
    for (size_t i = 0; i < size; i++)
        bytes[i] = bytes[i] ? bytes[i] : file->bytes[i];
    MUST(memcmp(bytes, file->bytes, size) == 0);
    free(bytes);
}

/* As fsck --repair does. Leaves the pool open. */
static struct toll repair(unsigned page)
{
    struct check_result result;

    open_to(true);
    named_count = 0;
    MUST(pool_mend(rig.pool, &rig.why) == 0);
    MUST(pool_acknowledge_losses(rig.pool, note_named, NULL, &rig.why) == 0);
    MUST(rig_heal(&rig));
    scrub();
    MUST(rig_close(&rig));
    open_to(false);
    MUST(pool_check(rig.pool, note_fault, NULL, &result) == 0);
    MUST(result.lost + result.repairable == 0 && status_now()->state == POOL_HEALTHY);
    struct toll toll = take_toll(page, false);
    MUST(toll.bytes == 0);
    for (size_t i = 0; i < file_count && toll.missing > 0; i++) {
        if (files[i].attr.st_blocks > 0)
            check_moved(&files[i]);
    }
    return toll;
}

/* Each page in turn */

Test(mend, each_lost_page_costs_a_salvage_only_its_own_rows, .init = fill, .fini = finish)
{
    static const char *const trees[] = {
        "inode", "entry", "entry_order", "entry_of_inode", "extent", "extent_of_stripe", "chunk"};

    for (size_t i = 0; i < COUNT_OF(trees); i++)
        page_of(trees[i], "internal", 0);
    page_of("inode", "overflow", 0);
    page_of("xattr", "overflow", 1);
    page_of("tail", "overflow", 2);
    page_of("", "", 2); /* the pointer map, and free pages */
    for (unsigned page = 1; page <= page_count; page++) {
        start_over();
        spoil(page);
        hold_to_floor(page, salvage(page));
    }
}

static void mount_and_repair(unsigned first, unsigned step)
{
    for (unsigned page = first; page <= page_count; page += step) {
        start_over();
        spoil(page);
        carry_on(page);
        struct toll toll = repair(page);
        MUST(toll.missing <=
             (strcmp(pages[page].tree, "tail") == 0 || strcmp(pages[page].tree, "extent") == 0));
        check_new_file("short", 100);
        check_new_file("long", 200 * KIB);
        check_new_file("last", 100);
    }
}

Test(mend, a_pool_carries_on_and_is_repaired_after_each_odd_page, .init = fill, .fini = finish)
{
    mount_and_repair(1, 2);
}

Test(mend, a_pool_carries_on_and_is_repaired_after_each_even_page, .init = fill, .fini = finish)
{
    mount_and_repair(2, 2);
}

/* Several pages */

Test(mend, no_set_of_lost_pages_gives_a_wrong_byte_or_a_silent_hole, .init = fill, .fini = finish)
{
    uint64_t seed = setting("SEED", SEED);

    cr_log_info("seed %" PRIu64, seed);
    for (unsigned round = 0; round < 36; round++) {
        bool spoilt[MAX_PAGES + 1] = {false};

        start_over();
        for (unsigned i = 0; i < 2 + round % 12; i++) {
            unsigned page = 1 + (unsigned)random_below(&seed, page_count);

            /* With one copy of the names left, each file can be looked for where it was. */
            if (strcmp(pages[page].tree, "entry_of_inode") == 0)
                page = page_of("extent_of_stripe", "leaf", 0);
            if (!spoilt[page])
                spoil(page);
            spoilt[page] = true;
        }
        salvage(0);
    }
}

static void spoil_all(const char *tree)
{
    for (unsigned page = 1; page <= page_count; page++) {
        if (strcmp(pages[page].tree, tree) == 0)
            spoil(page);
    }
}

Test(mend, files_whose_names_are_all_lost_go_to_a_private_lost_and_found, .init = fill,
     .fini = finish)
{
    struct stat attr;

    open_to(true);
    act(DO_MKDIR, "lost+found", "", 0, 0);
    MUST(rig_close(&rig));
    describe_pages();
    spoil_all("entry");
    spoil(page_of("entry_order", "leaf", 1));
    spoil_all("entry_of_inode");
    open_to(true);
    MUST(pool_mend(rig.pool, &rig.why) == 0 && rig_is_consistent(&rig));
    note_status();
    MUST(is_named("", false) && status_now()->state == POOL_FAILED);
    MUST(fs_getattr(fs(), inode_at("lost+found.1"), &attr) == 0 &&
         attr.st_mode == (S_IFDIR | 0700));
    MUST(take_toll(0, true).missing > 0);
    for (size_t i = 0; i < file_count; i++) {
        struct toll toll = {0};

        MUST(fs_getattr(fs(), files[i].attr.st_ino, &attr) == 0 && attr.st_nlink > 0);
        MUST(has_its_data(&files[i], &attr, &toll));
    }
}

static size_t count_all_chunks(void)
{
    struct found_file *found;
    size_t count = memfs_find("/memfs/*/*-*/*.?", &found);

    free(found);
    return count;
}

Test(mend, stripes_whose_extents_are_all_lost_keep_their_files, .init = fill, .fini = finish)
{
    size_t before = count_all_chunks();

    spoil_all("extent");
    spoil_all("extent_of_stripe");
    open_to(true);
    write_new_file("short", 100);
    pool_settle(rig.pool);
    note_status();
    uint64_t stored = 0;
    for (size_t i = 0; i < file_count; i++)
        stored += files[i].attr.st_blocks > 0;
    MUST(take_toll(0, false).files == stored && status_now()->state == POOL_FAILED);
    MUST(rig_close(&rig));
    MUST(repair(0).missing == stored);
    MUST(before > 0 && count_all_chunks() >= before);
}

Test(mend, chunk_rows_come_back_although_disks_are_gone, .init = fill, .fini = finish)
{
    unsigned gone = disks_choose(disks_having("") & ~disks_having("meta.db"), 2, &(uint64_t){SEED});

    spoil_all("chunk");
    spoil_all("stripe");
    disks_unplug(gone);
    MUST(salvage(0).files == 0);
    open_to(true);
    MUST(rig_close(&rig));
    disks_plug(gone);
    unsigned wiped = (unsigned)__builtin_ctz(gone);
    disks_wipe(DISK(wiped));
    open_to(true);
    MUST(pool_replace(rig.pool, disk_path(wiped), &(struct disk_spec){.path = disk_path(wiped)},
                      &rig.why) == 0);
    pool_settle(rig.pool);
    MUST(status_now()->state == POOL_HEALTHY && rig_close(&rig));
    disks_unplug(disks_choose(disks_having("") & ~gone, 2, &(uint64_t){SEED}));
    open_to(false);
    MUST(take_toll(0, false).files == 0);
}

/* While the pool is open */

Test(mend, a_read_of_a_lost_row_gives_nothing_up, .init = fill, .fini = finish)
{
    unsigned page = page_of("extent", "leaf", 0);

    spoil(page);
    open_to(true);
    MUST(path_read(fs(), FS_ROOT, "a/1-has-a-name-that-takes-some-room", &(char){0}, 1, 0) == -EIO);
    pool_settle(rig.pool);
    note_status();
    MUST(take_toll(page, false).bytes > 0 && status_now()->state == POOL_FAILED);
    MUST(meta_mends(rig.pool->meta) == 0 && rig_close(&rig));
    spoil(page); /* which flips the bit back */
    open_to(true);
    MUST(take_toll(page, false).files == 0 && status_now()->state == POOL_HEALTHY);
}

Test(mend, a_write_that_was_accepted_is_committed_past_a_lost_page, .init = fill, .fini = finish)
{
    struct file *file = files;
    struct fs_file *handle;

    while (strncmp(file->path, "a/1-", 4) != 0)
        file++;
    spoil(page_of("extent", "leaf", 0));
    open_to(true);
    MUST(fs_open(fs(), inode_at(file->path), &handle) == 0);
    MUST(fs_write(handle, "new", 3, 0) == 3 && meta_mends(rig.pool->meta) == 0);
    MUST(fs_sync(fs()) == 0 && meta_mends(rig.pool->meta) == 1);
    MUST(fs_write(handle, "er", 2, 3) == 2 && fs_sync(fs()) == 0);
    fs_release(handle);
    struct image *crashed = memfs_capture();
    MUST(fs_getattr(fs(), file->attr.st_ino, &file->attr) == 0);
    memcpy(file->bytes, "newer", 5);
    rig_kill(&rig, crashed);
    open_to(true);
    note_status();
    MUST(take_toll(0, false).dense == 0 && rig_is_consistent(&rig));
}

Test(mend, a_change_that_a_lost_page_blocks_is_made_after_all, .init = fill, .fini = finish)
{
    spoil(page_of("entry_of_inode", "leaf", 0));
    open_to(true);
    MUST(meta_mends(rig.pool->meta) == 0);
    MUST(fs_rename(fs(), FS_ROOT, "empty", FS_ROOT, "void", 0) == 0);
    MUST(fs_rename(fs(), FS_ROOT, "void", FS_ROOT, "empty", 0) == 0);
    MUST(meta_mends(rig.pool->meta) == 1);
    scrub();
    MUST(take_toll(0, false).files == 0 && status_now()->state == POOL_HEALTHY);
}

Test(mend, pages_that_are_still_cached_are_not_lost, .init = fill, .fini = finish)
{
    open_to(true);
    MUST(take_toll(0, false).files == 0);
    spoil(page_of("inode", "leaf", 0));
    scrub();
    reopen();
    MUST(pool_mend(rig.pool, &rig.why) == 0 && meta_mends(rig.pool->meta) == 0);
    MUST(take_toll(0, false).files == 0);
}

/* The mend cannot tell that the file was deleted, and gives it a name. */
Test(mend, a_deleted_file_that_is_open_and_is_found_again_outlives_its_close, .init = fill,
     .fini = finish)
{
    struct fs_entry entry;
    struct stat attr;

    rig.options.log_size = 1;
    open_to(true);
    MUST(fs_lookup(fs(), FS_ROOT, "big", &entry) == 0 && fs_unlink(fs(), FS_ROOT, "big") == 0);
    MUST(fs_sync(fs()) == 0 && fs_sync(fs()) == 0);
    spoil_all("inode");
    meta_lock(rig.pool->meta);
    sql_script(rig.pool->meta, "PRAGMA shrink_memory");
    MUST(meta_end_and_unlock(rig.pool->meta, 0) == 0);
    MUST(pool_mend(rig.pool, &rig.why) == 0 && meta_mends(rig.pool->meta) == 1);
    MUST(fs_getattr(fs(), entry.attr.st_ino, &attr) == 0 && attr.st_nlink == 1);
    fs_forget(fs(), entry.attr.st_ino, UINT32_MAX);
    MUST(fs_getattr(fs(), entry.attr.st_ino, &attr) == 0 && attr.st_size == entry.attr.st_size);
    MUST(rig_is_consistent(&rig));
}

Test(mend, a_page_that_an_absent_disk_may_have_is_not_given_up, .init = fill, .fini = finish)
{
    unsigned mirrors = disks_having("meta.db");
    unsigned away = mirrors & ~(mirrors - 1);

    disks_unplug(away);
    spoil(page_of("tail", "overflow", 0));
    rig.options.read_only = false;
    MUST(rig_open(&rig) == -EIO && strstr(rig.why.text, "bring back"));
    disks_plug(away);
    open_to(true);
    MUST(take_toll(0, false).files == 0);
}

Test(mend, a_lost_page_does_not_keep_a_mirror_from_being_replaced, .init = fill, .fini = finish)
{
    unsigned disk = (unsigned)__builtin_ctz(disks_having("meta.db"));
    unsigned page = page_of("xattr", "overflow", 0);

    spoil(page);
    disks_wipe(DISK(disk));
    open_to(true);
    MUST(pool_replace(rig.pool, disk_path(disk), &(struct disk_spec){.path = disk_path(disk)},
                      &rig.why) == 0);
    pool_settle(rig.pool);
    MUST(count_bits(disks_having("meta.db")) == 3 && rig_close(&rig));
    MUST(repair(page).files == 1);
}

static int fail_xattr_reads(void *context, const struct call *call)
{
    unsigned *failures = context;

    if (call->kind != CALL_READ || !strstr(call->path, "meta.db") || *failures == 0 ||
        call->offset != page_position(page_of("xattr", "overflow", 0)))
        return 0;
    --*failures;
    return -EIO;
}

Test(mend, an_error_that_passes_gives_nothing_up, .init = fill, .fini = finish)
{
    unsigned failures = 3;

    spoil(page_of("entry_of_inode", "leaf", 0));
    open_to(true);
    memfs_set_hook(fail_xattr_reads, &failures);
    (void)fs_rename(fs(), FS_ROOT, "empty", FS_ROOT, "empty2", 0);
    memfs_set_hook(NULL, NULL);
    (void)fs_rename(fs(), FS_ROOT, "empty2", FS_ROOT, "empty", 0);
    MUST(failures == 0 && pool_mend(rig.pool, &rig.why) == 0 && meta_mends(rig.pool->meta) == 1);
    MUST(take_toll(0, false).files == 0);
}

Test(mend, much_of_the_database_is_given_up_only_on_request, .init = fill, .fini = finish)
{
    for (unsigned page = 3; page <= page_count; page += 2)
        spoil(page);
    rig.options.read_only = false;
    MUST(rig_open(&rig) < 0 && strstr(rig.why.text, "fsck --repair"));
    rig.options.accept_outdated = true;
    open_to(true);
    MUST(rig_is_consistent(&rig) && status_now()->state == POOL_FAILED);
}

/* With snapshots */

/* A soak takes every page. Else it is the first leaf and the first inner page of each tree. */
static bool is_tried(unsigned page)
{
    return setting("SOAK", 0) || page == page_of(pages[page].tree, pages[page].type, 0);
}

static void take_snapshot(const char *name)
{
    uint64_t root;

    act(DO_SNAPSHOT, name, "", 0, 0);
    MUST(snapshot_lookup(fs(), FS_ROOT, name, &root) == 0);
    for (size_t i = 0; i < rig.history.now.count; i++) {
        APPEND(old_files, old_file_count, (struct file){0});
        remember_as(&old_files[old_file_count - 1], root, rig.history.now.names[i].path);
    }
}

static void fill_with_history(void)
{
    uint64_t random = SEED;
    char path[MODEL_PATH_MAX];

    MUST(rig_create(&rig, SIX_DISKS, SEED) && rig_open(&rig) == 0);
    act(DO_MKDIR, "a", "", 0, 0);
    MUST(rig_write(&rig, "big", 0, 70 * KIB) == 0 && rig_write(&rig, "holey", 9000, 9000) == 0);
    for (unsigned age = 0; age < 3; age++) {
        for (unsigned i = age; i < 100; i += age + 1) {
            snprintf(path, sizeof(path), "a/%u-has-a-name-that-takes-a-good-deal-of-room", i);
            if (age > 0 && i % 3 > 0 && model_find(&rig.history.now, path))
                act(DO_UNLINK, path, "", 0, 0);
            else if (i % 10 == 0 && age == 0)
                act(DO_SYMLINK, path, "big", 0, 0);
            else if (i % 10 > 0)
                MUST(rig_write(&rig, path, i % 7 ? 0 : 2000, 1 + random_below(&random, 300)) == 0);
            if (i % 10 == 5 && model_find(&rig.history.now, path))
                act(DO_SETXATTR, path, "", i + age, 0);
        }
        for (unsigned i = 0; i < 80; i++)
            MUST(rig_write(&rig, "big", random_below(&random, 70 * KIB), 100) == 0);
        for (unsigned i = 0; i < 4; i++)
            MUST(rig_do(&rig,
                        (struct action){DO_CLONE, "holey", "big", random_below(&random, 30 * KIB),
                                        1500, .seed = random_below(&random, 60 * KIB)}) == 0);
        MUST(rig_write(&rig, "newest", 0, 500) == 0);
        if (age < 2)
            take_snapshot(age == 0 ? "first" : "second");
    }
    pool_settle(rig.pool);
    keep();
}

static bool gives_an_error(const struct file *file)
{
    uint8_t *bytes = must_alloc((size_t)file->attr.st_size + 1);
    uint64_t ino;
    bool fails =
        path_lookup(fs(), file->root, file->path, &ino) == -EIO ||
        fs_getxattr(fs(), ino, MODEL_XATTR, NULL, 0) == -EIO ||
        path_read(fs(), file->root, file->path, bytes, (size_t)file->attr.st_size, 0) == -EIO;

    free(bytes);
    return fails;
}

/* Whatever a snapshot lists, it had. */
static bool check_listed(void *context, const char *name, const struct stat *attr, uint64_t next)
{
    bool had = name[0] == '.';

    (void)context, (void)next;
    for (size_t i = 0; i < old_file_count && !had; i++)
        had = old_files[i].attr.st_ino == attr->st_ino;
    cr_assert(had, "a snapshot has gained %s", name);
    return true;
}

/* No byte may be wrong, and nothing may be missing unless that is said. Returns how many differ. */
static unsigned judge_snapshots(unsigned page)
{
    unsigned changed = 0;

    for (size_t i = 0; i < old_file_count; i++) {
        const struct file *file = &old_files[i];

        if (S_ISDIR(file->attr.st_mode)) {
            (void)fs_readdir(fs(), file->root, 0, FS_LIST_NAMES, check_listed, NULL);
            (void)fs_readdir(fs(), file->attr.st_ino, 0, FS_LIST_NAMES, check_listed, NULL);
        }
        if (is_as_it_was(file, &(struct toll){0}))
            continue;
        changed++;
        cr_assert(is_named(&SNAPSHOTS_PATH[1], false) || gives_an_error(file),
                  "page %u (%s) silently changes %s in a snapshot", page, pages[page].tree,
                  file->path);
    }
    return changed;
}

static void expect_all_freed_with_the_snapshots(void)
{
    struct fs_snapshot snapshot;

    while (fs_snapshot_next(fs(), 0, &snapshot) == 0)
        MUST(pool_delete_snapshot(rig.pool, snapshot.name, &rig.why) == 0);
    pool_settle(rig.pool);
    meta_lock(rig.pool->meta);
    uint64_t left = sql_number(rig.pool->meta, "SELECT count(*) FROM snapshot", NULL, 0);
    MUST(meta_end_and_unlock(rig.pool->meta, 0) == 0 && left == 0);
    /* That finds any history that is left, and any stripe that still counts it. */
    MUST(status_now()->snapshots.bytes == 0 && rig_is_consistent(&rig));
}

Test(mend_snapshots, no_lost_page_makes_one_lie_to_a_salvage, .init = fill_with_history,
     .fini = finish)
{
    static const char *const trees[] = {"old_inode", "old_extent", "extent"};
    unsigned harmful = 0;

    for (size_t i = 0; i < COUNT_OF(trees); i++)
        page_of(trees[i], "internal", 0);
    for (unsigned page = 1; page <= page_count; page++) {
        if (!is_tried(page))
            continue;
        start_over();
        spoil(page);
        open_to(false);
        MUST(pool_mend(rig.pool, &rig.why) == 0 && rig_is_consistent(&rig));
        note_status();
        take_toll(page, false);
        harmful += judge_snapshots(page) > 0;
    }
    MUST(harmful > 0);
}

Test(mend_snapshots, a_pool_carries_on_is_repaired_and_frees_them, .init = fill_with_history,
     .fini = finish)
{
    for (unsigned page = 1; page <= page_count; page++) {
        if (!is_tried(page) || (!setting("SOAK", 0) && strcmp(pages[page].type, "leaf") != 0))
            continue;
        start_over();
        spoil(page);
        carry_on(page);
        repair(page);
        judge_snapshots(page);
        MUST(rig_close(&rig));
        open_to(true);
        expect_all_freed_with_the_snapshots();
        check_new_file("long", 200 * KIB);
    }
}

Test(mend_snapshots, no_set_of_lost_pages_makes_one_lie, .init = fill_with_history, .fini = finish)
{
    uint64_t seed = setting("SEED", SEED);

    cr_log_info("seed %" PRIu64, seed);
    for (unsigned round = 0; round < 10 * setting("SOAK", 1); round++) {
        bool spoilt[MAX_PAGES + 1] = {false};

        start_over();
        for (unsigned i = 0; i < 3 + round % 10; i++) {
            unsigned page = 1 + (unsigned)random_below(&seed, page_count);

            if (!spoilt[page] && strcmp(pages[page].tree, "entry_of_inode") != 0)
                spoil(page);
            spoilt[page] = true;
        }
        open_to(true);
        MUST(pool_mend(rig.pool, &rig.why) == 0 && rig_is_consistent(&rig));
        note_status();
        judge_snapshots(0);
        expect_all_freed_with_the_snapshots();
    }
}

static const struct file *old_file(const char *path)
{
    const struct file *file = old_files;

    while (strcmp(file->path, path) != 0)
        file++;
    return file;
}

static void lose_old_extents(void)
{
    spoil(page_of("old_extent", "leaf", 0));
    spoil_all("old_extent_of_stripe");
}

Test(mend_snapshots, a_file_that_was_open_before_the_mending_gains_no_holes,
     .init = fill_with_history, .fini = finish)
{
    const struct file *file = old_file("big");
    struct fs_file *handle;

    lose_old_extents();
    open_to(false);
    MUST(meta_mends(rig.pool->meta) == 0 && fs_open(fs(), file->attr.st_ino, &handle) == 0);
    MUST(pool_mend(rig.pool, &rig.why) == 0);
    MUST(count_unreadable(file, handle, 0, (size_t)file->attr.st_size) > 0);
    fs_release(handle);
}

Test(mend_snapshots, a_rollback_does_not_begin_if_a_lost_page_awaits_it, .init = fill_with_history,
     .fini = finish)
{
    spoil(page_of("old_inode", "leaf", 0));
    open_to(true);
    MUST(meta_mends(rig.pool->meta) == 0);
    MUST(pool_roll_back(rig.pool, snapshot_real_name(FS_ROOT, "first").text, "kept", &rig.why) ==
         -EIO);
    MUST(strstr(rig.why.text, "copy the files out") && rig_is_consistent(&rig));
    MUST(take_toll(0, false).files == 0);
}

/* A database of format 1, which is upgraded as it is opened */

static const char DOWNGRADE[] =
    "DROP TRIGGER extent_added; DROP TRIGGER extent_resized; DROP TRIGGER extent_removed;"
    "DROP TRIGGER stripe_recounted; DROP TRIGGER stripe_removed; DROP INDEX stripe_uncounted;"
    "DROP TABLE old_extent; DROP TABLE old_xattr; DROP TABLE old_entry; DROP TABLE old_inode;"
    "DROP TABLE snapshot; DELETE FROM setting WHERE name = 'snapshot_bytes';"
    "CREATE INDEX stripe_slack ON stripe (live, size, short)"
    "  WHERE size > 0 AND (short OR live < size - size / 64);"
    "DROP INDEX stripe_with_slack; ALTER TABLE stripe DROP used; ALTER TABLE stripe DROP overlap;"
    "ALTER TABLE stripe DROP covered; ALTER TABLE stripe DROP sharing;"
    "ALTER TABLE extent DROP born; ALTER TABLE xattr DROP born; ALTER TABLE entry DROP born;"
    "ALTER TABLE inode DROP born; ALTER TABLE inode DROP btime_ns; ALTER TABLE inode DROP btime;"
    "ALTER TABLE inode DROP flags; PRAGMA incremental_vacuum";

/* The released pools are too small to have rows in the pages that the new tables are to take. */
static void fill_as_released(void)
{
    fill();
    open_to(true);
    meta_lock(rig.pool->meta);
    sql_script(rig.pool->meta, DOWNGRADE);
    MUST(meta_end(rig.pool->meta, 0) == 0);
    pager_freeze(rig.pool->mirrors->pager);
    meta_end_and_unlock(rig.pool->meta, 0);
    MUST(journal_flush(rig.pool->mirrors) == 0 && journal_finish(rig.pool->mirrors) == 0);
    rig_kill(&rig, memfs_capture());
    memset(pages, 0, sizeof(pages));
    describe_pages();
    image_free(whole);
    whole = memfs_capture();
}

Test(mend_upgrade, a_lost_page_costs_no_more_than_it_did, .init = fill_as_released, .fini = finish)
{
    struct fs_snapshot snapshot;

    for (unsigned page = 1; page <= page_count; page++) {
        /* The list of trees, the pointer map, and a page that must make way for a new root. */
        if (!setting("SOAK", 0) && page > 2 && page != 20)
            continue;
        start_over();
        spoil(page);
        hold_to_floor(page, salvage(page));
        MUST(!is_named(&SNAPSHOTS_PATH[1], false));
        rig.options.salvage = false;
        MUST(rig_open(&rig) == 0 && rig_close(&rig));
        carry_on(page);
        repair(page);
        MUST(fs_snapshot_next(fs(), 0, &snapshot) == -ENOENT);
    }
}
