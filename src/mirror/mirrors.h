/*
 * The database's pages, kept on r + 1 disks. SQLite writes only to memory, and a page moves on:
 *
 *   dirty --freeze--> frozen --flush--> logged --checkpoint--> in each mirror's database file
 *
 * Invariants:
 *  1. A flush succeeds only when every mirror in the label has its record and a quorum has the
 *     label. So any one listed mirror holds all that was ever acknowledged.
 *  2. A database file is written only with pages that its own log holds, or that a checkpoint has
 *     finished with. So a mirror is whole by itself at every moment.
 *  3. The first page's stamp says which record the database file is complete up to.
 */
#ifndef MENDFS_MIRROR_MIRRORS_H
#define MENDFS_MIRROR_MIRRORS_H

#include "disk/file.h"
#include "members/roster.h"
#include "mirror/record.h"

#define MAX_MIRRORS (MENDCODE_MAX_PARITY + 4)

struct mirror {
    struct disk *disk;
    unsigned arrival;
    struct handle *database; /* NULL while the mirror is out of use */
    struct handle *log;
    uint64_t last;    /* the record that it is complete up to */
    uint64_t log_end; /* where the next one goes */
    bool suspect;     /* has a bad page, and waits to be verified */
};

struct mirrors {
    struct roster *roster;
    uint64_t seed;
    bool outdated;       /* opened for salvage from a copy older than the pool */
    atomic_bool started; /* until then nothing may be frozen, and there is no upkeep */

    /* Held while writing to mirrors. Changing what `lock` guards needs both, but for `dirty`. */
    pthread_mutex_t write_lock;
    uint64_t next_sequence;
    struct mirror joining; /* being copied; not yet in the label */
    uint32_t copied_pages;
    uint32_t verified_pages;
    uint64_t tidied_epoch;

    /* Never held during I/O. */
    pthread_mutex_t lock;
    struct map dirty;
    struct map frozen;
    struct map logged;
    uint8_t first_page[PAGE_BYTES]; /* as last frozen */
    uint32_t page_count;
    uint32_t file_pages; /* in the database files */
    uint64_t sequence;   /* the last record that was flushed */
    /* By page: the low half of the stamp we last checkpointed, which exposes a lost write. */
    uint32_t *stamps;
    size_t stamp_count;
    struct mirror list[MAX_MIRRORS];
    unsigned count;
};

/* Opening (recover.c) */

/* Finds the newest history and reads its log into memory. Writes nothing. */
int mirrors_open(struct roster *roster, struct mirrors **mirrors, struct reason *why);
/*
 * After roster_claim: brings every usable mirror to the same state, and says so in the label. If it
 * fails, both may be tried again.
 */
int mirrors_start(struct mirrors *mirrors);
/* Takes a mirror that was out of use back, if it has missed nothing. Needs `write_lock`. */
void mirrors_reattach(struct mirrors *mirrors, struct mirror *mirror);

/* Pages and commits (mirrors.c). The caller lets one thread at a time read, write or freeze. */

struct mirrors *mirrors_new(struct roster *roster) NEVER_NULL;
void mirrors_close(struct mirrors *mirrors);
int mirrors_read_page(struct mirrors *mirrors, uint32_t number, uint8_t *page);
void mirrors_write_page(struct mirrors *mirrors, uint32_t number, const uint8_t *page);
/* Forgets the pages beyond `page_count`. */
void mirrors_truncate(struct mirrors *mirrors, uint32_t page_count);
uint64_t mirrors_size(struct mirrors *mirrors);
/* Bytes by which each database file has yet to grow. */
uint64_t mirrors_growth(struct mirrors *mirrors);
/* Bytes written and not yet flushed. */
uint64_t mirrors_backlog(struct mirrors *mirrors);
/* Call between transactions, and not during a flush. */
void mirrors_freeze(struct mirrors *mirrors);
/* Makes all that was frozen durable. After a failure it is kept for the next try. */
int mirrors_flush(struct mirrors *mirrors);
/* Checkpoints now, to give back the room that the files no longer need. */
void mirrors_compact(struct mirrors *mirrors);
/* Empties the logs and records the last commit in the label, so no older copy can pass for it. */
int mirrors_finish(struct mirrors *mirrors);
/* Lists the disks that hold a current mirror with no known damage. Waits for no disk. */
unsigned mirrors_holders(struct mirrors *mirrors, struct disk *disks[MAX_MIRRORS]);

/* Upkeep (upkeep.c) */

/* Makes the first mirrors of a new pool from what has been frozen. */
int mirrors_create(struct mirrors *mirrors);
/* What is kept free for the metadata to grow into, on a disk of this size. */
uint64_t mirror_reserve(uint64_t disk_size);
/* The size to reckon that by. Under a quota, the size of the filesystem means nothing. */
uint64_t mirror_reserve_basis(const struct room_facts *room);
/* Whether a mirror is running out of its reserve, and has nowhere to move. Waits for no disk. */
bool mirrors_lack_room(struct mirrors *mirrors, const struct roster_view *view);
/* Does a bounded piece of replacing, moving or mending mirrors. Returns whether there is more. */
bool mirrors_upkeep(struct mirrors *mirrors);

struct mirror_faults {
    uint64_t repairable; /* copies of pages; mended unless the pool is read-only */
    uint64_t lost;       /* pages with no good copy */
};

/* Compares every page of every mirror, as the disks themselves hold it. */
void mirrors_verify(struct mirrors *mirrors, struct mirror_faults *faults);

/* Shared among those three files. All need `write_lock`. */

static inline bool mirror_is_usable(const struct mirror *mirror)
{
    return mirror->database && disk_is_online(mirror->disk) &&
           mirror->arrival == mirror->disk->arrivals;
}

static inline uint64_t page_position(uint32_t number)
{
    return (uint64_t)(number - 1) * PAGE_BYTES;
}

void mirror_close(struct mirrors *mirrors, struct mirror *mirror);
/* Opens the log, making it if need be, and syncs it; with `erase`, as zeros. */
int mirror_prepare_log(struct mirrors *mirrors, struct mirror *mirror, bool erase);
/* Needs `lock` or `write_lock`. */
bool mirrors_accept_page(const struct mirrors *mirrors, uint32_t number, const uint8_t *page);
/* Appends the frozen pages to each usable mirror's log, then drops the others from the label. */
int mirrors_append(struct mirrors *mirrors);
int mirrors_checkpoint(struct mirrors *mirrors);
/* Whether the label lists exactly the mirrors that are open. */
bool mirrors_match_label(struct mirrors *mirrors);
/* Makes the label list just the mirrors in use, and forgets the rest. */
int mirrors_publish(struct mirrors *mirrors);
/* The best disk for another mirror, or NULL. */
const struct member_view *mirrors_candidate(struct mirrors *mirrors,
                                            const struct roster_view *view);

#endif
