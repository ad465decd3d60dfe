/* What a user can tell a pool to do. A command checks, changes the label, and sets a job going. */
#include "admin/admin.h"

#include "admin/layout.h"
#include "admin/reshaping.h"
#include "jobs/cleaner.h"
#include "jobs/keeper.h"
#include "jobs/reshape.h"
#include "jobs/scheduler.h"
#include "members/enlist.h"
#include "members/monitor.h"
#include "members/quorum.h"
#include "members/sleep.h"
#include "pool/health.h"
#include "pool/membership.h"
#include "pool/mend.h"
#include "pool/retired.h"
#include "pool/standing.h"
#include "store/space.h"
#include "stripe/redundancy.h"
#include "util/text.h"

#include <stdio.h>

/* With `reviving`, the command is one that can bring a pool with too few disks back. */
static int check_ready(struct pool *pool, bool reviving, struct reason *why)
{
    char absent[DISK_PATH_MAX / 2];

    if (pool->options->read_only)
        return fail(why, -EROFS, "the pool is read-only; mount it for writing");
    sleep_wake_chunk_holders(pool->roster);
    monitor_refresh(pool->roster);
    int rc = redundancy_standstill(pool->shelf);
    roster_list_absent(pool->roster, absent, sizeof(absent));
    if (rc == -EIO)
        return fail(why, rc, "too many disks are missing; bring some back: %s", absent);
    if ((rc < 0 || !pool->started) && !reviving)
        return fail(why, -EROFS,
                    "too few disks are left to write safely; run mendfs rebuild first");
    return 0;
}

static int start(struct pool *pool, enum job_kind kind)
{
    job_ask(pool, kind);
    /* The disks and the label already say whether the other jobs are needed. */
    if (kind == JOB_REBALANCE || kind == JOB_SCRUB) {
        job_save(pool, kind);
        (void)fs_sync(pool->fs);
    }
    if (kind == JOB_CLEAN)
        cleaner_wake(pool);
    else
        scheduler_wake(pool);
    return 0;
}

static int check_and_start(struct pool *pool, enum job_kind kind, struct reason *why)
{
    int rc = check_ready(pool, false, why);

    return rc < 0 ? rc : start(pool, kind);
}

int pool_rebalance(struct pool *pool, struct reason *why)
{
    return check_and_start(pool, JOB_REBALANCE, why);
}

int pool_scrub(struct pool *pool, struct reason *why)
{
    struct roster_view view;

    roster_view(pool->roster, &view);
    for (unsigned i = 0; i < view.count; i++)
        disk_forget_stalls(view.members[i].disk);
    return check_and_start(pool, JOB_SCRUB, why);
}

int pool_clean(struct pool *pool, struct reason *why)
{
    return check_and_start(pool, JOB_CLEAN, why);
}

int pool_rebuild(struct pool *pool, struct reason *why)
{
    struct roster_view view;
    int rc = check_ready(pool, true, why);

    if (rc < 0)
        return rc;
    roster_view(pool->roster, &view);
    for (unsigned i = 0; i < view.count; i++) {
        if (!view.members[i].online)
            standing_give_up(pool, view.members[i].disk);
    }
    return start(pool, JOB_REBUILD);
}

int pool_mend(struct pool *pool, struct reason *why)
{
    int rc = mend_if_needed(pool, why);

    health_update(pool, true);
    return rc;
}

int pool_acknowledge_losses(struct pool *pool,
                            void (*report)(void *context, const char *path, const char *what),
                            void *context, struct reason *why)
{
    int rc = check_ready(pool, false, why);

    if (rc == 0 && (rc = mend_acknowledge(pool, report, context)) < 0)
        reason_set(why, "cannot take the losses off the record: %s", strerror(-rc));
    health_update(pool, true);
    return rc;
}

void pool_pause(struct pool *pool, bool paused)
{
    for (enum job_kind kind = 0; kind < JOB_KINDS && !paused; kind++) {
        if (job_is_running(pool, kind))
            sleep_wake_chunk_holders(pool->roster);
    }
    jobs_set_paused(pool, paused);
    scheduler_wake(pool);
    cleaner_wake(pool);
}

void pool_set_rebuild_rate(struct pool *pool, uint64_t bytes_per_second)
{
    jobs_set_rate(pool, bytes_per_second);
}

/* Changing the members */

/* What a user says of a disk overrides what the pool had in mind for it. */
static void set_role(struct label *label, struct member *member, enum member_role role)
{
    for (unsigned i = 0; i < label->member_count; i++)
        label->members[i].displaced &= label->members[i].successor != member->id;
    member->role = role;
    member->displaced = member->standing_down = false;
}

