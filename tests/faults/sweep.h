/*
 * A sweep plays a scene with one fault at each of its I/O steps in turn. Each time the machine then
 * crashes and loses as many disks as the status said it could, and the pool must still hold a
 * prefix of the calls made, no older than the last sync.
 *
 * A point is named SCENE/FAULT/STEP/SEED, and `tests/faults/sweep POINT` replays it.
 */
#ifndef MENDFS_TESTS_FAULTS_SWEEP_H
#define MENDFS_TESTS_FAULTS_SWEEP_H

#include "defences.h"
#include "rig.h"

enum fault {
    FAULT_CUT,    /* the crash itself, before a call that changes something */
    FAULT_EIO,    /* one call fails */
    FAULT_DEAD,   /* that call and all later ones on its disk fail */
    FAULT_ENOSPC, /* one call finds no room */
    FAULT_FULL,   /* that call and all later ones on its disk find none */
    FAULT_SPELL,  /* that call and the next few on its disk fail */
    /* No call reports these, so the status cannot know of them. */
    FAULT_DROPPED,   /* one write is acknowledged, and not made */
    FAULT_MISPLACED, /* one write lands in the wrong place */
    FAULT_BACKUP,    /* before a call, its disk is restored from a backup, in any of the ways */
    FAULT_FORK,      /* the same, from a copy that has been in use */
    FAULTS,
};

/* One playing of a scene. */
struct trial;

struct scene {
    const char *name;
    struct layout layout;
    /* Given an open pool, without faults. */
    void (*prepare)(struct trial *trial);
    /* Given the pool opened again. That opening and the closing are swept too. */
    void (*play)(struct trial *trial);
    bool basic; /* even the short sweep cuts the power at every step of it */
};

extern const struct scene SCENES[];
extern const size_t SCENE_COUNT;

/* What a scene can do. A call that fails without a good excuse fails the point. */
void trial_do(struct trial *trial, struct action action);
void trial_write(struct trial *trial, const char *path, uint64_t offset, size_t length);
void trial_sync(struct trial *trial);
/* Loses disks by one of disks_wipe, disks_unplug and disks_roll_back. */
void trial_lose(struct trial *trial, void (*how)(unsigned disks), unsigned disks);
/* Damages nearly every file on one disk, given as a set. The next command must be a scrub. */
void trial_rot(struct trial *trial, unsigned disk);
/* The same, with sectors that cannot be read. */
void trial_scratch(struct trial *trial, unsigned disk);
#define FILLER "filler"
#define MOST_FILLERS 64
/* Writes FILLER "0" and so on until the pool has no room. All that it accepted must then sync. */
void trial_fill_up(struct trial *trial);
/* Plugs disks in again at the next creation of a file whose path matches. */
void trial_return_at(struct trial *trial, unsigned disks, const char *pattern);
/* Gives a command. */
void trial_call(struct trial *trial, int (*command)(struct pool *pool, struct reason *why));
/* The same, and then lets the jobs run. */
void trial_command(struct trial *trial, int (*command)(struct pool *pool, struct reason *why));
/* The same for a reshape. A smaller r holds from its start. */
void trial_reshape(struct trial *trial, struct shape_change change);
/*
 * In `prepare`, after the same calls as the release made: the scene starts from its pool instead,
 * in which the `unfinished` disks were being rebuilt.
 */
void trial_start_from_release(struct trial *trial, const char *name, unsigned unplugged,
                              unsigned unfinished);
/* In `prepare`: the process is killed before its next such call on a path that matches. */
void trial_kill_at(struct trial *trial, enum call_kind kind, const char *pattern);

struct sweep {
    const char *scene;
    enum fault fault;
    uint64_t seed;
    /* Takes steps `first`, `first + stride` and so on; with a stride of 0, only `first`. */
    unsigned first;
    unsigned stride;
    /* Syncs of this kind on paths that match do nothing. */
    enum call_kind ignored_kind;
    const char *ignored;
    /* With this or such syncs taken out, the first failure ends the sweep. */
    enum defence without;
};

struct tally {
    unsigned points;
    unsigned failures;
};

/* Prints each point that fails, and why. */
struct tally sweep_points(const struct sweep *sweep);
/* Fills in a sweep of the one point. `id` must outlive it. */
bool sweep_parse(char *id, struct sweep *sweep);
const char *fault_name(enum fault fault);

#endif
