/*
 * The definition of the code, as sums. With g[j][s] for parity j of layer s before coupling:
 *
 *   g[j][s][x]  = the sum over i of  c(j, i) * data[i][s][x + j in the digit of i]
 *   stored[j][s] = g[j][s]                              if j == s, or the code is not coupled
 *                  mix(j, s) * g[j][s] + g[s][j]        otherwise
 */
#ifndef CODE_EQUATIONS_H
#define CODE_EQUATIONS_H

#include "code/sum.h"

static inline bool mc_is_mixed(const struct mendcode *code, unsigned parity, unsigned layer)
{
    return code->layers > 1 && parity != layer;
}

static inline uint8_t mc_mix(unsigned parity, unsigned layer)
{
    return parity > layer ? 2 : 1;
}

/* mix(j, s) * mix(s, j) + 1 */
#define MC_MIX_DETERMINANT 3

static inline struct mc_plane mc_stored(const struct mendcode *code, unsigned parity,
                                        unsigned layer)
{
    return mc_plane(code->data + parity, layer);
}

/* Adds factor * g[parity][layer] in terms of data, leaving out the chunks in `except`. */
static inline void mc_add_from_data(const struct mendcode *code, struct mc_sum *sum, uint8_t factor,
                                    unsigned parity, unsigned layer, uint64_t except)
{
    for (unsigned chunk = 0; chunk < code->data; chunk++)
        if (!(except & mc_bit(chunk)))
            mc_sum_add(sum, mc_multiply(factor, code->coefficient[parity][chunk]),
                       mc_plane(chunk, layer), mc_in_digit(code, chunk, parity));
}

/* Adds factor * g[parity][layer] in terms of stored parities, of which it may take two. */
static inline void mc_add_from_parities(const struct mendcode *code, struct mc_sum *sum,
                                        uint8_t factor, unsigned parity, unsigned layer)
{
    if (mc_is_mixed(code, parity, layer)) {
        factor = mc_multiply(factor, mc_inverse(MC_MIX_DETERMINANT));
        mc_sum_add(sum, factor, mc_stored(code, layer, parity), 0);
        factor = mc_multiply(factor, mc_mix(layer, parity));
    }
    mc_sum_add(sum, factor, mc_stored(code, parity, layer), 0);
}

#endif
