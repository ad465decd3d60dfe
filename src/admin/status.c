#include "admin/status.h"

#include "admin/reshaping.h"
#include "jobs/reshape.h"
#include "members/former.h"
#include "members/peers.h"
#include "members/quorum.h"
#include "pool/mend.h"
#include "pool/retired.h"
#include "pool/standing.h"
#include "store/space.h"
#include "store/writer.h"
#include "stripe/redundancy.h"
#include "util/text.h"

#include <stdio.h>

static const char *const SHORTAGES[] = {
    [SHORT_OF_BYTES] = "full",
    [SHORT_OF_INODES] = "out of inodes",
    [SHORT_OF_QUOTA] = "out of quota",
    [SHORT_OF_REPORTED_ROOM] = "refusing the room that it reports as free",
};

/* What the members add up to. */
struct tally {
    unsigned present;  /* spares and meta disks aside */
    unsigned absent;   /* likewise */
    unsigned unlisted; /* back, but not yet inventoried */
    const struct member_view *first_absent;
    const struct member_view *first_absent_meta;
    const struct member_view *first_full;
    const struct member_view *first_short; /* or the first whose shortage df would not show */
    enum shortage shortages[MAX_DISKS];
    uint64_t awaited_since_ms; /* the latest loss that has not been given up on, or 0 */
    bool any_rebuilding;
};

static struct tally count_members(struct pool *pool, const struct roster_view *view)
{
    struct tally tally = {0};
    enum shortage noted = SHORT_OF_BYTES;

    space_shortages(pool->store, view, tally.shortages);
    for (unsigned i = view->count; i-- > 0;) {
        const struct member_view *member = &view->members[i];
        const struct disk *disk = member->disk;
        uint64_t since_ms = disk->since_ms;

        if (member->meta_only && !member->online)
            tally.first_absent_meta = member;
        if (!holds_chunks(member))
            continue;
        tally.any_rebuilding |= disk->refilling;
        if (member->online) {
            tally.present++;
            tally.unlisted += !disk_is_listed(disk) && (disk->refilling || disk->arrivals > 1);
            tally.first_full = disk->full ? member : tally.first_full;
            if (tally.shortages[i] >= noted) {
                tally.first_short = member;
                noted = MIN(tally.shortages[i], SHORT_OF_INODES);
            }
            continue;
        }
        tally.absent++;
        tally.first_absent = member;
        if (!is_given_up(pool, member))
            tally.awaited_since_ms = MAX(tally.awaited_since_ms, since_ms);
    }
    return tally;
}

static enum disk_status_state state_of(const struct member_view *member)
{
    if (!member->online)
        return member->disk->health == DISK_FAILED ? DISK_STATUS_FAILED : DISK_STATUS_MISSING;
    if (member->disk->full)
        return DISK_STATUS_FAILED;
    if (member->role != ROLE_ACTIVE)
        return member->role == ROLE_SPARE ? DISK_STATUS_SPARE : DISK_STATUS_DRAINING;
    return member->disk->refilling ? DISK_STATUS_REBUILDING : DISK_STATUS_ONLINE;
}

static void describe_disk(const struct roster_view *view, const struct member_view *member,
                          const struct label *label, enum shortage shortage,
                          struct disk_status *status)
{
    struct disk *disk = member->disk;
    const struct member *listed = label_member(label, disk->id);
    struct sys_space space = room_read(&disk->room).reported;

    *status = (struct disk_status){
        .path = must_strdup(disk->path),
        .state = state_of(member),
        .no_mirror = member->no_mirror,
        .meta_only = member->meta_only,
        .is_hdd = disk->is_hdd,
        .slow = member->online && disk->slow,
        .total_bytes = member->online ? space.total_bytes : 0,
        .free_bytes = member->online ? space.free_bytes : 0,
        .bytes_read = disk->bytes_read,
        .bytes_written = disk->bytes_written,
        .read_errors = disk->read_errors,
        .write_errors = disk->write_errors,
        .checksum_errors = disk->checksum_errors,
    };
    if (listed)
        memcpy(status->domain, listed->domain, sizeof(status->domain));
    disk_trouble(disk, status->trouble, sizeof(status->trouble));
    if (member->online && (disk->full || shortage > SHORT_OF_BYTES))
        snprintf(status->trouble, sizeof(status->trouble), "%s: it is still read, but not written",
                 SHORTAGES[MAX(shortage, SHORT_OF_BYTES)]);
    else if (member->online && (disk->slow || disk_is_avoided(disk)))
        snprintf(status->trouble, sizeof(status->trouble), "%s",
                 disk->slow ? "slow beside the other disks" : "slow to answer");
    for (unsigned i = 0; i < view->count && member->online; i++) {
        const struct member_view *other = &view->members[i];

        status->shares_device |=
            other != member && other->online && other->disk->device == disk->device;
    }
}

