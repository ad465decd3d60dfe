#include "cli/code/forecast.h"

#include "members/media.h"
#include "stripe/geometry.h"

#include <stdio.h>

/* A disk of 7,200 rpm, in bytes and seconds. */
#define STREAMING_RATE 200e6
#define TURN (60.0 / 7200)
#define SHORT_SEEK 1e-3
#define FINDING_A_FILE 15e-3

/* Within a track the platter must still turn past what is skipped. Beyond it, half a turn on
 * average. */
static double time_to_skip(double bytes)
{
    return bytes / STREAMING_RATE < TURN ? bytes / STREAMING_RATE : SHORT_SEEK + TURN / 2;
}

struct effort {
    double chunks;
    double seconds;
};

/* A helper's rows are read in order, after the header at the start of its file. */
static void add_helper(const struct geometry *geometry, const struct mendcode *code, unsigned lost,
                       unsigned helper, struct effort *effort)
{
    double row_size = (double)geometry->row_size;
    unsigned skipped = 0;
    unsigned read = 0;

    for (unsigned row = 0; row < geometry->rows; row++) {
        if (mendcode_repair_reads(code, lost, helper, row)) {
            effort->seconds += time_to_skip(skipped * row_size) + row_size / STREAMING_RATE;
            skipped = 0;
            read++;
        } else {
            skipped++;
        }
    }
    effort->seconds += read > 0 ? FINDING_A_FILE : 0;
    effort->chunks += (double)read / geometry->rows;
}

static int stripe_of(struct pool_shape *shape, struct geometry *geometry)
{
    int rc = geometry_full(shape, geometry);

    if (rc < 0 || shape->stripe_size > 0)
        return rc;
    media_suit_large_hdds(shape);
    return geometry_full(shape, geometry);
}

static int reed_solomon_seconds_per_byte(struct pool_shape shape, double *seconds)
{
    struct geometry geometry;

    shape.kind = MENDCODE_RS;
    shape.digits = 0;
    int rc = stripe_of(&shape, &geometry);
    if (rc == 0)
        *seconds = shape.data * (FINDING_A_FILE / (double)geometry.row_size + 1 / STREAMING_RATE);
    return rc;
}

int forecast_make(const struct pool_shape *shape, struct forecast *forecast)
{
    struct geometry geometry;
    struct mendcode *code;
    double baseline = 0;

    *forecast = (struct forecast){.shape = *shape};
    int rc = stripe_of(&forecast->shape, &geometry);
    if (rc == 0)
        rc = reed_solomon_seconds_per_byte(*shape, &baseline);
    if (rc == 0)
        rc = mendcode_new(&geometry.code, &code);
    if (rc != 0)
        return rc;
    unsigned chunks = geometry_chunks(&geometry);
    forecast->rows = geometry.rows;
    forecast->stripe_size = geometry_data_size(&geometry);
    for (unsigned lost = 0; lost < chunks; lost++) {
        struct effort effort = {0};

        for (unsigned helper = 0; helper < chunks; helper++)
            add_helper(&geometry, code, lost, helper, &effort);
        forecast->disk_time_of[lost] =
            effort.seconds / (double)geometry_chunk_size(&geometry) / baseline;
        forecast->disk_time += forecast->disk_time_of[lost] / chunks;
        forecast->chunks_read += effort.chunks / chunks;
    }
    mendcode_free(code);
    return 0;
}

static bool try_choice(struct pool_shape shape, enum mendcode_kind kind, unsigned fewer,
                       struct forecast *forecast)
{
    shape.kind = kind;
    shape.digits = mendcode_default_digits(kind, shape.data, shape.parity) - fewer;
    return forecast_make(&shape, forecast) == 0;
}

size_t forecast_choices(const struct pool_shape *shape, struct forecast choices[MAX_CHOICES])
{
    size_t count = 0;

    if (shape->parity > 1) {
        count += try_choice(*shape, MENDCODE_COUPLED, 0, &choices[count]);
        for (unsigned fewer = 0; fewer + 1 < shape->parity; fewer++)
            count += try_choice(*shape, MENDCODE_CLAY, fewer, &choices[count]);
        count += try_choice(*shape, MENDCODE_PLAIN, 0, &choices[count]);
    }
    return count + try_choice(*shape, MENDCODE_RS, 0, &choices[count]);
}

struct code_options forecast_options(const struct forecast *forecast)
{
    const struct pool_shape *shape = &forecast->shape;
    const char *name = mendcode_kind_name(shape->kind);
    struct code_options options;

    if (shape->digits == mendcode_default_digits(shape->kind, shape->data, shape->parity))
        snprintf(options.text, sizeof(options.text), "--code %s", name);
    else
        snprintf(options.text, sizeof(options.text), "--code %s --%s %u", name,
                 shape->kind == MENDCODE_CLAY ? "helpers" : "digits", shape->digits);
    return options;
}
