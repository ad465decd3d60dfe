/*
 * Who may write the pool, and how its label changes.
 *
 * Terms:
 *   voter     an active member that is no meta disk. Of N, F = max(r, (N - 1) / 2) may be absent.
 *   quorum    at most F voters are absent, and more than F are present.
 *   current   the label that this process made last. Some disks may have it.
 *   settled   the last label that a quorum was known to have. Usually it is the current one.
 *   claim     a label that only starts a new generation. Each opening for writing begins with one.
 *
 * Invariants:
 *  1. A disk that is online has the current label, or is being sent it.
 *  2. A new label descends from the settled one, so no history builds on what a crash may lose.
 *  3. Any two quorums share a voter. So whoever opens the pool sees the newest settled label, and
 *     two parts of a pool can never both be written.
 *  4. A label that changes r keeps the smaller F for who may be absent, and the larger for who must
 *     be present. Only a descendant of such a label, once that is settled, has the new F for both.
 *     So 3 holds between an opener and a writer who go by different labels, even unsettled ones.
 */
#ifndef MENDFS_MEMBERS_QUORUM_H
#define MENDFS_MEMBERS_QUORUM_H

#include "members/roster.h"

/* The label is copied. Unless it is `unanimous`, it is sent out before anything builds on it. */
struct quorum *quorum_new(const struct label *label, bool unanimous) NEVER_NULL;
void quorum_free(struct quorum *quorum);

/*
 * How many more voters may go before the pool cannot be opened; negative if too many have. It is
 * judged by `label`, or with NULL by the current one.
 */
int quorum_margin(struct roster *roster, const struct label *label);
/* How many lost disks the label provides for. A rise counts only once it is settled. */
unsigned quorum_parity(struct roster *roster);
/* 0 if there is a quorum; -EIO if too many are absent; -EROFS if too few are left. */
int quorum_check(struct roster *roster);

/*
 * Starts a generation that is later than `beyond` and than any in the labels, so that no other
 * opening's numbers can be mistaken for ours.
 */
int quorum_claim(struct roster *roster, uint32_t beyond);
/* The random tag of the last claim. Never 0. */
uint64_t quorum_claim_tag(struct roster *roster);
/* 0 until it is claimed. */
uint32_t quorum_generation(struct roster *roster);

/* Locks the label, and returns a copy to change. Follow with quorum_publish or quorum_abandon. */
struct label *quorum_edit(struct roster *roster) NEVER_NULL;
/*
 * Makes the label current and writes it to every disk. If it misses a quorum it stays current, as
 * some disks may have it, and nothing may be committed until quorum_settle succeeds.
 */
int quorum_publish(struct roster *roster, struct label *label);
void quorum_abandon(struct roster *roster, struct label *label);
int quorum_settle(struct roster *roster);
/*
 * Lets the next publication do without a quorum of the old voters. For a user who rebuilds a pool
 * that is down to r disks or fewer, and so vouches that the others are gone for good.
 */
void quorum_override(struct roster *roster, const struct label *label);

/* Single disks. None of these waits. */

/*
 * Brings a surveyed disk online, unless the label is no longer of the `version` that it was given.
 */
bool quorum_admit(struct roster *roster, struct survey *survey, uint64_t version);
/* Sends an online disk the current label again. */
struct disk_op *quorum_resend(struct roster *roster, struct disk *disk) NEVER_NULL;
/*
 * Gives a mark unless labels are being sent. While the mark stays the same, each online disk
 * should hold the current label.
 */
bool quorum_is_quiet(struct roster *roster, unsigned *mark);

#endif