/* Fills in the disks and the mirrors. Returns how many domains the mirrors can do without. */
static unsigned describe_disks(struct pool *pool, const struct roster_view *view,
                               const struct tally *tally, struct pool_status *status)
{
    struct label *label = roster_label(pool->roster);
    struct disk *holders[MAX_MIRRORS];
    struct disk *retired[MAX_RETIRED];
    uint32_t ids[MAX_MIRRORS];

    status->mirrors = mirrors_holders(pool->mirrors, holders);
    status->disk_count = view->count + former_list_turned_up(pool->roster, retired, MAX_RETIRED);
    status->disks = must_alloc(status->disk_count * sizeof(*status->disks));
    for (size_t i = view->count; i < status->disk_count; i++) {
        status->disks[i] = (struct disk_status){
            .path = must_strdup(retired[i - view->count]->path),
            .state = DISK_STATUS_RETIRED,
            .trouble = "it left the pool while it was away; mendfs add takes it back",
        };
    }
    for (unsigned i = 0; i < view->count; i++) {
        describe_disk(view, &view->members[i], label, tally->shortages[i], &status->disks[i]);
        status->stray_bytes += view->members[i].online ? view->members[i].disk->stray_bytes : 0;
        status->disks[i].rebuild_bytes_read = job_rebuild_read(pool, view->members[i].disk);
        for (unsigned j = 0; j < status->mirrors; j++)
            status->disks[i].mirror |= holders[j] == view->members[i].disk;
    }
    status->format = label->format;
    free(label);
    for (unsigned i = 0; i < status->mirrors; i++)
        ids[i] = holders[i]->id;
    return domains_to_spare(view, ids, status->mirrors, (unsigned)excess(status->mirrors, 1));
}

static unsigned voting_domains_to_spare(const struct roster_view *view, int margin)
{
    uint32_t ids[MAX_DISKS];
    unsigned count = 0;

    for (unsigned i = 0; i < view->count; i++) {
        if (is_in_service(&view->members[i]))
            ids[count++] = view->members[i].disk->id;
    }
    return domains_to_spare(view, ids, count, (unsigned)MAX(margin, 0));
}

static bool rebuilds_unasked(const struct pool *pool)
{
    return pool->started && pool->options->rebuild_delay_ms != DELAY_NEVER;
}

/* The label knows of one whose beginning no commit has recorded. */
static void describe_reshape(struct pool *pool, const struct job_status *rebuild,
                             struct job_status *reshape)
{
    bool help_is_coming =
        rebuild->state == JOB_RUNNING || (rebuild->state == JOB_WAITING && rebuilds_unasked(pool));

    if (!pool->started && roster_is_reshaping(pool->roster) &&
        (reshape->state == JOB_IDLE || reshape->state == JOB_DONE))
        *reshape = (struct job_status){.state = JOB_PAUSED};
    if (reshape->state == JOB_RUNNING && reshape_lacks_disks(pool) && !help_is_coming) {
        reshape->state = JOB_WAITING;
        snprintf(reshape->message, sizeof(reshape->message),
                 "it goes on when there is a disk for each chunk of a new stripe");
    }
}

static void describe_jobs(struct pool *pool, const struct tally *tally,
                          const struct redundancy *redundancy, struct pool_status *status)
{
    struct job_status *rebuild = &status->jobs[JOB_REBUILD];

    for (enum job_kind kind = 0; kind < JOB_KINDS; kind++) {
        status->jobs[kind] = job_snapshot(pool, kind);
        if (status->jobs[kind].state == JOB_RUNNING &&
            (jobs_are_paused(pool) || pool->options->read_only))
            status->jobs[kind].state = JOB_PAUSED;
    }
    bool active = rebuild->state == JOB_RUNNING || rebuild->state == JOB_PAUSED;
    bool newly_lost = tally->awaited_since_ms > job_ended_ms(pool, JOB_REBUILD);
    bool unhealed = redundancy->most_unsound > 0 && rebuild->state != JOB_FAILED &&
                    tally->awaited_since_ms == 0;
    if (!active && (newly_lost || unhealed))
        *rebuild =
            (struct job_status){.state = JOB_WAITING, .bytes_total = redundancy->unsound_bytes};
    describe_reshape(pool, rebuild, &status->jobs[JOB_RESHAPE]);
}

