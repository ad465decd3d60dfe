/* The programs of the Clay code, which nodes.h defines. Sets are of chunks. */
#ifndef CODE_CLAY_H
#define CODE_CLAY_H

#include "code/program.h"

/*
 * Fills an empty program with the steps that give `wanted` without `lost`. With fewer than r lost
 * it may read any of the others. Each step writes one row of a block, after the rows that it reads.
 */
void mc_clay_decode(struct mc_program *program, uint64_t lost, uint64_t wanted);

/* As mendcode_helpers, for a chunk of the code. */
uint64_t mc_clay_helpers(const struct mendcode *code, unsigned lost, uint64_t absent);
/* Whether each helper gives this row. */
bool mc_clay_reads(const struct mendcode *code, unsigned lost, unsigned row);
/* Fills an empty program, for helpers that mc_clay_helpers could have chosen. */
void mc_clay_repair(struct mc_program *program, unsigned lost, uint64_t helpers);

#endif
