#include "rig.h"

#include "members/monitor.h"
#include "random.h"

#include <stdio.h>

#define TOP "/memfs"
#define FORK_MOUNTS 3

/* Thousands of pools come and go. With the usual quarantine, most of the time is page faults. */
const char *__asan_default_options(void);
const char *__asan_default_options(void)
{
    return "quarantine_size_mb=8:malloc_context_size=6:allocator_release_to_os_interval_ms=-1";
}

static struct rig_path device_path(unsigned disk, const char *suffix)
{
    struct rig_path path;

    snprintf(path.text, sizeof(path.text), TOP "/d%u%s", disk, suffix);
    return path;
}

const char *disk_path(unsigned disk)
{
    static const char *const paths[RIG_DEVICES] = {
        TOP "/d0/pool", TOP "/d1/pool", TOP "/d2/pool", TOP "/d3/pool", TOP "/d4/pool",
        TOP "/d5/pool", TOP "/d6/pool", TOP "/d7/pool", TOP "/d8/pool", TOP "/d9/pool",
    };

    assert(disk < RIG_DEVICES);
    return paths[disk];
}

struct rig_path disk_file(unsigned disk, const char *name)
{
    struct rig_path path;

    snprintf(path.text, sizeof(path.text), "%s%s%s", disk_path(disk), *name ? "/" : "", name);
    return path;
}

unsigned disk_of(const char *path)
{
    size_t length = strlen(TOP "/d");

    return strncmp(path, TOP "/d", length) == 0 ? (unsigned)(path[length] - '0') : RIG_DEVICES;
}

unsigned disks_having(const char *name)
{
    unsigned disks = 0;

    for (unsigned i = 0; i < RIG_DEVICES; i++)
        disks |= memfs_exists(disk_file(i, name).text) ? DISK(i) : 0;
    return disks;
}

static void rename_each(unsigned disks, const char *from, const char *to,
                        void (*how)(const char *from, const char *to))
{
    for (unsigned i = 0; i < RIG_DEVICES; i++) {
        if ((disks & DISK(i)) && memfs_exists(device_path(i, from).text))
            how(device_path(i, from).text, device_path(i, to).text);
    }
}

void disks_unplug(unsigned disks)
{
    rename_each(disks, "", ".away", memfs_move);
}

void disks_plug(unsigned disks)
{
    rename_each(disks, ".away", "", memfs_move);
}

void disks_back_up(unsigned disks)
{
    rename_each(disks, "/pool", "/old", memfs_copy);
}

static void restore_files(unsigned disk, const char *suffix, enum restoring how, uint64_t seed)
{
    struct rig_path from = device_path(disk, suffix);
    char pattern[MEMFS_PATH_MAX + 2];
    struct found_file *files;

    snprintf(pattern, sizeof(pattern), "%s/*", from.text);
    size_t count = memfs_find(pattern, &files);
    for (size_t i = 0; i < count; i++) {
        struct rig_path to = disk_file(disk, files[i].path + strlen(from.text) + 1);

        if (how != RESTORE_IN_PLACE && random_below(&seed, 2))
            continue;
        if (how == RESTORE_SOME_BY_NAME && memfs_exists(to.text))
            memfs_copy(files[i].path, to.text);
        else
            memfs_overwrite(files[i].path, to.text);
    }
    free(files);
}

void disks_restore(unsigned disks, enum copy copy, enum restoring how, uint64_t seed)
{
    const char *suffix = copy == FORK ? "/fork" : "/old";

    if (how == RESTORE_WHOLE)
        rename_each(disks, suffix, "/pool", memfs_copy);
    for (; disks && how != RESTORE_WHOLE; disks &= disks - 1)
        restore_files((unsigned)__builtin_ctz(disks), suffix, how, seed++);
}

void disks_roll_back(unsigned disks)
{
    disks_restore(disks, BACKUP, RESTORE_WHOLE, 0);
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
    rename_each(ALL_DISKS, "/pool", "/true", memfs_copy);
    bool forked = live_apart(&fork);
    rig->why = fork.why;
    history_clear(&fork.history);
    rename_each(ALL_DISKS, "/pool", "/fork", memfs_move);
    rename_each(ALL_DISKS, "/true", "/pool", memfs_move);
    return forked;
}

void disks_wipe(unsigned disks)
{
    disks &= disks_having("");
    for (unsigned i = 0; i < RIG_DEVICES; i++) {
        if (disks & DISK(i))
            memfs_delete(disk_path(i));
    }
}

void disks_scratch(unsigned disks)
{
    for (; disks; disks &= disks - 1) {
        struct found_file *files;
        size_t count = memfs_find(disk_file((unsigned)__builtin_ctz(disks), "*").text, &files);

        /* Each file in another place, so that headers are hit as well as rows. */
        for (size_t i = 0; i < count; i++) {
            if (files[i].size > 0 && !strstr(files[i].path, "label.copy"))
                memfs_spoil_sectors(files[i].path, i * BLOCK_BYTES % files[i].size, BLOCK_BYTES);
        }
        free(files);
    }
}

unsigned disks_choose(unsigned disks, unsigned count, uint64_t *random)
{
    while (count_bits(disks) > count)
        disks &= ~DISK(random_below(random, RIG_DEVICES));
    return disks;
}

bool rig_create(struct rig *rig, struct layout layout, uint64_t seed)
{
    struct pool_shape shape = {MENDCODE_COUPLED, layout.data, layout.parity, 1,
                               layout.stripe_size ? layout.stripe_size : RIG_STRIPE};
    struct disk_spec disks[RIG_DEVICES];

    *rig = (struct rig){.layout = layout, .options = POOL_OPTIONS_DEFAULT};
    rig->options.stepped = true;
    rig->options.rebuild_delay_ms = DELAY_NEVER;
    rig->options.cache_size = 4 * MIB;
    rig->options.log_size = 128 * KIB;
    rig->options.tail_size = 8 * KIB;
    log_set_threshold(getenv("MENDFS_TEST_LOG") ? LOG_DEBUG : LOG_EMERG);

    memfs_reset(seed);
    memfs_device(TOP, RIG_DEVICE_BYTES);
    for (unsigned i = 0; i < RIG_DEVICES; i++) {
        struct rig_path device = layout.one_device ? (struct rig_path){TOP} : device_path(i, "");

        memfs_device(device.text, layout.device_bytes ? layout.device_bytes : RIG_DEVICE_BYTES);
        memfs_quirks(device.text, layout.quirks);
        disks[i] = (struct disk_spec){.path = disk_path(i), .spare = i >= layout.disks};
    }
    return pool_create(&shape, disks, layout.disks + layout.spares, &rig->why) == 0;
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

bool rig_is_consistent(struct rig *rig)
{
    meta_lock(rig->pool->meta);
    uint64_t faults = meta_check(rig->pool->meta, note_fault, &rig->why);
    meta_end_and_unlock(rig->pool->meta, 0);
    return faults == 0;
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

struct health rig_health(struct rig *rig)
{
    struct pool_status status;
    int rc = pool_status(rig->pool, &status);

    assert(rc == 0);
    struct health health = {status.state, status.tolerates, .damaged = status.damage.count};
    for (size_t i = 0; i < status.disk_count; i++) {
        const struct disk_status *disk = &status.disks[i];

        /* A full disk shows as failed, but is still read, and has a size. */
        if (disk->state == DISK_STATUS_MISSING ||
            (disk->state == DISK_STATUS_FAILED && disk->total_bytes == 0))
            health.absent |= DISK(disk_of(disk->path));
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
    bool healthy = status.state == POOL_HEALTHY && status.tolerates == rig->layout.parity;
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
