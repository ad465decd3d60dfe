/* `mendfs code`: a layout, what is found out about it, and the ways to show that. */
#ifndef MENDFS_CLI_CODE_LAYOUT_H
#define MENDFS_CLI_CODE_LAYOUT_H

#include "cli/code/forecast.h"
#include "code/general/tensor.h"
#include "code/general/verify.h"
#include "stripe/geometry.h"

#define CODE_TEXT(macro) CODE_QUOTE(macro)
#define CODE_QUOTE(value) #value
#define CODE_VERIFY_LIMIT                                                    \
    "the limit is " CODE_TEXT(VERIFY_MAX_ROWS) " data rows, and " CODE_TEXT( \
        VERIFY_MAX_CELLS) " matrix cells over all losses"

struct layout {
    const char *name;
    struct tensor_shape shape;
    unsigned helpers; /* 0 unless the code is Clay */
    size_t rows;
    struct repair_cost repair[LINEAR_MAX_CHUNKS];

    /* Only for the codes that a pool can use. */
    struct mendcode *fast;
    struct geometry stripe;

    /* Only for hard disks. */
    struct forecast forecast;
    struct forecast choices[MAX_CHOICES];
    size_t choice_count;

    /* Only if the code is small enough. */
    bool verified;
    struct linear_code matrices;
    struct verdict verdict;
};

static inline unsigned layout_chunks(const struct layout *layout)
{
    return layout->shape.data + layout->shape.parity;
}

/* In a repair at the bound, each helper gives one row in so many. */
static inline unsigned layout_base(const struct layout *layout)
{
    return layout->helpers ? layout->helpers - layout->shape.data + 1 : layout->shape.parity;
}

/* Whether the repair of chunk `lost` reads a row of `helper`, counting rows as they are stored. */
bool layout_reads(const struct layout *layout, unsigned lost, unsigned helper, size_t row);

void layout_print_text(const struct layout *layout);
int layout_print_json(const struct layout *layout);
void layout_draw_text(const struct layout *layout, unsigned lost);
void layout_draw_svg(const struct layout *layout, unsigned lost);

#endif
