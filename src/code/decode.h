#ifndef CODE_DECODE_H
#define CODE_DECODE_H

#include "code/program.h"

/*
 * Appends the steps that give the data chunks in `lost` from the other data chunks and from as many
 * `parities`, a set in which bit j stands for parity j.
 */
void mc_solve_data(struct mc_program *program, uint64_t lost, unsigned parities);

#endif
