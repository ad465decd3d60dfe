#include "pool/pool.h"

#include "members/members.h"
#include "members/monitor.h"
#include "members/peers.h"
#include "members/quorum.h"
#include "meta/probes.h"
#include "mirror/journal.h"
#include "mirror/replay.h"
#include "mirror/resilver.h"
#include "pool/evidence.h"
#include "pool/health.h"
#include "pool/mend.h"
#include "pool/standing.h"
#include "store/open.h"
#include "store/space.h"
#include "store/writer.h"
#include "stripe/redundancy.h"

static int too_many_missing(struct pool *pool, struct reason *why)
{
    char absent[DISK_PATH_MAX / 2];
    unsigned count = roster_list_absent(pool->roster, absent, sizeof(absent));

    return fail(why, -ENXIO,
                "too many disks are missing (%u, and the pool tolerates %u): %s; bring them back, "
                "or save what is left with mendfs extract",
                count, roster_bounds(pool->roster).least_parity, absent);
}

/* Up to r disks may be from anywhere. If more know of a later time, the metadata is behind. */
static int check_age(struct pool *pool, struct reason *why)
{
    struct evidence evidence = evidence_gather(pool->roster);
    const struct pool_options *options = pool->options;
    char absent[DISK_PATH_MAX / 2];

    pool->latest_generation = evidence.generation;
    pool->mirrors->outdated |= evidence.disks > roster_bounds(pool->roster).least_parity;
    if (!pool->mirrors->outdated || options->salvage)
        return 0;
    if (!options->accept_outdated)
        return fail(why, -ESTALE,
                    "the labels and metadata are older than the chunks beside them; put the newer "
                    "label* and meta.* files back, save the files with mendfs extract --scavenge, "
                    "or accept them with mendfs fsck --accept");
    /* The fallback is there for this very case. */
    if (pool->mirrors->needs_fallback)
        return 0;
    if (roster_list_absent(pool->roster, absent, sizeof(absent)) > 0)
        return fail(
            why, -ESTALE,
            "the metadata is older than the pool, and a newer copy may be on %s; bring that "
            "back, or save the files with mendfs extract",
            absent);
    return 0;
}

static void unblock(void *pool)
{
    mend_if_blocked(pool);
}

/* If a lost page is in the way of this, or would be of the next new file, mends and tries again. */
static int open_database_and_store(struct pool *pool, struct reason *why)
{
    struct reason unmended;
    int rc = meta_open(pool->mirrors, &pool->meta, why);

    if (rc == 0)
        rc = store_open(pool->mirrors, pool->meta, &pool->store, why);
    if (rc == 0) {
        meta_lock(pool->meta);
        if (meta_end_and_unlock(pool->meta, probe_appending(pool->meta)) == 0)
            return 0;
    }
    bool was_open = rc == 0;
    store_close(pool->store);
    pool->store = NULL;
    if (mend_if_needed(pool, &unmended) < 0 && !was_open)
        return fail(why, -EIO, "%s", unmended.text);
    if (!was_open && meta_mends(pool->meta) == 0)
        return rc;
    return store_open(pool->mirrors, pool->meta, &pool->store, why);
}

int pool_open_layers(struct pool *pool, struct reason *why)
{
    pool->options = &pool->roster->options;
    pool->standings = standings_new();
    pool->health = health_new();
    pool->mender = mender_new();
    if (quorum_margin(pool->roster, NULL) < 0 && !pool->options->salvage)
        return too_many_missing(pool, why);
    int rc = replay_open(pool->roster, &pool->mirrors, why);
    if (rc == 0)
        rc = check_age(pool, why);
    if (rc == 0)
        rc = open_database_and_store(pool, why);
    if (rc < 0)
        return rc;
    pool->resilver = resilver_new(pool->mirrors);
    pool->shelf = pool->store->shelf;
    pool->fs = fs_attach(pool->store, unblock, pool);
    if (redundancy_standstill(pool->shelf) == -EIO && !pool->options->salvage)
        return too_many_missing(pool, why);
    return 0;
}

void pool_close_layers(struct pool *pool)
{
    if (!pool->roster)
        return;
    free(pool->mender);
    health_free(pool->health);
    standings_free(pool->standings);
    fs_detach(pool->fs);
    store_close(pool->store);
    meta_close(pool->meta);
    free(pool->resilver);
    mirrors_close(pool->mirrors);
    members_close(pool->roster);
}

void pool_renew_generation(struct pool *pool)
{
    if (pool->started && generation_of(writer_first_unwritten(pool->store) + INT32_MAX) >
                             quorum_generation(pool->roster))
        (void)quorum_claim(pool->roster, 0);
}

void pool_take_ballast(struct pool *pool)
{
    if (!pool->store->started)
        return;
    space_want_ballast(pool->store);
    monitor_measure_space(pool->roster, MEASURE_THOROUGHLY);
    space_expire(pool->store);
}

static int start_mirrors(struct pool *pool)
{
    int rc = pool->overtaken ? -EAGAIN : quorum_claim(pool->roster, pool->latest_generation);

    if (rc < 0)
        return rc;
    pool->overtaken = replay_is_overtaken(pool->mirrors);
    return pool->overtaken ? -EAGAIN : journal_start(pool->mirrors);
}

int pool_start_writing(struct pool *pool)
{
    /* Another try leaves alone the parts that are running. */
    int rc = pool->mirrors->started ? 0 : start_mirrors(pool);

    if (rc == 0 && !pool->store->started)
        rc = writer_start(pool->store);
    if (rc == 0) {
        peers_find_shared(pool->roster);
        pool_take_ballast(pool);
        rc = fs_start(pool->fs);
    }
    pool->started = rc == 0;
    return rc;
}
