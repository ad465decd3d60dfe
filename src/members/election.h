/*
 * Which label speaks for the pool. A higher version is no proof: a backup that was once mounted
 * has gone further than a pool that lay idle.
 *
 * Terms:
 *   backer     of a label: a voter that holds it, or a child of it
 *   plausible  a label that could have been settled: its backers and its absent voters are a quorum
 *   credible   plausible, and not one that needs over r faults where another needs no more than r
 *   foreign    a label whose parent is not in the chosen one's lineage
 *
 * The base is the credible label with the highest version. It is the choice; or if no disk has it
 * any more, the highest of its children is. Why that is right, as tests/model checks:
 *  1. A label is built on only once it is settled, so a crash leaves disks at most one step apart,
 *     and the last settled label is plausible.
 *  2. A label of a copy of the pool has too few backers, while most voters are true. If the two
 *     have different members, which the model leaves out, it needs more than r faults instead.
 *  3. Where half of the voters may be from a copy, as in 2+2, two labels can both be plausible, and
 *     a true one can look like a stale one. The choice then stands only if nobody is in doubt.
 */
#ifndef MENDFS_MEMBERS_ELECTION_H
#define MENDFS_MEMBERS_ELECTION_H

#include "disk/label.h"

struct election {
    const struct label *chosen;
    /* Of a second history that may just as well be the true one; or NULL. */
    const struct label *rival;
    /* One that is either stale, or true while the chosen one is a copy's; or NULL. */
    const struct label *doubter;
};

/* Takes the labels at hand, of which there must be some, all of one pool. Pure arithmetic. */
struct election election_hold(const struct label *const labels[], size_t count);
/* How many of a label's voters may be absent. */
unsigned election_may_be_absent(const struct label *label);
/* How many must be present for writing. */
unsigned election_must_be_present(const struct label *label);

#endif
