/* The checks that a debug build makes of locks. */
#include "util/lock.h"

#include <criterion/criterion.h>
#include <criterion/redirect.h>
#include <signal.h>

static struct lock early = LOCK_OF_RANK(RANK_COMMIT);
static struct lock late = LOCK_OF_RANK(RANK_META);

Test(lock, a_thread_that_stands_in_for_another_starts_afresh)
{
    GUARD(&late);
    struct held_locks held = locks_suspend();
    cr_expect_null(locks_suspend().locks[RANK_META]);
    lock_take(&early);
    lock_release(&early);
    locks_resume(&held);
    lock_assert_held(&late);
}

#ifdef MENDFS_DEBUG
Test(lock, taking_them_out_of_order_aborts, .signal = SIGABRT, .init = cr_redirect_stderr)
{
    lock_take(&late);
    lock_take(&early);
}

Test(lock, waiting_on_an_early_one_aborts, .signal = SIGABRT, .init = cr_redirect_stderr)
{
    lock_take(&early);
    lock_take(&late);
    lock_wait_ms(&early, &(pthread_cond_t)PTHREAD_COND_INITIALIZER, 1);
}

Test(lock, a_function_without_its_lock_aborts, .signal = SIGABRT, .init = cr_redirect_stderr)
{
    lock_take(&early);
    lock_assert_held(&late);
}
#endif
