/*
 * The erasure code alone, on one thread and one full stripe, beside ISA-L's Reed-Solomon and
 * memcpy.
 *
 *   contrib/bench/code [REPEATS [CODE:DATA+PARITY...]]
 *
 * Prints tab-separated medians of interleaved runs, in GB per second of the thread's CPU time.
 * Encode and decode count the data in the stripe; repair counts the bytes rebuilt, and takes each
 * chunk in turn. memcpy copies as many bytes as are counted. Every result is checked.
 */
#include <err.h>
#include <isa-l/erasure_code.h>
#include <stdio.h>
#include <sys/mman.h>
#include <time.h>

#include "stripe/geometry.h"

enum {
    MAX_REPEATS = 1000,
    MATRIX_BYTES = MENDCODE_MAX_CHUNKS * MENDCODE_MAX_DATA,
};

enum operation {
    ENCODE,
    REPAIR,
    DECODE,
    OPERATIONS,
};

enum contender {
    MENDCODE,
    ISAL,
    MEMCPY,
    CONTENDERS,
};

struct bench {
    struct geometry geometry;
    unsigned data;
    unsigned parity;
    size_t chunk_size;
    struct mendcode *code;
    uint8_t generator[MATRIX_BYTES];
    uint8_t *stripes[CONTENDERS];
    uint8_t *output;
};

static double cpu_seconds(void)
{
    struct timespec now;

    if (clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now) != 0)
        err(1, "clock_gettime");
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static uint8_t *allocate(size_t size)
{
    uint8_t *bytes = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (bytes == MAP_FAILED)
        err(1, "mmap");
    return memset(bytes, 0, size);
}

/* Remakes the chunks in `lost`, which are all data or all parity, from the first k others. */
static void run_isal(const struct bench *bench, uint64_t lost, uint8_t *const chunks[])
{
    unsigned k = bench->data;
    uint8_t survivors[MATRIX_BYTES], inverse[MATRIX_BYTES], matrix[MATRIX_BYTES];
    uint8_t tables[32 * MATRIX_BYTES];
    uint8_t *inputs[MENDCODE_MAX_DATA], *outputs[MENDCODE_MAX_PARITY];
    const uint8_t *rows = bench->generator;
    int count = 0;

    for (unsigned chunk = 0, found = 0; found < k; chunk++) {
        if (!(lost & BIT(chunk))) {
            memcpy(survivors + found * k, bench->generator + chunk * k, k);
            inputs[found++] = chunks[chunk];
        }
    }
    if (lost & (BIT(k) - 1)) {
        if (gf_invert_matrix(survivors, inverse, (int)k) != 0)
            errx(1, "ISA-L's matrix is singular");
        rows = inverse;
    }
    for (unsigned chunk = 0; lost >> chunk; chunk++) {
        if (lost & BIT(chunk)) {
            memcpy(matrix + count * k, rows + chunk * k, k);
            outputs[count++] = chunks[chunk];
        }
    }
    ec_init_tables((int)k, count, matrix, tables);
    ec_encode_data((int)bench->chunk_size, (int)k, count, tables, inputs, outputs);
}

static void run_mendcode(const struct bench *bench, enum operation operation, uint64_t lost,
                         uint8_t *const chunks[])
{
    size_t row_size = bench->geometry.row_size;
    int rc;

    if (operation == ENCODE)
        rc = mendcode_encode(bench->code, chunks, row_size);
    else if (operation == REPAIR)
        rc = mendcode_repair(bench->code, (unsigned)__builtin_ctzll(lost), chunks, row_size);
    else
        rc = mendcode_decode(bench->code, lost, lost, chunks, row_size);
    if (rc < 0)
        errx(1, "coding failed: %s", strerror(-rc));
}

/* Seconds to remake the chunks in `lost`. They go to separate memory, to be checked there. */
static double time_once(const struct bench *bench, enum contender contender,
                        enum operation operation, uint64_t lost)
{
    size_t size = bench->chunk_size;
    uint8_t *stripe = bench->stripes[contender];
    uint8_t *chunks[MENDCODE_MAX_CHUNKS];

    for (unsigned chunk = 0; chunk < bench->data + bench->parity; chunk++)
        chunks[chunk] = (lost & BIT(chunk) ? bench->output : stripe) + chunk * size;

    double start = cpu_seconds();

    if (contender == MENDCODE)
        run_mendcode(bench, operation, lost, chunks);
    else if (contender == ISAL)
        run_isal(bench, lost, chunks);
    else if (operation == REPAIR)
        memcpy(chunks[__builtin_ctzll(lost)], stripe + __builtin_ctzll(lost) * size, size);
    else
        memcpy(bench->output, stripe, bench->data * size);

    double seconds = cpu_seconds() - start;

    for (unsigned chunk = 0; contender != MEMCPY && lost >> chunk; chunk++)
        if (lost & BIT(chunk) && memcmp(chunks[chunk], stripe + chunk * size, size) != 0)
            errx(1, "chunk %u came out wrong", chunk);
    return seconds;
}

