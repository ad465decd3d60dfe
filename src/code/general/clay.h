/* The Clay code as matrices, solved from its parity checks. */
#ifndef CODE_GENERAL_CLAY_H
#define CODE_GENERAL_CLAY_H

#include "code/general/linear.h"

/* For up to four parities, and data < helpers < data + parity. Returns as tensor_build does. */
int build_clay(unsigned data, unsigned parity, unsigned helpers, struct linear_code *code);

#endif
