/* What its operations show of a disk: how fast it is, whether it sleeps, and its bad places. */
#ifndef MENDFS_DISK_CONDUCT_H
#define MENDFS_DISK_CONDUCT_H

#include "disk/disk.h"

/* An operation that takes longer than this has kept somebody waiting. */
#define PATIENCE_MS 1000

/* These two need the disk's lock. */
bool conduct_has_op_older_than(struct disk *disk, uint64_t ms);
/* Whether all that it is doing was begun when it was idle, and at most `for_ms` ago. */
bool conduct_may_be_spinning_up(struct disk *disk, uint64_t for_ms);

/* These two take it. */
void conduct_note_success(struct disk_op *op, uint64_t start_ms);
void conduct_note_bad_place(struct disk_op *op, uint64_t start, uint64_t end);

/* The directory has gone. */
bool error_is_gone(int rc);
/* We ran out of something, which says nothing of the disk. */
bool error_is_ours(int rc);
/* The disk could not read a place that exists. */
bool error_is_unreadable(int rc);

#endif