static double measure(const struct bench *bench, enum contender contender, enum operation operation)
{
    unsigned chunks = bench->data + bench->parity;
    uint64_t first = BIT(bench->parity) - 1;
    double seconds = 0;

    if (operation != REPAIR)
        return (double)(bench->data * bench->chunk_size) /
               time_once(bench, contender, operation,
                         operation == ENCODE ? first << bench->data : first);
    for (unsigned lost = 0; lost < chunks; lost++)
        seconds += time_once(bench, contender, REPAIR, BIT(lost));
    return (double)(chunks * bench->chunk_size) / seconds;
}

static int compare_rates(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static void report(const struct bench *bench, enum operation operation, unsigned repeats)
{
    static const char *const names[] = {"encode", "repair", "decode"};
    double rates[CONTENDERS][MAX_REPEATS];
    double medians[CONTENDERS];

    for (unsigned repeat = 0; repeat < repeats; repeat++)
        for (enum contender contender = 0; contender < CONTENDERS; contender++)
            rates[contender][repeat] = measure(bench, contender, operation);
    printf("%s\t%u+%u\t%s", mendcode_kind_name(bench->geometry.code.kind), bench->data,
           bench->parity, names[operation]);
    for (enum contender contender = 0; contender < CONTENDERS; contender++) {
        qsort(rates[contender], repeats, sizeof(double), compare_rates);
        medians[contender] = rates[contender][repeats / 2];
        printf("\t%.2f", medians[contender] / 1e9);
    }
    printf("\t%.2f\n", medians[MENDCODE] / medians[ISAL]);
}

static void fill_stripe(struct bench *bench, enum contender contender)
{
    uint8_t *chunks[MENDCODE_MAX_CHUNKS];
    uint8_t *stripe = bench->stripes[contender];
    uint64_t noise = 1;

    for (size_t at = 0; at < bench->data * bench->chunk_size; at += sizeof(noise)) {
        noise = noise * 6364136223846793005 + 1442695040888963407;
        store64(stripe + at, noise);
    }
    for (unsigned chunk = 0; chunk < MENDCODE_MAX_CHUNKS; chunk++)
        chunks[chunk] = stripe + chunk % (bench->data + bench->parity) * bench->chunk_size;
    if (contender == ISAL)
        run_isal(bench, (BIT(bench->parity) - 1) << bench->data, chunks);
    else
        run_mendcode(bench, ENCODE, 0, chunks);
}

static void bench_layout(const char *layout, unsigned repeats)
{
    struct pool_shape shape = {.stripe_size = DEFAULT_STRIPE_SIZE};
    char name[16];
    char *end;
    int length = 0;

    if (sscanf(layout, "%15[a-z]:%n", name, &length) != 1 || length == 0 ||
        mendcode_kind_parse(name, &shape.kind) < 0)
        errx(2, "'%s' names no code; try coupled:4+2", layout);
    shape.data = (unsigned)strtoul(layout + length, &end, 10);
    shape.parity = *end == '+' ? (unsigned)strtoul(end + 1, &end, 10) : 0;
    shape.digits = mendcode_default_digits(shape.kind, shape.data, shape.parity);

    struct bench bench = {.data = shape.data, .parity = shape.parity};

    if (*end || shape.parity == 0 || shape.parity > shape.data ||
        geometry_full(&shape, &bench.geometry) < 0 ||
        mendcode_new(&bench.geometry.code, &bench.code) < 0)
        errx(2, "cannot measure the layout '%s'; try coupled:4+2", layout);
    bench.chunk_size = geometry_chunk_size(&bench.geometry);
    gf_gen_cauchy1_matrix(bench.generator, (int)(shape.data + shape.parity), (int)shape.data);

    size_t size = (shape.data + shape.parity) * bench.chunk_size;

    bench.output = allocate(size);
    for (enum contender contender = 0; contender < CONTENDERS; contender++) {
        bench.stripes[contender] = allocate(size);
        fill_stripe(&bench, contender);
    }
    for (enum operation operation = 0; operation < OPERATIONS; operation++)
        report(&bench, operation, repeats);
    for (enum contender contender = 0; contender < CONTENDERS; contender++)
        munmap(bench.stripes[contender], size);
    munmap(bench.output, size);
    mendcode_free(bench.code);
}

int main(int argc, char **argv)
{
    static const char *const layouts[] = {"coupled:4+2",  "coupled:8+2", "coupled:6+3",
                                          "coupled:10+4", "clay:4+2",    "clay:8+2",
                                          "clay:6+3",     "clay:10+4"};
    unsigned long repeats = argc > 1 ? strtoul(argv[1], NULL, 10) : 15;

    if (repeats < 1 || repeats > MAX_REPEATS)
        errx(2, "usage: code [REPEATS [CODE:DATA+PARITY...]], with 1 to %d repeats", MAX_REPEATS);
    puts("code\tlayout\toperation\tspeed\tisal_rs\tmemcpy\tratio");
    for (int i = 2; i < argc; i++)
        bench_layout(argv[i], (unsigned)repeats);
    for (size_t i = 0; argc <= 2 && i < COUNT_OF(layouts); i++)
        bench_layout(layouts[i], (unsigned)repeats);
    return 0;
}
