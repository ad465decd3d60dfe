#include "trial.h"

#include "random.h"
#include "util/memory.h"

#include <fnmatch.h>
#include <limits.h>
#include <stdio.h>

#define LONGEST_SPELL 6

static struct moment capture(const struct trial *trial)
{
    struct moment moment = trial->now;

    moment.image = memfs_capture();
    moment.least = trial->rig.history.synced;
    moment.most = trial->rig.history.count + 1;
    return moment;
}

static void forget_moments(struct trial *trial)
{
    while (trial->moment_count > 0)
        image_free(trial->moments[--trial->moment_count].image);
    free(trial->moments);
    trial->moments = NULL;
}

static void keep_if_swept(struct trial *trial)
{
    const struct sweep *sweep = trial->sweep;
    unsigned past = trial->now.step - sweep->first;

    if (trial->now.step >= sweep->first && (sweep->stride ? past % sweep->stride : past) == 0)
        APPEND(trial->moments, trial->moment_count, capture(trial));
}

static void write_off(struct trial *trial, unsigned disks)
{
    unsigned more = count_bits(disks & ~trial->now.written_off);

    if (more > trial->now.tolerates) {
        /* New stripes now need the disks that were lost earlier and have been made again. */
        trial->excused = true;
        trial->now.tolerates = trial->now.written_off = 0;
    } else {
        trial->now.tolerates -= more;
        trial->now.written_off |= disks;
    }
}

static bool is_about_room(enum fault fault)
{
    return fault == FAULT_ENOSPC || fault == FAULT_FULL;
}

static bool is_step(enum fault fault, const struct call *call)
{
    if (fault == FAULT_DROPPED || fault == FAULT_MISPLACED)
        return call->kind == CALL_WRITE && call->length > 0;
    if (fault == FAULT_CUT || fault == FAULT_BACKUP || fault == FAULT_FORK)
        return call->kind > CALL_READ;
    if (is_about_room(fault))
        return call->kind == CALL_ALLOCATE || (call->kind > CALL_READ && call->kind != CALL_REMOVE);
    return true;
}

/* These destroy bytes, so they spare a pool that has no redundancy left. Returns the verdict. */
static int strike_silently(struct trial *trial, unsigned disk)
{
    enum fault fault = trial->sweep->fault;

    if (!(trial->now.written_off & disk) && trial->now.tolerates == 0)
        return 0;
    write_off(trial, disk);
    trial->now.hidden_damage = true;
    if (fault == FAULT_DROPPED || fault == FAULT_MISPLACED)
        return fault == FAULT_DROPPED ? MEMFS_IGNORE : MEMFS_MISPLACE;
    enum restoring how = random_below(&trial->random, RESTORINGS);
    log_line(LOG_DEBUG, "restoring in way %d", how);
    disks_restore(disk, fault == FAULT_FORK ? FORK : BACKUP, how, random_next(&trial->random));
    return 0;
}

/* Returns the verdict on a call that is a step. */
static int strike(struct trial *trial, unsigned disk)
{
    enum fault fault = trial->sweep->fault;

    if (trial->now.step == trial->fault_step) {
        trial->victim = disk;
        if (fault >= FAULT_DROPPED)
            return strike_silently(trial, disk);
        trial->errors_left = fault == FAULT_DEAD || fault == FAULT_FULL ? UINT_MAX
                             : fault == FAULT_SPELL
                                 ? 2 + random_below(&trial->random, LONGEST_SPELL - 1)
                                 : 1;
    }
    if (disk != trial->victim || trial->errors_left == 0)
        return 0;
    trial->errors_left--;
    write_off(trial, disk);
    return is_about_room(fault) ? -ENOSPC : -EIO;
}

static int intercept(void *context, const struct call *call)
{
    struct trial *trial = context;
    const struct sweep *sweep = trial->sweep;
    unsigned disk = DISK(disk_of(call->path)) & ALL_DISKS;
    int verdict = 0;

    if (sweep->ignored && call->kind == sweep->ignored_kind &&
        fnmatch(sweep->ignored, call->path, 0) == 0)
        verdict = MEMFS_IGNORE;
    if (trial->returning && call->kind == CALL_CREATE &&
        fnmatch(trial->return_pattern, call->path, 0) == 0) {
        disks_plug(trial->returning);
        trial->returning = 0;
        /* There is no monitor thread to notice. */
        rig_look_at_disks(&trial->rig);
    }
    /* Each later change is as likely as any other to be the one before which we crash. */
    if (trial->victim && call->kind > CALL_READ &&
        random_below(&trial->random, ++trial->calls_since_fault) == 0) {
        forget_moments(trial);
        APPEND(trial->moments, trial->moment_count, capture(trial));
    }
    if (!disk || !is_step(sweep->fault, call))
        return verdict;
    if (sweep->fault == FAULT_CUT)
        keep_if_swept(trial);
    else
        verdict = strike(trial, disk);
    if (trial->now.step == trial->fault_step || verdict < 0)
        log_line(LOG_DEBUG, "step %u: %s %s", trial->now.step, call_name(call->kind), call->path);
    trial->now.step++;
    return verdict;
}

