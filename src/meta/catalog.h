/*
 * What a scavenger has found so far. It grows with the pool, and so is kept in a database of its
 * own, in a nameless temporary file. For one thread.
 *
 * A failure sticks: later calls do nothing and find nothing.
 */
#ifndef MENDFS_META_CATALOG_H
#define MENDFS_META_CATALOG_H

#include "disk/file.h"
#include "util/log.h"

#include <limits.h>

struct catalog;

struct catalog *catalog_new(void) NEVER_NULL;
/* Frees it, and fails if any call did. */
int catalog_close(struct catalog *catalog, struct reason *why);

/* Chunk files */

struct catalog_chunk {
    uint64_t stripe;
    unsigned index;
    bool is_stray;
    size_t directory; /* the caller's number for it */
    struct file_name name;
};

void catalog_add_chunk(struct catalog *catalog, const struct catalog_chunk *chunk);
/* Lists those of the last stripe before `stripe`, strays last. Returns how many it found. */
size_t catalog_chunks_before(struct catalog *catalog, uint64_t stripe,
                             struct catalog_chunk chunks[], size_t capacity);

/* Files and folders */

#define CATALOG_NOWHERE 0
#define CATALOG_TOP 1

/* A folder is known by its place, and a file by its inode and its history. */
struct catalog_item {
    uint64_t id;
    uint64_t folder; /* the id of the one that it is in, or one of the two above */
    char name[NAME_MAX + 1];
    uint32_t mode; /* 0 if the attributes are not known */
    uint32_t uid;
    uint32_t gid;
    int64_t mtime;
    uint32_t mtime_ns;

    /* Of a file. */
    uint64_t inode;
    size_t history;
    uint64_t size;
    uint64_t holes;
    uint64_t least_size; /* that it is known to have had since; or UINT64_MAX */
};

/* Sets the id of the folder with this place, adding it if there is none. */
void catalog_add_folder(struct catalog *catalog, struct catalog_item *folder);
/* The next folder within `parent`, by id. Returns whether there is one. */
bool catalog_next_folder(struct catalog *catalog, uint64_t parent, uint64_t after,
                         struct catalog_item *folder);
bool catalog_has_items_in(struct catalog *catalog, uint64_t folder);

/* Returns whether there is one. */
bool catalog_get_file(struct catalog *catalog, uint64_t inode, size_t history,
                      struct catalog_item *file);
/* Adds it and sets its id, if that is 0; or else replaces it. */
void catalog_put_file(struct catalog *catalog, struct catalog_item *file);
void catalog_favour_history(struct catalog *catalog, size_t history);
/* Visits them in order of history, favoured ones first, and then of id. It may ask for pieces. */
void catalog_list_files(struct catalog *catalog, uint64_t folder,
                        void (*visit)(void *context, const struct catalog_item *file),
                        void *context);

/* The ranges of a file that have been dealt with. They never overlap. */

struct catalog_piece {
    uint64_t start;
    uint64_t end;
    int error; /* 0 if its bytes were saved */
};

void catalog_add_piece(struct catalog *catalog, uint64_t file, const struct catalog_piece *piece);
/* The first that ends after `offset`. If there is none, one that starts and ends at UINT64_MAX. */
struct catalog_piece catalog_next_piece(struct catalog *catalog, uint64_t file, uint64_t offset);

#endif
