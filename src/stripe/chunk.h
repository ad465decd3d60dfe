/*
 * A chunk file: a header with a checksum for each block, then the rows. Every checksum is seeded
 * with the chunk's identity, so a block in the wrong place fails too. docs/format.md has the bytes.
 */
#ifndef MENDFS_STRIPE_CHUNK_H
#define MENDFS_STRIPE_CHUNK_H

#include "disk/file.h"
#include "stripe/geometry.h"

struct chunk_id {
    uint64_t pool_seed;
    uint64_t stripe;
    unsigned index;
};

/* Both relative to the backing directory. */
struct file_name chunk_folder_name(uint64_t pool_seed, uint64_t folder);
struct file_name chunk_file_name(const struct chunk_id *id);
/* Accepts only the last component of a name that chunk_file_name could have made. */
bool chunk_parse_name(const char *name, struct chunk_id *id);

size_t chunk_header_size(const struct geometry *geometry);
/* Fills in the header. Returns its checksum, which stands for the whole chunk in the database. */
uint64_t chunk_make_header(const struct chunk_id *id, const struct geometry *geometry,
                           const uint8_t *rows, uint8_t *header);
/*
 * The same in steps, for a data chunk, from all of its stripe's data: each block is entered once,
 * in any order, and then the header is finished.
 */
void chunk_enter_blocks(const struct chunk_id *id, const struct geometry *geometry,
                        const uint8_t *data, size_t first, size_t end, uint8_t *header);
uint64_t chunk_finish_header(const struct chunk_id *id, const struct geometry *geometry,
                             uint8_t *header);
/* What chunk_make_header would return. */
uint64_t chunk_checksum_rows(const struct chunk_id *id, const struct geometry *geometry,
                             const uint8_t *rows);
uint64_t chunk_checksum_block(const struct chunk_id *id, const uint8_t block[BLOCK_BYTES]);
/* Where a header keeps that. Those of the later blocks follow, 8 bytes each. */
const uint8_t *chunk_table_entry(const uint8_t *header, size_t block);
bool chunk_header_is_sound(const struct chunk_id *id, const struct geometry *geometry,
                           const uint8_t *header, uint64_t expected);

/* What a header says of its chunk. */
struct chunk_facts {
    struct chunk_id id;
    struct geometry geometry;
    uint64_t checksum;
};

/*
 * Parses the first bytes of a chunk file, and checks them against their own checksum. -EBADMSG if
 * they are no sound header. -ENODATA if it takes more to tell: chunk_header_size of the geometry.
 */
int chunk_header_parse(const uint8_t *bytes, size_t length, struct chunk_facts *facts);
/* The checksum that the first block of a file states, which nothing has verified. */
uint64_t chunk_stated_checksum(const uint8_t *block);

/* A read or write of one chunk. `file.context` is its header. */
struct chunk_op {
    struct file_op file;
    struct chunk_id id;
    struct geometry geometry;
    uint64_t checksum;
    bool known_hopeless; /* set by the caller: do not try to restore a damaged header */
    /* These two hold even if the read failed, so long as it ran to its end. */
    atomic_bool header_damaged;
    atomic_bool header_lost; /* and it could not be restored */
};

/*
 * Prepares a read, to be started with file_read. It fails with -EBADMSG unless every block is
 * right. If the header is damaged, all of the chunk is read in order to do without it.
 */
struct chunk_op *chunk_read_new(const struct chunk_id *id, const struct geometry *geometry,
                                uint64_t checksum) NEVER_NULL;
/* Adds whole blocks, at `offset` in the rows, to go to `at` in the buffer. */
void chunk_read_add(struct chunk_op *op, struct buffer *buffer, size_t at, size_t offset,
                    size_t length);

/* Writes a chunk, perhaps over a copy in use. Each of these sets `checksum`. */
struct chunk_op *chunk_write_start(struct disk *disk, const struct chunk_id *id,
                                   const struct geometry *geometry, struct buffer *rows,
                                   struct buffer *header) NEVER_NULL;
/* These write a new stripe's chunks, from all its data or all its parity, and need no draft. */
struct chunk_op *chunk_create_data_start(struct disk *disk, const struct chunk_id *id,
                                         const struct geometry *geometry, struct buffer *data,
                                         struct buffer *header) NEVER_NULL;
struct chunk_op *chunk_create_parity_start(struct disk *disk, const struct chunk_id *id,
                                           const struct geometry *geometry,
                                           struct buffer *parity) NEVER_NULL;

#endif