/* Publishes the label if `rc` is 0, and abandons it otherwise. */
static int conclude(struct pool *pool, struct label *label, int rc, struct reason *why)
{
    if (rc == 0 && quorum_margin(pool->roster, label) < 0)
        rc = fail(why, -ENXIO,
                  "that would leave too many disks missing for the pool to work; bring back or "
                  "replace the missing ones first");
    if (rc < 0) {
        quorum_abandon(pool->roster, label);
        return rc;
    }
    rc = membership_publish(pool, label);
    retired_watch(pool);
    space_expire(pool->store);
    keeper_wake(pool);
    scheduler_wake(pool);
    /* With several disks gone, it may take several replacements to make a quorum. */
    return rc == 0 || rc == -EROFS ? 0
                                   : fail(why, rc, "cannot write the labels: %s", strerror(-rc));
}

static struct member *member_at(struct pool *pool, const struct label *label, const char *path)
{
    const struct disk *disk = roster_disk_at(pool->roster, path);

    return disk ? label_member(label, disk->id) : NULL;
}

static int no_such_disk(const char *path, struct reason *why)
{
    return fail(why, -ENOENT, "%s is not a disk of this pool; mendfs status lists them", path);
}

static int check_mirror_holders(const struct label *label, struct reason *why)
{
    unsigned count = 0;

    for (unsigned i = 0; i < label->member_count; i++)
        count += label->members[i].role == ROLE_ACTIVE && !label->members[i].no_mirror;
    return check_mirror_count(label_bounds(label).most_parity, count, why);
}

static int check_no_mirror(const struct member *member, bool no_mirror, struct reason *why)
{
    return check_disk_spec(
        &(struct disk_spec){member->path, .no_mirror = no_mirror, .meta_only = member->meta_only},
        why);
}

int pool_set_disk(struct pool *pool, const struct disk_spec *disk, struct reason *why)
{
    int rc = check_ready(pool, false, why);

    if (rc < 0)
        return rc;
    struct label *label = quorum_edit(pool->roster);
    struct member *member = member_at(pool, label, disk->path);
    if (!member)
        return conclude(pool, label, no_such_disk(disk->path, why), why);
    member->no_mirror = disk->no_mirror;
    rc = check_no_mirror(member, disk->no_mirror, why);
    if (rc == 0)
        rc = member_set_domain(member, disk->domain, why);
    return conclude(pool, label, rc < 0 ? rc : check_mirror_holders(label, why), why);
}

/* Adding a spare puts it to use, and adding a disk that is leaving calls that off. */
static int add_again(struct label *label, struct member *member, const struct disk_spec *disk,
                     struct reason *why)
{
    if (disk->meta_only && !member->meta_only && member->role != ROLE_SPARE)
        return fail(why, -EBUSY, "%s may still hold chunks; add it once it has left the pool",
                    member->path);
    set_role(label, member, ROLE_ACTIVE);
    member->successor = 0;
    member->meta_only |= disk->meta_only;
    member->no_mirror &= !member->meta_only;
    return member_set_domain(member, disk->domain, why);
}

int pool_add(struct pool *pool, const struct disk_spec *disk, struct reason *why)
{
    int rc = check_disk_spec(disk, why);

    if (rc == 0)
        rc = check_ready(pool, true, why);
    if (rc < 0)
        return rc;
    struct label *label = quorum_edit(pool->roster);
    struct member *member = member_at(pool, label, disk->path);
    if (member && member->role != ROLE_ACTIVE && !disk->spare)
        rc = add_again(label, member, disk, why);
    else
        rc = enlist_member(pool->roster, label, disk, &member, why);
    label->has_grown |= !disk->spare && !disk->meta_only;
    return conclude(pool, label, rc, why);
}

/* Whether the other active disks could hold all the stripes there are. */
static int check_room_without(struct pool *pool, const struct disk *leaving, struct reason *why)
{
    const struct geometry *full = shelf_full(pool->shelf);
    unsigned width = geometry_chunks(full);
    struct place places[MAX_DISKS];
    struct roster_view view;
    unsigned others = 0;

    roster_view(pool->roster, &view);
    space_places(pool->store, &view, places);
    meta_lock(pool->meta);
    /* Those are the chunks that have never had a disk. */
    uint64_t all_used = chunk_bytes_on_disk(pool->meta, 0);
    for (unsigned i = 0; i < view.count; i++) {
        const struct member_view *member = &view.members[i];
        bool stays = is_in_service(member) && member->disk != leaving;
        uint64_t used = chunk_bytes_on_disk(pool->meta, member->disk->id);

        places[i].free = stays ? places[i].free + used : 0;
        others += stays;
        all_used += used;
    }
    meta_end_and_unlock(pool->meta, 0);
    if (others < width)
        return fail(why, -ENOSPC,
                    "a stripe needs %u disks and only %u would be left; add one, or "
                    "use mendfs replace",
                    width, others);
    unsigned parity = roster_bounds(pool->roster).most_parity;
    if (others <= parity)
        return fail(why, -EBUSY, "the pool needs %u disks until the reshape is done", parity + 1);
    uint64_t needed = all_used / width;
    uint64_t room = placement_capacity(places, view.count, width);
    if (room < needed)
        return fail(why, -ENOSPC,
                    "the other disks cannot hold the data: %s more is needed; add a "
                    "disk or delete files",
                    size_format((needed - room) * full->code.data).text);
    return 0;
}

