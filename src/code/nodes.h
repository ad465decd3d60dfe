/*
 * The definition of the Clay code.
 *
 *   node       a data chunk, a chunk of zeros that is not stored, or a parity, in that order
 *   group      q nodes in a row, which own one digit: node v is member v mod q of group v div q
 *   partner    of a node in some row: the member of its group that the row's digit names
 *   uncoupled  U[v][z] = C[v][z] + 2 * C[partner][z with that digit naming v], where C is stored;
 *              or just C[v][z], for a node that is its own partner
 *
 * In each row the uncoupled values of all the nodes are a word of a Reed-Solomon code.
 */
#ifndef CODE_NODES_H
#define CODE_NODES_H

#include "code/sum.h"

enum {
    MC_COUPLING = 2,
    /* In place of a layer: the plane holds the uncoupled values of a node, not of a chunk. */
    MC_UNCOUPLED = UINT8_MAX,
};

static inline unsigned mc_nodes(const struct mendcode *code)
{
    return code->data + code->zeros + code->parity;
}

static inline bool mc_is_stored(const struct mendcode *code, unsigned node)
{
    return node < code->data || node >= code->data + code->zeros;
}

static inline unsigned mc_chunk_of(const struct mendcode *code, unsigned stored_node)
{
    return stored_node < code->data ? stored_node : stored_node - code->zeros;
}

static inline unsigned mc_node_of(const struct mendcode *code, unsigned chunk)
{
    return chunk < code->data ? chunk : chunk + code->zeros;
}

/* `amount` in the digit of a node's group, and 0 in the others. */
static inline uint64_t mc_in_group_digit(const struct mendcode *code, unsigned node,
                                         unsigned amount)
{
    return (uint64_t)amount << 2 * (node / code->base);
}

static inline unsigned mc_partner(const struct mendcode *code, unsigned node, uint64_t digits)
{
    unsigned group = node / code->base;

    return group * code->base + (unsigned)(digits >> 2 * group & MC_DIGIT_MASK);
}

/* A row of a chunk or of scratch space, numbered through all its layers. */
struct mc_operand {
    unsigned chunk;
    unsigned row;
    bool coupled; /* it counts MC_COUPLING times */
};

/* Lists the operands that add up to a row of a plane, for any code, and returns how many. */
static inline unsigned mc_resolve(const struct mendcode *code, struct mc_plane plane, unsigned row,
                                  struct mc_operand operands[2])
{
    if (plane.layer != MC_UNCOUPLED) {
        operands[0] = (struct mc_operand){plane.chunk, plane.layer * code->layer_rows + row, false};
        return 1;
    }

    unsigned node = plane.chunk;
    unsigned partner = mc_partner(code, node, code->digits_of[row]);
    unsigned weight = code->weight[node / code->base];
    unsigned count = 0;

    if (mc_is_stored(code, node))
        operands[count++] = (struct mc_operand){mc_chunk_of(code, node), row, false};
    if (partner != node && mc_is_stored(code, partner))
        operands[count++] = (struct mc_operand){mc_chunk_of(code, partner),
                                                row + node * weight - partner * weight, true};
    return count;
}

/* What a term's factor comes to for one of its operands. */
static inline uint8_t mc_operand_factor(struct mc_operand operand, uint8_t factor)
{
    return operand.coupled ? mc_double(factor) : factor;
}

/* No row of a sum has more operands than this. */
static inline size_t mc_most_operands(const struct mc_sum *sum)
{
    size_t most = sum->count;

    for (size_t i = 0; i < sum->count; i++)
        most += sum->terms[i].plane.layer == MC_UNCOUPLED;
    return most;
}

#endif
