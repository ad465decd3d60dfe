#include "tree.h"

#include "random.h"

#include <stdio.h>

#define SECTOR_BYTES 512

struct lock tree_lock = LOCK_OF_RANK(RANK_LEAF);
struct image tree;

static void page_set(struct page **slot, struct page *page)
{
    if (page)
        page->references++;
    if (*slot && --(*slot)->references == 0)
        free(*slot);
    *slot = page;
}

static uint8_t *block_edit(struct block *block)
{
    if (!block->now || block->now->references > 1) {
        struct page *page = NEW(struct page);

        if (block->now)
            memcpy(page->bytes, block->now->bytes, BLOCK_BYTES);
        page_set(&block->now, page);
    }
    block->dirty = true;
    block->unreadable = false;
    return block->now->bytes;
}

void block_sync(struct block *block)
{
    if (block->dirty)
        page_set(&block->durable, block->now);
    block->dirty = false;
}

static void node_drop(struct node *node)
{
    if (--node->references > 0)
        return;
    for (size_t i = 0; i < node->block_count; i++) {
        page_set(&node->blocks[i].now, NULL);
        page_set(&node->blocks[i].durable, NULL);
    }
    free(node->blocks);
    free(node->entries);
    free(node);
}

const struct node *node_get(uint64_t id)
{
    return id ? map_pointer(&tree.nodes, id) : NULL;
}

struct node *node_edit(uint64_t id)
{
    struct map_slot *slot = map_find(&tree.nodes, id);
    struct node *shared = slot->pointer;

    if (shared->references == 1)
        return shared;
    struct node *node = NEW(struct node);
    *node = *shared;
    node->references = 1;
    node->blocks = NULL;
    node->entries = NULL;
    node->block_count = node->entry_count = 0;
    for (size_t i = 0; i < shared->block_count; i++) {
        APPEND(node->blocks, node->block_count,
               ((struct block){.dirty = shared->blocks[i].dirty,
                               .unreadable = shared->blocks[i].unreadable}));
        page_set(&node->blocks[i].now, shared->blocks[i].now);
        page_set(&node->blocks[i].durable, shared->blocks[i].durable);
    }
    for (size_t i = 0; i < shared->entry_count; i++)
        APPEND(node->entries, node->entry_count, shared->entries[i]);
    shared->references--;
    slot->pointer = node;
    return node;
}

struct node *node_new(bool directory, unsigned device)
{
    struct node *node = NEW(struct node);

    *node = (struct node){.references = 1, .directory = directory, .device = device};
    tree.devices[device].files++;
    node->id = node->changed = ++tree.clock;
    map_insert(&tree.nodes, node->id)->pointer = node;
    return node;
}

void node_read(const struct node *node, uint8_t *bytes, size_t length, uint64_t offset)
{
    for (size_t done = 0, count; done < length; done += count) {
        const struct page *page = node->blocks[(offset + done) / BLOCK_BYTES].now;
        size_t within = (offset + done) % BLOCK_BYTES;

        count = MIN(length - done, BLOCK_BYTES - within);
        if (page)
            memcpy(bytes + done, page->bytes + within, count);
        else
            memset(bytes + done, 0, count);
    }
}

static uint64_t room_taken(const struct node *node)
{
    return node->deleted ? 0 : round_up(node->size, BLOCK_BYTES);
}

int device_check_room(const struct device *device, uint64_t bytes, unsigned files)
{
    const struct quirks *quirks = &device->quirks;
    uint64_t taken = device->used + device->allocated;

    if (bytes > excess(device->size, taken) ||
        (quirks->files && files > excess(quirks->files, device->files + device->nameless_files)))
        return -ENOSPC;
    return quirks->quota && bytes > excess(quirks->quota, taken) ? -EDQUOT : 0;
}

int node_resize(struct node *node, uint64_t size)
{
    struct device *device = &tree.devices[node->device];
    size_t blocks = div_up(size, BLOCK_BYTES);
    int rc = device_check_room(device,
                               excess(blocks * BLOCK_BYTES, round_up(node->size, BLOCK_BYTES)), 0);

    if (rc < 0)
        return rc;
    while (node->block_count < blocks)
        APPEND(node->blocks, node->block_count, (struct block){0});
    for (size_t i = blocks; i < div_up(node->size, BLOCK_BYTES); i++) {
        page_set(&node->blocks[i].now, NULL);
        node->blocks[i].dirty = true;
        node->blocks[i].unreadable = false;
    }
    if (size < node->size && size % BLOCK_BYTES != 0)
        memset(block_edit(&node->blocks[blocks - 1]) + size % BLOCK_BYTES, 0,
               BLOCK_BYTES - size % BLOCK_BYTES);
    device->used -= room_taken(node);
    node->size = size;
    device->used += room_taken(node);
    node->changed = ++tree.clock;
    return 0;
}

