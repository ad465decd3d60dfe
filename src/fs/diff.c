/*
 * Comparing two snapshots. A path can differ only if its inode has changed, or if a directory above
 * it has moved. So each name of each changed inode is looked up on the other side; and where that
 * gives something else for a directory, so is each name beneath it.
 */
#include "fs/node.h"
#include "fs/purge.h"
#include "fs/snapshot.h"
#include "meta/archive.h"

#include <stdio.h>

/* Deeper than any path that could be made, so only a cycle in a damaged database gets there. */
#define MAX_DEPTH 1000000

enum side {
    FIRST,
    SECOND,
};

/* A directory whose names are all to be looked at. */
struct folder {
    enum side side;
    uint64_t ino;
    uint64_t cookie;
    char *path;
};

struct fs_diff {
    struct fs *fs;
    unsigned slots[2];
    struct changes changes;
    uint64_t changed; /* the inode in hand, or 0 */
    enum side side;
    unsigned name_index;
    struct folder *folders;
    size_t folder_count;

    /* During a step. */
    fs_diff_visitor visit;
    void *context;
};

static int begin(struct fs_diff *diff, const struct fs_snapshot snapshots[2])
{
    struct fs *fs = diff->fs;
    struct snapshot rows[2] = {0};
    bool with_present = snapshots[SECOND].id == 0;
    int rc = with_present ? nodes_flush(fs)
                          : snapshot_of(fs->meta, snapshots[SECOND].root, &rows[SECOND]);

    if (rc == 0)
        rc = snapshot_of(fs->meta, snapshots[FIRST].root, &rows[FIRST]);
    if (rc < 0)
        return rc;
    enum side older = with_present || rows[FIRST].id < rows[SECOND].id ? FIRST : SECOND;
    diff->changes = changes_between(&rows[older], with_present ? NULL : &rows[!older]);
    for (enum side side = FIRST; side <= SECOND; side++) {
        diff->slots[side] = rows[side].slot;
        if (rows[side].slot != 0)
            purge_hold_off(fs, snapshots[side].root);
    }
    return 0;
}

int fs_diff_start(struct fs *fs, const char *first, const char *second, struct fs_diff **diff,
                  struct reason *why)
{
    struct fs_snapshot snapshots[2] = {0};
    int rc = fs_snapshot_find(fs, first, &snapshots[FIRST], why);

    *diff = NULL;
    if (rc == 0 && second)
        rc = fs_snapshot_find(fs, second, &snapshots[SECOND], why);
    if (rc < 0)
        return rc;
    *diff = NEW(struct fs_diff);
    (*diff)->fs = fs;
    meta_lock(fs->meta);
    rc = meta_end_and_unlock(fs->meta, begin(*diff, snapshots));
    if (rc == 0)
        return 0;
    fs_diff_free(*diff);
    *diff = NULL;
    return fail(why, rc, "cannot compare: %s", strerror(-rc));
}

void fs_diff_free(struct fs_diff *diff)
{
    if (!diff)
        return;
    meta_lock(diff->fs->meta);
    for (enum side side = FIRST; side <= SECOND; side++) {
        if (diff->slots[side] != 0)
            purge_allow(diff->fs, in_slot(diff->slots[side], FS_ROOT));
    }
    meta_end_and_unlock(diff->fs->meta, 0);
    for (size_t i = 0; i < diff->folder_count; i++)
        free(diff->folders[i].path);
    free(diff->folders);
    free(diff);
}

/* Paths. That of the root is "", and they may be longer than PATH_MAX. */

static char *join(const char *left, const char *right)
{
    size_t size = strlen(left) + strlen(right) + 2;
    char *path = must_alloc(size);

    snprintf(path, size, "%s/%s", left, right);
    return path;
}

/* NULL if the inode has no such name. */
static char *path_of(struct meta *meta, uint64_t ino, unsigned index)
{
    char name[NAME_MAX + 1];
    char *tail = NULL;

    if (in_slot(0, ino) == FS_ROOT)
        return index == 0 ? must_strdup("") : NULL;
    for (unsigned depth = 0; depth < MAX_DEPTH && entry_of_inode(meta, ino, index, &ino, name) == 0;
         depth++, index = 0) {
        char *path = tail ? join(name, tail) : must_strdup(name);

        free(tail);
        tail = path;
        if (in_slot(0, ino) == FS_ROOT) {
            path = join("", tail);
            free(tail);
            return path;
        }
    }
    free(tail);
    return NULL;
}

