/* The limit on the rate of a job. */
#include "fixture.h"
#include "jobs/pass.h"

#include <unistd.h>

TestSuite(pace, .fini = stop, .timeout = TEST_SECONDS);

static struct turn turn = {.kind = JOB_REBUILD};
static struct pass pass = {.turn = &turn};

static void *await_turn(void *result)
{
    *(int *)result = pass_pace(&pass, MIB);
    return NULL;
}

Test(pace, a_raised_rate_holds_for_workers_that_wait_and_for_those_that_follow)
{
    pthread_t waiter;
    int waited = 1;

    MUST(rig_create(&rig, SIX_DISKS, 1));
    rig.options.stepped = false;
    rig.options.rebuild_rate = 1;
    MUST(rig_open(&rig) == 0);
    turn.pool = rig.pool;
    pass.roster_epoch = roster_epoch(rig.pool->roster);

    MUST(thread_start(&waiter, "waiter", await_turn, &waited) == 0);
    usleep(100000);
    cr_assert_eq(pthread_tryjoin_np(waiter, NULL), EBUSY, "the rate held nobody back");
    pool_set_rebuild_rate(rig.pool, 100 * MIB);
    cr_assert_eq(pass_pace(&pass, MIB), 0);
    pthread_join(waiter, NULL);
    cr_assert_eq(waited, 0);
}
