/* Finding the files that lost pages put out of reach, by making the queries that reading would. */
#include "fs/context.h"
#include "meta/probes.h"

#include <stdio.h>

#define EXTENT_BATCH 64

/* A file or directory that the walk is in. */
struct level {
    uint64_t ino;
    bool is_directory;
    uint64_t done; /* up to this cookie, or this offset */
    size_t path_length;
};

struct fs_walk {
    struct level *levels;
    size_t depth;
    char path[PATH_MAX]; /* of the deepest level; "" for the root */
};

struct child {
    char name[FS_NAME_MAX + 1];
    struct entry entry;
};

struct fs_walk *fs_walk_new(void)
{
    struct fs_walk *walk = NEW(struct fs_walk);

    /* Each level adds at least two bytes to the path. */
    walk->levels = must_alloc((PATH_MAX / 2 + 1) * sizeof(*walk->levels));
    walk->levels[walk->depth++] = (struct level){FS_ROOT, true, 0, 0};
    return walk;
}

void fs_walk_free(struct fs_walk *walk)
{
    if (walk)
        free(walk->levels);
    free(walk);
}

static bool take_first(void *context, const char *name, const struct entry *entry)
{
    struct child *child = context;

    snprintf(child->name, sizeof(child->name), "%s", name);
    child->entry = *entry;
    return false;
}

/*
 * Goes down to the directory's next child, unless no path could name it. Returns whether it has
 * one.
 */
static bool enter_child(struct fs *fs, struct fs_walk *walk, struct level *directory)
{
    struct child child = {0};
    struct inode inode;

    entry_list(fs->meta, directory->ino, directory->done, take_first, &child);
    if (child.entry.cookie <= directory->done)
        return false;
    directory->done = child.entry.cookie;
    size_t room = sizeof(walk->path) - directory->path_length;
    if (!child.name[0] || strlen(child.name) + 1 >= room)
        return true;
    size_t added = (size_t)snprintf(walk->path + directory->path_length, room, "/%s", child.name);
    (void)inode_get(fs->meta, child.entry.inode, &inode);
    probe_attributes(fs->meta, inode.id);
    (void)entry_get(fs->meta, directory->ino, child.name, &child.entry);
    walk->levels[walk->depth++] =
        (struct level){inode.id, S_ISDIR(inode.mode), 0, directory->path_length + added};
    return true;
}

/* Returns whether the file may have more. */
static bool try_extents(struct fs *fs, struct level *file)
{
    struct extent extents[EXTENT_BATCH];
    struct stripe_row row;
    size_t count = extent_list(fs->meta, file->ino, file->done, INT64_MAX, extents, EXTENT_BATCH);

    for (size_t i = 0; i < count; i++) {
        if (i == 0 || extents[i].stripe != extents[i - 1].stripe)
            (void)stripe_row_get(fs->meta, extents[i].stripe, &row);
        file->done = extent_end(&extents[i]);
    }
    return count == EXTENT_BATCH;
}

bool fs_walk_step(struct fs *fs, struct fs_walk *walk,
                  void (*visit)(void *context, const char *path), void *context)
{
    struct level *level = &walk->levels[walk->depth - 1];

    walk->path[level->path_length] = '\0';
    meta_lock_to_look(fs->meta);
    bool more = level->is_directory ? enter_child(fs, walk, level) : try_extents(fs, level);
    /* The failure is that of the deepest level, which may be new. */
    bool failed = meta_end_and_unlock(fs->meta, 0) < 0;
    if (failed)
        visit(context, walk->path[0] ? walk->path : "/");
    walk->depth -= failed || !more;
    return walk->depth > 0;
}
