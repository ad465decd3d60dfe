#include "members/former.h"

#define LOOK_EVERY_MS 1000

struct lookout {
    struct disk *disk;
    struct lookout *next;
    atomic_bool wanted;
    atomic_bool turned_up;

    /* Under the lock. */
    struct survey *survey;
    uint64_t asked_ms;
};

struct former {
    struct lock lock;
    _Atomic(struct lookout *) first; /* the list only grows, at its head, so it is read unlocked */
};

struct former *former_new(void)
{
    struct former *former = NEW(struct former);

    lock_init(&former->lock, RANK_MONITOR);
    return former;
}

void former_free(struct former *former)
{
    for (struct lookout *lookout = former->first, *next; lookout; lookout = next) {
        next = lookout->next;
        op_drop((struct disk_op *)lookout->survey);
        disk_close(lookout->disk);
        free(lookout);
    }
    free(former);
}

void former_watch_for(struct roster *roster, uint32_t id, const char *path)
{
    GUARD(&roster->former->lock);
    struct lookout *lookout = roster->former->first;
    while (lookout && lookout->disk->id != id)
        lookout = lookout->next;
    if (!lookout && path) {
        lookout = NEW(struct lookout);
        lookout->disk = disk_new(path, &roster->options);
        lookout->disk->id = id;
        lookout->next = roster->former->first;
        roster->former->first = lookout;
    }
    if (lookout)
        lookout->wanted = path != NULL;
}

unsigned former_list_turned_up(struct roster *roster, struct disk *disks[], unsigned capacity)
{
    unsigned count = 0;

    for (struct lookout *at = roster->former->first; at && count < capacity; at = at->next) {
        if (at->wanted && at->turned_up)
            disks[count++] = at->disk;
    }
    return count;
}

static void take_answer(struct roster *roster, struct lookout *lookout)
{
    const struct label *found = op_wait(&lookout->survey->op) == 0 ? lookout->survey->label : NULL;
    const char *path = lookout->disk->path;
    bool there = found && memcmp(found->pool_id, roster->pool_id, POOL_ID_BYTES) == 0 &&
                 found->disk_id == lookout->disk->id;

    if (there && !lookout->turned_up)
        announce(&roster->options.listener, EVENT_DISK_BACK, path,
                 "%s is back, but has left the pool; mendfs add takes it back", path);
    lookout->turned_up = there;
    op_drop(&lookout->survey->op);
    lookout->survey = NULL;
}

void former_look(struct roster *roster, bool eager)
{
    GUARD(&roster->former->lock);
    for (struct lookout *lookout = roster->former->first; lookout; lookout = lookout->next) {
        if (!lookout->wanted)
            continue;
        if (!lookout->survey && (eager || clock_ms() - lookout->asked_ms >= LOOK_EVERY_MS)) {
            lookout->asked_ms = clock_ms();
            lookout->survey = survey_start(lookout->disk, false);
        }
        if (lookout->survey && eager)
            (void)op_wait_briefly(&lookout->survey->op);
        if (lookout->survey && op_is_done(&lookout->survey->op))
            take_answer(roster, lookout);
    }
}