/* Empties a disk that is now leaving: by copying if it is there, else by rebuilding. */
static int see_off(struct pool *pool, int rc, const struct disk *disk)
{
    return rc < 0 ? rc : start(pool, disk_is_online(disk) ? JOB_DRAIN : JOB_REBUILD);
}

int pool_remove(struct pool *pool, const char *path, struct reason *why)
{
    int rc = check_ready(pool, false, why);
    const struct disk *disk = rc == 0 ? roster_disk_at(pool->roster, path) : NULL;

    if (!disk)
        return rc < 0 ? rc : no_such_disk(path, why);
    (void)fs_sync(pool->fs);
    int room = check_room_without(pool, disk, why);
    struct label *label = quorum_edit(pool->roster);
    struct member *member = label_member(label, disk->id);
    if (!member)
        return conclude(pool, label, no_such_disk(path, why), why);
    rc = member_votes(member) ? room : 0;
    set_role(label, member, ROLE_LEAVING);
    if (rc == 0)
        rc = check_mirror_holders(label, why);
    return see_off(pool, conclude(pool, label, rc, why), disk);
}

static int appoint_successor(struct pool *pool, struct label *label, struct member *old,
                             const struct disk_spec *spec, struct reason *why)
{
    struct member *heir = member_at(pool, label, spec->path);
    bool replaces_spare = old->role == ROLE_SPARE;

    if (heir && heir->id == old->successor) {
        old->displaced = old->standing_down = false;
        return 0;
    }
    set_role(label, old, ROLE_LEAVING);
    /* This is checked before the new disk is written to. */
    bool no_mirror = spec->no_mirror || (heir && heir->no_mirror && !old->meta_only);
    int rc = check_no_mirror(old, no_mirror, why);
    if (rc == 0 && no_mirror && !replaces_spare && !old->no_mirror)
        rc = check_mirror_holders(label, why);
    if (rc < 0)
        return rc;
    if (heir && heir->role == ROLE_SPARE)
        rc = member_set_domain(heir, spec->domain, why);
    else
        rc = enlist_member(pool->roster, label, spec, &heir, why);
    if (rc < 0)
        return rc;
    if (!*heir->domain)
        memcpy(heir->domain, old->domain, sizeof(heir->domain));
    heir->no_mirror = no_mirror || old->no_mirror;
    heir->meta_only = old->meta_only;
    heir->role = replaces_spare ? ROLE_SPARE : ROLE_ACTIVE;
    old->successor = heir->id;
    roster_disk(pool->roster, heir->id)->refilling =
        !disk_is_online(roster_disk(pool->roster, old->id));
    return 0;
}

int pool_replace(struct pool *pool, const char *old_path, const struct disk_spec *new_disk,
                 struct reason *why)
{
    int rc = check_ready(pool, true, why);
    struct disk *old = rc == 0 ? roster_disk_at(pool->roster, old_path) : NULL;

    if (!old)
        return rc < 0 ? rc : no_such_disk(old_path, why);
    if (roster_disk_at(pool->roster, new_disk->path) == old) {
        old->refilling = true;
        rc = disk_is_online(old) ? 0 : enlist_again(pool->roster, old, true, why);
        old->refilling = rc == 0;
        return rc < 0 ? rc : start(pool, JOB_REBUILD);
    }
    struct label *label = quorum_edit(pool->roster);
    struct member *member = label_member(label, old->id);
    rc = member ? appoint_successor(pool, label, member, new_disk, why)
                : no_such_disk(old_path, why);
    return see_off(pool, conclude(pool, label, rc, why), old);
}

/* Changing the layout */

int pool_reshape(struct pool *pool, const struct shape_change *change, struct reason *why)
{
    struct pool_shape shape = roster_shape(pool->roster);
    unsigned serial = shape.serial;
    int rc = check_ready(pool, false, why);

    if (rc == 0)
        rc = reshaping_plan(pool, change, &shape, why);
    if (rc < 0)
        return rc;
    struct label *label = quorum_edit(pool->roster);
    rc = label->shape.serial == serial
             ? reshaping_enter(label, &shape, why)
             : fail(why, -EBUSY, "another reshape has just begun; try again");
    rc = conclude(pool, label, rc < 0 ? rc : check_mirror_holders(label, why), why);
    if (rc < 0)
        return rc;
    /* The job would do both too, but may be paused. New stripes have the shape after a commit. */
    (void)fs_sync(pool->fs);
    reshape_keep_room(pool);
    return start(pool, JOB_RESHAPE);
}
