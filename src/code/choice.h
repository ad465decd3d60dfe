/* Which back ends may be used. The library prints nothing, so mendfs asks here what to log. */
#ifndef CODE_CHOICE_H
#define CODE_CHOICE_H

#include "code/field.h"

struct mc_choice {
    /* Of those that pass the self-test. */
    const struct mc_backend *fastest;
    const struct mc_backend *most_portable;
    const struct mc_backend *failed[MC_MAX_BACKENDS];
    size_t failed_count;
};

/*
 * Tests every back end, unless that has been done. -EIO if none passes; after -ENOMEM the next call
 * tries again. Any thread may call it.
 */
int mc_choose(struct mc_choice *choice);

#endif
