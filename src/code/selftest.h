#ifndef CODE_SELFTEST_H
#define CODE_SELFTEST_H

#include "code/field.h"

/* Checks a back end against known answers. -EIO if it is wrong, and -ENOMEM if that is unknown. */
int mc_test_backend(mc_dot_fn *dot);

#endif
