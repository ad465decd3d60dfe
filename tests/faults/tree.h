/* The files of memfs. Images share nodes and pages until they differ. Hold `tree_lock`. */
#ifndef MENDFS_TESTS_FAULTS_TREE_H
#define MENDFS_TESTS_FAULTS_TREE_H

#include "memfs.h"
#include "util/map.h"
#include "util/memory.h"
#include "util/thread.h"

#define MAX_DEVICES 32
#define ROOT_NODE 1
#define NAME_BYTES 48

struct page {
    unsigned references;
    uint8_t bytes[BLOCK_BYTES];
};

/* A NULL page is all zeros. */
struct block {
    struct page *now;
    struct page *durable;
    bool dirty;
    bool unreadable;
};

/* A name in a directory; node 0 is absence. The two ends of a rename share a `change`. */
struct entry {
    char name[NAME_BYTES];
    uint64_t now;
    uint64_t durable;
    uint64_t change;
};

struct node {
    unsigned references;
    uint64_t id;
    uint64_t changed;
    unsigned device;
    bool directory;
    bool deleted;
    uint64_t size;
    uint64_t durable_size;
    struct block *blocks;
    size_t block_count;
    struct entry *entries;
    size_t entry_count;
};

struct device {
    uint64_t size;
    uint64_t used;
    uint64_t files;
    uint64_t reported_used;
    struct quirks quirks;
    /* By open descriptors, and so given back by a crash. */
    uint64_t allocated;
    uint64_t nameless_files;
};

struct image {
    struct map nodes;
    struct device devices[MAX_DEVICES];
    unsigned device_count;
    uint64_t clock; /* gives ids and times */
    uint64_t entropy;
    const struct removal *removals;
};

extern struct lock tree_lock;
extern struct image tree;

/* 0, or why the device cannot take this much more. */
int device_check_room(const struct device *device, uint64_t bytes, unsigned files);

/* NULL if there is none. */
const struct node *node_get(uint64_t id);
/* Unshares the node, so earlier pointers to it may be stale. */
struct node *node_edit(uint64_t id) NEVER_NULL;
struct node *node_new(bool directory, unsigned device) NEVER_NULL;
void node_read(const struct node *node, uint8_t *bytes, size_t length, uint64_t offset);
int node_write(struct node *node, const uint8_t *bytes, size_t length, uint64_t offset);
int node_resize(struct node *node, uint64_t size);
void node_sync(struct node *node);
void block_sync(struct block *block);

uint64_t name_get(const struct node *directory, const char *name);
/* Points a name at a node, or at none. Whatever it named before is deleted unless `moved`. */
struct entry *name_set(uint64_t directory, const char *name, uint64_t id, bool moved) NEVER_NULL;

/* Where a path leads. `id` is 0 if only its last part is absent. */
struct place {
    uint64_t parent;
    uint64_t id;
    char name[NAME_BYTES];
};

int tree_walk(uint64_t start, const char *path, struct place *place);
/* Replaces the tree by a copy of the image. */
void tree_load(const struct image *image);

#endif
