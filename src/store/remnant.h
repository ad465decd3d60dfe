/* The stripes that a reshape has yet to rewrite, and the room that this will take. */
#ifndef MENDFS_STORE_REMNANT_H
#define MENDFS_STORE_REMNANT_H

#include "store/space.h"

struct remnant {
    const struct mould *mould;
    struct roster_view view;
    uint64_t count; /* dead stripes too, until a commit drops them */
    uint64_t damaged;
    uint64_t bytes;                  /* to be copied */
    uint64_t most_bytes;             /* from any one stripe */
    uint64_t chunk_bytes[MAX_DISKS]; /* by place in the view */
};

/* Whether it was written in an earlier shape, and differs from what a copy of it could be. */
bool remnant_includes(const struct mould *mould, const struct stripe_row *row);
/* What a copy of the stripe takes. */
uint64_t remnant_bytes_of(const struct stripe_row *row);

/* Not locked. Goes through all stripes. The mould need not be the shelf's, and must outlast it. */
int remnant_survey(struct store *store, const struct mould *mould, struct remnant *remnant);
/* Takes off a stripe that has been rewritten. */
void remnant_remove(struct remnant *remnant, const struct stripe_row *row);

/* The room that the copies will take, with their summaries and headers. */
uint64_t remnant_needs(const struct remnant *remnant);
struct forecast remnant_forecast(struct store *store, const struct remnant *remnant);

#endif