static bool is_taken(const struct disk_status *disk)
{
    return strcmp(disk->trouble, TROUBLE_TAKEN) == 0;
}

static bool is_slow(const struct disk_status *disk)
{
    return disk->slow;
}

static bool is_retired(const struct disk_status *disk)
{
    return disk->state == DISK_STATUS_RETIRED;
}

/* The advice for one that is away comes first. */
static bool is_full_meta_disk(const struct disk_status *disk)
{
    return disk->meta_only && disk->state == DISK_STATUS_FAILED;
}

/* The path of the first such disk, or NULL. */
static const char *find_disk(const struct pool_status *status,
                             bool (*matches)(const struct disk_status *))
{
    for (size_t i = 0; i < status->disk_count; i++) {
        if (matches(&status->disks[i]))
            return status->disks[i].path;
    }
    return NULL;
}

/* Of a pool that has all its redundancy. */
static void advise_healthy(struct pool *pool, const struct pool_status *status,
                           struct reason *advice)
{
    const char *slow = find_disk(status, is_slow);
    const char *retired = find_disk(status, is_retired);
    const char *full = find_disk(status, is_full_meta_disk);

    if (slow)
        reason_set(advice,
                   "%s is far slower than the other disks, and may be failing; check it, or run "
                   "mendfs replace",
                   slow);
    else if (retired)
        reason_set(advice,
                   "%s is back, but has left the pool; take it back with: mendfs add POOL %s",
                   retired, retired);
    else if (full)
        reason_set(advice,
                   "the meta disk %s is full, so the metadata needs the other disks; free some "
                   "room on it, or run mendfs replace",
                   full);
    else if (status->jobs[JOB_RESHAPE].state == JOB_FAILED)
        reason_set(advice, "the reshape failed: %s", status->jobs[JOB_RESHAPE].message);
    else
        reshaping_suggest(pool->roster, advice);
}

/* Less than a tenth is free, and without snapshots there would be much more. */
static bool is_full_of_snapshots(const struct pool_status *status)
{
    return status->state == POOL_HEALTHY && status->free_bytes < status->total_bytes / 10 &&
           status->snapshots.bytes > MAX(status->free_bytes, status->total_bytes / 100);
}

static void advise(struct pool *pool, const struct roster_view *view, const struct tally *tally,
                   bool standstill, struct pool_status *status)
{
    const struct job_status *rebuild = &status->jobs[JOB_REBUILD];
    struct reason advice = {""};
    char absent[DISK_PATH_MAX / 2];
    const struct member_view *cramped = tally->first_full ? tally->first_full : tally->first_short;
    enum shortage shortage =
        cramped ? MAX(tally->shortages[cramped - view->members], SHORT_OF_BYTES) : SHORT_OF_NOTHING;

    roster_list_absent(pool->roster, absent, sizeof(absent));
    if (standstill && find_disk(status, is_taken))
        reason_set(&advice, "another mendfs, perhaps on another host, has opened the pool, so this "
                            "one writes nothing; unmount it");
    else if (standstill && !*absent)
        reason_set(&advice,
                   "no copy of the metadata is left, so nothing is written; put the meta.* "
                   "files back, or unmount and run mendfs extract");
    else if (standstill)
        reason_set(&advice, "too many disks are missing, so nothing is written; bring back %s",
                   absent);
    else if (status->damage.has_losses || mend_lost_pages(pool) > 0)
        reason_set(&advice, "part of the metadata had no good copy; unmount, and run mendfs fsck "
                            "--repair, which lists what was lost and carries on with the rest");
    else if (status->damage.count > 0)
        reason_set(&advice,
                   "some files are past repair; restore them from a backup, or delete them");
    else if (status->state == POOL_REBUILDING)
        advice.text[0] = '\0';
    else if (rebuild->state == JOB_PAUSED)
        reason_set(&advice, "the rebuild is paused; %s",
                   pool->options->read_only ? "mount the pool for writing, or run mendfs rebuild"
                                            : "run mendfs resume");
    else if (rebuild->state == JOB_FAILED && status->state != POOL_HEALTHY)
        reason_set(&advice, "%s", rebuild->message);
    else if (tally->first_absent)
        reason_set(&advice, "bring back %s, or run mendfs rebuild or mendfs replace%s", absent,
                   rebuilds_unasked(pool) ? "; a rebuild starts by itself after rebuild_delay"
                                          : "");
    else if (tally->first_absent_meta)
        reason_set(&advice,
                   "the meta disk %s is away, so the metadata needs the other disks; bring it "
                   "back, or run mendfs replace or mendfs remove",
                   tally->first_absent_meta->disk->path);
    else if (is_full_of_snapshots(status) && !tally->first_full && shortage <= SHORT_OF_BYTES)
        reason_set(&advice,
                   "the pool is %s, and snapshots hold %s; deleting files frees nothing that a "
                   "snapshot has, so run mendfs snapshot list and mendfs snapshot delete",
                   status->free_bytes <= MIB ? "full" : "nearly full",
                   size_format(status->snapshots.bytes).text);
    else if (cramped && (tally->first_full || shortage > SHORT_OF_BYTES ||
                         space_usage(pool->store).free <= MIB))
        reason_set(
            &advice,
            "%s is %s; free some room on it, delete files, or run mendfs add or mendfs replace",
            cramped->disk->path, SHORTAGES[shortage]);
    else if (status->state != POOL_HEALTHY)
        reason_set(&advice, "some chunks or copies of the metadata are damaged or missing; %s",
                   pool->started ? "they are about to be repaired" : "run mendfs scrub");
    else
        advise_healthy(pool, status, &advice);
    snprintf(status->advice, sizeof(status->advice), "%s", advice.text);
}

