#include "random.h"
#include "trial.h"

#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

static char point[128];

const char *fault_name(enum fault fault)
{
    static const char *const names[FAULTS] = {"cut",   "eio",     "dead",      "enospc", "full",
                                              "spell", "dropped", "misplaced", "backup", "fork"};

    return names[fault];
}

bool sweep_parse(char *id, struct sweep *sweep)
{
    *sweep = (struct sweep){.scene = strsep(&id, "/")};
    const char *fault = strsep(&id, "/");
    const char *step = strsep(&id, "/");

    if (!id)
        return false;
    while (sweep->fault < FAULTS && strcmp(fault, fault_name(sweep->fault)) != 0)
        sweep->fault++;
    sweep->first = (unsigned)strtoul(step, NULL, 10);
    sweep->seed = strtoull(id, NULL, 10);
    return sweep->fault < FAULTS;
}

/* A point that ends the process must be replayable too. AddressSanitizer calls this by name. */
void __asan_on_error(void);
void __asan_on_error(void)
{
    if (write(STDERR_FILENO, point, strlen(point)) > 0 && write(STDERR_FILENO, ": died\n", 7) > 0)
        point[0] = '\0';
}

static void on_abort(int number)
{
    (void)number;
    __asan_on_error();
}

static void name_point(const struct sweep *sweep, unsigned step)
{
    snprintf(point, sizeof(point), "%s/%s/%u/%" PRIu64, sweep->scene, fault_name(sweep->fault),
             step, sweep->seed);
}

/* Returns whether to go on. */
static bool count_point(struct tally *tally, const struct trial *trial, bool sound)
{
    bool weakened = trial->sweep->ignored || trial->sweep->without != DEFENCE_NONE;

    tally->points++;
    tally->failures += !sound;
    if (!sound)
        fprintf(stderr, "%s: %s%s\n", point, trial->rig.why.text,
                weakened ? " (as it should, with a defence taken out)" : "");
    return sound || !weakened;
}

static bool judge(struct trial *trial, const struct moment *moment, unsigned step)
{
    return aftermath_is_sound(&trial->rig, moment, random_mix(~trial->sweep->seed, step));
}

static void sweep_cuts(struct trial *trial, struct tally *tally)
{
    trial_play(trial, UINT_MAX);
    if (trial->failed) {
        count_point(tally, trial, false);
        return;
    }
    for (size_t i = 0; i < trial->moment_count; i++) {
        const struct moment *moment = &trial->moments[i];

        name_point(trial->sweep, moment->step);
        if (!count_point(tally, trial, judge(trial, moment, moment->step)))
            break;
    }
}

static void sweep_errors(struct trial *trial, struct tally *tally)
{
    const struct sweep *sweep = trial->sweep;

    for (unsigned step = sweep->first;; step += sweep->stride) {
        name_point(sweep, step);
        trial_play(trial, step);
        if (!trial->victim && !trial->failed)
            break;
        if (!count_point(tally, trial, !trial->failed && judge(trial, trial->moments, step)) ||
            !trial->victim || sweep->stride == 0)
            break;
    }
}

struct tally sweep_points(const struct sweep *sweep)
{
    const struct scene *scene = SCENES;
    struct tally tally = {0};
    struct trial trial;

    while (scene < SCENES + SCENE_COUNT && strcmp(scene->name, sweep->scene) != 0)
        scene++;
    if (scene == SCENES + SCENE_COUNT)
        return tally;
    /* Disks that a scene fills have no room for copies. */
    if (sweep->fault >= FAULT_BACKUP && (scene->layout.device_bytes || scene->layout.quirks.files))
        return tally;
    /* There a stale label cannot be told from a fork, and the pool rightly asks the user. */
    if (sweep->fault != FAULT_CUT && scene->layout.halves)
        return tally;
    sigaction(SIGABRT, &(struct sigaction){.sa_handler = on_abort}, NULL);
    name_point(sweep, sweep->first);
    defence_take_out(sweep->without);
    if (!trial_prepare(&trial, scene, sweep))
        count_point(&tally, &trial, false);
    else if (sweep->fault == FAULT_CUT)
        sweep_cuts(&trial, &tally);
    else
        sweep_errors(&trial, &tally);
    trial_destroy(&trial);
    return tally;
}
