#include "rig.h"

#include "defences.h"
#include "members/monitor.h"
#include "random.h"
#include "stripe/chunk.h"

#include <stdio.h>

#define FORK_MOUNTS 3

/* Thousands of pools come and go. With the usual quarantine, most of the time is page faults. */
const char *__asan_default_options(void);
const char *__asan_default_options(void)
{
    return "quarantine_size_mb=8:malloc_context_size=6:allocator_release_to_os_interval_ms=-1";
}

bool rig_create(struct rig *rig, struct layout layout, uint64_t seed)
{
    struct pool_shape shape = {MENDCODE_COUPLED,
                               layout.data,
                               layout.parity,
                               .digits = 1,
                               .stripe_size = layout.stripe_size ? layout.stripe_size : RIG_STRIPE,
                               .unit_size = layout.unit_size};
    struct disk_spec disks[RIG_DEVICES];
    unsigned count = layout.disks + layout.spares + layout.metas;

    if (layout.helpers > 0) {
        shape.kind = MENDCODE_CLAY;
        shape.digits = layout.helpers;
    }
    *rig = (struct rig){.layout = layout, .options = POOL_OPTIONS_DEFAULT};
    rig->options.stepped = true;
    rig->options.rebuild_delay_ms = DELAY_NEVER;
    rig->options.cache_size = 4 * MIB;
    rig->options.log_size = 80 * KIB;
    rig->options.tail_size = 8 * KIB;
    log_set_threshold(getenv("MENDFS_TEST_LOG") ? LOG_DEBUG : LOG_EMERG);

    memfs_reset(seed);
    commit_hastily(layout.is_hasty);
    memfs_device(RIG_TOP, RIG_DEVICE_BYTES);
    for (unsigned i = 0; i < RIG_DEVICES; i++) {
        struct rig_path device = layout.one_device ? (struct rig_path){RIG_TOP} : disk_device(i);

        memfs_device(device.text, layout.device_bytes ? layout.device_bytes : RIG_DEVICE_BYTES);
        struct quirks quirks = layout.quirks;
        bool meta = i >= count - layout.metas && i < count;
        quirks.rotates &= !meta;
        memfs_quirks(device.text, quirks);
        disks[i] = (struct disk_spec){
            .path = disk_path(i), .spare = i >= layout.disks && !meta, .meta_only = meta};
    }
    return pool_create(&shape, disks, count, &rig->why) == 0;
}

void rig_destroy(struct rig *rig)
{
    rig_kill(rig, memfs_capture());
    history_clear(&rig->history);
    memfs_reset(0);
}

int rig_open(struct rig *rig)
{
    const char *paths[RIG_DEVICES];
    unsigned present = disks_having("");
    size_t count = 0;

    for (unsigned i = 0; i < RIG_DEVICES; i++) {
        if (present & DISK(i))
            paths[count++] = disk_path(i);
    }
    assert(!rig->pool);
    int rc = pool_open(paths, count, &rig->options, &rig->pool, &rig->why);
    if (rc < 0)
        rig->pool = NULL;
    return rc;
}

bool rig_close(struct rig *rig)
{
    int rc = pool_close(rig->pool);

    rig->pool = NULL;
    if (rc < 0)
        return fail(&rig->why, false, "cannot close the pool: %s", strerror(-rc));
    if (!rig->options.read_only)
        rig->history.synced = rig->history.count;
    return true;
}

static int refuse_all(void *context, const struct call *call)
{
    (void)context;
    (void)call;
    return -EIO;
}

void rig_kill(struct rig *rig, struct image *image)
{
    if (rig->pool) {
        memfs_set_hook(refuse_all, NULL);
        (void)pool_close(rig->pool);
        rig->pool = NULL;
    }
    memfs_set_hook(NULL, NULL);
    memfs_restore(image);
    image_free(image);
}

int rig_do(struct rig *rig, struct action action)
{
    return history_perform(&rig->history, pool_fs(rig->pool), FS_ROOT, action, &rig->why);
}

int rig_write(struct rig *rig, const char *path, uint64_t offset, size_t length)
{
    struct action action = {.kind = DO_CREATE, .offset = offset, .length = length};

    snprintf(action.path, sizeof(action.path), "%s", path);
    int rc = model_find(&rig->history.now, path) ? 0 : rig_do(rig, action);
    action.kind = DO_WRITE;
    action.seed = random_mix(rig->history.count, offset ^ length);
    return rc < 0 ? rc : rig_do(rig, action);
}

int rig_sync(struct rig *rig)
{
    return rig_do(rig, (struct action){.kind = DO_SYNC});
}

bool rig_holds(struct rig *rig, size_t least, size_t most, struct model *found)
{
    struct model state = {0};
    bool holds = model_read(&state, pool_fs(rig->pool), FS_ROOT, &rig->why) == 0 &&
                 (least == rig->history.count
                      ? model_equal(&state, &rig->history.now, &rig->why)
                      : history_allows(&rig->history, least, most, &state, &rig->why));

    if (holds && found)
        *found = state;
    else
        model_clear(&state);
    return holds;
}

bool rig_is_intact(struct rig *rig)
{
    return rig_holds(rig, rig->history.count, rig->history.count, NULL);
}

static void note_fault(void *why, const char *line)
{
    reason_set(why, "the database is at fault: %s", line);
}

