/* Whatever a summary or a chunk's header holds, what is parsed from it is within bounds. */
#include "stripe/summary.h"

#include "target.h"

#define POOL_SEED 1
#define STRIPE (BIT(32) | SUMMARY_ID_BIT)
#define DATA_LENGTH (20 * BLOCK_BYTES + 5)
#define STRIPE_BYTES (32 * BLOCK_BYTES)
#define MOST_BYTES (4 * BLOCK_BYTES)

static struct geometry geometry;
static uint8_t stripe[STRIPE_BYTES];
static uint8_t *const END = stripe + STRIPE_BYTES;

static void frame(const struct notes *notes)
{
    summary_begin(&geometry, stripe, DATA_LENGTH, notes, &(struct origin){1, 2, 3});
    summary_end(&geometry, stripe, POOL_SEED, STRIPE);
}

void set_up(void)
{
    struct pool_shape shape = {MENDCODE_PLAIN, 4, 2, 1, .stripe_size = STRIPE_BYTES};
    struct notes notes = {0};
    uint8_t header[BLOCK_BYTES];

    REQUIRE(geometry_full(&shape, &geometry) == 0);
    notes_add_inode(&notes, &(struct summary_inode){.id = 1, .mode = 040755});
    notes_add_inode(&notes,
                    &(struct summary_inode){16, 1, 0100644, 1, 2, 4, -3, 9000, 10, "name", 4});
    notes_add_extent(&notes, &(struct summary_extent){2, 10, 5000, 100});
    notes_add_extent(&notes, &(struct summary_extent){2, 5010, 3990, POSITION_LATER});
    add_seed(notes.bytes, notes.length);
    frame(&notes);
    add_seed(END - BLOCK_BYTES, BLOCK_BYTES);
    free(notes.bytes);
    chunk_make_header(&(struct chunk_id){POOL_SEED, STRIPE, 0}, &geometry, stripe, header);
    add_seed(header, sizeof(header));
}

static void check_bounds(const struct summary *summary)
{
    uint8_t checksums[8 * STRETCH_BLOCKS] = {0};

    for (size_t i = 0; i < summary->inode_count; i++) {
        const struct summary_inode *inode = &summary->inodes[i];

        REQUIRE(inode->parent <= i && inode->holes <= inode->size);
        REQUIRE(inode->size == SIZE_UNKNOWN || inode->size <= INT64_MAX);
        free(copy_input((const uint8_t *)inode->name, inode->name_length, inode->name_length));
    }
    for (size_t i = 0; i < summary->extent_count; i++) {
        const struct summary_extent *extent = &summary->extents[i];

        REQUIRE(extent->inode >= 1 && extent->inode <= summary->inode_count);
        REQUIRE(extent->start <= INT64_MAX && extent->length <= INT64_MAX - extent->start);
        REQUIRE(extent->position == POSITION_LATER ||
                (extent->position < STRIPE_BYTES &&
                 extent->position + extent->length <= summary->data_length));
    }
    for (unsigned i = 0; i < geometry.code.data; i++) {
        for (size_t block = 0; block < summary_data_blocks(&geometry, summary->data_length, i);
             block += STRETCH_BLOCKS)
            (void)summary_proves_stretch(summary, &geometry, i, block, checksums);
    }
}

static void parse_end(void)
{
    size_t size = summary_measure(&geometry, END - BLOCK_BYTES);
    struct summary summary;

    REQUIRE(size <= STRIPE_BYTES);
    if (size == 0)
        return;
    summary_end(&geometry, stripe, POOL_SEED, STRIPE);
    uint8_t *bytes = copy_input(END - size, size, size);
    if (summary_parse(&geometry, POOL_SEED, STRIPE, bytes, size, &summary) == 0) {
        check_bounds(&summary);
        summary_free(&summary);
    }
    free(bytes);
}

static void parse_header(const uint8_t *input, size_t size)
{
    struct chunk_facts facts;
    int rc = chunk_header_parse(input, size, &facts);

    if (rc == -EBADMSG)
        return;
    REQUIRE(facts.id.index < geometry_chunks(&facts.geometry));
    REQUIRE(geometry_chunks(&facts.geometry) <= MENDCODE_MAX_CHUNKS);
    REQUIRE(geometry_data_size(&facts.geometry) <= MAX_STRIPE_DATA);
    REQUIRE((rc == -ENODATA) == (size < chunk_header_size(&facts.geometry)));
}

/* The checksum is made right each time, as a forger would. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct notes notes = {.length = MIN(size, MOST_BYTES)};

    parse_header(data, size);
    notes.bytes = copy_input(data, size, notes.length);
    frame(&notes);
    parse_end();
    memcpy(END - notes.length, notes.bytes, notes.length);
    parse_end();
    free(notes.bytes);
    return 0;
}
