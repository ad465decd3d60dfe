/*
 * Chunk files that the metadata does not know. That may be because the metadata is behind, so they
 * are set aside rather than deleted: in batches, each a folder named after the time in hex.
 */
#ifndef MENDFS_DISK_STRAYS_H
#define MENDFS_DISK_STRAYS_H

#include "disk/names.h"

/* Sets files aside, given their paths. One that is not there is no error. */
int strays_put(struct disk *disk, const struct file_name paths[], size_t count);
/*
 * For use inside an operation, on a directory of another history. Sets aside its mirror, and each
 * chunk of a generation after `shared`, whose name may be that of a different chunk of ours.
 */
int strays_put_foreign(struct disk_op *op, uint32_t shared);
/* Gives the paths of all of them, and brings the disk's count of them up to date. Free the list. */
int strays_list(struct disk *disk, struct file_name **paths, size_t *count);
/* Puts one back at a path that has no file. */
int strays_take_back(struct disk *disk, const char *from, const char *to);
/* Deletes the batches up to this time, in seconds since 1970. */
int strays_purge(struct disk *disk, uint64_t up_to);

#endif
