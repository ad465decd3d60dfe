/* What happens to the rig's disks. */
#include "random.h"
#include "rig.h"

#include <ftw.h>
#include <stdio.h>

static struct rig_path device_path(unsigned disk, const char *suffix)
{
    struct rig_path path;

    snprintf(path.text, sizeof(path.text), RIG_TOP "/d%u%s", disk, suffix);
    return path;
}

struct rig_path disk_device(unsigned disk)
{
    return device_path(disk, "");
}

const char *disk_path(unsigned disk)
{
    static const char *const paths[RIG_DEVICES] = {
        RIG_TOP "/d0/pool", RIG_TOP "/d1/pool", RIG_TOP "/d2/pool", RIG_TOP "/d3/pool",
        RIG_TOP "/d4/pool", RIG_TOP "/d5/pool", RIG_TOP "/d6/pool", RIG_TOP "/d7/pool",
        RIG_TOP "/d8/pool", RIG_TOP "/d9/pool",
    };

    assert(disk < RIG_DEVICES);
    return paths[disk];
}

struct rig_path disk_file(unsigned disk, const char *name)
{
    struct rig_path path;

    snprintf(path.text, sizeof(path.text), "%s%s%s", disk_path(disk), *name ? "/" : "", name);
    return path;
}

unsigned disk_of(const char *path)
{
    size_t length = strlen(RIG_TOP "/d");

    return strncmp(path, RIG_TOP "/d", length) == 0 ? (unsigned)(path[length] - '0') : RIG_DEVICES;
}

unsigned disks_having(const char *name)
{
    unsigned disks = 0;

    for (unsigned i = 0; i < RIG_DEVICES; i++)
        disks |= memfs_exists(disk_file(i, name).text) ? DISK(i) : 0;
    return disks;
}

static void rename_each(unsigned disks, const char *from, const char *to,
                        void (*how)(const char *from, const char *to))
{
    for (unsigned i = 0; i < RIG_DEVICES; i++) {
        if ((disks & DISK(i)) && memfs_exists(device_path(i, from).text))
            how(device_path(i, from).text, device_path(i, to).text);
    }
}

void disks_unplug(unsigned disks)
{
    rename_each(disks, "", ".away", memfs_move);
}

void disks_plug(unsigned disks)
{
    rename_each(disks, ".away", "", memfs_move);
}

void disks_back_up(unsigned disks)
{
    rename_each(disks, "/pool", "/old", memfs_copy);
}

static void restore_files(unsigned disk, const char *suffix, enum restoring how, uint64_t seed)
{
    struct rig_path from = device_path(disk, suffix);
    char pattern[MEMFS_PATH_MAX + 2];
    struct found_file *files;

    snprintf(pattern, sizeof(pattern), "%s/*", from.text);
    size_t count = memfs_find(pattern, &files);
    for (size_t i = 0; i < count; i++) {
        struct rig_path to = disk_file(disk, files[i].path + strlen(from.text) + 1);

        if (how != RESTORE_IN_PLACE && random_below(&seed, 2))
            continue;
        if (how == RESTORE_SOME_BY_NAME && memfs_exists(to.text))
            memfs_copy(files[i].path, to.text);
        else
            memfs_overwrite(files[i].path, to.text);
    }
    free(files);
}

void disks_restore(unsigned disks, enum copy copy, enum restoring how, uint64_t seed)
{
    const char *suffix = copy == FORK ? "/fork" : "/old";

    if (how == RESTORE_WHOLE)
        rename_each(disks, suffix, "/pool", memfs_copy);
    for (; disks && how != RESTORE_WHOLE; disks &= disks - 1)
        restore_files((unsigned)__builtin_ctz(disks), suffix, how, seed++);
}

void disks_roll_back(unsigned disks)
{
    disks_restore(disks, BACKUP, RESTORE_WHOLE, 0);
}

void disks_begin_fork(void)
{
    rename_each(ALL_DISKS, "/pool", "/true", memfs_copy);
}

void disks_end_fork(void)
{
    rename_each(ALL_DISKS, "/pool", "/fork", memfs_move);
    rename_each(ALL_DISKS, "/true", "/pool", memfs_move);
    memfs_forget_removals();
}

static size_t released_prefix;

static int load_file(const char *path, const struct stat *status, int kind)
{
    char to[MEMFS_PATH_MAX];

    if (kind != FTW_F)
        return 0;
    size_t size = (size_t)status->st_size;
    uint8_t *bytes = must_alloc(size + 1);
    FILE *file = fopen(path, "re");
    bool read = file && fread(bytes, 1, size, file) == size;
    snprintf(to, sizeof(to), RIG_TOP "%s", path + released_prefix);
    if (read) {
        memfs_make_parents(to);
        memfs_put(to, bytes, size);
    }
    free(bytes);
    return file && fclose(file) == 0 && read ? 0 : -1;
}

bool disks_load_released(const char *name)
{
    char path[MEMFS_PATH_MAX];

    disks_wipe(ALL_DISKS);
    memfs_forget_removals();
    released_prefix = (size_t)snprintf(path, sizeof(path), "tests/format/small/%s", name);
    return ftw(path, load_file, 8) == 0;
}

void disks_wipe(unsigned disks)
{
    disks &= disks_having("");
    for (unsigned i = 0; i < RIG_DEVICES; i++) {
        if (disks & DISK(i))
            memfs_delete(disk_path(i));
    }
}

void disks_scratch(unsigned disks)
{
    for (; disks; disks &= disks - 1) {
        struct found_file *files;
        size_t count = memfs_find(disk_file((unsigned)__builtin_ctz(disks), "*").text, &files);

        /* Each file in another place, so that headers are hit as well as rows. */
        for (size_t i = 0; i < count; i++) {
            if (files[i].size > 0 && !strstr(files[i].path, "label.copy"))
                memfs_spoil_sectors(files[i].path, i * BLOCK_BYTES % files[i].size, BLOCK_BYTES);
        }
        free(files);
    }
}

unsigned disks_choose(unsigned disks, unsigned count, uint64_t *random)
{
    while (count_bits(disks) > count)
        disks &= ~DISK(random_below(random, RIG_DEVICES));
    return disks;
}
