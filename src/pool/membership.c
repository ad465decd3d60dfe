#include "pool/membership.h"

#include "members/enlist.h"
#include "members/quorum.h"
#include "pool/health.h"
#include "pool/retired.h"
#include "pool/standing.h"

int membership_publish(struct pool *pool, struct label *label)
{
    if (quorum_check(pool->roster) == -EROFS)
        quorum_override(pool->roster, label);
    int rc = quorum_publish(pool->roster, label);
    pool_take_ballast(pool);
    return rc;
}

/*
 * Prefers a spare in the lost disk's domain, then one as fit for a mirror, then the largest. A meta
 * disk has no chunks for one to take.
 */
bool membership_call_up_spare(struct pool *pool, const struct disk *lost)
{
    struct label *label = quorum_edit(pool->roster);
    struct member *old = label_member(label, lost->id);
    struct member *best = NULL;
    uint64_t best_score = 0;

    for (unsigned i = 0; i < label->member_count && old && !old->meta_only; i++) {
        struct member *member = &label->members[i];
        struct disk *disk = roster_disk(pool->roster, member->id);
        uint64_t score = disk_free_bytes(disk) |
                         (strcmp(member->domain, old->domain) == 0 ? BIT(63) : 0) |
                         (member->no_mirror == old->no_mirror ? BIT(62) : 0);

        /* One that is still handing back to this very disk has some of its chunks already. */
        if (member->standing_down && member->successor == old->id)
            score = UINT64_MAX;
        else if (member->role != ROLE_SPARE)
            continue;
        if (disk_is_online(disk) && !disk->full && score > best_score) {
            best = member;
            best_score = score;
        }
    }
    if (!best) {
        quorum_abandon(pool->roster, label);
        return false;
    }
    log_line(LOG_NOTICE, "the spare %s takes over from %s", best->path, old->path);
    roster_disk(pool->roster, best->id)->refilling = true;
    best->role = ROLE_ACTIVE;
    best->standing_down = false;
    best->successor = 0;
    old->role = ROLE_LEAVING;
    old->displaced = true;
    old->successor = best->id;
    (void)membership_publish(pool, label);
    return true;
}

/* Disks that come back while a spare is taking their place */

/* Has each spare that was called up for this member, or for another of those, hand back. */
static void stand_down_spares(const struct label *label, struct member *back)
{
    for (struct member *member = back, *next; member && member->displaced; member = next) {
        next = label_member(label, member->successor);
        member->displaced = false;
        if (member != back)
            member->successor = back->id;
        if (next) {
            next->role = ROLE_LEAVING;
            next->standing_down = true;
            next->successor = next->displaced ? next->successor : back->id;
        }
    }
}

static bool reinstate(struct pool *pool, struct disk *disk)
{
    struct label *label = quorum_edit(pool->roster);
    struct member *member = label_member(label, disk->id);

    if (!member || !member->displaced) {
        quorum_abandon(pool->roster, label);
        return false;
    }
    stand_down_spares(label, member);
    member->role = ROLE_ACTIVE;
    member->successor = 0;
    log_line(LOG_NOTICE, "%s has its place back", disk->path);
    (void)membership_publish(pool, label);
    return true;
}

bool membership_reinstate_returned(struct pool *pool)
{
    struct roster_view view;
    bool any = false;

    if (store_check_writable(pool->store) < 0)
        return false;
    roster_view(pool->roster, &view);
    for (unsigned i = 0; i < view.count; i++) {
        const struct member_view *member = &view.members[i];

        if (member->displaced && member->online && standing_allow_reinstatement(pool, member->disk))
            any |= reinstate(pool, member->disk);
    }
    return any;
}

/* Disks that hold nothing any more */

static bool is_empty(struct pool *pool, const struct disk *disk)
{
    uint64_t id;

    meta_lock(pool->meta);
    size_t count = stripe_list_on_disk(pool->meta, disk->id, 0, &id, 1);
    return meta_end_and_unlock(pool->meta, 0) == 0 && count == 0;
}

static int mark_leaving(struct pool *pool, const struct disk *disk)
{
    struct label *label = quorum_edit(pool->roster);
    struct member *member = label_member(label, disk->id);
    unsigned others = 0;

    for (unsigned i = 0; i < label->member_count; i++)
        others += member_votes(&label->members[i]) && &label->members[i] != member &&
                  disk_is_online(roster_disk(pool->roster, label->members[i].id));
    if (!member || others < label_fewest_voters(label)) {
        quorum_abandon(pool->roster, label);
        return -EBUSY;
    }
    member->role = ROLE_LEAVING;
    member->displaced = true;
    return quorum_publish(pool->roster, label);
}

void membership_retire_emptied(struct pool *pool)
{
    struct roster_view view;

    roster_view(pool->roster, &view);
    for (unsigned i = 0; i < view.count; i++) {
        const struct member_view *member = &view.members[i];
        bool leaving = member->role == ROLE_LEAVING;

        /* A meta disk that is away costs nothing, so it keeps its place until the user says. */
        if (!(leaving || (is_absent(member) && is_given_up(pool, member))) ||
            !is_empty(pool, member->disk) || (!leaving && mark_leaving(pool, member->disk) < 0))
            continue;
        pool_take_stock(pool);
        /* The commit lands any stripe that was on its way there, and makes the moves durable. */
        if (fs_sync(pool->fs) < 0 || !is_empty(pool, member->disk))
            continue;
        if (!disk_is_online(member->disk))
            retired_remember(pool, member->disk);
        if (fs_sync(pool->fs) == 0 && !membership_reinstate_returned(pool) &&
            enlist_retire(pool->roster, member->disk) == 0)
            retired_watch(pool);
    }
}
