/* A call that waits for a page of the database holds up no other, and comes to no harm by them. */
#include "fixture.h"
#include "meta/sql.h"
#include "mirror/journal.h"
#include "stripe/redundancy.h"

#include <stdio.h>
#include <sys/xattr.h>
#include <time.h>

TestSuite(waits, .fini = stop, .timeout = TEST_SECONDS);

#define NAMES 200
#define LARGE_XATTR_BYTES 9000
/* Only a deadlock takes this long. */
#define STUCK_SECONDS 60

static const struct fs_caller CALLER;
static struct fs *fs;
static struct fs_file *busy_file;
static struct fs_file *cold_file;
static uint64_t folder;
static uint64_t cold;
static uint64_t symlink_inode;

struct long_name {
    char text[FS_NAME_MAX + 1];
};

/* So long that a directory takes many pages. */
static struct long_name name_of(unsigned number)
{
    struct long_name name;

    snprintf(name.text, sizeof(name.text), "%0200u", number);
    return name;
}

static uint64_t make(uint64_t parent, const char *name, mode_t mode)
{
    struct fs_entry entry;

    MUST(fs_make(fs, &CALLER, parent, name, mode, 0, &entry) == 0);
    fs_forget(fs, entry.attr.st_ino, 1);
    return entry.attr.st_ino;
}

static void populate(void)
{
    static const uint8_t value[LARGE_XATTR_BYTES];
    struct fs_entry entry;

    start_filled(SIX_DISKS);
    fs = pool_fs(rig.pool);
    MUST(fs_open(fs, make(FS_ROOT, "busy", S_IFREG), &busy_file) == 0);
    folder = make(FS_ROOT, "folder", S_IFDIR);
    for (unsigned i = 0; i < NAMES; i++)
        cold = make(folder, name_of(i).text, S_IFREG);
    MUST(fs_symlink(fs, &CALLER, FS_ROOT, "link", "target", &entry) == 0);
    symlink_inode = entry.attr.st_ino;
    MUST(fs_setxattr(fs, cold, "user.large", value, sizeof(value), 0) == 0);
    MUST(fs_open(fs, cold, &cold_file) == 0);
    MUST(fs_write(cold_file, "cold", 4, 0) == 4);
}

static void release_files(void)
{
    fs_release(busy_file);
    fs_release(cold_file);
}

/* Leaves the pages only in the mirrors' files. */
static void forget_pages(void)
{
    MUST(fs_sync(fs) == 0);
    journal_compact(rig.pool->mirrors);
    meta_lock(rig.pool->meta);
    sql_number(rig.pool->meta, "PRAGMA shrink_memory", NULL, 0);
    MUST(meta_end_and_unlock(rig.pool->meta, 0) == 0);
}

/* Each page that the test's own thread reads is held until `meanwhile` has run in another. */
static struct {
    pthread_t waiter;
    void *(*meanwhile)(void *unused); /* returns NULL if all is well */
    unsigned spared;                  /* so many are let through first */
    unsigned count;
} holding;

static int hold_page(void *context, const struct call *call)
{
    struct timespec deadline = {time(NULL) + STUCK_SECONDS, 0};
    pthread_t other;
    void *complaint;

    (void)context;
    if (call->kind != CALL_READ || !strstr(call->path, MIRROR_DATABASE) ||
        !pthread_equal(pthread_self(), holding.waiter))
        return 0;
    if (++holding.count <= holding.spared || !holding.meanwhile)
        return 0;
    MUST(thread_start(&other, "meanwhile", holding.meanwhile, NULL) == 0);
    if (pthread_timedjoin_np(other, &complaint, &deadline) != 0) {
        fprintf(stderr, "the read of a page holds up other calls\n");
        abort();
    }
    cr_expect_null(complaint, "%s", (const char *)complaint);
    return 0;
}

/* Returns the number of pages that the call read. */
static unsigned call_from_cold(void (*call)(void), void *(*meanwhile)(void *))
{
    forget_pages();
    holding.waiter = pthread_self();
    holding.meanwhile = meanwhile;
    holding.count = 0;
    memfs_set_hook(hold_page, NULL);
    call();
    memfs_set_hook(NULL, NULL);
    return holding.count;
}

