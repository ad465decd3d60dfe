/* The pool's hard disks as a whole: whether they sleep, and waking them together. None waits. */
#ifndef MENDFS_MEMBERS_SLEEP_H
#define MENDFS_MEMBERS_SLEEP_H

#include "members/roster.h"

/* For a change of the label, which goes to every member. */
void sleep_wake_all(struct roster *roster);
/* For work on many stripes. */
void sleep_wake_chunk_holders(struct roster *roster);
/* For a commit. */
void sleep_wake_mirrors(struct roster *roster);
/* Whether any disk with chunks may be asleep. */
bool sleep_is_possible(struct roster *roster);
/* Whether a stripe would need a disk that has been idle for `extra_ms`, and may be asleep. */
bool sleep_would_be_broken(struct roster *roster, uint64_t extra_ms);

#endif
