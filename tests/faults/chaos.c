/*
 * A soak with real threads. Workers change trees of their own, each against its model, while disks
 * vanish, are restored from backups and forks, fail, stall, rot, lose writes and grow bad sectors,
 * never more than r at once, and the pool is reshaped. Every round ends in a crash, and some are
 * then rolled back. The seed fixes the choices made, but not how the threads interleave.
 */
#include "fs/snapshot.h"
#include "random.h"
#include "rig.h"
#include "util/thread.h"

#include <stdio.h>
#include <unistd.h>

#define WORKERS 3
#define LONGEST_WRITE (96 * KIB)
#define CALLS_PER_ROUND 400
#define EVENTS_PER_ROUND 8
#define FINAL_LOSSES 4
#define ROUNDS_PER_ROLLBACK 4
#define MARK "mark"

struct worker {
    pthread_t thread;
    uint64_t root;
    uint64_t random;
    struct history history;
    atomic_size_t synced;
    atomic_size_t done;
};

static struct rig rig;
static struct worker workers[WORKERS];
static uint64_t dice;
static atomic_bool stopping;
static atomic_uint failing;
static atomic_uint stalling;
static atomic_uint lying;
static atomic_uint writes;
/* Disks that have come to harm since the pool was last healthy. */
static unsigned harmed;

static void require(bool holds, const char *what, const struct reason *why)
{
    if (holds)
        return;
    fprintf(stderr, "chaos: %s: %s\n", what, why->text);
    _exit(1);
}

static int disturb(void *context, const struct call *call)
{
    unsigned disk = DISK(disk_of(call->path));

    (void)context;
    if (stalling & disk)
        usleep(1000);
    if ((lying & disk) && call->kind == CALL_WRITE && call->length > 0 && ++writes % 4 == 0)
        return writes % 8 ? MEMFS_IGNORE : MEMFS_MISPLACE;
    return failing & disk ? -EIO : 0;
}

static void check_tree(struct worker *worker)
{
    struct model found = {0};
    struct reason why;

    require(model_read(&found, pool_fs(rig.pool), worker->root, &why) == 0 &&
                model_equal(&found, &worker->history.now, &why),
            "reading back", &why);
    model_clear(&found);
}

static void *work(void *argument)
{
    struct worker *worker = argument;
    struct history *history = &worker->history;
    struct reason why;

    for (unsigned calls = 1; !stopping; calls++) {
        struct action action = model_invent_sharing(&history->now, &worker->random, LONGEST_WRITE);

        require(history_perform(history, pool_fs(rig.pool), worker->root, action, &why) == 0,
                "working", &why);
        worker->done = history->count;
        worker->synced = history->synced;
        if (calls % 32 == 0)
            check_tree(worker);
        /* Keeps the history short enough to search, however slow the rest is. */
        if (calls > CALLS_PER_ROUND)
            usleep(20000);
    }
    return NULL;
}

static void rot(unsigned disk)
{
    struct found_file *files;
    size_t count = memfs_find(disk_file(disk, "*").text, &files);

    for (size_t i = 0; i < count; i++) {
        if (files[i].size > 0 && random_below(&dice, 3) == 0)
            memfs_rot(files[i].path, random_below(&dice, files[i].size));
    }
    free(files);
}

static void harm(unsigned disks)
{
    unsigned disk = (unsigned)__builtin_ctz(disks);
    unsigned how = random_below(&dice, 8);

    log_line(LOG_DEBUG, "chaos: harm %u to disk %u", how, disk);
    harmed |= disks;
    if (how == 0)
        disks_unplug(disks);
    else if (how == 1)
        disks_wipe(disks);
    else if (how == 2 || how == 6)
        disks_restore(disks, how == 2 ? BACKUP : FORK, random_below(&dice, RESTORINGS),
                      random_next(&dice));
    else if (how == 7)
        lying |= disks;
    else if (how == 3)
        failing |= disks;
    else if (how == 4)
        disks_scratch(disks);
    else
        rot(disk);
}

