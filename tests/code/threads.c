#include <criterion/criterion.h>
#include <pthread.h>
#include <string.h>

#include "stripe.h"

struct worker {
    pthread_t thread;
    const struct mendcode *code;
    struct stripe stripe;
    int failures;
};

static void spoil(struct stripe *stripe, unsigned chunk)
{
    memset(stripe->work[chunk], 0, stripe->chunk_size);
}

static bool is_right(const struct stripe *stripe, unsigned chunk)
{
    return memcmp(stripe->work[chunk], stripe->good[chunk], stripe->chunk_size) == 0;
}

static void *decode_and_repair(void *argument)
{
    struct worker *worker = argument;
    struct stripe *stripe = &worker->stripe;

    for (unsigned round = 0; round < 40; round++) {
        unsigned chunk = round % (stripe->chunks - 1);
        uint64_t lost = UINT64_C(3) << chunk;

        spoil(stripe, chunk);
        spoil(stripe, chunk + 1);
        worker->failures +=
            mendcode_decode(worker->code, lost, lost, stripe->work, stripe->row_size) != 0;
        worker->failures += !is_right(stripe, chunk) || !is_right(stripe, chunk + 1);

        spoil(stripe, chunk + 1);
        worker->failures +=
            mendcode_repair(worker->code, chunk + 1, stripe->work, stripe->row_size) != 0;
        worker->failures += !is_right(stripe, chunk + 1);
    }
    return NULL;
}

Test(threads, share_one_code)
{
    struct worker workers[4] = {0};

    for (size_t i = 0; i < COUNT(workers); i++) {
        workers[i].stripe =
            stripe_new((struct mendcode_params){MENDCODE_COUPLED, 4, 2, 4, 0}, 4096);
        workers[i].code = workers[0].stripe.code;
    }
    for (size_t i = 0; i < COUNT(workers); i++)
        cr_assert_eq(pthread_create(&workers[i].thread, NULL, decode_and_repair, &workers[i]), 0);
    for (size_t i = 0; i < COUNT(workers); i++)
        cr_assert_eq(pthread_join(workers[i].thread, NULL), 0);
    for (size_t i = 0; i < COUNT(workers); i++) {
        cr_assert_eq(workers[i].failures, 0);
        for (unsigned chunk = 0; chunk < workers[i].stripe.chunks; chunk++)
            stripe_check(&workers[i].stripe, chunk, 0);
        stripe_free(&workers[i].stripe);
    }
}