static void expect_no_blame(void)
{
    cr_expect_eq(mirrors_suspicions(rig.pool->mirrors), 0);
    cr_expect_eq(mirrors_lost_pages(rig.pool->mirrors), 0);
    for (unsigned disk = 0; disk < 6; disk++)
        cr_expect_eq(disk_now(disk)->checksum_errors, 0);
}

static void *write_and_sync(void *unused)
{
    struct stat attr;

    (void)unused;
    return fs_getattr(fs, FS_ROOT, &attr) == 0 && fs_write(busy_file, "x", 1, 0) == 1 &&
                   fs_sync(fs) == 0
               ? NULL
               : "a call failed beside one that waited";
}

/* Calls that only look */

static void look_up(void)
{
    struct fs_entry entry;

    MUST(fs_lookup(fs, folder, name_of(NAMES - 1).text, &entry) == 0);
    cr_expect_eq(entry.attr.st_ino, cold);
    fs_forget(fs, cold, 1);
}

static void get_attributes(void)
{
    struct stat attr;

    MUST(fs_getattr(fs, cold, &attr) == 0);
    cr_expect_eq(attr.st_size, 4);
}

static bool expect_next_name(void *context, const char *name, const struct stat *attr,
                             uint64_t next_offset)
{
    unsigned *seen = context;

    (void)next_offset;
    cr_expect_str_eq(name, *seen == 0 ? "." : *seen == 1 ? ".." : name_of(*seen - 2).text);
    cr_expect_neq(attr->st_mode, 0);
    ++*seen;
    return true;
}

static void list(void)
{
    unsigned seen = 0;

    MUST(fs_readdir(fs, folder, 0, FS_LIST_ATTRIBUTES, expect_next_name, &seen) == 0);
    cr_expect_eq(seen, NAMES + 2);
}

static void read_files(void)
{
    char bytes[8] = "";

    MUST(fs_read(cold_file, bytes, sizeof(bytes), 0) == 4);
    cr_expect_str_eq(bytes, "cold");
    cr_expect(reads_right("big", RIG_STRIPE));
}

static void read_link(void)
{
    char target[PATH_MAX];

    MUST(fs_readlink(fs, symlink_inode, target, sizeof(target)) == 0);
    cr_expect_str_eq(target, "target");
}

static void get_xattr(void)
{
    static uint8_t value[LARGE_XATTR_BYTES];

    cr_expect_eq(fs_getxattr(fs, cold, "user.large", value, sizeof(value)), sizeof(value));
}

static void list_xattrs(void)
{
    cr_expect_eq(fs_listxattr(fs, cold, NULL, 0), sizeof("user.large"));
}

static void sum_stripes(void)
{
    meta_lock(rig.pool->meta);
    cr_expect_geq(chunk_bytes_on_disk(rig.pool->meta, 1), RIG_STRIPE_DATA);
    MUST(meta_end_and_unlock(rig.pool->meta, 0) == 0);
}

static void count_redundancy(void)
{
    redundancy_update(rig.pool->shelf, true);
    cr_expect_eq(redundancy_read(rig.pool->shelf).most_unsound, 1);
}

Test(waits, looking_holds_up_nobody)
{
    void (*const calls[])(void) = {look_up,   get_attributes, list,        read_files,
                                   read_link, get_xattr,      list_xattrs, sum_stripes};

    populate();
    for (size_t i = 0; i < COUNT_OF(calls); i++)
        cr_expect_gt(call_from_cold(calls[i], write_and_sync), 0, "call %zu", i);
    expect_no_blame();

    disks_unplug(disks_choose(~disks_having(MIRROR_DATABASE) & (DISK(6) - 1), 1, &(uint64_t){1}));
    rig_look_at_disks(&rig);
    cr_expect_gt(call_from_cold(count_redundancy, write_and_sync), 0);
    release_files();
}

/* Changes. Each would fail, or leave a wrong count of links, if part of it were made twice. */

static void make_directory(void)
{
    make(folder, "new", S_IFDIR);
}

static void move_directory(void)
{
    cr_expect_eq(fs_rename(fs, folder, "new", FS_ROOT, "moved", RENAME_NOREPLACE), 0);
}

