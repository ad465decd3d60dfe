#ifndef CODE_GFNI_H
#define CODE_GFNI_H

#include "code/field.h"

/* The dot product for x86 processors with AVX-512 and GFNI, or NULL on any other. Call it once. */
mc_dot_fn *mc_gfni_init(uint8_t (*multiply)(uint8_t a, uint8_t b));

#endif
