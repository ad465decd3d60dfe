/*
 * The algebra in which the code is solved.
 *
 * Every equation of the code holds for all rows x alike, so it is written once, as a sum of terms
 * `factor * plane[x + shift]`. A plane is one layer of a chunk, or scratch space. A sum whose
 * planes are ignored is an operator. Shifts commute, so operators multiply like polynomials.
 *
 * A zeroed sum is empty. Running out of memory sets `failed`, which spreads to every sum made from
 * that one, so that a caller need only check the last.
 */
#ifndef CODE_SUM_H
#define CODE_SUM_H

#include "code/code.h"

/* In place of a chunk number. The layer then tells the scratch planes apart. */
#define MC_SCRATCH MENDCODE_MAX_CHUNKS

struct mc_plane {
    uint8_t chunk;
    uint8_t layer;
};

struct mc_term {
    uint64_t shift;
    struct mc_plane plane;
    uint8_t factor;
};

struct mc_sum {
    struct mc_term *terms;
    size_t count;
    size_t capacity;
    bool failed;
};

static inline struct mc_plane mc_plane(unsigned chunk, unsigned layer)
{
    return (struct mc_plane){(uint8_t)chunk, (uint8_t)layer};
}

static inline bool mc_same_plane(struct mc_plane a, struct mc_plane b)
{
    return a.chunk == b.chunk && a.layer == b.layer;
}

/* Leaves the sum empty. */
void mc_sum_free(struct mc_sum *sum);
void mc_sum_add(struct mc_sum *sum, uint8_t factor, struct mc_plane plane, uint64_t shift);
/* Adds the operator `left` applied to `right`. */
void mc_sum_add_product(const struct mendcode *code, struct mc_sum *sum, const struct mc_sum *left,
                        const struct mc_sum *right);
/* The same, for an operator of one term. */
void mc_sum_add_scaled(const struct mendcode *code, struct mc_sum *sum, uint8_t factor,
                       uint64_t shift, const struct mc_sum *right);
/* Sorts by plane, merges like terms and drops those that cancel. */
void mc_sum_simplify(struct mc_sum *sum);
/* Replaces every use of `plane` with `value`. */
void mc_sum_substitute(const struct mendcode *code, struct mc_sum *sum, struct mc_plane plane,
                       const struct mc_sum *value);
/* The inverse of an operator that has one. */
struct mc_sum mc_sum_invert(const struct mendcode *code, const struct mc_sum *unit);

#endif