static void heal(void)
{
    log_line(LOG_DEBUG, "chaos: heal");
    failing = lying = 0;
    disks_plug(ALL_DISKS);
    require(rig_heal(&rig) && pool_scrub(rig.pool, &rig.why) == 0 && rig_heal(&rig), "healing",
            &rig.why);
    harmed = 0;
}

static unsigned all_members(void)
{
    return DISK(rig.layout.disks + rig.layout.metas) - 1;
}

/* The pool never has less parity than at first, nor more than leaves a quorum after the harm. */
static void reshape(void)
{
    const struct layout *first = &rig.layout;
    unsigned parity = MIN(first->parity + random_below(&dice, 2), first->disks - first->parity - 1);
    struct shape_change change = {
        .data = first->disks - parity,
        .parity = parity,
        .digits = 1,
        .stripe_size = RIG_STRIPE << random_below(&dice, 3),
    };
    struct reason ignored;

    log_line(LOG_DEBUG, "chaos: reshape to %u+%u", change.data, change.parity);
    (void)pool_reshape(rig.pool, &change, &ignored);
}

static void stir(void)
{
    unsigned members = all_members();
    unsigned choice = random_below(&dice, 9);
    struct reason ignored;

    usleep(random_below(&dice, 20000));
    if (choice == 0)
        disks_back_up(disks_choose(members & ~harmed, 2, &dice));
    else if (choice == 1)
        stalling = disks_choose(members, random_below(&dice, 2), &dice);
    else if (choice == 2)
        (void)pool_clean(rig.pool, &ignored);
    else if (choice == 3)
        (void)pool_rebuild(rig.pool, &ignored);
    else if (choice == 4)
        reshape();
    else if (count_bits(harmed) < rig.layout.parity)
        harm(disks_choose(members, 1, &dice));
    else
        heal();
}

static void open_pool(void)
{
    memfs_set_hook(disturb, NULL);
    require(rig_open(&rig) == 0, "opening", &rig.why);
}

static void play_round(void)
{
    size_t least[WORKERS];
    size_t most[WORKERS];

    stopping = false;
    for (unsigned i = 0; i < WORKERS; i++) {
        workers[i].synced = workers[i].history.synced;
        workers[i].done = workers[i].history.count;
        require(thread_start(&workers[i].thread, "worker", work, &workers[i]) == 0, "starting",
                &(struct reason){"no thread"});
    }
    for (unsigned events = 1 + random_below(&dice, EVENTS_PER_ROUND); events > 0; events--)
        stir();

    for (unsigned i = 0; i < WORKERS; i++)
        least[i] = workers[i].synced;
    struct image *image = memfs_capture();
    for (unsigned i = 0; i < WORKERS; i++)
        most[i] = workers[i].done + 1;
    stopping = true;
    for (unsigned i = 0; i < WORKERS; i++)
        pthread_join(workers[i].thread, NULL);
    rig_kill(&rig, image);
    if (random_below(&dice, 3) > 0)
        memfs_cut(random_next(&dice));
    log_line(LOG_DEBUG, "chaos: crash");
    while (count_bits(harmed) < rig.layout.parity && random_below(&dice, 4) > 0)
        harm(disks_choose(all_members(), 1, &dice));

    open_pool();
    require(rig_is_consistent(&rig), "after a crash", &rig.why);
    for (unsigned i = 0; i < WORKERS; i++) {
        struct model found = {0};

        require(model_read(&found, pool_fs(rig.pool), workers[i].root, &rig.why) == 0 &&
                    history_allows(&workers[i].history, least[i], most[i], &found, &rig.why),
                "after a crash", &rig.why);
        history_restart(&workers[i].history, &found);
        model_clear(&found);
    }
}

static void have_each_worker_do(struct action action)
{
    for (unsigned i = 0; i < WORKERS; i++)
        require(history_perform(&workers[i].history, pool_fs(rig.pool), workers[i].root, action,
                                &rig.why) == 0,
                "between rounds", &rig.why);
}