int node_write(struct node *node, const uint8_t *bytes, size_t length, uint64_t offset)
{
    int rc = node_resize(node, MAX(node->size, length ? offset + length : 0));

    for (size_t done = 0, count; rc == 0 && done < length; done += count) {
        size_t within = (offset + done) % BLOCK_BYTES;

        count = MIN(length - done, BLOCK_BYTES - within);
        memcpy(block_edit(&node->blocks[(offset + done) / BLOCK_BYTES]) + within, bytes + done,
               count);
    }
    return rc;
}

void node_sync(struct node *node)
{
    size_t kept = 0;

    for (size_t i = 0; i < node->block_count; i++)
        block_sync(&node->blocks[i]);
    node->durable_size = node->size;
    for (size_t i = 0; i < node->entry_count; i++) {
        node->entries[i].durable = node->entries[i].now;
        if (node->entries[i].now)
            node->entries[kept++] = node->entries[i];
    }
    node->entry_count = kept;
}

static struct entry *name_find(const struct node *directory, const char *name)
{
    for (size_t i = 0; i < directory->entry_count; i++) {
        if (strcmp(directory->entries[i].name, name) == 0)
            return &directory->entries[i];
    }
    return NULL;
}

uint64_t name_get(const struct node *directory, const char *name)
{
    const struct entry *entry = name_find(directory, name);

    return entry ? entry->now : 0;
}

struct entry *name_set(uint64_t directory, const char *name, uint64_t id, bool moved)
{
    struct node *parent = node_edit(directory);
    struct entry *entry = name_find(parent, name);

    if (!entry) {
        APPEND(parent->entries, parent->entry_count, (struct entry){0});
        entry = &parent->entries[parent->entry_count - 1];
        snprintf(entry->name, sizeof(entry->name), "%s", name);
    }
    if (entry->now && !moved) {
        struct node *old = node_edit(entry->now);

        for (size_t i = 0; i < old->entry_count; i++)
            name_set(old->id, old->entries[i].name, 0, false)->durable = 0;
        tree.devices[old->device].used -= room_taken(old);
        tree.devices[old->device].files -= !old->deleted;
        old->deleted = true;
    }
    entry->now = id;
    entry->change = parent->changed = ++tree.clock;
    return entry;
}

int tree_walk(uint64_t start, const char *path, struct place *place)
{
    *place = (struct place){.id = *path == '/' ? ROOT_NODE : start};
    for (size_t length; *(path += strspn(path, "/")); path += length) {
        const struct node *directory = node_get(place->id);

        length = strcspn(path, "/");
        if (!directory || directory->deleted)
            return -ENOENT;
        if (!directory->directory)
            return -ENOTDIR;
        if (length >= NAME_BYTES)
            return -ENAMETOOLONG;
        if (length == 1 && *path == '.')
            continue;
        snprintf(place->name, sizeof(place->name), "%.*s", (int)length, path);
        place->parent = place->id;
        place->id = name_get(directory, place->name);
    }
    return 0;
}

/* Images */

static void image_clear(struct image *image)
{
    MAP_EACH (slot, &image->nodes)
        node_drop(slot->pointer);
    map_clear(&image->nodes);
}

static void share_subtree(struct image *copy, const struct image *image, uint64_t id)
{
    struct node *node = id ? map_pointer(&image->nodes, id) : NULL;

    if (!node || map_find(&copy->nodes, id))
        return;
    node->references++;
    map_insert(&copy->nodes, id)->pointer = node;
    for (size_t i = 0; i < node->entry_count; i++) {
        share_subtree(copy, image, node->entries[i].now);
        share_subtree(copy, image, node->entries[i].durable);
    }
}

/* Leaves out the nodes that no name leads to. */
static struct image image_copy(const struct image *image)
{
    struct image copy = *image;

