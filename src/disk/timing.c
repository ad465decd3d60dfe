#include "disk/timing.h"

/* A hard disk moves this much in about the time that the seeks of one operation take. */
#define BYTES_PER_OPERATION (4 * MIB)

void timing_note(struct timing *timing, uint64_t start_ms, uint64_t end_ms, uint64_t bytes)
{
    if (start_ms < timing->last_ms)
        return;
    timing->samples_ms[timing->count++ % TIMING_SAMPLES] =
        (end_ms - start_ms) * BYTES_PER_OPERATION / (BYTES_PER_OPERATION + bytes);
    timing->last_ms = end_ms;
}

void timing_skip(struct timing *timing, uint64_t now_ms)
{
    timing->last_ms = now_ms;
}

uint64_t timing_usual_ms(const struct timing *timing)
{
    uint64_t samples_ms[TIMING_SAMPLES];

    memcpy(samples_ms, timing->samples_ms, sizeof(samples_ms));
    return median(samples_ms, TIMING_SAMPLES);
}
