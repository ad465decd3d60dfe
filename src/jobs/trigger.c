#include "jobs/trigger.h"

#include "members/sleep.h"
#include "pool/standing.h"

/* Damage often comes in bursts, and may be the start of an `rm -rf`. */
#define HEAL_DELAY_MS 2000
#define RETRY_MS 60000

struct trigger {
    struct lock lock;
    struct rebuild_inputs attempted;
    uint64_t attempted_ms;
    uint64_t changed_ms; /* when the inputs were first seen to differ from those, or 0 */
};

struct trigger *trigger_new(void)
{
    struct trigger *trigger = NEW(struct trigger);

    lock_init(&trigger->lock, RANK_STATE);
    trigger->attempted.roster_epoch = UINT64_MAX;
    return trigger;
}

struct rebuild_inputs rebuild_inputs_now(struct pool *pool)
{
    struct rebuild_inputs now = {roster_epoch(pool->roster),
                                 .chunks_marked = pool->shelf->chunks_marked};
    struct roster_view view;

    roster_view(pool->roster, &view);
    for (unsigned i = 0; i < view.count; i++) {
        if (is_given_up(pool, &view.members[i]))
            ++*(view.members[i].meta_only ? &now.meta_given_up : &now.given_up);
        now.spares += view.members[i].online && view.members[i].role == ROLE_SPARE;
    }
    return now;
}

bool trigger_is_due(struct pool *pool, bool eager)
{
    struct trigger *trigger = pool->trigger;
    struct rebuild_inputs *last = &trigger->attempted;
    struct rebuild_inputs now = rebuild_inputs_now(pool);
    bool failed = job_snapshot(pool, JOB_REBUILD).state == JOB_FAILED;

    GUARD(&trigger->lock);
    last->spares = MIN(last->spares, now.spares);
    if (now.given_up > last->given_up || now.meta_given_up > last->meta_given_up ||
        (now.given_up > 0 && now.spares > last->spares))
        return true;
    if (now.roster_epoch == last->roster_epoch && now.chunks_marked == last->chunks_marked)
        return failed && clock_ms() - trigger->attempted_ms > RETRY_MS;
    if (trigger->changed_ms == 0)
        trigger->changed_ms = clock_ms();
    return eager || clock_ms() - trigger->changed_ms >= HEAL_DELAY_MS;
}

bool trigger_note_attempt(struct pool *pool, struct rebuild_inputs inputs)
{
    struct trigger *trigger = pool->trigger;

    GUARD(&trigger->lock);
    bool changed = inputs.roster_epoch != trigger->attempted.roster_epoch ||
                   inputs.given_up != trigger->attempted.given_up;
    if (inputs.given_up > trigger->attempted.given_up ||
        inputs.chunks_marked > trigger->attempted.chunks_marked)
        sleep_wake_chunk_holders(pool->roster);
    trigger->attempted = inputs;
    trigger->attempted_ms = clock_ms();
    trigger->changed_ms = 0;
    return changed;
}

void trigger_forget_attempt(struct pool *pool)
{
    trigger_note_attempt(pool, (struct rebuild_inputs){.roster_epoch = UINT64_MAX});
}