    copy.nodes = (struct map){0};
    share_subtree(&copy, image, ROOT_NODE);
    return copy;
}

void tree_load(const struct image *image)
{
    struct image copy = image_copy(image);

    image_clear(&tree);
    tree = copy;
    for (size_t i = 0; i < MAX_DEVICES; i++)
        tree.devices[i].allocated = tree.devices[i].nameless_files = 0;
}

struct image *memfs_capture(void)
{
    struct image *image = NEW(struct image);

    GUARD(&tree_lock);
    *image = image_copy(&tree);
    return image;
}

void image_free(struct image *image)
{
    GUARD(&tree_lock);
    if (image)
        image_clear(image);
    free(image);
}

/* Power cuts */

enum fate {
    FATE_DROP,
    FATE_KEEP,
    FATE_TEAR,
    FATES
};

/* Half of all devices treat every change alike, which is where a missing sync shows soonest. */
static enum fate fate_of(uint64_t seed, const struct node *node, uint64_t change)
{
    uint64_t mood = random_mix(seed, node->device) % 4;

    return mood < FATE_TEAR ? mood : random_mix(random_mix(seed, node->id), change) % FATES;
}

/* Each sector that was changing ends up old, new, or now and then garbage. */
static void tear(struct block *block, uint64_t seed)
{
    static const struct page zeros;
    const uint8_t *old = (block->durable ? block->durable : &zeros)->bytes;
    uint8_t *bytes = block_edit(block);

    for (size_t at = 0; at < BLOCK_BYTES; at += SECTOR_BYTES) {
        unsigned luck = random_below(&seed, 16);

        if (luck < 8)
            memcpy(bytes + at, old + at, SECTOR_BYTES);
        else if (luck == 8 && memcmp(bytes + at, old + at, SECTOR_BYTES) != 0)
            random_fill(seed, bytes + at, SECTOR_BYTES);
    }
}

static bool is_synced(const struct node *node)
{
    bool synced = node->size == node->durable_size && !node->deleted;

    for (size_t i = 0; i < node->block_count; i++)
        synced &= node->blocks[i].now == node->blocks[i].durable;
    for (size_t i = 0; i < node->entry_count; i++)
        synced &= node->entries[i].now == node->entries[i].durable;
    return synced;
}

static void cut_node(struct node *node, uint64_t seed)
{
    for (size_t i = 0; i < node->entry_count; i++) {
        struct entry *entry = &node->entries[i];

        if (fate_of(seed, node, entry->change) != FATE_KEEP)
            entry->now = entry->durable;
    }
    if (fate_of(seed, node, UINT64_MAX) == FATE_DROP)
        node->size = node->durable_size;
    for (size_t i = 0; i < node->block_count; i++) {
        struct block *block = &node->blocks[i];
        enum fate fate = block->dirty ? fate_of(seed, node, i) : FATE_DROP;

        if (i * BLOCK_BYTES >= node->size)
            page_set(&block->now, NULL);
        else if (fate == FATE_DROP)
            page_set(&block->now, block->durable);
        else if (fate == FATE_TEAR)
            tear(block, random_mix(seed, node->id + i));
        block->dirty = true;
    }
    node->deleted = false;
    node_sync(node);
}

static void cut_subtree(uint64_t id, uint64_t seed)
{
    if (!is_synced(node_get(id)))
        cut_node(node_edit(id), seed);
    const struct node *node = node_get(id);
    tree.devices[node->device].used += room_taken(node);
    tree.devices[node->device].files++;
    for (size_t i = 0; i < node->entry_count; i++) {
        if (node->entries[i].now)
            cut_subtree(node->entries[i].now, seed);
    }
}

void memfs_cut(uint64_t seed)
{
    uint64_t used_before[MAX_DEVICES];

    GUARD(&tree_lock);
    for (size_t i = 0; i < MAX_DEVICES; i++) {
        used_before[i] = tree.devices[i].used;
        tree.devices[i].used = tree.devices[i].files = 0;
    }
    cut_subtree(ROOT_NODE, seed);
    for (size_t i = 0; i < MAX_DEVICES; i++) {
        struct device *device = &tree.devices[i];

        /* A real filesystem would not have reused the room of files that could still come back. */
        if (device->used >= device->size)
            device->size += excess(device->used, used_before[i]);
        device->reported_used = device->used;
    }
}
