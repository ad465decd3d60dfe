/* The directories that a scavenger reads, with or without labels, and the chunk files in them. */
#ifndef MENDFS_CLI_EXTRACT_SOURCES_H
#define MENDFS_CLI_EXTRACT_SOURCES_H

#include "cli/extract/tree_copy.h"
#include "disk/directory.h"
#include "meta/catalog.h"

struct sources {
    uint64_t pool_seed;
    struct survey **directories; /* each is open and locked */
    size_t count;
};

/*
 * Opens those named, and all others that their labels lead to. Those that are not there are left
 * out, with a remark. Close the sources even if it fails.
 */
int sources_open(struct sources *sources, const char *const paths[], size_t count,
                 const struct pool_options *options, struct tree_copy *copy, struct reason *why);
void sources_close(struct sources *sources);
/* Puts each chunk file in the catalog, those that were set aside too. */
void sources_list_chunks(const struct sources *sources, struct catalog *catalog,
                         struct tree_copy *copy);

#endif