static bool kept_needed_chunks(struct rig *rig)
{
    for (const struct removal *gone = memfs_removals(); gone; gone = gone->earlier) {
        struct chunk_id id = {.pool_seed = rig->pool->roster->pool_seed};
        struct stripe_row row;

        if (!strstr(gone->path, "/chunks-") ||
            !chunk_parse_name(strrchr(gone->path, '/') + 1, &id) || memfs_exists(gone->path) ||
            stripe_row_get(rig->pool->meta, id.stripe, &row) < 0)
            continue;
        const struct disk *disk = roster_disk(rig->pool->roster, row.chunks[id.index].disk);
        if (disk_is_online(disk) && disk_of(disk->path) == disk_of(gone->path))
            return fail(&rig->why, false, "%s was deleted, and is needed", gone->path);
    }
    return true;
}

bool rig_is_consistent(struct rig *rig)
{
    meta_lock(rig->pool->meta);
    uint64_t faults = meta_check(rig->pool->meta, note_fault, &rig->why);
    bool kept = kept_needed_chunks(rig);
    meta_end_and_unlock(rig->pool->meta, 0);
    return faults == 0 && kept;
}

static int count_changes(void *context, const struct call *call)
{
    if (call->kind > CALL_READ || call->kind == CALL_ALLOCATE)
        __atomic_add_fetch((unsigned *)context, 1, __ATOMIC_RELAXED);
    return 0;
}

bool rig_survives(struct rig *rig, unsigned disks)
{
    unsigned changes = 0;

    disks &= disks_having("");
    disks_unplug(disks);
    memfs_set_hook(count_changes, &changes);
    rig->options.read_only = true;
    bool intact = rig_open(rig) == 0 && rig_is_intact(rig);
    if (rig->pool)
        intact &= rig_close(rig);
    rig->options.read_only = false;
    memfs_set_hook(NULL, NULL);
    disks_plug(disks);
    if (changes > 0)
        return fail(&rig->why, false, "a read-only pool made %u changes", changes);
    struct reason cause = rig->why;
    return intact || fail(&rig->why, false, "without disks %#x: %s", disks, cause.text);
}

bool rig_survives_any(struct rig *rig)
{
    unsigned present = disks_having("");

    for (unsigned disks = 0; disks <= present; disks++) {
        if ((disks & present) == disks && count_bits(disks) == rig->layout.parity &&
            !rig_survives(rig, disks))
            return false;
    }
    return true;
}

/* It gets more generations than the pool will, and gives other stripes the same ids. */
static bool live_apart(struct rig *rig)
{
    struct model found = {0};
    bool lived = true;

    for (unsigned mounts = 0; mounts < FORK_MOUNTS && lived; mounts++) {
        if (rig_open(rig) < 0)
            return false;
        lived = model_read(&found, pool_fs(rig->pool), FS_ROOT, &rig->why) == 0;
        history_restart(&rig->history, &found);
        model_clear(&found);
        lived = lived && rig_write(rig, "big", 7 * mounts, RIG_STRIPE + 1000) == 0 &&
                rig_write(rig, "only-in-the-fork", 0, 100) == 0 && rig_sync(rig) == 0;
        pool_settle(rig->pool);
        lived &= rig_close(rig);
    }
    return lived;
}

bool rig_fork(struct rig *rig)
{
    struct rig fork = {.layout = rig->layout, .options = rig->options};

    fork.options.stepped = true;
    disks_begin_fork();
    bool forked = live_apart(&fork);
    rig->why = fork.why;
    history_clear(&fork.history);
    disks_end_fork();
    return forked;
}

struct health rig_health(struct rig *rig)
{
    struct pool_status status;
    int rc = pool_status(rig->pool, &status);

    assert(rc == 0);
    struct health health = {status.state, status.tolerates, status.shape.parity,
                            .damaged = status.damage.count};
    for (size_t i = 0; i < status.disk_count; i++) {
        const struct disk_status *disk = &status.disks[i];

        /* A full disk shows as failed, but is still read, and has a size. */
        if (disk->state == DISK_STATUS_MISSING ||
            (disk->state == DISK_STATUS_FAILED && disk->total_bytes == 0))
            health.absent |= DISK(disk_of(disk->path));
        if (disk->meta_only)
            health.metas |= DISK(disk_of(disk->path));
        if (disk->mirror)
            health.mirrors |= DISK(disk_of(disk->path));
    }
    pool_status_free(&status);
    return health;
}

bool rig_heal(struct rig *rig)
{
    struct pool_status status;

    /* It may refuse for want of anything to do; the status is what counts. */
    pool_settle(rig->pool);
    (void)pool_rebuild(rig->pool, &rig->why);
    pool_settle(rig->pool);
    if (pool_status(rig->pool, &status) < 0)
        return fail(&rig->why, false, "no status");
    bool healthy = status.state == POOL_HEALTHY && status.tolerates == status.shape.parity;
    if (!healthy)
        reason_set(&rig->why, "after a rebuild the state is %d and it tolerates %u: %s (%s)",
                   status.state, status.tolerates, status.advice, status.jobs[JOB_REBUILD].message);
    pool_status_free(&status);
    return healthy;
}

void rig_look_at_disks(struct rig *rig)
{
    monitor_refresh(rig->pool->roster);
}