int pool_status(struct pool *pool, struct pool_status *status)
{
    const struct mould *mould = pool->shelf->mould;
    const struct geometry *full = &mould->full;
    struct usage usage = space_usage(pool->store);
    int parity = (int)quorum_parity(pool->roster);
    struct roster_view view;

    *status = (struct pool_status){
        .read_only = !pool->started || quorum_check(pool->roster) < 0,
        .shape = mould->shape,
        .rows = full->rows,
        .stripe_bytes = geometry_data_size(full),
        .total_bytes = usage.total,
        .free_bytes = usage.available,
        .snapshots = health_snapshots(pool),
        .damage = health_damage(pool),
        .commits = fs_commit_count(pool->fs),
        .stripes_written = writer_stripes_written(pool->store),
        .sql_statements = meta_statements(pool->meta),
    };
    text_hex(pool->roster->pool_id, POOL_ID_BYTES, status->id);
    peers_find_slow(pool->roster);
    roster_view(pool->roster, &view);
    struct tally tally = count_members(pool, &view);
    struct redundancy redundancy = redundancy_read(pool->shelf);
    unsigned mirror_domains = describe_disks(pool, &view, &tally, status);
    describe_jobs(pool, &tally, &redundancy, status);

    /* Until the stripes have been counted again, assume that each was on every disk in doubt. */
    const struct job_status *rebuild = &status->jobs[JOB_REBUILD];
    bool counted = redundancy.roster_epoch == roster_epoch(pool->roster) && tally.unlisted == 0;
    unsigned doubtful = counted ? 0 : tally.absent + tally.unlisted;
    /* Nor does the end of a rebuild count before it is durable. */
    bool unfinished =
        rebuild->state == JOB_RUNNING && (rebuild->bytes_total > 0 || tally.any_rebuilding);
    int spare = MIN((int)redundancy.spare, parity - (int)MAX(doubtful, unfinished));
    int margin = quorum_margin(pool->roster, NULL);
    int tolerates = MIN(spare, (int)status->mirrors - 1);
    tolerates = MIN(tolerates, MIN(margin, (int)tally.present - (int)full->code.data));
    status->tolerates = (unsigned)MAX(tolerates, 0);
    status->tolerates_domains = MIN(MIN(status->tolerates, redundancy.domains),
                                    MIN(mirror_domains, voting_domains_to_spare(&view, margin)));

    bool standstill =
        margin < 0 || !mirrors_any_usable(pool->mirrors) ||
        ((int)tally.absent > parity && (redundancy.is_cut_off || (int)doubtful > parity));
    if (standstill || status->damage.count > 0 || mend_lost_pages(pool) > 0)
        status->state = POOL_FAILED;
    else if (tolerates < parity || redundancy.most_unsound > 0)
        status->state = rebuild->state == JOB_RUNNING ? POOL_REBUILDING : POOL_DEGRADED;
    advise(pool, &view, &tally, standstill, status);
    return 0;
}

void pool_status_free(struct pool_status *status)
{
    for (size_t i = 0; i < status->disk_count; i++)
        free(status->disks[i].path);
    free(status->disks);
    damage_list_free(&status->damage);
    *status = (struct pool_status){0};
}
