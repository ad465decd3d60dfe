/* What happens to the files of memfs behind the pool's back. */
#include "tree.h"

#include <fnmatch.h>
#include <stdio.h>

static uint64_t find_id(const char *path)
{
    struct place place;

    return tree_walk(ROOT_NODE, path, &place) == 0 ? place.id : 0;
}

static struct place must_walk(const char *path)
{
    struct place place;
    int rc = tree_walk(ROOT_NODE, path, &place);

    assert(rc == 0 && place.parent);
    return place;
}

static void attach(const struct place *place, uint64_t id, bool moved)
{
    name_set(place->parent, place->name, id, moved)->durable = id;
}

void memfs_device(const char *path, uint64_t bytes)
{
    GUARD(&tree_lock);
    struct place place = must_walk(path);
    if (!place.id) {
        assert(tree.device_count < MAX_DEVICES);
        place.id = node_new(true, tree.device_count++)->id;
        attach(&place, place.id, false);
    }
    tree.devices[node_get(place.id)->device].size = bytes;
}

void memfs_quirks(const char *path, struct quirks quirks)
{
    GUARD(&tree_lock);
    struct device *device = &tree.devices[node_get(must_walk(path).id)->device];
    device->quirks = quirks;
    device->reported_used = device->used + device->allocated;
}

void memfs_use_up(const char *path)
{
    GUARD(&tree_lock);
    struct device *device = &tree.devices[node_get(must_walk(path).id)->device];
    device->size = device->used + device->allocated;
}

bool memfs_spoil_sectors(const char *path, uint64_t offset, uint64_t length)
{
    GUARD(&tree_lock);
    uint64_t id = find_id(path);
    if (!id || offset >= node_get(id)->size)
        return false;
    struct node *node = node_edit(id);
    for (uint64_t i = offset / BLOCK_BYTES; i * BLOCK_BYTES < MIN(offset + length, node->size); i++)
        node->blocks[i].unreadable = true;
    return true;
}

bool memfs_exists(const char *path)
{
    GUARD(&tree_lock);
    return find_id(path) != 0;
}

void memfs_move(const char *from, const char *to)
{
    GUARD(&tree_lock);
    struct place source = must_walk(from);
    struct place target = must_walk(to);
    attach(&source, 0, true);
    attach(&target, source.id, false);
}

void memfs_delete(const char *path)
{
    GUARD(&tree_lock);
    struct place place = must_walk(path);
    attach(&place, 0, false);
}

static uint8_t *contents(const struct node *node)
{
    uint8_t *bytes = must_alloc(node->size + 1);

    node_read(node, bytes, node->size, 0);
    return bytes;
}

static uint64_t make_file(unsigned device, const void *bytes, size_t length)
{
    struct node *node = node_new(false, device);
    int rc = node_write(node, bytes, length, 0);

    assert(rc == 0);
    node_sync(node);
    return node->id;
}

static uint64_t copy_subtree(const struct node *node, unsigned device)
{
    if (!node->directory) {
        uint8_t *bytes = contents(node);
        uint64_t id = make_file(device, bytes, node->size);

        free(bytes);
        return id;
    }
    struct node *copy = node_new(true, device);
    for (size_t i = 0; i < node->entry_count; i++) {
        const struct node *child = node_get(node->entries[i].now);

        if (child)
            name_set(copy->id, node->entries[i].name, copy_subtree(child, device), false);
    }
    node_sync(copy);
    return copy->id;
}

void memfs_copy(const char *from, const char *to)
{
    GUARD(&tree_lock);
    const struct node *source = node_get(find_id(from));
    struct place place = must_walk(to);
    attach(&place, source ? copy_subtree(source, node_get(place.parent)->device) : 0, false);
}

void memfs_put(const char *to, const void *bytes, size_t length)
{
    GUARD(&tree_lock);
    struct place place = must_walk(to);
    attach(&place, make_file(node_get(place.parent)->device, bytes, length), false);
}

void memfs_make_parents(const char *path)
{
    char parent[MEMFS_PATH_MAX];

    GUARD(&tree_lock);
    for (const char *slash = strchr(path + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
        snprintf(parent, sizeof(parent), "%.*s", (int)(slash - path), path);
        struct place place = must_walk(parent);
        if (!place.id)
            attach(&place, node_new(true, node_get(place.parent)->device)->id, false);
    }
}

void memfs_overwrite(const char *from, const char *to)
{
    memfs_make_parents(to);
    GUARD(&tree_lock);
    uint64_t size = node_get(find_id(from))->size;
    uint8_t *bytes = contents(node_get(find_id(from)));

    struct place place = must_walk(to);
    if (!place.id) {
        place.id = node_new(false, node_get(place.parent)->device)->id;
        attach(&place, place.id, false);
    }
    struct node *node = node_edit(place.id);
    /* Like cp, it leaves a short file if the device is full. */
    if (node_resize(node, 0) == 0)
        (void)node_write(node, bytes, size, 0);
    node_sync(node);
    free(bytes);
}

uint8_t *memfs_get(const char *path, size_t *length)
{
    GUARD(&tree_lock);
    const struct node *node = node_get(find_id(path));
    assert(node);
    *length = node->size;
    return contents(node);
}

bool memfs_rot(const char *path, uint64_t offset)
{
    uint8_t byte;

    GUARD(&tree_lock);
    uint64_t id = find_id(path);
    if (!id || offset >= node_get(id)->size)
        return false;
    struct node *node = node_edit(id);
    struct block *block = &node->blocks[offset / BLOCK_BYTES];
    uint64_t changed = node->changed;
    bool dirty = block->dirty;

    node_read(node, &byte, 1, offset);
    byte ^= 0x10;
    node_write(node, &byte, 1, offset);
    node->changed = changed;
    if (!dirty)
        block_sync(block);
    return true;
}

struct search {
    const char *pattern;
    struct found_file *files;
    size_t count;
};

static void search_in(struct search *search, const struct node *directory, const char *path)
{
    for (size_t i = 0; i < directory->entry_count; i++) {
        const struct node *node = node_get(directory->entries[i].now);
        struct found_file file;

        if (!node || snprintf(file.path, sizeof(file.path), "%s/%s", path,
                              directory->entries[i].name) >= (int)sizeof(file.path))
            continue;
        file.size = node->size;
        if (node->directory)
            search_in(search, node, file.path);
        else if (fnmatch(search->pattern, file.path, 0) == 0)
            APPEND(search->files, search->count, file);
    }
}

size_t memfs_find(const char *pattern, struct found_file **files)
{
    struct search search = {.pattern = pattern};

    GUARD(&tree_lock);
    search_in(&search, node_get(ROOT_NODE), "");
    *files = search.files;
    return search.count;
}
