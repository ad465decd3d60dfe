/* Stripes whose data is dealt over their chunks, and the order of I/O on hard disks. */
#include "fixture.h"

#include "../faults/random.h"
#include "code/dealt.h"
#include "pool/pool.h"
#include "stripe/chunk.h"

#include <unistd.h>

#define UNIT (16 * KIB)
#define STRIPE MIB
#define DEALT                               \
    ((struct layout){.data = 4,             \
                     .parity = 2,           \
                     .disks = 6,            \
                     .stripe_size = STRIPE, \
                     .unit_size = UNIT,     \
                     .quirks.rotates = true})

TestSuite(dealing, .fini = stop, .timeout = TEST_SECONDS);

/* A unit is one row, several rows, or part of one. */
static const struct pool_shape SHAPES[] = {
    {MENDCODE_COUPLED, 4, 2, 4, 2 * MIB, .unit_size = UNIT, .media = MEDIA_HDD},
    {MENDCODE_COUPLED, 6, 3, 2, MIB, .unit_size = UNIT, .media = MEDIA_HDD},
    {MENDCODE_COUPLED, 4, 4, 1, 2 * MIB, .unit_size = UNIT, .media = MEDIA_HDD},
    {MENDCODE_PLAIN, 3, 2, 2, 1000000, .unit_size = UNIT, .media = MEDIA_HDD},
    {MENDCODE_CLAY, 4, 2, 5, 2 * MIB, .unit_size = UNIT, .media = MEDIA_HDD},
    {MENDCODE_CLAY, 4, 3, 5, 256 * KIB, .unit_size = UNIT, .media = MEDIA_HDD},
    {MENDCODE_RS, 5, 2, 0, 1000000, .unit_size = UNIT, .media = MEDIA_HDD},
};

Test(dealing, gives_each_block_one_place_and_fills_each_chunk_from_its_start)
{
    for (const struct pool_shape *shape = SHAPES; shape < SHAPES + COUNT_OF(SHAPES); shape++) {
        for (uint64_t length = 1; length <= shape->stripe_size; length += length / 3 + 1) {
            struct geometry fit = geometry_fit(shape, length, false);
            size_t filled[MENDCODE_MAX_DATA] = {0};

            cr_assert_geq(geometry_data_size(&fit), length);
            cr_assert_lt(geometry_unit_size(&fit), shape->parity * UNIT);
            for (uint64_t at = 0; at < geometry_data_size(&fit); at += BLOCK_BYTES) {
                struct location where = geometry_locate(&fit, at);

                if (where.offset != filled[where.index] ||
                    where.offset != geometry_share(&fit, at, where.index) ||
                    geometry_position(&fit, where.index, where.offset) != at)
                    cr_assert_fail("at %" PRIu64 " of %" PRIu64, at, length);
                filled[where.index] += BLOCK_BYTES;
            }
            cr_assert_eq(filled[shape->data - 1], geometry_chunk_size(&fit));
        }
    }
}

/* Else the cleaner would take full stripes for short ones, and the writer would copy them. */
Test(dealing, makes_no_stripe_larger_than_a_full_one_and_a_full_one_as_it_is)
{
    for (size_t i = 0; i < COUNT_OF(SHAPES); i++) {
        struct pool_shape shape = SHAPES[i];
        struct geometry full;

        for (shape.stripe_size = MIB; shape.stripe_size < 16 * MIB; shape.stripe_size += 50000) {
            cr_assert_eq(geometry_full(&shape, &full), 0);
            uint64_t size = geometry_data_size(&full);
            struct geometry exact = geometry_fit(&shape, size, false);
            struct geometry nearly = geometry_fit(&shape, size - 8 * BLOCK_BYTES, true);

            if (!geometry_equal(&exact, &full) || geometry_data_size(&nearly) > size)
                cr_assert_fail("shape %zu at %" PRIu64, i, shape.stripe_size);
        }
    }
}

Test(dealing, refuses_rounds_from_disk_that_do_not_divide_the_chunk)
{
    static const unsigned wrong[] = {1, 3, 48, 96, 256, 1U << 20};
    struct geometry geometry;

    cr_assert_eq(geometry_make(SHAPES, MENDCODE_COUPLED, 4, UNIT, &geometry), 0);
    for (size_t i = 0; i < COUNT_OF(wrong); i++)
        cr_expect_eq(geometry_deal(&geometry, wrong[i]), -EINVAL, "%u", wrong[i]);
    cr_expect_eq(geometry_deal(&geometry, 128), 0);
}

