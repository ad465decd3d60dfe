/* What a directory tree ought to hold, kept in the plainest way, and the calls that change it. */
#ifndef MENDFS_TESTS_FAULTS_MODEL_H
#define MENDFS_TESTS_FAULTS_MODEL_H

#include "fs/fs.h"
#include "util/log.h"

#define MODEL_PATH_MAX 64
#define MODEL_XATTR "user.mark"

enum action_kind {
    DO_SYNC,
    DO_CREATE,
    DO_MKDIR,
    DO_SYMLINK, /* pointing at `other` */
    DO_LINK,    /* `other` is the new name, here and in the next two */
    DO_RENAME,
    DO_EXCHANGE,
    DO_UNLINK,
    DO_RMDIR,
    DO_WRITE, /* of bytes drawn from `seed` */
    DO_PUNCH,
    DO_TRUNCATE, /* to `offset` */
    DO_CHMOD,    /* to the low bits of `seed` */
    DO_SETXATTR, /* to `seed` */
    DO_CLONE,    /* from `other`, at the offset `seed` */
    /* For these, `path` is a snapshot's name. They are durable when they return. */
    DO_SNAPSHOT,
    DO_DELETE_SNAPSHOT,
    DO_ROLL_BACK, /* after taking one named `other` */
};

/* One call on the filesystem. Paths are relative to the root of the tree. */
struct action {
    enum action_kind kind;
    char path[MODEL_PATH_MAX];
    char other[MODEL_PATH_MAX];
    uint64_t offset;
    size_t length;
    uint64_t seed;
    char snapshot[MODEL_PATH_MAX]; /* that a clone is from, or "" */
};

/* Of the inode that the action makes. */
static inline mode_t action_mode(const struct action *action)
{
    return action->kind == DO_MKDIR     ? S_IFDIR | 0755
           : action->kind == DO_SYMLINK ? S_IFLNK | 0777
                                        : S_IFREG | 0644;
}

struct item {
    unsigned links;
    mode_t mode;
    uint64_t xattr; /* 0 if it has none */
    uint8_t *bytes; /* a file's data or a link's target */
    size_t size;
};

struct name {
    char path[MODEL_PATH_MAX];
    struct item *item;
};

/* All zeros is an empty tree. */
struct model {
    struct name *names;
    size_t count;
    struct frozen **snapshots; /* oldest first */
    size_t snapshot_count;
};

/* A snapshot. The copies of a model share it. */
struct frozen {
    unsigned references;
    char name[MODEL_PATH_MAX];
    struct model tree;
};

/* Returns the error that the filesystem should give. */
int model_apply(struct model *model, const struct action *action);
/* NULL if there is none. */
struct item *model_find(const struct model *model, const char *path);
void model_add(struct model *model, const char *path, struct item *item);
/* The tree of a snapshot, or with "" the model itself. NULL if there is none. */
const struct model *model_as_of(const struct model *model, const char *snapshot);
/* Adds a snapshot, and gives its tree, which is empty. */
struct model *model_add_snapshot(struct model *model, const char *name);
/* Makes the present as a snapshot has it. */
void model_revert(struct model *model, const char *snapshot);
void model_copy(struct model *copy, const struct model *model);
void model_clear(struct model *model);
/* Says how they differ, if they do. */
bool model_equal(const struct model *found, const struct model *wanted, struct reason *why);
/* A call that the kernel would pass on. Most succeed. No write is longer than `longest`. */
struct action model_invent(const struct model *model, uint64_t *random, size_t longest);
/* The same, and now and then it clones, or makes or deletes a snapshot. */
struct action model_invent_sharing(const struct model *model, uint64_t *random, size_t longest);

/* The real thing (perform.c) */

/* A model's snapshots are named after its root too, so that several can share a filesystem. */
struct real_name {
    char text[2 * MODEL_PATH_MAX];
};
struct real_name snapshot_real_name(uint64_t root, const char *name);
/* Gives the number that `root` has in a snapshot, or with "" in the present. */
int snapshot_lookup(struct fs *fs, uint64_t root, const char *name, uint64_t *ino);

/* Makes the call under directory `root`. After a short write, `length` is what was written. */
int action_perform(struct fs *fs, uint64_t root, struct action *action);
/* Reads all that is under `root`, and its snapshots, into an empty model. */
int model_read(struct model *model, struct fs *fs, uint64_t root, struct reason *why);
/* Gives the inode's number and keeps no reference. */
int path_lookup(struct fs *fs, uint64_t root, const char *path, uint64_t *ino);
ssize_t path_read(struct fs *fs, uint64_t root, const char *path, void *bytes, size_t length,
                  uint64_t offset);

/* Histories (history.c) */

/* The calls that succeeded since a known state. All zeros is an empty one. */
struct history {
    struct model base;
    struct model now;
    struct action *actions;
    size_t count;
    size_t synced; /* this many are durable */
};

/*
 * Makes the call and records it. Returns 0 if it did as the model does, the error if it ran out of
 * disks or room, and otherwise -EPROTO.
 */
int history_perform(struct history *history, struct fs *fs, uint64_t root, struct action action,
                    struct reason *why);
/* Whether `found` is the state after some number of calls, from `least` to `most`. */
bool history_allows(const struct history *history, size_t least, size_t most,
                    const struct model *found, struct reason *why);
/* Starts again from a copy of `state`. */
void history_restart(struct history *history, const struct model *state);
/* Forgets all but the first `count` calls. */
void history_rewind(struct history *history, size_t count, size_t synced);
void history_clear(struct history *history);

#endif
