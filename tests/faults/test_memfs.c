/* The sweeps are only as good as the stand-in is harsh. */
#include "disk/sys.h"
#include "memfs.h"

#include <criterion/criterion.h>

#define SEEDS 64

static int dir;

static void set_up(void)
{
    memfs_reset(0);
    memfs_device("/d", 4 * BLOCK_BYTES);
    dir = sys_open(AT_FDCWD, "/d", O_RDONLY | O_DIRECTORY);
}

static void tear_down(void)
{
    memfs_reset(0);
}

TestSuite(memfs, .init = set_up, .fini = tear_down);

static int fill(const char *name, int byte)
{
    uint8_t block[BLOCK_BYTES];
    int fd = sys_open(dir, name, O_RDWR | O_CREAT);

    memset(block, byte, sizeof(block));
    cr_assert_eq(sys_write(fd, block, sizeof(block), 0), 0);
    return fd;
}

enum outcome {
    ABSENT = 1,
    EMPTY = 2,
    OLD = 4,
    NEW = 8,
    TORN = 16
};

static enum outcome look_at(const char *path)
{
    size_t length;

    if (!memfs_exists(path))
        return ABSENT;
    uint8_t *bytes = memfs_get(path, &length);
    enum outcome outcome = length == 0                                 ? EMPTY
                           : memcmp(bytes, bytes + 1, length - 1) != 0 ? TORN
                           : bytes[0] == 'n'                           ? NEW
                                                                       : OLD;
    free(bytes);
    return outcome;
}

/* All that a cut now might leave of a file. */
static unsigned outcomes(const char *path)
{
    struct image *image = memfs_capture();
    unsigned seen = 0;

    for (uint64_t seed = 0; seed < SEEDS; seed++) {
        memfs_restore(image);
        memfs_cut(seed);
        seen |= look_at(path);
    }
    image_free(image);
    return seen;
}

static void make_old(const char *name)
{
    cr_assert_eq(sys_sync(fill(name, 'o')), 0);
    cr_assert_eq(sys_sync_dir(dir, "."), 0);
}

Test(memfs, an_unsynced_write_is_dropped_kept_or_torn)
{
    make_old("f");
    fill("f", 'n');
    cr_assert_eq(outcomes("/d/f"), OLD | NEW | TORN);
}

Test(memfs, syncing_a_file_saves_its_bytes_but_not_its_name)
{
    cr_assert_eq(sys_sync(fill("f", 'n')), 0);
    cr_assert_eq(outcomes("/d/f"), ABSENT | NEW);
}

Test(memfs, syncing_a_directory_saves_names_but_not_bytes)
{
    fill("f", 'n');
    cr_assert_eq(sys_sync_dir(dir, "."), 0);
    cr_assert_eq(outcomes("/d/f") & (ABSENT | EMPTY | NEW), EMPTY | NEW);
}

Test(memfs, an_unsynced_rename_is_whole_or_undone)
{
    make_old("f");
    cr_assert_eq(sys_sync(fill("g", 'n')), 0);
    cr_assert_eq(sys_rename(dir, "g", "f"), 0);
    cr_assert_eq(outcomes("/d/f"), OLD | NEW);
}

Test(memfs, an_unsynced_unlink_may_be_undone)
{
    make_old("f");
    cr_assert_eq(sys_remove(dir, "f"), 0);
    cr_assert_eq(outcomes("/d/f"), ABSENT | OLD);
}

static int fail_call(void *context, const struct call *call)
{
    (void)context;
    (void)call;
    return -EIO;
}

Test(memfs, a_second_sync_does_not_make_up_for_one_that_failed)
{
    make_old("f");
    int fd = fill("f", 'n');
    memfs_set_hook(fail_call, NULL);
    cr_assert_eq(sys_sync(fd), -EIO);
    memfs_set_hook(NULL, NULL);
    cr_assert_eq(sys_sync(fd), 0);
    cr_assert_eq(look_at("/d/f"), NEW);
    cr_assert_eq(outcomes("/d/f"), OLD);
}

Test(memfs, a_device_fills_up_and_empties)
{
    int fd = fill("f", 'o');

    fill("g", 'o');
    cr_assert_eq(sys_truncate(fd, 4 * BLOCK_BYTES), -ENOSPC);
    cr_assert_eq(sys_remove(dir, "g"), 0);
    cr_assert_eq(sys_truncate(fd, 4 * BLOCK_BYTES), 0);
}