/* The workers rest between rounds, so the marks of all are of one state. */
static void play_round_and_roll_back(void)
{
    struct real_name mark = snapshot_real_name(workers[0].root, MARK);

    have_each_worker_do((struct action){DO_SNAPSHOT, .path = MARK});
    play_round();
    require(pool_roll_back(rig.pool, mark.text, "undone", &rig.why) == 0 &&
                fs_snapshot_delete(pool_fs(rig.pool), "undone", &rig.why) == 0 &&
                rig_is_consistent(&rig) && rig_close(&rig),
            "rolling back", &rig.why);
    open_pool();
    for (unsigned i = 0; i < WORKERS; i++) {
        model_revert(&workers[i].history.now, MARK);
        history_restart(&workers[i].history, &workers[i].history.now);
        check_tree(&workers[i]);
    }
    have_each_worker_do((struct action){DO_DELETE_SNAPSHOT, .path = MARK});
}

static void set_up(uint64_t seed)
{
    static const struct layout layouts[] = {
        {.data = 4, .parity = 2, .disks = 6},
        {.data = 4, .parity = 3, .disks = 7},
        {.data = 4, .parity = 2, .disks = 6, .unit_size = BLOCK_BYTES, .quirks.rotates = true},
        {.data = 3, .parity = 2, .disks = 5},
        {.data = 4,
         .parity = 2,
         .disks = 6,
         .quirks = {.reports_late = true, .copies_on_write = true}},
        {.data = 4, .parity = 2, .disks = 6, .quirks.is_remote = true},
        {.data = 4, .parity = 2, .disks = 6, .metas = 3, .quirks.rotates = true},
        {.data = 3, .parity = 2, .disks = 5, .metas = 1},
    };

    require(rig_create(&rig, layouts[seed % COUNT_OF(layouts)], seed), "creating", &rig.why);
    rig.options.stepped = false;
    rig.options.commit_ms = 30;
    rig.options.rebuild_delay_ms = 10;
    rig.options.log_size = 512 * KIB;
    open_pool();
    for (unsigned i = 0; i < WORKERS; i++) {
        struct action make = {.kind = DO_MKDIR, .path = {(char)('0' + i)}};

        workers[i].random = random_next(&dice);
        require(rig_do(&rig, make) == 0 && rig_sync(&rig) == 0 &&
                    path_lookup(pool_fs(rig.pool), FS_ROOT, make.path, &workers[i].root) == 0,
                "setting up", &rig.why);
    }
    require(rig_close(&rig) && rig_fork(&rig), "forking", &rig.why);
    open_pool();
}

/* At the end, any r disks may go. */
static void finish(void)
{
    struct model all = {0};

    heal();
    require(model_read(&all, pool_fs(rig.pool), FS_ROOT, &rig.why) == 0, "reading", &rig.why);
    history_restart(&rig.history, &all);
    model_clear(&all);
    rig.options.stepped = true;
    require(rig_close(&rig), "closing", &rig.why);
    for (unsigned i = 0; i < FINAL_LOSSES; i++)
        require(rig_survives(&rig, disks_choose(disks_having(""), rig.layout.parity, &dice)),
                "at the end", &rig.why);
    for (unsigned i = 0; i < WORKERS; i++)
        history_clear(&workers[i].history);
    rig_destroy(&rig);
}

int main(int argc, char **argv)
{
    unsigned long rounds = argc > 1 ? strtoul(argv[1], NULL, 10) : 6;
    uint64_t first = argc > 2 ? strtoull(argv[2], NULL, 10) : 0;
    uint64_t last = argc > 3 ? strtoull(argv[3], NULL, 10) : first;

    for (uint64_t seed = first; seed <= last; seed++) {
        printf("chaos %lu %" PRIu64 "\n", rounds, seed);
        fflush(stdout);
        dice = seed;
        set_up(seed);
        for (unsigned long i = 0; i < rounds; i++)
            ((i + 1) % ROUNDS_PER_ROLLBACK ? play_round : play_round_and_roll_back)();
        finish();
    }
    return 0;
}
