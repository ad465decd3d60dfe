/* What the rebuild of a disk would cost the others, by each code that a pool could use. */
#ifndef MENDFS_CLI_CODE_FORECAST_H
#define MENDFS_CLI_CODE_FORECAST_H

#include "code/general/linear.h"
#include "disk/options.h"

/* Three permutation codes, and Clay with each number of helpers. */
#define MAX_CHOICES (3 + MENDCODE_MAX_PARITY - 1)

/* For full stripes. The disk time is that of hard disks, over Reed-Solomon's. */
struct forecast {
    struct pool_shape shape;
    unsigned rows;
    uint64_t stripe_size;
    double chunks_read; /* these two are means over the chunk that is lost */
    double disk_time;
    double disk_time_of[LINEAR_MAX_CHUNKS];
};

/* A stripe size of 0 stands for what `create` would choose on hard disks. Fails as geometry_full.
 */
int forecast_make(const struct pool_shape *shape, struct forecast *forecast);
/* One for each code that would work in place of this shape's, the default first. Returns how many.
 */
size_t forecast_choices(const struct pool_shape *shape, struct forecast choices[MAX_CHOICES]);

struct code_options {
    char text[64];
};

/* What selects its code on the command line. */
struct code_options forecast_options(const struct forecast *forecast);

#endif
