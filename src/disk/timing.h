/* How long a disk has lately taken over its reads, or over its writes. Not locked. */
#ifndef MENDFS_DISK_TIMING_H
#define MENDFS_DISK_TIMING_H

#include "util/base.h"

#define TIMING_SAMPLES 5

/* All zeros has no samples. */
struct timing {
    uint64_t samples_ms[TIMING_SAMPLES];
    uint64_t count;
    uint64_t last_ms; /* when the last sample ended */
};

/* Notes an operation. Of several that ran at once, and so met the same delay, only one counts. */
void timing_note(struct timing *timing, uint64_t start_ms, uint64_t end_ms, uint64_t bytes);
/* Has the operations that began before now count for nothing. */
void timing_skip(struct timing *timing, uint64_t now_ms);
/* What most of the samples took at least, so that a spin-up or one stall counts for nothing. */
uint64_t timing_usual_ms(const struct timing *timing);

#endif
