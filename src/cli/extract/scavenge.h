/*
 * Recovers files from a pool's chunk files alone, by the summaries that end its stripes. It reads
 * each stripe once and holds one in memory at a time. As with a tree copy, nothing is written
 * outside the destination or over anything in it, whatever the summaries say.
 */
#ifndef MENDFS_CLI_EXTRACT_SCAVENGE_H
#define MENDFS_CLI_EXTRACT_SCAVENGE_H

#include "cli/extract/sources.h"

struct scavenge {
    struct tree_copy copy; /* with no filesystem */

    uint64_t old_stripes;    /* of format 1, which have no summary */
    uint64_t silent_stripes; /* whose summary could not be read */
};

/* It carries on past losses, and fails only if the destination as a whole or the catalog does. */
int scavenge_run(struct scavenge *scavenge, const struct sources *sources, const char *destination,
                 struct reason *why);

#endif
