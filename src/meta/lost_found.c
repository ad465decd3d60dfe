#include "meta/lost_found.h"

#include "meta/inodes.h"

#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#define LOST_FOUND "lost+found"

/* What goes there may have been guarded by the directories above it, so nobody else may look. */
static bool is_private_directory(struct meta *meta, uint64_t id)
{
    struct inode inode;

    return inode_get(meta, id, &inode) == 0 && S_ISDIR(inode.mode) && inode.uid == geteuid() &&
           (inode.mode & (S_IRWXG | S_IRWXO)) == 0;
}

static uint64_t make_directory(struct meta *meta, const char *name)
{
    struct timespec now = {.tv_sec = time(NULL)};
    struct inode root;
    struct inode made = {
        .id = inode_take_id(meta),
        .mode = S_IFDIR | S_IRWXU,
        .uid = geteuid(),
        .gid = getegid(),
        .links = 2,
        .parent = ROOT_INODE,
        .atime = now,
        .mtime = now,
        .ctime = now,
    };

    inode_insert(meta, &made, "");
    entry_put(meta, ROOT_INODE, name, &(struct entry){made.id, made.id});
    if (inode_get(meta, ROOT_INODE, &root) == 0) {
        root.links++;
        inode_update(meta, &root);
    }
    return made.id;
}

/* If something else has the name, it is lost+found.1, and so on. */
static uint64_t find_directory(struct meta *meta)
{
    char name[sizeof(LOST_FOUND) + 16] = LOST_FOUND;
    struct entry entry;

    for (unsigned taken = 1; entry_get(meta, ROOT_INODE, name, &entry) == 0; taken++) {
        if (is_private_directory(meta, entry.inode))
            return entry.inode;
        snprintf(name, sizeof(name), LOST_FOUND ".%u", taken);
    }
    return make_directory(meta, name);
}

void lost_found_put(struct meta *meta, uint64_t inode, const char *old_name)
{
    uint64_t directory = find_directory(meta);
    char name[NAME_MAX + 1];
    struct entry entry;
    uint64_t number = inode;

    do {
        int length = snprintf(name, sizeof(name), "%" PRIu64, number);

        if (*old_name)
            snprintf(name + length, sizeof(name) - (size_t)length, "-%.230s", old_name);
        number = inode_take_id(meta);
    } while (entry_get(meta, directory, name, &entry) == 0);
    entry_put(meta, directory, name, &(struct entry){inode, number});
}
