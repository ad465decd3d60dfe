/*
 * Which label speaks for the pool. A higher version is no proof: a backup that was once mounted
 * has gone further than a pool that lay idle.
 *
 * Terms:
 *   backer     of a label: a voter that holds it, or a child of it
 *   plausible  a label that could have been settled: its backers and its absent voters are a quorum
 *   foreign    a label whose parent is not in the chosen one's lineage
 *
 * The base is the plausible label with the highest version, and the choice is the highest of it and
 * its children. Why that is right:
 *  1. A label is built on only once it is settled, so a crash leaves disks at most one step apart,
 *     and the last settled label is plausible.
 *  2. A copy of the pool that is opened begins with a claim, which changes nothing. So a child is
 *     harmless even if a copy made it, and a copy's later labels have too few backers.
 *  3. Where two histories are both plausible, as when half of 2+2 is from a copy, nothing is
 * chosen.
 */
#ifndef MENDFS_MEMBERS_ELECTION_H
#define MENDFS_MEMBERS_ELECTION_H

#include "disk/label.h"

struct election {
    const struct label *chosen;
    const struct label
        *rival; /* of a second history that may just as well be the true one; or NULL */
};

/* Takes the labels at hand, of which there must be some, all of one pool. Pure arithmetic. */
struct election election_hold(const struct label *const labels[], size_t count);
/* How many of a label's voters may be absent. */
unsigned election_may_be_absent(const struct label *label);

#endif