static void expect_rows_in_step(const struct mendcode *code, const struct geometry *geometry,
                                uint8_t *const chunks[], unsigned lost)
{
    struct mendcode_source sources[MENDCODE_MAX_DATA + 1];
    const uint8_t *bytes[MENDCODE_MAX_DATA + 1];
    uint8_t out[BLOCK_BYTES];
    struct mendcode_recipe *recipe;

    cr_assert_eq(mc_recipe_in_step(code, lost, &recipe), 0);
    cr_assert_leq(mendcode_recipe_max_sources(recipe), geometry->code.data + 1);
    for (unsigned row = 0; row < geometry->rows; row++) {
        size_t count = mendcode_recipe_sources(recipe, row, sources);

        for (size_t i = 0; i < count; i++) {
            cr_assert(sources[i].chunk >= geometry->code.data ||
                      (sources[i].chunk != lost && sources[i].row == row));
            bytes[i] = chunks[sources[i].chunk] + sources[i].row * geometry->row_size;
        }
        cr_assert_eq(mendcode_recipe_apply(recipe, row, bytes, out, sizeof(out)), 0);
        cr_assert_eq(memcmp(out, chunks[lost] + row * geometry->row_size, sizeof(out)), 0);
    }
    mendcode_recipe_free(recipe);
}

Test(dealing, changes_nothing_in_the_code_of_the_chunks)
{
    uint64_t random = 1;

    for (const struct pool_shape *shape = SHAPES; shape < SHAPES + COUNT_OF(SHAPES); shape++) {
        uint8_t *chunks[MENDCODE_MAX_CHUNKS];
        struct geometry full;
        struct mendcode *code;

        cr_assert(geometry_full(shape, &full) == 0 && full.rounds > 0);
        cr_assert_eq(mendcode_new(&full.code, &code), 0);
        size_t size = geometry_chunk_size(&full);
        uint8_t *dealt = must_alloc(geometry_memory(&full));
        uint8_t *plain = must_alloc(geometry_memory(&full));
        for (unsigned i = 0; i < geometry_chunks(&full); i++)
            chunks[i] = plain + i * size;
        for (size_t at = 0; at < shape->data * size; at += 8) {
            struct location where = geometry_locate(&full, at);

            store64(dealt + at, random_next(&random));
            memcpy(chunks[where.index] + where.offset, dealt + at, 8);
        }
        uint8_t *parity = dealt + shape->data * size;
        cr_assert_eq(mendcode_encode(code, chunks, full.row_size), 0);
        cr_assert_eq(mc_encode_dealt(code, dealt, geometry_unit_size(&full), parity, full.row_size),
                     0);
        cr_expect_eq(memcmp(parity, chunks[shape->data], shape->parity * size), 0);
        for (unsigned lost = 0; lost < shape->data && shape->kind != MENDCODE_CLAY; lost++)
            expect_rows_in_step(code, &full, chunks, lost);
        mendcode_free(code);
        free(dealt);
        free(plain);
    }
}

static void start_with_a_stripe(void)
{
    start(DEALT);
    MUST(rig_write(&rig, "big", 0, STRIPE + 100 * KIB) == 0);
    MUST(rig_close(&rig));
}

Test(dealing, survives_any_two_disks)
{
    start_with_a_stripe();
    MUST(rig_survives_any(&rig));
}

/* The first unit of chunk 1 holds the file's second, and the second unit its sixth. */
Test(dealing, loses_only_the_bytes_that_lie_in_a_place_that_is_past_repair)
{
    static const char *const patterns[] = {"*/chunks-*1.1", "*/chunks-*1.4", "*/chunks-*1.5"};
    struct found_file *files;

    start_with_a_stripe();
    for (size_t i = 0; i < COUNT_OF(patterns); i++) {
        cr_assert_eq(memfs_find(patterns[i], &files), 1);
        if (i == 0)
            MUST(memfs_rot(files->path, BLOCK_BYTES + UNIT));
        else
            memfs_delete(files->path);
        free(files);
    }
    MUST(rig_open(&rig) == 0);
    (void)rig_heal(&rig);
    cr_expect_eq(rig_health(&rig).damaged, 1);
    for (uint64_t at = 0; at < STRIPE; at += BLOCK_BYTES)
        cr_expect_eq(reads_right("big", at), at != 5 * UNIT, "at %" PRIu64, at);
}

/* What the disks are asked for */

struct traffic {
    atomic_uint busy[RIG_DEVICES];
    atomic_uint overlaps;
    atomic_uint headers;
    atomic_uint backward;
    _Atomic uint64_t offsets[RIG_DEVICES];
    _Atomic uint64_t bytes;
};

