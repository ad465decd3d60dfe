/* Comparing the mirrors with the page map, and mending them from each other. */
#ifndef MENDFS_MIRROR_VERIFY_H
#define MENDFS_MIRROR_VERIFY_H

#include "mirror/slice.h"

struct mirror_faults {
    uint64_t
        repairable; /* copies of pages and blocks of maps; mended unless the pool is read-only */
    uint64_t lost;  /* pages that could not be had from any mirror */
};

/* Verifies every page of every mirror, as the disks themselves hold it. */
void verify_mirrors(struct mirrors *mirrors, struct mirror_faults *faults);

/* The rest need `write_lock`. */

/* Does that for the slice after the first `done` pages, and returns how many it covered. */
uint32_t verify_slice(struct mirrors *mirrors, uint32_t done, struct mirror_faults *faults);
/*
 * Copies that slice to the mirror that is joining, and reads it back. Returns how many pages it
 * covered. It passes over a page that is proved lost, and fails for any other that it cannot get.
 */
int verify_copy_slice(struct mirrors *mirrors, uint32_t done);
/*
 * Looks for the lost pages again, also in the files of former mirrors, and restores those it
 * finds.
 */
void verify_seek_lost(struct mirrors *mirrors);

#endif