/* Takes the status at its word, unless a fault may have kept the scrub from finding all rot. */
static void believe_status(struct trial *trial)
{
    struct health health = rig_health(&trial->rig);

    if (trial->now.hidden_damage && trial->victim)
        return;
    trial->now.hidden_damage = false;
    trial->now.tolerates = health.tolerates;
    /* A meta disk that comes back takes its mirror again, and is then counted on. */
    trial->now.written_off = health.state == POOL_FAILED ? 0 : health.absent & ~health.metas;
}

static void judge_call(struct trial *trial, int rc)
{
    /* A full disk may refuse new data, but not the sync of data that it has accepted. */
    bool no_room = rc == -ENOSPC && trial->victim && is_about_room(trial->sweep->fault);

    trial->failed = rc == -EPROTO || (rc < 0 && !no_room && !trial->excused);
}

void trial_do(struct trial *trial, struct action action)
{
    if (!trial->failed)
        judge_call(trial, rig_do(&trial->rig, action));
}

void trial_write(struct trial *trial, const char *path, uint64_t offset, size_t length)
{
    if (!trial->failed)
        judge_call(trial, rig_write(&trial->rig, path, offset, length));
}

void trial_sync(struct trial *trial)
{
    if (trial->failed)
        return;
    int rc = rig_sync(&trial->rig);
    judge_call(trial, rc == -ENOSPC ? -EIO : rc);
}

void trial_lose(struct trial *trial, void (*how)(unsigned disks), unsigned disks)
{
    /* A scene must not take the pool past what any code could bear. */
    if (count_bits(disks & ~trial->now.written_off) > trial->now.tolerates)
        return;
    write_off(trial, disks);
    how(disks);
}

static void rot(unsigned disks)
{
    struct found_file *files;
    size_t count = memfs_find(disk_file((unsigned)__builtin_ctz(disks), "*").text, &files);

    for (size_t i = 0; i < count; i++) {
        if (!strstr(files[i].path, "label.copy"))
            memfs_rot(files[i].path, files[i].size / 2);
    }
    free(files);
}

void trial_rot(struct trial *trial, unsigned disk)
{
    trial_lose(trial, rot, disk);
    trial->now.hidden_damage = true;
}

void trial_scratch(struct trial *trial, unsigned disk)
{
    trial_lose(trial, disks_scratch, disk);
    trial->now.hidden_damage = true;
}

void trial_return_at(struct trial *trial, unsigned disks, const char *pattern)
{
    trial->returning = disks;
    trial->return_pattern = pattern;
}

void trial_fill_up(struct trial *trial)
{
    char path[MODEL_PATH_MAX];
    int rc = 0;

    for (unsigned i = 0; i < MOST_FILLERS && rc == 0 && !trial->failed; i++) {
        snprintf(path, sizeof(path), FILLER "%u", i);
        rc = rig_write(&trial->rig, path, 0, 2 * trial->rig.layout.stripe_size);
    }
    if (!trial->failed && rc == 0)
        trial->failed = fail(&trial->rig.why, true, "the pool does not fill");
    else if (!trial->failed && rc != -ENOSPC)
        judge_call(trial, rc);
    trial_sync(trial);
}

void trial_call(struct trial *trial, int (*command)(struct pool *pool, struct reason *why))
{
    if (!trial->failed)
        trial->failed = command(trial->rig.pool, &trial->rig.why) < 0 && !trial->victim;
}

void trial_command(struct trial *trial, int (*command)(struct pool *pool, struct reason *why))
{
    if (trial->failed)
        return;
    trial_call(trial, command);
    pool_settle(trial->rig.pool);
    believe_status(trial);
}

void trial_reshape(struct trial *trial, struct shape_change change)
{
    if (trial->failed)
        return;
    unsigned least = roster_bounds(trial->rig.pool->roster).least_parity;
    unsigned written_off = trial->now.written_off;

    if (change.parity < least) {
        trial->now.tolerates = MIN(trial->now.tolerates + count_bits(written_off), change.parity);
        trial->now.written_off = 0;
        write_off(trial, written_off);
    }
    trial->failed = pool_reshape(trial->rig.pool, &change, &trial->rig.why) < 0 && !trial->victim;
    pool_settle(trial->rig.pool);
    believe_status(trial);
}

