/*
 * A summary: the last blocks of a stripe's data, which say what the others hold, so that files can
 * be had from chunk files alone. docs/format.md has the bytes.
 *
 * Terms:
 *   note     an inode with its name and attributes, or an extent of one
 *   stretch  up to STRETCH_BLOCKS blocks of file data in one chunk
 *   digest   the checksum of the checksums of a stretch's blocks. It ties them to this summary,
 *            since two histories of a pool can each have a stripe with the same id.
 *   origin   which history a stripe was written in
 */
#ifndef MENDFS_STRIPE_SUMMARY_H
#define MENDFS_STRIPE_SUMMARY_H

#include "stripe/chunk.h"

/* Set in the id of each stripe that has a summary. No file's bytes can imitate that. */
#define SUMMARY_ID_BIT BIT(30)
#define STRETCH_BLOCKS 16
#define SIZE_UNKNOWN UINT64_MAX
/* For the position of bytes that lie in the next stripe: any older copy of them is stale. */
#define POSITION_LATER UINT64_MAX
/* No note is longer, but for its name. */
#define NOTE_MAX_BYTES 96

struct origin {
    uint64_t tag;          /* the generation in the upper 32 bits, and the rest random */
    uint64_t previous;     /* the last stripe that the database had when that began, or 0 */
    uint64_t previous_tag; /* of that stripe, or 0 if it is not known */
};

/* Inodes are numbered from 1, in the order of their notes. */
struct summary_inode {
    uint64_t id;
    size_t parent; /* the number of an earlier inode, or 0 if there is none or it is not known */
    uint32_t mode; /* 0 if the attributes are not known */
    uint32_t uid;
    uint32_t gid;
    uint32_t mtime_ns;
    int64_t mtime;
    uint64_t size;    /* or SIZE_UNKNOWN */
    uint64_t holes;   /* how many of those bytes are not stored */
    const char *name; /* any bytes, with no closing NUL */
    size_t name_length;
};

struct summary_extent {
    size_t inode; /* its number */
    uint64_t start;
    uint64_t length;
    uint64_t position; /* or POSITION_LATER */
};

/* Writing */

/* Encoded notes. All zeros is none; free `bytes`. */
struct notes {
    uint8_t *bytes;
    size_t length;
    size_t inode_count;

    /* Private to summary.c. */
    uint64_t last_id;
    struct summary_extent last; /* the last extent */
    uint64_t end_before_last;
    size_t last_at;
    bool ends_with_last;
};

/* Returns its number. */
size_t notes_add_inode(struct notes *notes, const struct summary_inode *inode);
/* Lengthens the last note instead, if the extent follows on from it. */
void notes_add_extent(struct notes *notes, const struct summary_extent *extent);

/* The whole blocks that a summary takes, in a stripe with this much file data. */
uint64_t summary_size(const struct geometry *geometry, uint64_t data_length, uint64_t notes_length);
/*
 * Ends a stripe's data with its summary, in three steps. The first fills all beyond the file data.
 * The second is for each data chunk in turn, given a header with the checksums of its file data.
 */
void summary_begin(const struct geometry *geometry, uint8_t *data, uint64_t data_length,
                   const struct notes *notes, const struct origin *origin);
void summary_digest_chunk(const struct geometry *geometry, uint8_t *data, unsigned index,
                          const uint8_t *header);
void summary_end(const struct geometry *geometry, uint8_t *data, uint64_t pool_seed,
                 uint64_t stripe);

/* How many blocks of a data chunk hold file data. */
size_t summary_data_blocks(const struct geometry *geometry, uint64_t data_length, unsigned index);

/* Reading */

struct summary {
    uint64_t checksum;
    struct origin origin;
    uint64_t data_length;
    struct summary_inode *inodes; /* number N is at N - 1 */
    size_t inode_count;
    struct summary_extent *extents; /* of two that overlap in a file, the later holds */
    size_t extent_count;

    uint8_t *bytes; /* private to summary.c */
    size_t size;
};

/* The size of the summary that ends with this block, or 0 if none that fits the stripe does. */
size_t summary_measure(const struct geometry *geometry, const uint8_t last[BLOCK_BYTES]);
/*
 * Parses the last `size` bytes of a stripe's data, or fails with -EBADMSG. Every number and extent
 * is then within bounds, but the names and attributes may be anything.
 */
int summary_parse(const struct geometry *geometry, uint64_t pool_seed, uint64_t stripe,
                  const uint8_t *bytes, size_t size, struct summary *summary);
void summary_free(struct summary *summary);
/* Whether these are the checksums, as in a header, of the stretch that begins at `block`. */
bool summary_proves_stretch(const struct summary *summary, const struct geometry *geometry,
                            unsigned index, size_t block, const uint8_t *checksums);

#endif
