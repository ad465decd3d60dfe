/*
 * What goes wrong only where long and size_t have 32 bits. Debian has no Criterion for ARM.
 *
 *   narrow waits       latches sleep until they time out or are set
 *   narrow waits-old   the same, on a kernel without the calls for 64-bit time
 *   narrow stripes     a stripe's sizes are exact, or it is refused
 */
#include "stripe/geometry.h"
#include "util/thread.h"

#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

#define CHECK(condition) check(condition, #condition)

static bool kernel_is_old;

static void check(bool holds, const char *condition)
{
    if (!holds) {
        fprintf(stderr, "does not hold: %s\n", condition);
        exit(EXIT_FAILURE);
    }
}

long __real_syscall(long number, ...);
long __wrap_syscall(long number, void *word, int operation, int value, void *timeout);

long __wrap_syscall(long number, void *word, int operation, int value, void *timeout)
{
    if (kernel_is_old && number != SYS_futex) {
        errno = ENOSYS;
        return -1;
    }
    return __real_syscall(number, word, operation, value, timeout);
}

static void *set_soon(void *latch)
{
    usleep(50000);
    latch_set(latch);
    return NULL;
}

static void check_waits(void)
{
    struct latch latch = {0};
    pthread_t thread;
    uint64_t start_ms = clock_ms();

    CHECK(!latch_wait_ms(&latch, 100));
    CHECK(clock_ms() - start_ms >= 100);

    /* A wake that is lost ends in the alarm. The seconds of this wait do not fit 32 bits. */
    alarm(60);
    CHECK(thread_start(&thread, "setter", set_soon, &latch) == 0);
    CHECK(latch_wait_ms(&latch, 1000 * BIT(32)));
    CHECK(pthread_join(thread, NULL) == 0);
}

static void check_shape(const struct pool_shape *shape)
{
    struct geometry full;
    int rc = geometry_full(shape, &full);
    uint64_t least_memory = shape->stripe_size / shape->data * (shape->data + shape->parity);

    if (rc < 0) {
        CHECK(rc == -EOVERFLOW || shape->stripe_size == MAX_STRIPE_DATA);
        CHECK(least_memory > GIB);
        return;
    }
    uint64_t chunk_size = (uint64_t)full.rows * full.row_size;
    CHECK(geometry_data_size(&full) == shape->data * chunk_size);
    CHECK(geometry_data_size(&full) >= shape->stripe_size);
    CHECK(geometry_chunks(&full) * chunk_size <= PTRDIFF_MAX);
}

static void check_stripes(void)
{
    struct pool_shape shapes[] = {
        {MENDCODE_RS, 1, 4, 0, .stripe_size = 0},
        {MENDCODE_RS, 32, 1, 0, .stripe_size = 0},
        {MENDCODE_COUPLED, 4, 2, 4, .stripe_size = 0},
        {MENDCODE_COUPLED, 6, 3, 4, .stripe_size = 0},
    };
    struct geometry geometry;

    for (struct pool_shape *shape = shapes; shape < shapes + COUNT_OF(shapes); shape++) {
        for (shape->stripe_size = MIB; shape->stripe_size <= 4 * GIB; shape->stripe_size *= 2)
            check_shape(shape);
    }
    CHECK(geometry_make(shapes, MENDCODE_RS, 0, 4 * GIB, &geometry) == -EOVERFLOW);
    /* Here it is the rows that make the stripe large. */
    CHECK(geometry_full(&(struct pool_shape){MENDCODE_PLAIN, 16, 2, 16, .stripe_size = MIB},
                        &geometry) == -EOVERFLOW);
}

int main(int argc, char **argv)
{
    CHECK(argc == 2 && SIZE_MAX == UINT32_MAX);
    kernel_is_old = strcmp(argv[1], "waits-old") == 0;
    if (kernel_is_old || strcmp(argv[1], "waits") == 0)
        check_waits();
    else if (strcmp(argv[1], "stripes") == 0)
        check_stripes();
    else
        return EXIT_FAILURE;
    return EXIT_SUCCESS;
}
