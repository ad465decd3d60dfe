/* The backing directory itself: finding out what is at a path, labelling it, and wiping it. */
#ifndef MENDFS_DISK_DIRECTORY_H
#define MENDFS_DISK_DIRECTORY_H

#include "disk/label.h"
#include "disk/names.h"

#include <sys/stat.h>

/* Mixes into `seed` what changes whenever a file does. */
uint64_t stamp_of(const struct stat *status, uint64_t seed);

/* Makes a path absolute and resolves the links in as much of it as exists. */
int path_resolve(const char *path, char resolved[DISK_PATH_MAX]);
/* Whether `inner` is `outer` or lies beneath it. */
bool path_within(const char *inner, const char *outer);

/* A thorough look at the disk's path. It changes nothing. */
struct survey {
    struct disk_op op;
    char path[DISK_PATH_MAX];
    bool lock;

    struct handle *root;              /* NULL if there is no such directory */
    struct stat identity;             /* of the directory, or else of its nearest ancestor */
    struct sys_filesystem filesystem; /* likewise */
    struct sys_space space;
    bool locked;
    bool empty;        /* but for lost+found */
    bool has_stranger; /* a name that this pool would not have made */
    bool has_chunk_folder;
    bool newer_format;
    unsigned label_files;
    unsigned sound_labels;
    struct label *label; /* the newer of the sound copies, or NULL */
};

struct survey *survey_start(struct disk *disk, bool lock) NEVER_NULL;
/* Hands the surveyed directory over to the disk. */
void survey_bring_online(struct survey *survey);

/* A cheap look that reads no file, and so lets the disk sleep. -ENODEV if it is not there. */
struct glance {
    struct disk_op op;
    char path[DISK_PATH_MAX];
    unsigned label_files;
    uint64_t stamp; /* changes when a label file does */
};

struct glance *glance_start(struct disk *disk, enum measuring how) NEVER_NULL;
/* For use inside an operation: -ENODEV unless its directory is still at `path`, labelled. */
int directory_check(struct disk_op *op, const char *path);
/* For use inside an operation: -ETAKEN if a host that our lock did not stop has opened the pool. */
int directory_check_ours(struct disk_op *op);

/* Writes both copies of the label in place, one at a time, so it works on a full disk. */
struct disk_op *label_write_start(struct disk *disk, const struct label *label) NEVER_NULL;
/* Makes an offline disk's directory, with its parents. */
int directory_make(struct disk *disk);
/*
 * Gives a surveyed, locked directory its chunk folder and labels. If its label is of another
 * history, what that history added is first set aside.
 */
struct disk_op *directory_adopt_start(struct survey *survey, const struct label *label) NEVER_NULL;
/* Removes all that the pool keeps in the directory, labels first. */
int directory_wipe(struct disk *disk);

#endif
