/* Playing a scene (trial.c), and judging a crash in it (aftermath.c). */
#ifndef MENDFS_TESTS_FAULTS_TRIAL_H
#define MENDFS_TESTS_FAULTS_TRIAL_H

#include "sweep.h"

/* An instant at which the machine might have crashed, and what it had promised by then. */
struct moment {
    struct image *image;
    unsigned step;
    size_t least; /* calls that must be there */
    size_t most;
    unsigned written_off; /* disks that `tolerates` does not count on */
    unsigned tolerates;
    bool hidden_damage; /* such as rot, of which the status cannot know before it is read */
};

struct trial {
    struct rig rig;
    const struct sweep *sweep;
    const struct scene *scene;
    struct moment start;
    struct moment now; /* but for its image */
    bool failed;       /* `rig.why` says how */

    uint64_t random;
    unsigned fault_step;
    unsigned victim; /* the disk that the fault struck, as a set; empty until then */
    bool excused;    /* it struck a pool with no redundancy left, which may so refuse calls */
    unsigned calls_since_fault;
    unsigned errors_left; /* in a spell */
    struct moment *moments;
    size_t moment_count;

    unsigned returning;
    const char *return_pattern;
    enum call_kind kill_kind;
    const char *kill_pattern;
    const char *release;
    unsigned unplugged;
    unsigned unfinished;
};

bool trial_prepare(struct trial *trial, const struct scene *scene, const struct sweep *sweep);
/*
 * Plays the scene from its start. For FAULT_CUT it keeps a moment for each step of the sweep; for
 * the others it strikes at `fault_step`, if it gets that far, and keeps one moment after that.
 */
void trial_play(struct trial *trial, unsigned fault_step);
void trial_destroy(struct trial *trial);

/* Crashes at that moment, in a way drawn from the seed. Returns whether the promises held. */
bool aftermath_is_sound(struct rig *rig, const struct moment *moment, uint64_t seed);

#endif
