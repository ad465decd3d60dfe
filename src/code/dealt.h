/*
 * For a stripe whose data is dealt to the data chunks in turn, a unit at a time. This is not part
 * of the library's interface.
 */
#ifndef CODE_DEALT_H
#define CODE_DEALT_H

#include "code/mendcode.h"

/*
 * As mendcode_encode, from `data` in the order in which it was dealt. A unit is whole rows that
 * divide a chunk, or divides a row. The parity chunks lie one after another.
 */
int mc_encode_dealt(const struct mendcode *code, uint8_t *data, size_t unit_size, uint8_t *parity,
                    size_t row_size);

/*
 * As mendcode_recipe_new, with only that chunk lost. A row may have one source more, but it has the
 * same row of the other data chunks, which a reader in order needs at the same time anyway.
 * There is no such recipe for MENDCODE_CLAY.
 */
int mc_recipe_in_step(const struct mendcode *code, unsigned chunk, struct mendcode_recipe **recipe);

#endif
