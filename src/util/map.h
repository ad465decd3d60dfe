/*
 * A hash table from non-zero 64-bit keys to numbers or pointers. It takes 16 bytes a slot, which
 * matters when the kernel holds a million inodes. All zeros is an empty map. Not locked.
 */
#ifndef MENDFS_UTIL_MAP_H
#define MENDFS_UTIL_MAP_H

#include "util/base.h"

struct map_slot {
    uint64_t key;
    union {
        uint64_t number;
        void *pointer;
    };
};

struct map {
    struct map_slot *slots;
    size_t capacity;
    size_t count;
};

/* A slot is valid until the next insertion or removal. */
struct map_slot *map_find(const struct map *map, uint64_t key);
/* Finds the slot, or adds it with a value of zero. */
struct map_slot *map_insert(struct map *map, uint64_t key) __attribute__((returns_nonnull));
void map_remove(struct map *map, uint64_t key);
void map_clear(struct map *map);
/* The slot in use after `slot`, or the first if that is NULL. */
struct map_slot *map_next(const struct map *map, struct map_slot *slot);

static inline void *map_pointer(const struct map *map, uint64_t key)
{
    const struct map_slot *slot = map_find(map, key);

    return slot ? slot->pointer : NULL;
}

#define MAP_EACH(slot, map) \
    for (struct map_slot * (slot) = map_next(map, NULL); (slot); (slot) = map_next(map, slot))

#endif
