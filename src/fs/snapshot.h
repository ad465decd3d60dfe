/*
 * Snapshots of the whole filesystem. Any thread may call anything, and no lock is needed. A name is
 * raw bytes. meta/archive.h says how they are kept.
 */
#ifndef MENDFS_FS_SNAPSHOT_H
#define MENDFS_FS_SNAPSHOT_H

#include "fs/fs.h"
#include "util/log.h"

#define FS_MAX_SNAPSHOTS 10000

struct fs_snapshot {
    uint64_t id; /* later ones have higher ids */
    uint64_t root;
    int64_t created;
    char name[FS_NAME_MAX + 1];
};

/* These two are durable when they return. A file that is open stays readable until it is closed. */
int fs_snapshot_create(struct fs *fs, const char *name, struct reason *why);
int fs_snapshot_delete(struct fs *fs, const char *name, struct reason *why);

int fs_snapshot_find(struct fs *fs, const char *name, struct fs_snapshot *snapshot,
                     struct reason *why);
/* The first after an id, or -ENOENT. */
int fs_snapshot_next(struct fs *fs, uint64_t after, struct fs_snapshot *snapshot);

struct fs_snapshot_size {
    struct fs_snapshot snapshot;
    uint64_t unique_bytes; /* that deleting it alone would free */
};

/* Lists them all, oldest first. It takes time in proportion to the archive. Free the list. */
ssize_t fs_snapshot_sizes(struct fs *fs, struct fs_snapshot_size **sizes);

/*
 * Makes the present what a snapshot saw, after taking one named `keeping` of it. Nothing else may
 * be using the filesystem. If this is cut off, the next opening finishes it.
 */
int fs_snapshot_roll_back(struct fs *fs, const char *name, const char *keeping, struct reason *why);

/* The paths that differ between two snapshots. It is for one thread at a time. */
struct fs_diff;

/* With a `second` of NULL, the present; what changes in that meanwhile may or may not be seen. */
int fs_diff_start(struct fs *fs, const char *first, const char *second, struct fs_diff **diff,
                  struct reason *why);
/* Accepts NULL. */
void fs_diff_free(struct fs_diff *diff);
/* Is given '+', '-' or 'M', and a path from the root. It must not call back. */
typedef void (*fs_diff_visitor)(void *context, char change, const char *path);
/* Takes one short step, in which it may visit some paths. Returns 1 if there are more steps. */
int fs_diff_step(struct fs_diff *diff, fs_diff_visitor visit, void *context);

#endif
