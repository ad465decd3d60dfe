/*
 * How much redundancy is really left, counted from the chunks in the database and the disks that
 * are online. A change for the worse shows at once; one for the better, at the next count.
 */
#ifndef MENDFS_STRIPE_REDUNDANCY_H
#define MENDFS_STRIPE_REDUNDANCY_H

#include "stripe/stripe.h"

struct redundancy {
    unsigned most_unsound; /* chunks, in any one stripe */
    unsigned spare;        /* the fewest sound chunks beyond its k that any stripe has */
    bool is_cut_off;  /* a stripe that is not yet past repair has over r chunks with no file at hand
                       */
    unsigned domains; /* that can be lost with every stripe still readable */
    uint64_t unsound_bytes;
    uint64_t roster_epoch; /* when it was counted */
};

/* Free it with free(). */
struct redundancy_count *redundancy_new(void) NEVER_NULL;

/* Never waits. */
struct redundancy redundancy_read(struct shelf *shelf);
/*
 * Counts again if anything has changed. Unless `now`, not so often as to be a burden, and a long
 * count is spread over many calls.
 */
void redundancy_update(struct shelf *shelf, bool now);
/* Locked, between transactions. Takes account of a new or changed stripe. */
void redundancy_note(struct shelf *shelf, const struct stripe_row *row);
/* Says that the last count may be too gloomy. */
void redundancy_expire(struct shelf *shelf);

/* 0; -EIO if more disks are away than the pool can do without; -EROFS if too few are left. */
int redundancy_standstill(struct shelf *shelf);

/* Locked. Lists the stripes with a chunk that is unsound or on a disk that is not online. */
size_t redundancy_list_unsound(struct shelf *shelf, uint64_t after, uint64_t ids[],
                               size_t capacity);
/* How many domains can be lost, whichever they are, before more than `spare` of these disks are. */
unsigned domains_to_spare(const struct roster_view *view, const uint32_t disk_ids[], unsigned count,
                          unsigned spare);

#endif
