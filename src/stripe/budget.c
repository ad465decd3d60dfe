#include "stripe/budget.h"

#include "util/thread.h"

/* With the caches, this keeps a daemon with stripes of the default size under 512 MiB. */
#define LEAST_TOTAL (400 * MIB)
#define LEAST_FOR_CLAIMS (256 * MIB)
/* The writer may be waiting for a disk that hangs. */
#define WRITER_PATIENCE_MS 3000
#define POLL_MS 100

struct budget {
    _Atomic uint64_t stripe; /* a full one, with its parity */
    _Atomic uint64_t claimed;
    atomic_uint writer_stripes;

    struct lock lock;
    pthread_cond_t changed;
    uint64_t next_ticket;
    uint64_t serving;
};

static _Thread_local uint64_t own_claims;

struct budget *budget_new(void)
{
    struct budget *budget = NEW(struct budget);

    lock_init(&budget->lock, RANK_STATE);
    return budget;
}

void budget_provide_for(struct budget *budget, const struct geometry *full)
{
    budget->stripe = geometry_memory(full);
}

/* The extra sixth lets two repairs overlap at 4+2. */
static uint64_t for_claims(const struct budget *budget)
{
    uint64_t stripe = budget->stripe;

    return MAX(stripe + stripe / 6, LEAST_FOR_CLAIMS);
}

struct pool_shape budget_fit_shape(struct pool_shape shape, uint64_t memory)
{
    while (shape.stripe_size >= 2 * DEFAULT_STRIPE_SIZE &&
           2 * shape.stripe_size / shape.data * (shape.data + shape.parity) > memory / 4)
        shape.stripe_size /= 2;
    return shape;
}

unsigned budget_for_writer(struct budget *budget)
{
    uint64_t stripe = budget->stripe;

    return (unsigned)MAX(excess(MAX(2 * stripe, LEAST_TOTAL), budget->claimed) / stripe, 1);
}

void budget_note_writer(struct budget *budget, unsigned stripes)
{
    if (stripes >= atomic_exchange(&budget->writer_stripes, stripes))
        return;
    GUARD(&budget->lock);
    pthread_cond_broadcast(&budget->changed);
}

static void wait_for_room(struct budget *budget, uint64_t bytes)
{
    uint64_t ticket = budget->next_ticket++;

    while (ticket != budget->serving ||
           (budget->claimed > 0 && budget->claimed + bytes > for_claims(budget)))
        lock_wait_ms(&budget->lock, &budget->changed, POLL_MS);
    budget->serving++;
    pthread_cond_broadcast(&budget->changed);
}

static void wait_for_writer(struct budget *budget)
{
    uint64_t until_ms = clock_ms() + WRITER_PATIENCE_MS;

    while (budget->writer_stripes > budget_for_writer(budget) && clock_ms() < until_ms)
        lock_wait_ms(&budget->lock, &budget->changed, POLL_MS);
}

void budget_claim(struct budget *budget, uint64_t bytes)
{
    GUARD(&budget->lock);
    if (own_claims == 0)
        wait_for_room(budget, bytes);
    budget->claimed += bytes;
    if (own_claims == 0)
        wait_for_writer(budget);
    own_claims += bytes;
}

void budget_release(struct budget *budget, uint64_t bytes)
{
    GUARD(&budget->lock);
    assert(bytes <= own_claims);
    own_claims -= bytes;
    budget->claimed -= bytes;
    pthread_cond_broadcast(&budget->changed);
}