static int watch_for_kill(void *context, const struct call *call)
{
    struct trial *trial = context;

    if (!trial->start.image && call->kind == trial->kill_kind &&
        fnmatch(trial->kill_pattern, call->path, 0) == 0)
        trial->start = capture(trial);
    return 0;
}

void trial_kill_at(struct trial *trial, enum call_kind kind, const char *pattern)
{
    trial->kill_kind = kind;
    trial->kill_pattern = pattern;
    memfs_set_hook(watch_for_kill, trial);
}

void trial_start_from_release(struct trial *trial, const char *name, unsigned unplugged,
                              unsigned unfinished)
{
    trial->release = name;
    trial->unplugged = unplugged;
    trial->unfinished = unfinished;
}

/* The copies are of the disks as the scene finds them, unless it has a backup of its own. */
static bool add_copies(struct trial *trial)
{
    memfs_restore(trial->start.image);
    if (!memfs_exists(RIG_TOP "/d0/old"))
        disks_back_up(ALL_DISKS);
    bool made = trial->sweep->fault != FAULT_FORK || rig_fork(&trial->rig);
    image_free(trial->start.image);
    trial->start.image = memfs_capture();
    return made;
}

bool trial_prepare(struct trial *trial, const struct scene *scene, const struct sweep *sweep)
{
    struct rig *rig = &trial->rig;

    *trial = (struct trial){.scene = scene, .sweep = sweep, .now.tolerates = scene->layout.parity};
    if (!rig_create(rig, scene->layout, sweep->seed) || rig_open(rig) < 0)
        return false;
    scene->prepare(trial);
    if (trial->failed || !rig_close(rig))
        return false;
    if (trial->release && !disks_load_released(trial->release))
        return fail(&rig->why, false, "cannot load the released pool %s", trial->release);
    write_off(trial, trial->unplugged | trial->unfinished);
    disks_unplug(trial->unplugged);
    if (trial->kill_pattern && !trial->start.image)
        return fail(&rig->why, false, "no call on %s to be killed at", trial->kill_pattern);
    if (!trial->start.image) {
        history_restart(&rig->history, &rig->history.now);
        trial->start = capture(trial);
    }
    trial->start.most = MIN(trial->start.most, rig->history.count);
    return sweep->fault < FAULT_BACKUP || add_copies(trial);
}

static void play_open(struct trial *trial)
{
    struct rig *rig = &trial->rig;

    trial->scene->play(trial);
    if (!trial->failed && !trial->excused) {
        size_t count = rig->history.count;

        trial->failed =
            !rig_holds(rig, trial->kill_pattern ? trial->start.least : count, count, NULL);
    }
    if (!trial->failed && !trial->victim && trial->now.tolerates < rig_health(rig).parity)
        trial->failed = fail(&rig->why, true, "the scene ends tolerating %u", trial->now.tolerates);

    struct reason first = rig->why;
    size_t synced = rig->history.synced;
    bool closed = rig_close(rig);
    /* Which of the killed process's calls were kept is not known. */
    if (trial->kill_pattern)
        rig->history.synced = synced;
    if (trial->failed)
        rig->why = first;
    trial->failed |= !closed && !trial->excused;
}

void trial_play(struct trial *trial, unsigned fault_step)
{
    forget_moments(trial);
    memfs_restore(trial->start.image);
    history_rewind(&trial->rig.history, trial->start.most, trial->start.least);
    trial->now = trial->start;
    trial->fault_step = fault_step;
    trial->random = random_mix(trial->sweep->seed, fault_step);
    trial->victim = trial->calls_since_fault = trial->returning = trial->errors_left = 0;
    trial->failed = trial->excused = false;

    memfs_set_hook(intercept, trial);
    if (rig_open(&trial->rig) == 0)
        play_open(trial);
    else
        trial->failed = !trial->excused;
    memfs_set_hook(NULL, NULL);

    if (trial->sweep->fault == FAULT_CUT) {
        keep_if_swept(trial);
    } else if (trial->victim && (trial->moment_count == 0 || random_below(&trial->random, 2))) {
        forget_moments(trial);
        APPEND(trial->moments, trial->moment_count, capture(trial));
    }
}

void trial_destroy(struct trial *trial)
{
    forget_moments(trial);
    image_free(trial->start.image);
    rig_destroy(&trial->rig);
}
