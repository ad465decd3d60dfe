/*
 * How much more the pool can take. Two reserves keep a full pool working: each disk keeps some room
 * for metadata, and the pool keeps enough for the cleaner to copy a stripe's live data.
 */
#ifndef MENDFS_STORE_SPACE_H
#define MENDFS_STORE_SPACE_H

#include "store/store.h"

/* Who is asking: each may go further into the reserve than the one before. */
enum claimant {
    CLAIM_DATA,
    CLAIM_NAMES,
    CLAIM_MOVE,    /* data that is in the pool already; in a reshape, as the next */
    CLAIM_CLEANER, /* the same, by one who will free more than it takes */
};

struct usage {
    uint64_t total;
    uint64_t free; /* for file data, now */
    uint64_t
        available; /* the same, once the cleaner has done all that it can, and strays are gone */
};

/* Free it with free(). */
struct space *space_new(void) NEVER_NULL;
/* Says that the disks' free space has changed. */
void space_expire(struct store *store);

/* Locked. Tells it how many bytes are accepted and have yet to take room on the disks. */
void space_set_unwritten(struct store *store, uint64_t bytes);
/* Locked. Whether `length` more bytes can be accepted, beside those not yet written. */
bool space_has_room(struct store *store, enum claimant claimant, uint64_t length);
/* Locked. Whether the metadata may grow, however full the pool is of data. */
bool space_has_room_for_archive(struct store *store);
/* Locked. Brings the usage up to date, but for the dead bytes if many stripes have some. */
void space_update_usage(struct store *store);
/*
 * The same however many have, unless that has been costly of late. It gives up the lock meanwhile.
 */
void space_recount(struct store *store);
/* As last updated. Never waits. */
struct usage space_usage(struct store *store);
/* How many bytes of changed metadata may wait for a commit. */
uint64_t space_backlog_limit(struct store *store);

/* How many accepted bytes may be kept from the writer. */
uint64_t space_gathering_limit(const struct store *store);
/* Has each directory hold enough ballast for all that can be accepted and not yet written. */
void space_want_ballast(struct store *store);

/* Why a disk takes no more new data. */
enum shortage {
    SHORT_OF_NOTHING,
    SHORT_OF_BYTES,
    SHORT_OF_INODES,
    SHORT_OF_QUOTA,
    SHORT_OF_REPORTED_ROOM, /* its filesystem refuses what it reports as free */
};

void space_shortages(struct store *store, const struct roster_view *view,
                     enum shortage shortages[]);

/* In bytes of stripes' data, for some mould. The reserves have not been taken off the room. */
struct forecast {
    uint64_t room_now;
    uint64_t room_for_moves; /* the same, with what they may borrow */
    uint64_t room_then;
    uint64_t reserve;
    uint64_t reserve_for_moves;
};

/* The room that there is, and that there would be if each member got so many bytes back. */
struct forecast space_forecast(struct store *store, const struct mould *mould,
                               const struct roster_view *view, const uint64_t freed[]);
/* Keeps so much room from new data, for a reshape whose stripes take more than the old ones. */
void space_set_owed(struct store *store, uint64_t bytes);

/* Whether enough disks are in service for a new stripe to have all its chunks. */
bool space_has_full_width(struct store *store);
/* The room for chunks on each member: 0 unless it is online and active. */
void space_places(struct store *store, const struct roster_view *view, struct place places[]);
/* The same as if every disk were empty. */
void space_sizes(struct store *store, const struct roster_view *view, struct place places[]);
/* Whether a commit may keep the open stripe in the database, which has `kept` bytes of it. */
bool space_fits_tail(struct store *store, uint64_t length, uint64_t kept);

#endif
