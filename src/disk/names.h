/* What lies where in a backing directory. */
#ifndef MENDFS_DISK_NAMES_H
#define MENDFS_DISK_NAMES_H

#include "disk/disk.h"

#define FILE_NAME_MAX 80
/* Stripes whose ids differ only in this many low bits share a folder. */
#define FOLDER_BITS 10

#define LOCK_NAME "lock"
#define SCRATCH_NAME "scratch"
#define MIRROR_DATABASE "meta.db"
#define MIRROR_NEW_DATABASE "meta.db.new"
#define MIRROR_MAP "meta.map"
#define MIRROR_LOG "meta.log"

struct folder_name {
    char name[32];
};

/* Named after the pool, so that it still identifies a disk whose labels have both rotted. */
struct folder_name chunk_folder(uint64_t pool_seed);

struct folder_name stray_folder(uint64_t pool_seed);

struct file_name {
    char text[FILE_NAME_MAX];
};

/* "." for a name at the top. */
struct file_name file_parent(const char *name);
/* For use inside an operation. Removes a file or a folder; one that is not there is no error. */
int remove_tree(struct disk_op *op, const char *path);

#endif
