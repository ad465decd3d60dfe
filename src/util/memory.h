/*
 * Allocation. Running out of memory ends the process: that is a crash like any other, from which
 * the pool recovers, whereas unwinding half an operation could lose data.
 */
#ifndef MENDFS_UTIL_MEMORY_H
#define MENDFS_UTIL_MEMORY_H

#include "util/base.h"

#include <stdatomic.h>

#define NEVER_NULL __attribute__((returns_nonnull))

/* Returns zeroed memory. */
void *must_alloc(size_t size) NEVER_NULL;
char *must_strdup(const char *text) NEVER_NULL;
/* Makes room for item number `count` in an array that only this function has allocated. */
void *must_grow(void *items, size_t count, size_t item_size) NEVER_NULL;

#define NEW(type) ((type *)must_alloc(sizeof(type)))
/* Appends to an array that starts as NULL with a count of 0. */
#define APPEND(items, count, item)                                           \
    do {                                                                     \
        (items) = must_grow((items), (count), sizeof(__typeof__(*(items)))); \
        (items)[(count)++] = (item);                                         \
    } while (0)

/*
 * A counted, block-aligned buffer with undefined contents. Large ones are recycled, since fresh
 * pages cost more than coding them. A disk operation holds a reference to each buffer it touches,
 * so that its caller can give up on a hung disk.
 */
struct buffer {
    uint8_t *data;
    size_t size;
    atomic_uint references;
};

struct buffer *buffer_new(size_t size) NEVER_NULL;
struct buffer *buffer_hold(struct buffer *buffer) NEVER_NULL;
/* Accepts NULL. */
void buffer_drop(struct buffer *buffer);
/* Buffers are kept for recycling only while they and those in use take less than this. */
void buffer_set_ceiling(uint64_t bytes);
/* Returns recycled buffers to the system if none has been wanted for a while. */
void buffer_trim(void);

#endif
