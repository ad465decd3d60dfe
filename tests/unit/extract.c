/* Hostile names, planted in a real database. tests/cli/hostile.c has more, in a mock. */
#include "cli/extract/tree_copy.h"
#include "fixture.h"
#include "meta/inodes.h"

#include <ftw.h>
#include <stdio.h>
#include <unistd.h>

static char scratch[] = "/tmp/mendfs-extract.XXXXXX";
static unsigned strays;

static int remove_and_count(const char *path, const struct stat *status, int type, struct FTW *at)
{
    (void)status, (void)type;
    strays += at->level > 0 && strncmp(path, "./in/out", strlen("./in/out")) != 0 &&
              strcmp(path, "./in") != 0;
    return at->level > 0 ? remove(path) : rmdir(scratch);
}

static void plant(const char *parent, const char *name, const char *target)
{
    static uint64_t cookie = BIT(40);
    struct entry entry = {.cookie = cookie++};
    uint64_t directory;

    MUST(path_lookup(pool_fs(rig.pool), FS_ROOT, parent, &directory) == 0);
    MUST(path_lookup(pool_fs(rig.pool), FS_ROOT, target, &entry.inode) == 0);
    meta_lock(rig.pool->meta);
    entry_put(rig.pool->meta, directory, name, &entry);
    MUST(meta_end_and_unlock(rig.pool->meta, 0) == 0);
}

static void ignore(void *context, const char *path, const char *what)
{
    (void)context, (void)path, (void)what;
}

Test(extract, goes_on_after_an_inode_that_it_cannot_read, .fini = stop)
{
    uint64_t ino;

    start(SIX_DISKS);
    MUST(rig_write(&rig, "first", 0, 0) == 0 && rig_write(&rig, "second", 0, 100) == 0);
    MUST(path_lookup(pool_fs(rig.pool), FS_ROOT, "first", &ino) == 0);
    meta_lock(rig.pool->meta);
    inode_delete(rig.pool->meta, ino);
    MUST(meta_end_and_unlock(rig.pool->meta, 0) == 0);
    rig.options.read_only = rig.options.salvage = true;
    reopen();

    struct tree_copy copy = {.fs = pool_fs(rig.pool), .report = ignore};
    MUST(mkdtemp(scratch) && chdir(scratch) == 0);
    cr_expect_eq(tree_copy_run(&copy, "out", NULL, 0, &rig.why), 0);
    cr_expect_eq(copy.losses, 1);
    cr_expect_eq(access("out/second", R_OK), 0);
    cr_expect_eq(nftw(".", remove_and_count, 16, FTW_DEPTH | FTW_PHYS), 0);
}

Test(extract, writes_nothing_outside_its_destination, .fini = stop)
{
    char absolute[sizeof(scratch) + 16];

    start(SIX_DISKS);
    MUST(rig_do(&rig, (struct action){DO_MKDIR, .path = "dir"}) == 0);
    MUST(rig_do(&rig, (struct action){DO_MKDIR, .path = "other"}) == 0);
    MUST(rig_do(&rig, (struct action){DO_SYMLINK, .path = "up", .other = ".."}) == 0);
    MUST(rig_write(&rig, "dir/file", 0, 100) == 0 && rig_write(&rig, "other/file", 0, 100) == 0);
    MUST(mkdtemp(scratch) && chdir(scratch) == 0 && mkdir("in", 0700) == 0);
    snprintf(absolute, sizeof(absolute), "%s/absolute", scratch);
    plant("", absolute, "dir/file");
    plant("", "../climbed", "dir/file");
    plant("", "up/through", "dir/file");
    plant("up", "child", "dir/file");
    plant("dir", "cycle", "dir");
    plant("dir", "root", "");
    plant("", "..", "other");
    reopen();

    struct tree_copy copy = {.fs = pool_fs(rig.pool), .report = ignore};
    cr_expect_eq(tree_copy_run(&copy, "in/out", NULL, 0, &rig.why), 0);
    cr_expect_geq(copy.losses, 5);
    cr_expect_eq(access("in/out/dir/file", R_OK), 0);
    cr_expect_eq(nftw(".", remove_and_count, 16, FTW_DEPTH | FTW_PHYS), 0);
    cr_expect_eq(strays, 0);
}
