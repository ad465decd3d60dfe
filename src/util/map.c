#include "util/map.h"

#include "util/memory.h"

static size_t home_of(const struct map *map, uint64_t key)
{
    return (size_t)((key * 0x9e3779b97f4a7c15U) >> 32) & (map->capacity - 1);
}

/* The key's slot, or the empty one where it would go. */
static struct map_slot *probe(const struct map *map, uint64_t key)
{
    size_t index = home_of(map, key);

    while (map->slots[index].key != 0 && map->slots[index].key != key)
        index = (index + 1) & (map->capacity - 1);
    return &map->slots[index];
}

struct map_slot *map_find(const struct map *map, uint64_t key)
{
    struct map_slot *slot = map->count > 0 ? probe(map, key) : NULL;

    return slot && slot->key != 0 ? slot : NULL;
}

static void enlarge(struct map *map)
{
    struct map larger = {.capacity = MAX(2 * map->capacity, 16), .count = map->count};

    larger.slots = must_alloc(larger.capacity * sizeof(*larger.slots));
    MAP_EACH (slot, map)
        *probe(&larger, slot->key) = *slot;
    free(map->slots);
    *map = larger;
}

struct map_slot *map_insert(struct map *map, uint64_t key)
{
    assert(key != 0);
    if (4 * map->count >= 3 * map->capacity)
        enlarge(map);
    struct map_slot *slot = probe(map, key);
    if (slot->key == 0) {
        *slot = (struct map_slot){.key = key};
        map->count++;
    }
    return slot;
}

void map_remove(struct map *map, uint64_t key)
{
    const struct map_slot *slot = map_find(map, key);
    size_t mask = map->capacity - 1;

    if (!slot)
        return;
    /* Close the gap with each later entry that a search would otherwise stop short of. */
    size_t gap = (size_t)(slot - map->slots);
    for (size_t i = (gap + 1) & mask; map->slots[i].key != 0; i = (i + 1) & mask) {
        if (((i - home_of(map, map->slots[i].key)) & mask) >= ((i - gap) & mask)) {
            map->slots[gap] = map->slots[i];
            gap = i;
        }
    }
    map->slots[gap].key = 0;
    map->count--;
}

void map_clear(struct map *map)
{
    free(map->slots);
    *map = (struct map){0};
}

struct map_slot *map_next(const struct map *map, struct map_slot *slot)
{
    for (size_t i = slot ? (size_t)(slot - map->slots) + 1 : 0; i < map->capacity; i++) {
        if (map->slots[i].key != 0)
            return &map->slots[i];
    }
    return NULL;
}
