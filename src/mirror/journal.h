/* Writing to the mirrors: a record to each log, and now and then a checkpoint. */
#ifndef MENDFS_MIRROR_JOURNAL_H
#define MENDFS_MIRROR_JOURNAL_H

#include "mirror/mirrors.h"

/* Makes all that was frozen durable. After a failure it is kept for the next try. */
int journal_flush(struct mirrors *mirrors);
/* Checkpoints now, to give back the room that the files no longer need. */
void journal_compact(struct mirrors *mirrors);
/*
 * After quorum_claim: brings every usable mirror to the same state, and says so in the label. If it
 * fails, both may be tried again.
 */
int journal_start(struct mirrors *mirrors);
/* Empties the logs and records the last commit in the label, so no older copy can pass for it. */
int journal_finish(struct mirrors *mirrors);

/* These need `write_lock`. */

int journal_checkpoint(struct mirrors *mirrors);
/* Opens a mirror's log, making it if need be, and syncs it; with `erase`, as zeros. */
int journal_prepare_log(struct mirrors *mirrors, struct mirror *mirror, bool erase);

#endif
