/* Queries on stripes, their chunks, their damage and the tail. See meta.h for the rules. */
#ifndef MENDFS_META_STRIPES_H
#define MENDFS_META_STRIPES_H

#include "meta/meta.h"

/* The values are stored on disk. */
enum chunk_state {
    CHUNK_SOUND = 0,
    CHUNK_DAMAGED = 1, /* its file has bad blocks; the good ones can still be read */
    CHUNK_ABSENT = 2,  /* it has no file */
};

struct chunk_row {
    uint32_t disk; /* 0 if it has never had one */
    enum chunk_state state;
    uint64_t checksum;
};

struct stripe_row {
    uint64_t id;
    uint64_t live; /* the sum of the lengths of the extents that point at it */
    uint64_t used; /* the same with each shared byte counted once, as of the last count */
    uint64_t size; /* bytes of files that it has room for; 0 until it is written */
    bool is_short; /* worth merging with others */
    enum mendcode_kind kind;
    unsigned data; /* these two are 0 until it is written */
    unsigned parity;
    unsigned digits;
    uint64_t row_size;
    unsigned rounds;
    unsigned serial; /* of the shape in which it was written */
    struct chunk_row chunks[MENDCODE_MAX_CHUNKS];
};

static inline unsigned stripe_row_width(const struct stripe_row *stripe)
{
    return stripe->data + stripe->parity;
}

int stripe_row_get(struct meta *meta, uint64_t id, struct stripe_row *stripe);
/* Records a stripe that has been written, and drops its tail. Leaves `live` alone. */
void stripe_row_put(struct meta *meta, const struct stripe_row *stripe);
/* Takes its chunks, damage and tail too. */
void stripe_row_delete(struct meta *meta, uint64_t id);
void chunk_row_update(struct meta *meta, uint64_t stripe, unsigned index,
                      const struct chunk_row *chunk);

/* The highest id of a stripe that has been written, or 0. */
uint64_t stripe_last_written(struct meta *meta);

/* The highest id of a stripe with a chunk on the disk, or 0. */
uint64_t stripe_last_on_disk(struct meta *meta, uint32_t disk);

/* Each list fills `ids` in ascending order from after `after`, and returns how many it found. */
size_t stripe_list_written(struct meta *meta, uint64_t after, uint64_t ids[], size_t capacity);
size_t stripe_list_on_disk(struct meta *meta, uint32_t disk, uint64_t after, uint64_t ids[],
                           size_t capacity);
/* Those with a chunk that is damaged or absent. */
size_t stripe_list_unwell(struct meta *meta, uint64_t after, uint64_t ids[], size_t capacity);
/* Written stripes that nothing points at, in no order. */
size_t stripe_list_dead(struct meta *meta, uint64_t ids[], size_t capacity);

struct slack_stripe {
    uint64_t id;
    uint64_t live; /* each shared byte counts once, as of the last count */
    uint64_t size;
    bool is_short;
};

/*
 * Undamaged stripes that are short or partly dead, those with the fewest live bytes first. It goes
 * on from `after`, which is all zeros at first, and takes no longer for there being more.
 */
size_t stripe_list_slack(struct meta *meta, struct slack_stripe after,
                         struct slack_stripe stripes[], size_t capacity);
/*
 * The data capacity of the stripes after `after`, and the size of the chunks on a disk. These two
 * give up the lock as they go, so call them between transactions.
 */
uint64_t stripe_bytes_after(struct meta *meta, uint64_t after);
uint64_t chunk_bytes_on_disk(struct meta *meta, uint32_t disk);

/* Ranges of a stripe's data that could be neither read nor recovered. */
void damage_add(struct meta *meta, uint64_t stripe, uint64_t position, uint64_t length);
void damage_clear(struct meta *meta, uint64_t stripe);
/* The first damaged range that ends after `position`. */
int damage_next(struct meta *meta, uint64_t stripe, uint64_t position, uint64_t *start,
                uint64_t *end);
/* The next stripe with damage, or 0. */
uint64_t damage_next_stripe(struct meta *meta, uint64_t after);
bool stripe_has_damage(struct meta *meta, uint64_t stripe);
/* Whether any file still has bytes in it that are not on record as damaged. */
bool stripe_has_undamaged_data(struct meta *meta, uint64_t stripe);

/* The tail is the beginning of the one stripe that a commit left unwritten. */
void tail_append(struct meta *meta, uint64_t stripe, uint64_t position, const void *data,
                 size_t length);
/* Its stripe, or 0 if there is no tail. */
uint64_t tail_stripe(struct meta *meta);
/* Where it ends, by its last row. */
uint64_t tail_length(struct meta *meta);
/* Returns its length, or -EIO if it has gaps or does not fit. */
ssize_t tail_read(struct meta *meta, uint8_t *data, size_t capacity);
/* Gives the tail, and the extents that point at it, to another stripe. */
void tail_renumber(struct meta *meta, uint64_t from, uint64_t to);

#endif
