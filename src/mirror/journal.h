/* Writing to the mirrors: a record to each log, and now and then a checkpoint. */
#ifndef MENDFS_MIRROR_JOURNAL_H
#define MENDFS_MIRROR_JOURNAL_H

#include "mirror/mirrors.h"

/* Makes all that was frozen durable. After a failure it is kept for the next try. */
int journal_flush(struct mirrors *mirrors);
/* Checkpoints now, to give back the room that the files no longer need. */
void journal_compact(struct mirrors *mirrors);
/*
 * After quorum_claim: begins a history, brings every usable mirror to its first state, and says so
 * in the label. That also migrates mirrors of format 1. If it fails, both may be tried again.
 */
int journal_start(struct mirrors *mirrors);
/* Empties the logs and records the last commit in the label, so no older copy can pass for it. */
int journal_finish(struct mirrors *mirrors);

/* These need `write_lock`. */

int journal_checkpoint(struct mirrors *mirrors);
/* Gives a mirror whose database file is complete an empty log, and the map and its head. */
int journal_equip(struct mirrors *mirrors, struct mirror *mirror);
/* Writes blocks of the map to one mirror. */
int journal_write_map(struct mirrors *mirrors, struct mirror *mirror, uint32_t first,
                      uint32_t count);
/* Only straight after a checkpoint. */
int journal_write_head(struct mirrors *mirrors, struct mirror *mirror);

#endif
