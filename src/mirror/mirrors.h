/*
 * The copies of the database, on r + 1 disks.
 *
 * Terms:
 *   mirror      a database file and a log, on one disk
 *   record      the pages that one commit changed, as an entry in a log
 *   checkpoint  writing the logged pages into each database file, so that the logs can start afresh
 *   listed      named as a mirror by the label
 *   suspect     known to have a bad page; it is still written, and read if no other will do
 *   joining     being copied, and not yet listed
 *
 * Invariants:
 *  1. A flush succeeds only when every listed mirror has its record and a quorum has the label. So
 *     any one listed mirror holds all that was ever acknowledged.
 *  2. A database file is written only with pages that its own log holds, or that a checkpoint has
 *     finished with. So a mirror is whole by itself at every moment.
 *  3. The first page's stamp says which record the database file is complete up to.
 */
#ifndef MENDFS_MIRROR_MIRRORS_H
#define MENDFS_MIRROR_MIRRORS_H

#include "disk/file.h"
#include "members/roster.h"
#include "mirror/pager.h"

#define MAX_MIRRORS (MENDCODE_MAX_PARITY + 4)

struct mirror {
    struct disk *disk;
    unsigned arrival;
    struct handle *database; /* NULL while the mirror is out of use */
    struct handle *log;
    uint64_t last;    /* the record that it is complete up to */
    uint64_t log_end; /* where the next one goes */
    bool suspect;
};

struct mirrors {
    struct roster *roster;
    const struct pool_options *options;
    uint64_t seed;
    struct pager *pager;
    bool outdated;       /* what was read is older than the pool, so nothing may be written */
    atomic_bool started; /* until then nothing may be frozen, and no mirror is made or dropped */

    /* Its holder alone writes to the mirrors, and may look at the fields that follow. */
    struct lock write_lock;
    uint64_t next_sequence;
    struct mirror joining;
    struct mirror list[MAX_MIRRORS];
    unsigned count;

    /* Private to mirrors.c, which takes it to change the list, so that a reader need not wait. */
    struct lock list_lock;
};

struct mirrors *mirrors_new(struct roster *roster) NEVER_NULL;
/* Accepts NULL. */
void mirrors_close(struct mirrors *mirrors);

/* From memory, or else from the first mirror that has it right. -EIO if none has. */
int mirrors_read_page(struct mirrors *mirrors, uint32_t number, uint8_t *page);
/* Lists the disks that hold a current mirror with no known damage. Waits for no disk. */
unsigned mirrors_holders(struct mirrors *mirrors, struct disk *disks[MAX_MIRRORS]);

/* The rest need `write_lock`, once other threads can reach the mirrors. */

static inline bool mirror_is_usable(const struct mirror *mirror)
{
    return mirror->database && disk_is_online(mirror->disk) &&
           mirror->arrival == mirror->disk->arrivals;
}

void mirror_close(struct mirrors *mirrors, struct mirror *mirror);
/* Moves a mirror to a place in the list, or with NULL to its end. */
void mirrors_put(struct mirrors *mirrors, struct mirror *place, struct mirror *mirror);
bool mirrors_any_suspect(struct mirrors *mirrors);
void mirrors_clear_suspicion(struct mirrors *mirrors);
/* Whether the label lists exactly the mirrors that are open. */
bool mirrors_match_label(struct mirrors *mirrors);
/* Makes the label list just the mirrors in use, and forgets the rest. */
int mirrors_publish(struct mirrors *mirrors);

#endif