/* The inode that a path names, or 0. */
static uint64_t resolve(struct meta *meta, unsigned slot, const char *path)
{
    struct entry entry = {.inode = in_slot(slot, FS_ROOT)};
    char name[NAME_MAX + 1];

    while (*path++ == '/' && entry.inode != 0) {
        int length = (int)strcspn(path, "/");

        snprintf(name, sizeof(name), "%.*s", length, path);
        (void)entry_get(meta, entry.inode, name, &entry);
        path += length;
    }
    return entry.inode;
}

/* Comparing */

static bool same_time(struct timespec a, struct timespec b)
{
    return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

/* Every change sets the ctime, but a long one only at its end. A rollback puts it back. */
static bool look_alike(const struct inode *a, const struct inode *b)
{
    return in_slot(0, a->id) == in_slot(0, b->id) && same_time(a->ctime, b->ctime) &&
           same_time(a->mtime, b->mtime) && a->size == b->size && a->stored == b->stored &&
           a->mode == b->mode && a->uid == b->uid && a->gid == b->gid && a->links == b->links;
}

/* Takes over the path. One that both sides have is spoken of by the first alone. */
static void examine(struct fs_diff *diff, enum side side, const struct inode *inode, char *path)
{
    struct meta *meta = diff->fs->meta;
    uint64_t counterpart = resolve(meta, diff->slots[!side], path);
    struct inode other;
    int rc = inode_get(meta, counterpart, &other);

    if (rc == -ENOENT || (rc == 0 && side == FIRST && !look_alike(inode, &other)))
        diff->visit(diff->context, "-+M"[rc == 0 ? 2 : side], *path ? path : "/");
    if (S_ISDIR(inode->mode) && in_slot(0, counterpart) != in_slot(0, inode->id))
        APPEND(diff->folders, diff->folder_count, ((struct folder){side, inode->id, 0, path}));
    else
        free(path);
}

struct child {
    char name[FS_NAME_MAX + 1];
    struct entry entry;
};

static bool take_first(void *context, const char *name, const struct entry *entry)
{
    struct child *child = context;

    snprintf(child->name, sizeof(child->name), "%s", name);
    child->entry = *entry;
    return false;
}

/* What has changed has a turn of its own. */
static void step_in_folder(struct fs_diff *diff)
{
    struct meta *meta = diff->fs->meta;
    struct folder *folder = &diff->folders[diff->folder_count - 1];
    struct child child = {0};
    struct inode inode;
    struct inode other;

    entry_list(meta, folder->ino, folder->cookie, take_first, &child);
    if (child.entry.cookie <= folder->cookie) {
        free(folder->path);
        diff->folder_count--;
        return;
    }
    folder->cookie = child.entry.cookie;
    if (inode_get(meta, child.entry.inode, &inode) == 0 &&
        inode_get(meta, in_slot(diff->slots[!folder->side], inode.id), &other) == 0 &&
        inode.born == other.born)
        examine(diff, folder->side, &inode, join(folder->path, child.name));
}

/* Takes one name of the inode in hand. */
static void step_in_inode(struct fs_diff *diff)
{
    struct meta *meta = diff->fs->meta;
    struct inode inode;
    char *path = inode_get(meta, in_slot(diff->slots[diff->side], diff->changed), &inode) == 0
                     ? path_of(meta, inode.id, diff->name_index++)
                     : NULL;

    if (path) {
        examine(diff, diff->side, &inode, path);
        return;
    }
    if (diff->side == SECOND)
        diff->changed = 0;
    diff->side = !diff->side;
    diff->name_index = 0;
}

int fs_diff_step(struct fs_diff *diff, fs_diff_visitor visit, void *context)
{
    struct meta *meta = diff->fs->meta;
    bool more = true;

    diff->visit = visit;
    diff->context = context;
    meta_lock(meta);
    if (diff->folder_count > 0)
        step_in_folder(diff);
    else if (diff->changed != 0)
        step_in_inode(diff);
    else
        more = changes_next(meta, &diff->changes, &diff->changed);
    return meta_end_and_unlock(meta, more);
}