/* Each transfer lingers, so that any which could overlap do. */
static int watch_chunks(void *context, const struct call *call)
{
    struct traffic *traffic = context;
    unsigned disk = disk_of(call->path);

    if ((call->kind != CALL_READ && call->kind != CALL_WRITE) || !strstr(call->path, "/chunks-"))
        return 0;
    traffic->overlaps += traffic->busy[disk]++ > 0;
    traffic->headers += call->offset == 0;
    traffic->backward += call->offset > 0 && call->offset < traffic->offsets[disk];
    traffic->offsets[disk] = call->offset;
    traffic->bytes += call->length;
    usleep(1000);
    traffic->busy[disk]--;
    return 0;
}

Test(dealing, a_hard_disk_rebuilds_one_chunk_at_a_time_and_in_order)
{
    struct traffic traffic = {0};

    start(DEALT);
    MUST(rig_write(&rig, "big", 0, 6 * STRIPE) == 0);
    MUST(rig_close(&rig));
    disks_wipe(DISK(2));
    rig.options.stepped = false;
    MUST(rig_open(&rig) == 0);
    memfs_set_hook(watch_chunks, &traffic);
    MUST(rig_heal(&rig));
    memfs_set_hook(NULL, NULL);
    cr_expect_gt(traffic.bytes, 5 * STRIPE);
    cr_expect_eq(traffic.overlaps, 0);
    cr_expect_eq(traffic.backward, 0);
}

/* One stripe of 16 MiB, cold. */
static void stream(unsigned away, struct traffic *traffic)
{
    rig.options.stepped = false;
    rig.options.cache_size = 32 * MIB;
    disks_unplug(away);
    MUST(rig_open(&rig) == 0);
    memfs_set_hook(watch_chunks, traffic);
    MUST(rig_is_intact(&rig));
    memfs_set_hook(NULL, NULL);
    MUST(rig_close(&rig));
    disks_plug(away);
}

static unsigned disk_with(const char *pattern)
{
    struct found_file *files;

    cr_assert_eq(memfs_find(pattern, &files), 1);
    unsigned disk = disk_of(files->path);
    free(files);
    return DISK(disk);
}

Test(dealing, a_stream_reads_each_header_once_and_little_more_with_disks_gone)
{
    struct layout layout = DEALT;
    struct traffic traffic[3] = {0};

    layout.stripe_size = 16 * MIB;
    layout.unit_size = MIB;
    start(layout);
    MUST(rig_write(&rig, "big", 0, 16 * MIB - 64 * KIB) == 0);
    MUST(rig_close(&rig));
    unsigned first = disk_with("*/chunks-*.1");
    unsigned second = disk_with("*/chunks-*.2");
    stream(0, &traffic[0]);
    cr_expect_eq(traffic[0].headers, 4);
    stream(first, &traffic[1]);
    cr_expect_leq(traffic[1].bytes, 22 * MIB, "%" PRIu64, (uint64_t)traffic[1].bytes);
    stream(first | second, &traffic[2]);
    cr_expect_leq(traffic[2].bytes, 32 * MIB, "%" PRIu64, (uint64_t)traffic[2].bytes);
}

struct trace {
    struct latch go;
    char calls[32];
    size_t count;
};

static int note_call(void *context, const struct call *call)
{
    static const char letters[] = {
        [CALL_WRITE] = 'w', [CALL_SYNC] = 's', [CALL_RENAME] = 'r', [CALL_SYNC_DIR] = 'd'};
    struct trace *trace = context;

    if (!strstr(call->path, "/folder") || !letters[call->kind])
        return 0;
    while (!latch_wait_ms(&trace->go, 1000))
        continue;
    trace->calls[trace->count++] = letters[call->kind];
    return 0;
}

Test(dealing, replacements_that_wait_together_are_written_and_then_synced_together)
{
    struct buffer *bytes = buffer_new(BLOCK_BYTES);
    struct trace trace = {0};
    struct disk_op *writes[3];

    MUST(rig_create(&rig, DEALT, 1));
    rig.options.stepped = false;
    MUST(rig_open(&rig) == 0);
    memset(bytes->data, 1, BLOCK_BYTES);
    memfs_make_parents(disk_file(0, "folder/a").text);
    memfs_set_hook(note_call, &trace);
    for (size_t i = 0; i < COUNT_OF(writes); i++) {
        struct file_op *op =
            file_op_new(sizeof(*op), (const char *[]){"folder/a", "folder/b", "folder/c"}[i], NULL);

        op->replace = true;
        op->op.lane = LANE_CHUNKS;
        file_op_add(op, bytes, 0, 0, BLOCK_BYTES);
        writes[i] = file_create(op, roster_disk_at(rig.pool->roster, disk_path(0)));
    }
    latch_set(&trace.go);
    for (size_t i = 0; i < COUNT_OF(writes); i++)
        cr_expect_eq(op_finish(writes[i]), 0);
    memfs_set_hook(NULL, NULL);
    cr_expect_str_eq(trace.calls, "wwwsrsrsrddd");
    buffer_drop(bytes);
}
