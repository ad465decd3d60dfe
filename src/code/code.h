/*
 * The shape of a code: its rows, their digits, and where they lie in a chunk.
 *
 *   base    q, which is r unless a Clay code has fewer than n - 1 helpers
 *   row     a number below q^t, within one layer
 *   digits  a row written in base q, two bits to a digit, digit 0 lowest
 *   shift   digits to add to a row's digits, each modulo q
 *   place   where a row of some layer lies in its chunk; the public interface counts in these
 */
#ifndef CODE_CODE_H
#define CODE_CODE_H

#include "code/field.h"
#include "code/mendcode.h"

enum {
    MC_MAX_DIGITS = 20,
    MC_DIGIT_MASK = 3,
};

struct mendcode {
    unsigned data;
    unsigned parity;
    unsigned base;
    unsigned helpers; /* 0 unless it is a Clay code */
    unsigned zeros;   /* its nodes that are not stored */
    unsigned digits;  /* 0 whenever there is only one row */
    unsigned layers;  /* `parity` if coupled, else 1 */
    unsigned layer_rows;
    unsigned weight[MC_MAX_DIGITS + 1]; /* q^d */
    uint8_t coefficient[MENDCODE_MAX_PARITY][MENDCODE_MAX_CHUNKS];
    mc_dot_fn *dot;
    uint64_t *digits_of; /* by row */
    uint32_t *place_of;  /* by layer * layer_rows + row */
    uint32_t *row_at;    /* the inverse of place_of */
};

/* As mendcode_new, with the back end given. */
int mc_code_new(const struct mendcode_params *params, mc_dot_fn *dot, struct mendcode **code);

static inline bool mc_is_clay(const struct mendcode *code)
{
    return code->helpers > 0;
}

static inline uint64_t mc_bit(unsigned chunk)
{
    return UINT64_C(1) << chunk;
}

static inline unsigned mc_count(uint64_t set)
{
    return (unsigned)__builtin_popcountll(set);
}

static inline uint64_t mc_data_chunks(const struct mendcode *code)
{
    return mc_bit(code->data) - 1;
}

static inline uint64_t mc_all_chunks(const struct mendcode *code)
{
    return mc_bit(code->data + code->parity) - 1;
}

static inline uint64_t mc_parity_chunks(const struct mendcode *code)
{
    return mc_all_chunks(code) & ~mc_data_chunks(code);
}

/* Whether `lost` names only chunks of the code, and few enough to decode. */
static inline bool mc_decodable(const struct mendcode *code, uint64_t lost)
{
    return !(lost & ~mc_all_chunks(code)) && mc_count(lost) <= code->parity;
}

/* `amount` in the digit that a data chunk owns, and 0 in the others. */
static inline uint64_t mc_in_digit(const struct mendcode *code, unsigned chunk, unsigned amount)
{
    return code->digits ? (uint64_t)amount << 2 * (chunk % code->digits) : 0;
}

static inline unsigned mc_shift_row(const struct mendcode *code, unsigned row, uint64_t shift)
{
    const unsigned low_bits = 0x55555555;

    /* In base 4 a row is its own digits, and they can all be added at once. */
    if (code->base == 4)
        return row ^ (unsigned)shift ^ (row & (unsigned)shift & low_bits) << 1;

    uint64_t digits = code->digits_of[row];

    while (shift) {
        unsigned digit = (unsigned)__builtin_ctzll(shift) / 2;
        unsigned amount = shift >> 2 * digit & MC_DIGIT_MASK;
        unsigned value = digits >> 2 * digit & MC_DIGIT_MASK;

        row += amount * code->weight[digit];
        row -= value + amount >= code->base ? code->weight[digit + 1] : 0;
        shift ^= (uint64_t)amount << 2 * digit;
    }
    return row;
}

#endif
