#include "code/field.h"

#include "code/gfni.h"

#include <errno.h>
#include <gf_complete.h>
#include <pthread.h>
#include <stdalign.h>
#include <string.h>
#ifdef HAVE_ISAL
#include <isa-l/erasure_code.h>
#endif

enum {
    GF_ALIGNMENT = 16,
    GF_BLOCK = 4096,
};

static gf_t field;
static struct mc_backend backends[MC_MAX_BACKENDS];
static size_t backend_count;

uint8_t mc_multiply(uint8_t a, uint8_t b)
{
    return (uint8_t)field.multiply.w32(&field, a, b);
}

uint8_t mc_inverse(uint8_t a)
{
    return (uint8_t)field.inverse.w32(&field, a);
}

/* For a back end whose `sum` leaves out the twin. */
static void dot_by_sums(void (*sum)(const struct mc_dot *dot), const struct mc_dot *dot)
{
    const uint8_t factors[] = {1, dot->twin_factor};
    const uint8_t *const sources[] = {dot->outs[0], dot->sources[dot->count - 1]};

    sum(dot);
    if (dot->twin)
        sum(&(struct mc_dot){factors, sources, 2, dot->length, .outputs = 1, .outs = {dot->twin}});
}

/* gf-complete aborts or overruns on regions that are not aligned, so those go through a copy. */
static void sum_portable(const struct mc_dot *dot)
{
    alignas(GF_ALIGNMENT) uint8_t totals[MC_MAX_OUTPUTS][GF_BLOCK];
    alignas(GF_ALIGNMENT) uint8_t copy[GF_BLOCK];

    for (size_t done = 0; done < dot->length; done += GF_BLOCK) {
        size_t size = dot->length - done < GF_BLOCK ? dot->length - done : GF_BLOCK;
        size_t padded = (size + GF_ALIGNMENT - 1) / GF_ALIGNMENT * GF_ALIGNMENT;

        for (size_t i = 0; i < dot->count; i++) {
            const uint8_t *source = dot->sources[i] + done;

            if (size != padded || (uintptr_t)source % GF_ALIGNMENT != 0) {
                memset(copy + size, 0, padded - size);
                source = memcpy(copy, source, size);
            }
            for (unsigned o = 0; o < dot->outputs; o++)
                field.multiply_region.w32(&field, (void *)source, totals[o],
                                          dot->factors[i * dot->outputs + o], (int)padded, i > 0);
        }
        for (unsigned o = 0; o < dot->outputs; o++)
            memcpy(dot->outs[o] + done, totals[o], size);
    }
}

static void dot_portable(const struct mc_dot *dot, const struct mc_dot *next)
{
    (void)next;
    dot_by_sums(sum_portable, dot);
}

#ifdef HAVE_ISAL
enum {
    ISAL_TABLE = 32, /* the most that one factor's table takes */
    ISAL_BATCH = 128,
    ISAL_BLOCK = 1 << 30, /* lengths are ints */
};

/* Making tables for every product would be slow, so each factor's is made once. */
static uint8_t isal_tables[256][ISAL_TABLE];
static size_t isal_table_size;

static void sum_isal(const struct mc_dot *dot)
{
    size_t batch = dot->count < ISAL_BATCH ? dot->count : ISAL_BATCH;
    uint8_t tables[MC_MAX_OUTPUTS * ISAL_BATCH * ISAL_TABLE];
    uint8_t *inputs[ISAL_BATCH];
    uint8_t *outs[MC_MAX_OUTPUTS];

    /* A fixed length is faster, and the next table overwrites any excess. */
    for (unsigned o = 0; o < dot->outputs; o++)
        for (size_t i = 0; i < batch; i++)
            memcpy(tables + (o * batch + i) * isal_table_size,
                   isal_tables[dot->factors[i * dot->outputs + o]], ISAL_TABLE);
    for (size_t done = 0; done < dot->length; done += ISAL_BLOCK) {
        int size = dot->length - done < ISAL_BLOCK ? (int)(dot->length - done) : ISAL_BLOCK;

        for (size_t i = 0; i < batch; i++)
            inputs[i] = (uint8_t *)dot->sources[i] + done;
        for (unsigned o = 0; o < dot->outputs; o++)
            outs[o] = dot->outs[o] + done;
        ec_encode_data(size, (int)batch, (int)dot->outputs, tables, inputs, outs);
        for (size_t i = batch; i < dot->count; i++)
            for (unsigned o = 0; o < dot->outputs; o++)
                ec_encode_data_update(size, 1, 1, 0,
                                      isal_tables[dot->factors[i * dot->outputs + o]],
                                      (uint8_t *)dot->sources[i] + done, &outs[o]);
    }
}

static void dot_isal(const struct mc_dot *dot, const struct mc_dot *next)
{
    (void)next;
    dot_by_sums(sum_isal, dot);
}

/*
 * The form and size of a table depend on the kernels that ISA-L picks for the processor: in 2.31
 * those for GFNI take 8 bytes. It does not tell the size, so see where a second table begins.
 */
static size_t measure_isal_table(void)
{
    uint8_t factors[] = {2, 3};
    uint8_t pair[2 * ISAL_TABLE] = {0};
    size_t size = ISAL_TABLE;

    ec_init_tables(2, 1, factors, pair);
    while (size > 1 && memcmp(pair + size, isal_tables[factors[1]], size) != 0)
        size--;
    return size;
}

static void add_isal(void)
{
    for (unsigned factor = 0; factor < 256; factor++)
        ec_init_tables(1, 1, &(uint8_t){(uint8_t)factor}, isal_tables[factor]);
    isal_table_size = measure_isal_table();
    backends[backend_count++] = (struct mc_backend){"isa-l", dot_isal};
}
#endif

static void set_up(void)
{
    if (!gf_init_easy(&field, 8))
        return;
    backends[backend_count++] = (struct mc_backend){"gf-complete", dot_portable};
#ifdef HAVE_ISAL
    add_isal();

    /* A build without ISA-L is asked to be portable, so it leaves this out too. */
    mc_dot_fn *gfni = mc_gfni_init(mc_multiply);

    if (gfni)
        backends[backend_count++] = (struct mc_backend){"gfni", gfni};
#endif
}

int mc_field_init(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, set_up);
    return backend_count > 0 ? 0 : -ENOMEM;
}

const struct mc_backend *mc_backends(size_t *count)
{
    *count = backend_count;
    return backends;
}
