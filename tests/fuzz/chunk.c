/* Whatever a chunk file holds, a read of it fails or gives the rows that were written. */
#include "stripe/chunk.h"

#include "../faults/memfs.h"
#include "../faults/random.h"
#include "disk/directory.h"
#include "target.h"

#include <stdio.h>

#define ROWS_BYTES (2 * BLOCK_BYTES)
#define FILE_BYTES (BLOCK_BYTES + ROWS_BYTES)

static const struct chunk_id ID = {.pool_seed = 1, .stripe = 2, .index = 3};
static struct geometry geometry;
static uint8_t written[FILE_BYTES];
static uint64_t recorded;

void set_up(void)
{
    struct pool_shape shape = {MENDCODE_PLAIN, 4, 2, 1, .stripe_size = 4 * ROWS_BYTES};

    REQUIRE(geometry_full(&shape, &geometry) == 0 && geometry_chunk_size(&geometry) == ROWS_BYTES);
    random_fill(1, written + BLOCK_BYTES, ROWS_BYTES);
    recorded = chunk_make_header(&ID, &geometry, written + BLOCK_BYTES, written);
    add_seed(written, sizeof(written));
    add_seed("100000002.3", 11);
}

/* Makes the header agree with the rows, as a sound chunk of some other stripe would. */
static void forge(uint8_t *file)
{
    chunk_make_header(&ID, &geometry, file + BLOCK_BYTES, file);
}

static int read_rows(struct disk *disk, size_t offset, size_t length)
{
    struct chunk_op *op = chunk_read_new(&ID, &geometry, recorded);
    struct buffer *rows = buffer_new(length);

    snprintf(op->file.name, sizeof(op->file.name), "chunk");
    chunk_read_add(op, rows, 0, offset, length);
    int rc = op_finish(file_read(&op->file, disk));
    REQUIRE(rc < 0 || memcmp(rows->data, written + BLOCK_BYTES + offset, length) == 0);
    buffer_drop(rows);
    return rc;
}

static void read_file(const uint8_t *file, size_t size)
{
    struct disk *disk = disk_new("/", &(struct pool_options){.stepped = true});
    bool intact = size >= FILE_BYTES && memcmp(file, written, FILE_BYTES) == 0;

    memfs_reset(0);
    memfs_put("/chunk", file, size);
    struct survey *survey = survey_start(disk, false);
    REQUIRE(op_wait(&survey->op) == 0);
    survey_bring_online(survey);
    op_drop(&survey->op);
    REQUIRE(read_rows(disk, 0, ROWS_BYTES) == 0 || !intact);
    REQUIRE(read_rows(disk, BLOCK_BYTES, BLOCK_BYTES) == 0 || !intact);
    disk_close(disk);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    uint8_t *file = copy_input(data, size, FILE_BYTES);
    struct chunk_id id = ID;

    read_file(data, size);
    forge(file);
    read_file(file, FILE_BYTES);

    /* The sweeping of leftovers goes by names. */
    memcpy(file, data, MIN(size, FILE_NAME_MAX));
    file[MIN(size, FILE_NAME_MAX - 1)] = '\0';
    REQUIRE(!chunk_parse_name((char *)file, &id) || id.index < MENDCODE_MAX_CHUNKS);
    free(file);
    return 0;
}
