/* Finding out what one mirror holds. It writes nothing. */
#ifndef MENDFS_MIRROR_SCAN_H
#define MENDFS_MIRROR_SCAN_H

#include "mirror/mirrors.h"

/* Which of a mirror's states is wanted. */
struct quest {
    uint64_t history; /* the last one of this history... */
    bool any_history; /* ...or of any */
    uint64_t stop_at; /* unless 0: go no further than the state with this hash */
};

struct scan {
    struct mirror mirror;
    struct map pages; /* from the records that its database file lacks */
    uint64_t *hashes; /* of every state from its database file's to its last */
    size_t hash_count;
    bool has_old_database; /* which was put back beside a newer map */
    uint64_t reached;      /* its log proves that the history got at least this far */

    uint64_t log_size;
    uint64_t log_break; /* where the chain of records ends */
};

/* Fails unless the mirror has such a state. The scan must be freed either way. */
int scan_mirror(struct mirrors *mirrors, struct disk *disk, struct quest quest, struct scan *scan);
void scan_free(struct mirrors *mirrors, struct scan *scan);
/*
 * A crash can tear only the last record. If one beyond the break builds on a later record than the
 * mirror has, the break is damage, and stopping there would silently undo commits. Sets `reached`.
 */
void scan_beyond_break(struct mirrors *mirrors, struct scan *scan, uint64_t floor);
/* The hash of the last state that both went through, or 0. */
uint64_t scan_common_state(const struct scan *one, const struct scan *other);

#endif
