#include "util/awake.h"

#include "util/thread.h"

uint64_t awake_ms(void)
{
    static struct lock lock = LOCK_OF_RANK(RANK_LEAF);
    static uint64_t read_ms;
    static uint64_t counted_ms;

    GUARD(&lock);
    uint64_t now_ms = clock_ms();
    if (now_ms - read_ms <= AWAKE_GAP_MS)
        counted_ms += now_ms - read_ms;
    read_ms = now_ms;
    return counted_ms;
}
