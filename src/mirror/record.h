/*
 * The bytes of database pages and of log records, and sets of pages in memory. A record carries the
 * pages that one commit changed, and names the state before it. docs/format.md has the layout.
 */
#ifndef MENDFS_MIRROR_RECORD_H
#define MENDFS_MIRROR_RECORD_H

#include "util/map.h"
#include "util/memory.h"

#define PAGE_BYTES BLOCK_BYTES
/* The end of each page is ours: the number of the record that wrote it, then a checksum. */
#define PAGE_RESERVED_BYTES 16

void page_stamp_and_sum(uint8_t *page, uint32_t number, uint64_t stamp, uint64_t pool_seed);
bool page_is_sound(const uint8_t *page, uint32_t number, uint64_t pool_seed);
uint64_t page_stamp(const uint8_t *page);
uint64_t page_sum(const uint8_t *page);
static inline uint64_t page_position(uint32_t number)
{
    return (uint64_t)(number - 1) * PAGE_BYTES;
}

/* The length of the database in pages, from its first one. */
uint32_t page_count_in(const uint8_t *first_page);

/* A set of pages is a map from page number to PAGE_BYTES that the set owns. */
void pages_put(struct map *pages, uint32_t number, const uint8_t *page);
/* Empties `from` into `to`, replacing pages of the same number. */
void pages_move(struct map *to, struct map *from);
void pages_clear(struct map *pages);
/* Drops the pages beyond `page_count`. */
void pages_truncate(struct map *pages, uint32_t page_count);
/* The page numbers in order. Free the list. */
uint32_t *pages_numbers(const struct map *pages) NEVER_NULL;

/* The database as one record left it. */
struct state {
    uint64_t sequence;   /* the number of that record */
    uint64_t history;    /* a random tag of the opening that wrote it; 0 in format 1 */
    uint64_t root;       /* of the page map, and so a checksum of every page; 0 in format 1 */
    uint32_t page_count; /* 0 in format 1, where the first page says */
};

/* Stands for the state in the record that follows it. Never 0 for a state that was written. */
uint64_t state_hash(const struct state *state);

struct record {
    struct state state;
    uint64_t previous_hash;
    uint64_t previous_sequence;
    uint32_t pages_carried;
    uint64_t length; /* in the log: a whole number of blocks */
};

/* The pages that every log already has: those of the set that are stamped `since` or later. */
struct bases {
    const struct map *pages;
    uint64_t since;
};

/* Sets `pages_carried` and `length`. The pages must be stamped already. */
struct buffer *record_encode(struct record *record, const struct map *pages, struct bases bases,
                             uint64_t pool_seed);
/* Reads a record's first block. -EBADMSG unless it could be one of at most `room` bytes. */
int record_peek(const uint8_t *block, uint64_t room, uint64_t pool_seed, struct record *record);
/*
 * Verifies a record, and puts its pages in the set; after a failure, perhaps some. `earlier` has
 * the last version of each page in the records before it in its log.
 */
int record_decode(const uint8_t *bytes, const struct record *record, uint64_t pool_seed,
                  const struct map *earlier, struct map *pages);

#endif
