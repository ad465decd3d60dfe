/*
 * Copies a tree out of a filesystem whose database is not trusted. Nothing is written outside the
 * destination or over anything in it, and the walk ends whatever the directories claim to hold.
 */
#ifndef MENDFS_CLI_EXTRACT_TREE_COPY_H
#define MENDFS_CLI_EXTRACT_TREE_COPY_H

#include "fs/fs.h"
#include "util/log.h"

struct tree_copy {
    struct fs *fs; /* NULL when scavenging */
    uint64_t root; /* of a snapshot, or 0 for the present */
    /* Is told of each thing that was not saved. The path is raw bytes, from the pool's root. */
    void (*report)(void *context, const char *path, const char *what);
    void *context;

    uint64_t files; /* names saved, but for directories */
    uint64_t bytes;
    uint64_t losses; /* calls of `report`, but for a scavenger's remarks */
};

/*
 * Copies each path, or with none the whole tree, to the same path under `destination`, which is
 * made if need be. It carries on past losses, and fails only if the destination as a whole does.
 */
int tree_copy_run(struct tree_copy *copy, const char *destination, const char *const paths[],
                  size_t count, struct reason *why);

#endif
