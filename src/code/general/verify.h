/* Checks a code by the ranks of its matrices, trusting nothing about how it was made. */
#ifndef CODE_GENERAL_VERIFY_H
#define CODE_GENERAL_VERIFY_H

#include "code/general/linear.h"

/* Rows in all the data chunks together. */
#define VERIFY_MAX_ROWS 5000
/*
 * Cells in the matrices of all the loss patterns together, and again of all the choices of helpers.
 * A tiny matrix counts as 2048.
 */
#define VERIFY_MAX_CELLS 400000000

struct repair_cost {
    size_t bandwidth; /* rows sent: the sum of the ranks of the helpers' matrices */
    size_t access;    /* rows read: the sum of their non-zero columns */
};

struct verdict {
    bool mds;
    /* What the parities send of the other data lies within what that data sends itself. */
    bool aligned;
    /*
     * What is left then determines a lost data chunk. So does what is sent, for a lost parity, and
     * for every other choice of helpers.
     */
    bool reconstructs;
    struct repair_cost repair[LINEAR_MAX_CHUNKS];
};

/* Whether a code of this size is within the limits above. */
bool verify_fits(unsigned data, unsigned parity, size_t rows);

/* 1 if any k chunks determine the data, else 0. Like verify_code, -E2BIG if it does not fit. */
int verify_mds(const struct linear_code *code);
int verify_code(const struct linear_code *code, struct verdict *verdict);

#endif
