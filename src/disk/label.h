/*
 * The label: what a backing directory says about itself and its pool. docs/format.md has the bytes.
 *
 * A generation is one opening of the pool for writing. Label versions and stripes are numbered
 * from its number shifted up by 32 bits, so no crash makes a number repeat. An opening that uses up
 * its numbers takes the next generation too.
 */
#ifndef MENDFS_DISK_LABEL_H
#define MENDFS_DISK_LABEL_H

#include "disk/disk.h"

#define FORMAT_VERSION 2
#define POOL_ID_BYTES 16
#define MAX_GENERATION (INT32_MAX - 1)
#define LINEAGE_LENGTH 64
#define LABEL_MAX_BYTES (512 * KIB)

static inline uint64_t first_of_generation(uint32_t generation)
{
    return (uint64_t)generation << 32 | 1;
}

static inline uint32_t generation_of(uint64_t number)
{
    return (uint32_t)(number >> 32);
}

/* The values are stored on disk. */
enum member_role {
    ROLE_ACTIVE = 0,
    ROLE_SPARE = 1,
    ROLE_LEAVING = 2, /* being removed or replaced: it takes no new chunks and has no vote */
};

struct member {
    uint32_t id; /* never 0, never reused */
    enum member_role role;
    uint32_t successor; /* the member that takes over a leaving one's chunks, or 0 */
    bool mirror;
    bool no_mirror;
    bool meta_only;      /* a meta disk: it never holds a chunk, and has no vote */
    bool displaced;      /* leaving only because it was lost: its successor, if any, was a spare */
    bool standing_down;  /* leaving only to be a spare again */
    uint64_t filesystem; /* tells the disk from its bare mount point */
    char domain[DOMAIN_NAME_MAX + 1];
    char path[DISK_PATH_MAX];
};

static inline bool member_votes(const struct member *member)
{
    return member->role == ROLE_ACTIVE && !member->meta_only;
}

/* One version of the label. The random tag tells apart copies of a pool that went their own way. */
struct ancestor {
    uint64_t version;
    uint64_t tag;
};

/* What holds for every stripe that the pool may have. */
struct shape_bounds {
    unsigned least_parity; /* so many disks may be lost */
    unsigned most_parity;  /* the mirrors and a writer's quorum provide for so many */
    uint64_t stripe_size;  /* the largest that was asked for */
};

struct label {
    uint8_t pool_id[POOL_ID_BYTES];
    uint32_t format; /* in which it was read; it is always written in the newest */
    uint32_t disk_id;
    uint32_t generation; /* the highest that this disk has seen begin */
    uint64_t history;    /* of the metadata; 0 while the mirrors are of format 1 */
    uint64_t floor;      /* metadata older than this record is out of date */
    /* Features of later releases, without which the pool cannot be read, or cannot be written. */
    uint64_t needed_to_read;
    uint64_t needed_to_write;
    struct pool_shape shape;
    struct shape_bounds earlier; /* of the shapes that a reshape has yet to get rid of, or zeros */
    /* Of the stripes whose rows do not say. Zeros until the first reshape: they are the shape's. */
    unsigned first_data;
    unsigned first_parity;
    bool has_grown; /* a disk was added since the shape was chosen */
    uint32_t next_disk_id;
    unsigned lineage_length;
    struct ancestor lineage[LINEAGE_LENGTH]; /* this version first */
    unsigned member_count;
    struct member members[];
};

/* An empty label with room for this many members. */
struct label *label_new(size_t members) NEVER_NULL;
/* The copy has room for one more member. */
struct label *label_copy(const struct label *label) NEVER_NULL;
/* The bytes of the label for disk `disk_id`, a whole number of blocks. */
struct buffer *label_encode(const struct label *label, uint32_t disk_id, size_t *length);
/* Gives a label to free. -EBADMSG if it is damaged; -EPROTONOSUPPORT if it takes a newer mendfs. */
int label_decode(const uint8_t *bytes, size_t length, struct label **label);

struct member *label_member(const struct label *label, uint32_t id);
/* Of the label's shape and the earlier ones together. */
struct shape_bounds label_bounds(const struct label *label);
/* How many voters it takes to write whole stripes, and to be a quorum. */
unsigned label_fewest_voters(const struct label *label);
/* Seeds every checksum in the pool. */
uint64_t label_pool_seed(const struct label *label);
/* Whether `other` was written by someone who went on from `ours`, or in a history of its own. */
bool label_is_foreign(const struct label *ours, const struct label *other);
/* Whether `other` was written in a history that `newest` does not continue. */
bool label_diverges(const struct label *newest, const struct label *other);
/* Whether `other` is so old that the lineage of `newest` cannot say if it is of another history. */
bool label_is_forgotten(const struct label *newest, const struct label *other);
/* Whether it is this version or descends from it, as far back as its lineage goes. */
bool label_has_ancestor(const struct label *label, struct ancestor ancestor);
/* The last generation that both went through, or 0 if they do not remember one. */
uint32_t label_common_generation(const struct label *one, const struct label *other);

static inline uint64_t label_version(const struct label *label)
{
    return label->lineage[0].version;
}

static inline bool label_is_reshaping(const struct label *label)
{
    return label->earlier.least_parity > 0;
}

static inline bool label_same_pool(const struct label *a, const struct label *b)
{
    return memcmp(a->pool_id, b->pool_id, POOL_ID_BYTES) == 0;
}

#endif
