#include "random.h"
#include "trial.h"

#include <stdio.h>

struct lottery {
    uint64_t *random;
    unsigned entries;
    struct image *winner;
};

static int draw(void *context, const struct call *call)
{
    struct lottery *lottery = context;

    if (call->kind > CALL_READ && random_below(lottery->random, ++lottery->entries) == 0) {
        image_free(lottery->winner);
        lottery->winner = memfs_capture();
    }
    return 0;
}

/* Loses the power again, somewhere in the recovery. */
static bool interrupt_recovery(struct rig *rig, uint64_t *random)
{
    struct lottery lottery = {.random = random, .winner = memfs_capture()};

    memfs_set_hook(draw, &lottery);
    bool opened = rig_open(rig) == 0;
    if (opened)
        pool_settle(rig->pool);
    rig_kill(rig, lottery.winner);
    memfs_cut(random_next(random));
    return opened;
}

/* As often as not, goes for the metadata. */
static unsigned choose_losses(const struct moment *moment, uint64_t *random)
{
    unsigned present = disks_having("") & ~moment->written_off;
    unsigned favoured = random_below(random, 2) ? disks_having("meta.db") & present : 0;
    unsigned lost = disks_choose(favoured, moment->tolerates, random);

    lost |= disks_choose(present & ~lost, moment->tolerates - count_bits(lost), random);
    return lost | (random_below(random, 2) ? moment->written_off : 0);
}

/* A pool that was filled must still delete. */
static bool make_room(struct rig *rig)
{
    if (model_as_of(&rig->history.now, FILLER) &&
        rig_do(rig, (struct action){DO_DELETE_SNAPSHOT, .path = FILLER}) < 0)
        return false;
    for (unsigned i = 0; i < MOST_FILLERS; i++) {
        struct action action = {.kind = DO_UNLINK};

        snprintf(action.path, sizeof(action.path), FILLER "%u", i);
        if (model_find(&rig->history.now, action.path) && rig_do(rig, action) < 0)
            return false;
    }
    return true;
}

/* The lost disks come back, old or empty. The pool must take more, mend, and bear another loss. */
static bool carry_on(struct rig *rig, const struct moment *moment, unsigned lost, uint64_t *random)
{
    /* Half of a pool is read, but not written. */
    if (rig->layout.halves) {
        disks_plug(ALL_DISKS);
        pool_settle(rig->pool);
    }
    if (!make_room(rig) || rig_write(rig, "later", 0, RIG_STRIPE / 2) < 0 || rig_sync(rig) < 0)
        return false;
    disks_plug(ALL_DISKS);
    if (random_below(random, 2))
        disks_wipe(lost);
    if (!rig_heal(rig) || (moment->hidden_damage && pool_scrub(rig->pool, &rig->why) < 0))
        return false;
    pool_settle(rig->pool);
    if (!rig_is_consistent(rig))
        return false;
    unsigned parity = rig_health(rig).parity;
    rig_kill(rig, memfs_capture());
    memfs_cut(random_next(random));
    return rig_survives(rig, disks_choose(disks_having(""), parity, random));
}

/* A kill loses nothing by itself, but tempts the recovery to trust what is not yet durable. */
static bool recover_from_kill(struct rig *rig, struct moment *moment)
{
    if (rig_open(rig) < 0)
        return false;
    pool_settle(rig->pool);
    struct health health = rig_health(rig);
    if (!moment->hidden_damage) {
        moment->tolerates = health.tolerates;
        moment->written_off = health.absent;
    }
    rig_kill(rig, memfs_capture());
    return true;
}

enum plot {
    PLOT_KILL_THEN_RECOVER,
    PLOT_KILL_THEN_CUT_IN_RECOVERY,
    PLOT_CUT_THEN_CUT_IN_RECOVERY,
    PLOT_CARRY_ON,
    PLOT_OPEN,
    PLOT_OPEN_READ_ONLY, /* and all above it, as it is the cheapest */
    PLOTS = 8,
};

/* Plays the crash, and says which disks it takes. */
static bool crash(struct rig *rig, struct moment moment, enum plot plot, uint64_t *random,
                  unsigned *lost)
{
    if (plot == PLOT_KILL_THEN_RECOVER && !recover_from_kill(rig, &moment))
        return false;
    if (plot != PLOT_KILL_THEN_CUT_IN_RECOVERY)
        memfs_cut(random_next(random));
    *lost = choose_losses(&moment, random) & disks_having("");
    if (plot == PLOT_KILL_THEN_CUT_IN_RECOVERY)
        return interrupt_recovery(rig, random);
    if (plot != PLOT_CUT_THEN_CUT_IN_RECOVERY)
        return true;

    /* The disks that miss the first recovery may be back for the second. */
    log_line(LOG_DEBUG, "a recovery without disks %#x", *lost);
    disks_unplug(*lost);
    bool opened = interrupt_recovery(rig, random);
    disks_plug(*lost);
    *lost &= (unsigned)random_next(random);
    return opened;
}

static bool recover(struct rig *rig, const struct moment *moment, uint64_t *random)
{
    enum plot plot = random_below(random, PLOTS);
    struct history history = rig->history;
    struct model found;
    unsigned lost;

    log_line(LOG_DEBUG, "crash number %d, tolerating %u", plot, moment->tolerates);
    if (!crash(rig, *moment, plot, random, &lost))
        return false;
    log_line(LOG_DEBUG, "disks %#x are lost", lost);
    disks_unplug(lost);
    rig->options.read_only = plot >= PLOT_OPEN_READ_ONLY;
    if (rig_open(rig) < 0 || !rig_is_consistent(rig) ||
        !rig_holds(rig, moment->least, moment->most, &found))
        return false;

    rig->history = (struct history){0};
    if (plot == PLOT_CARRY_ON)
        history_restart(&rig->history, &found);
    bool sound = plot != PLOT_CARRY_ON || carry_on(rig, moment, lost, random);
    history_clear(&rig->history);
    rig->history = history;
    model_clear(&found);
    return sound;
}

bool aftermath_is_sound(struct rig *rig, const struct moment *moment, uint64_t seed)
{
    memfs_restore(moment->image);
    bool sound = recover(rig, moment, &seed);
    rig_kill(rig, memfs_capture());
    rig->options.read_only = false;
    return sound;
}
