/*
 * A program is a list of steps `target[x + shift] = sum`, to be carried out for every row x.
 * Encoding, decoding and repair differ only in the program that they write.
 *
 * The rows that differ only in the `spanned` digits form a block. All steps run on one block before
 * the next begins, so a plane that a step writes may later be read at shifts in those digits only.
 * In return scratch space holds just a few columns of one block. A step must not read its target.
 */
#ifndef CODE_PROGRAM_H
#define CODE_PROGRAM_H

#include "code/sum.h"

#define MC_MAX_BLOCK_ROWS 256 /* r^r */

struct mc_step {
    struct mc_plane target;
    uint64_t shift;
    struct mc_sum sum;
    /* With a factor: also twin[x] = target[x] + twin_factor * the plane of the last term. */
    struct mc_plane twin;
    uint8_t twin_factor;
    bool joined; /* to the step before it */
};

/* Start with `code` set and the rest zero. */
struct mc_program {
    const struct mendcode *code;
    uint64_t spanned; /* a mask of digits */
    uint64_t
        pinned; /* the same: only rows in which they are 0 are run. All spanned ones or none. */
    unsigned count;
    unsigned capacity;
    struct mc_step *steps;
    bool failed;             /* memory ran out... */
    struct mc_sum discarded; /* ...and this took the terms of the steps that found no room */
};

/* Appends a step, and returns its empty sum, to be filled before the next is appended. */
struct mc_sum *mc_program_step(struct mc_program *program, struct mc_plane target, uint64_t shift);
/* Gives the last step a twin, which no later step may read. */
void mc_program_twin(struct mc_program *program, struct mc_plane twin, uint8_t factor);
/*
 * Has the last step run together with those before it, so that their sources are read once. Up to
 * MC_MAX_OUTPUTS may be joined, which differ only in their targets and factors, and have no twin.
 */
void mc_program_join(struct mc_program *program);
void mc_program_free(struct mc_program *program);

/* Where the rows lie, and how much of each to work on. */
struct mc_layout {
    size_t row_size;
    size_t columns;
    uint64_t moved;           /* these chunks have their rows... */
    const uint32_t *place_of; /* ...where this says; the others, where the code does */
};

/* Runs the program and frees it. */
int mc_program_run(struct mc_program *program, uint8_t *const chunks[], struct mc_layout layout);

#endif
