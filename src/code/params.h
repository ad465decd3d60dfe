/* What follows from supported parameters. This is not part of the library's interface. */
#ifndef CODE_PARAMS_H
#define CODE_PARAMS_H

#include "code/mendcode.h"

/* The rows of a chunk are a power of this. */
static inline unsigned mc_base(const struct mendcode_params *params)
{
    return params->kind == MENDCODE_CLAY ? params->digits - params->data + 1 : params->parity;
}

/* Of a row's number within a layer. The field of that name gives a Clay code's helpers instead. */
static inline unsigned mc_digits(const struct mendcode_params *params)
{
    if (params->kind != MENDCODE_CLAY)
        return params->digits;
    return (params->data + params->parity - 1) / mc_base(params) + 1;
}

#endif