static void remove_directory(void)
{
    cr_expect_eq(fs_rmdir(fs, FS_ROOT, "moved"), 0);
}

static void add_link(void)
{
    struct fs_entry entry;

    MUST(fs_link(fs, cold, FS_ROOT, "again", &entry) == 0);
    cr_expect_eq(entry.attr.st_nlink, 2);
    fs_forget(fs, cold, 1);
}

static void delete_file(void)
{
    cr_expect_eq(fs_unlink(fs, FS_ROOT, "middle"), 0);
}

static void shorten(void)
{
    struct stat attr = {.st_size = 2};

    MUST(fs_setattr(fs, cold, FS_SET_SIZE, &attr) == 0);
    cr_expect_eq(attr.st_size, 2);
}

static void set_mode(void)
{
    struct stat attr = {.st_mode = 0600};

    MUST(fs_setattr(fs, cold, FS_SET_MODE, &attr) == 0);
    cr_expect_eq(attr.st_mode, S_IFREG | 0600);
}

static void set_xattr(void)
{
    cr_expect_eq(fs_setxattr(fs, cold, "user.new", "v", 1, XATTR_CREATE), 0);
}

static void remove_xattr(void)
{
    cr_expect_eq(fs_removexattr(fs, cold, "user.large"), 0);
}

Test(waits, changing_holds_up_nobody)
{
    void (*const calls[])(void) = {make_directory, move_directory, remove_directory,
                                   add_link,       delete_file,    shorten,
                                   set_mode,       set_xattr,      remove_xattr};

    populate();
    for (size_t i = 0; i < COUNT_OF(calls); i++)
        cr_expect_gt(call_from_cold(calls[i], write_and_sync), 0, "call %zu", i);
    expect_no_blame();
    release_files();
    MUST(fs_sync(fs) == 0);
    MUST(rig_is_consistent(&rig));
}

static int refuse_second_read(void *seen, const struct call *call)
{
    if (call->kind == CALL_READ && strstr(call->path, MIRROR_DATABASE))
        cr_expect_eq(map_insert(seen, call->offset + 1)->number++, 0, "a page is read twice");
    return 0;
}

Test(waits, starting_again_reads_no_page_twice)
{
    struct map seen = {0};

    populate();
    forget_pages();
    memfs_set_hook(refuse_second_read, &seen);
    list();
    make_directory();
    delete_file();
    memfs_set_hook(NULL, NULL);
    cr_expect_gt(seen.count, 10);
    map_clear(&seen);
    release_files();
}

/* Pages that change meanwhile */

static uid_t owner;

static void *change_owner(void *unused)
{
    struct stat attr = {.st_uid = ++owner};

    (void)unused;
    return fs_setattr(fs, cold, FS_SET_UID, &attr) == 0 && fs_sync(fs) == 0
               ? NULL
               : "the owner cannot be changed";
}

static void expect_last_owner(void)
{
    struct stat attr;

    MUST(fs_getattr(fs, cold, &attr) == 0);
    cr_expect_eq(attr.st_uid, owner);
}

Test(waits, a_commit_that_overtakes_a_read_blames_no_mirror)
{
    populate();
    /* No checkpoint is to bring the mirrors' files up to date. */
    rig.pool->roster->options.log_size = 4 * MIB;
    /* The last page is the one with the inode. */
    holding.spared = call_from_cold(expect_last_owner, NULL) - 1;
    call_from_cold(expect_last_owner, change_owner);
    cr_expect_gt(owner, 0);
    expect_no_blame();
    release_files();
}

Test(waits, a_fetched_page_that_is_outdated_is_not_used)
{
    populate();
    forget_pages();
    struct mirrors *mirrors = rig.pool->mirrors;
    uint32_t count = pager_file_pages(mirrors->pager);
    uint8_t *old = must_alloc(count * PAGE_BYTES);
    for (uint32_t number = 1; number <= count; number++)
        MUST(mirrors_try_page(mirrors, number, old + page_position(number)));
    MUST(change_owner(NULL) == NULL);
    forget_pages();
    for (uint32_t number = 1; number <= count; number++)
        pager_keep_fetched(mirrors->pager, number, old + page_position(number));
    expect_last_owner();
    expect_no_blame();
    free(old);
    release_files();
}
