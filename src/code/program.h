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

/* In each layer a lost chunk takes at most a syndrome, a numerator and the step that gives it. */
#define MC_MAX_STEPS (MENDCODE_MAX_PARITY * 3 * MENDCODE_MAX_PARITY)

struct mc_step {
    struct mc_plane target;
    uint64_t shift;
    struct mc_sum sum;
    /* With a factor: also twin[x] = target[x] + twin_factor * the plane of the last term. */
    struct mc_plane twin;
    uint8_t twin_factor;
};

struct mc_program {
    const struct mendcode *code;
    uint64_t spanned; /* a mask of digits */
    uint64_t pinned;  /* a mask of digits: only rows in which they are 0 are run */
    unsigned count;
    struct mc_step steps[MC_MAX_STEPS];
};

/* Appends a step, and returns its empty sum to be filled. */
struct mc_sum *mc_program_step(struct mc_program *program, struct mc_plane target, uint64_t shift);
/* Gives the last step a twin, which no later step may read. */
void mc_program_twin(struct mc_program *program, struct mc_plane twin, uint8_t factor);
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
