/*
 * A filesystem in memory that stands in for disk/sys.c. It knows what has not been synced, and
 * promises no more than POSIX: a file's sync does not save its name, unsynced changes reach the
 * disk in any order or not at all, and the bytes of a sync that failed are never written.
 *
 * Paths are absolute. Any thread may call anything.
 */
#ifndef MENDFS_TESTS_FAULTS_MEMFS_H
#define MENDFS_TESTS_FAULTS_MEMFS_H

#include "util/base.h"

#define MEMFS_PATH_MAX 256

/* Forgets everything, and seeds what getrandom returns to the pool. */
void memfs_reset(uint64_t seed);

/* Faults */

enum call_kind {
    CALL_LOOK,     /* open, stat, list and statvfs */
    CALL_ALLOCATE, /* room without a name or bytes, which no crash can leave behind */
    CALL_READ,
    CALL_CREATE,
    CALL_WRITE, /* truncation too */
    CALL_RENAME,
    CALL_REMOVE,
    CALL_SYNC,
    CALL_SYNC_DIR,
};

struct call {
    enum call_kind kind;
    const char *path; /* as it was opened */
    uint64_t offset;
    size_t length;
};

/* From a hook: report that this sync or write succeeded, and do nothing. */
#define MEMFS_IGNORE 1
/* From a hook: report that this write succeeded, and put it elsewhere in the file. */
#define MEMFS_MISPLACE 2

/*
 * Runs before each system call, with no lock held. Returns 0 to let it go ahead, or the negative
 * errno that it is to fail with. A write that fails leaves its first half behind.
 */
typedef int (*memfs_hook)(void *context, const struct call *call);
void memfs_set_hook(memfs_hook hook, void *context);
const char *call_name(enum call_kind kind);

/* Crashes */

/* All files at one moment, with what is synced and what is not. Cheap to take. */
struct image;

struct image *memfs_capture(void);
/* Goes back to an image, as if the process had been killed then. All descriptors die. */
void memfs_restore(const struct image *image);
void image_free(struct image *image);
/* Cuts the power: each device drops, keeps or tears what is unsynced, as the seed decides. */
void memfs_cut(uint64_t seed);

/* What the pool has deleted, newest first. An image has the list as it was. */
struct removal {
    const struct removal *earlier;
    char path[MEMFS_PATH_MAX];
};

const struct removal *memfs_removals(void);
void memfs_forget_removals(void);

/* What others do to the disks. It is durable at once, and no hook sees it. */

/* Makes a directory that is a device of its own, or resizes that device. */
void memfs_device(const char *path, uint64_t bytes);

/* Ways in which a device is less kind than its size suggests. All zeros is none. */
struct quirks {
    uint64_t files;       /* it has only this many inodes */
    uint64_t quota;       /* bytes, of which statfs knows nothing */
    bool reports_late;    /* statfs shows the room as of the last sys_settle_space */
    bool copies_on_write; /* overwriting needs as much free room as it writes */
    bool rotates;
    bool is_remote; /* locks do not reach it, and it has no nameless files */
};

void memfs_quirks(const char *path, struct quirks quirks);
/* Shrinks the device that a path lies on to what is in use, as if another program had filled it. */
void memfs_use_up(const char *path);
/* Has reads of these bytes fail until they are written. Returns whether the file has any. */
bool memfs_spoil_sectors(const char *path, uint64_t offset, uint64_t length);
bool memfs_exists(const char *path);
/* These three replace whatever is at `to`. Descriptors stay with the files they were opened on. */
void memfs_move(const char *from, const char *to);
void memfs_copy(const char *from, const char *to);
void memfs_put(const char *to, const void *bytes, size_t length);
void memfs_delete(const char *path);
/* Makes the folders that a path lacks above it. */
void memfs_make_parents(const char *path);
/* As `cp` over an existing file: its descriptors see the new bytes. */
void memfs_overwrite(const char *from, const char *to);
/* Returns a copy of a file's bytes for the caller to free. */
uint8_t *memfs_get(const char *path, size_t *length);
/* Flips one bit and leaves the file's times alone. Returns whether the file has such a byte. */
bool memfs_rot(const char *path, uint64_t offset);

struct found_file {
    char path[MEMFS_PATH_MAX];
    uint64_t size;
};

/* Lists the files that match a glob in which `*` also matches `/`. The caller frees the list. */
size_t memfs_find(const char *pattern, struct found_file **files);

#endif
