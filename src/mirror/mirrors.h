/*
 * The copies of the database, on r + 1 disks. During a reshape that is the larger r.
 *
 * Terms:
 *   mirror      a database file, its page map and a log, on one disk
 *   record      the pages that one commit changed, as an entry in a log
 *   history     the records of one opening for writing, which share a random tag with the label
 *   checkpoint  writing the logged pages into each database file, so that the logs can start afresh
 *   listed      named as a mirror by the label
 *   away        listed and current, but on a disk that is not online
 *   suspect     not known to be whole: it is written and read like the rest, but does not count
 *   joining     being copied, and not yet listed
 *   fallback    an unlisted, older copy on a disk with chunks, while meta disks have every mirror
 *   lost        of a page: no mirror has it right
 *
 * Invariants:
 *  1. A flush succeeds only when every listed mirror has its record and a quorum has the label. So
 *     any one listed mirror holds all that was ever acknowledged.
 *  2. A database file is written only with pages that its own log holds, or that a checkpoint has
 *     finished with. So a mirror is whole by itself at every moment.
 *  3. Only the history that the label names is believed, and no page of a later one is
 *     checkpointed until a quorum has a label that names it.
 *  4. A page is believed only if the map has its checksum, and the map only if it has the root of
 *     the last record.
 *  5. A mirror that is away stays listed until it misses a commit, or r + 1 others are in use.
 */
#ifndef MENDFS_MIRROR_MIRRORS_H
#define MENDFS_MIRROR_MIRRORS_H

#include "disk/file.h"
#include "members/roster.h"
#include "mirror/pager.h"

#define MAX_MIRRORS (MENDCODE_MAX_PARITY + 4)

enum mirror_part {
    MIRROR_PART_DATABASE,
    MIRROR_PART_MAP,
    MIRROR_PART_LOG,
    MIRROR_PARTS,
};

extern const char *const MIRROR_PART_NAMES[MIRROR_PARTS];

struct mirror {
    struct disk *disk;
    unsigned arrival;
    /*
     * The database is NULL while the mirror is out of use. Until it is started, so may the rest
     * be.
     */
    struct handle *files[MIRROR_PARTS];
    uint64_t stamps[MIRROR_PARTS]; /* show a change that was not ours; 0 if not known */
    struct state last;             /* that it is complete up to */
    uint64_t log_end;              /* where the next record goes */
    bool log_is_oversized;         /* it was found longer than the options ask for */
    bool dropped;                  /* the next label is to leave it out */
    atomic_bool suspect;
};

struct mirrors {
    struct roster *roster;
    const struct pool_options *options;
    uint64_t seed;
    struct pager *pager;
    bool outdated;       /* what was read is, or may be, older than the pool */
    bool needs_fallback; /* meta disks had every mirror, and none could be read */
    atomic_bool started; /* until then nothing may be frozen, and no mirror is made or dropped */

    /* Its holder alone writes to the mirrors, and may look at the fields that follow. */
    struct lock write_lock;
    uint64_t next_sequence;
    uint64_t history;
    uint64_t in_every_log; /* every log has the records from this sequence number on */
    struct mirror joining;
    struct mirror list[MAX_MIRRORS];
    unsigned count;

    /* Private to mirrors.c, which takes it to change the list, so that a reader need not wait. */
    struct lock list_lock;
    struct map lost_pages;
    atomic_uint suspicions; /* counts the times that a mirror was found at fault */
};

struct mirrors *mirrors_new(struct roster *roster) NEVER_NULL;
/* Accepts NULL. */
void mirrors_close(struct mirrors *mirrors);

/*
 * From memory, or else from the first mirror that has it right. -EBADMSG if it is lost: every
 * listed mirror is there, and has failed more than once. -EIO if it just cannot be had now.
 */
int mirrors_read_page(struct mirrors *mirrors, uint32_t number, uint8_t *page);
/* The same, of the page as the database files should have it. */
int mirrors_fetch_page(struct mirrors *mirrors, uint32_t number, uint8_t *page);
/*
 * Fetches a page that others may be rewriting. It gives up if any copy is wrong, and blames no
 * mirror: that is left to a read under the metadata lock.
 */
bool mirrors_try_page(struct mirrors *mirrors, uint32_t number, uint8_t *page);

/* None of these waits for a disk. */

/* Lists the disks that hold a mirror that is current and whole. */
unsigned mirrors_holders(struct mirrors *mirrors, struct disk *disks[MAX_MIRRORS]);
/* Whether a commit would drop a mirror that may only be away. */
bool mirrors_any_away(struct mirrors *mirrors);
/* Whether a commit has any mirror to go to. */
bool mirrors_any_usable(struct mirrors *mirrors);
/* Whether there are r + 1, and all are on meta disks. */
bool mirrors_are_all_meta(struct mirrors *mirrors);
/* How many pages have proved lost, and have not been found again, rewritten or cut off since. */
unsigned mirrors_lost_pages(struct mirrors *mirrors);

/* The rest need `write_lock`, once other threads can reach the mirrors. */

static inline bool mirror_is_usable(const struct mirror *mirror)
{
    return mirror->files[MIRROR_PART_DATABASE] && disk_is_online(mirror->disk) &&
           mirror->arrival == mirror->disk->arrivals;
}

void mirror_close(struct mirrors *mirrors, struct mirror *mirror);
/* Moves a mirror to a place in the list, or with NULL to its end. */
void mirrors_put(struct mirrors *mirrors, struct mirror *place, struct mirror *mirror);
unsigned mirrors_count_usable(const struct mirrors *mirrors);
void mirror_suspect(struct mirrors *mirrors, struct mirror *mirror);
/* Changes whenever a mirror is found at fault. */
unsigned mirrors_suspicions(const struct mirrors *mirrors);
/*
 * Looks at one of its files, and suspects the mirror if somebody else has changed that. Returns
 * false if the file was removed, replaced or cut short.
 */
bool mirror_check_file(struct mirrors *mirrors, struct mirror *mirror, enum mirror_part file);
/* Call after changing a file, so that the change is not held against it. */
void mirror_note_own_change(struct mirrors *mirrors, struct mirror *mirror, enum mirror_part file);

/* The numbers of the lost pages. Free the list. */
uint32_t *mirrors_list_lost(struct mirrors *mirrors, size_t *count) NEVER_NULL;
void mirrors_note_found(struct mirrors *mirrors, uint32_t number);

/* Whether the label lists exactly the mirrors that are not dropped. */
bool mirrors_match_label(struct mirrors *mirrors);
/* Makes it so, gives it the history and the floor of the last state, and forgets the rest. */
int mirrors_publish(struct mirrors *mirrors);

#endif
