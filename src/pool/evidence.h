/*
 * What the chunk files say of the pool's age. Chunks are written only in a generation that the
 * label has, so one of a later generation proves that the label is not the newest that there was.
 */
#ifndef MENDFS_POOL_EVIDENCE_H
#define MENDFS_POOL_EVIDENCE_H

#include "members/roster.h"

struct evidence {
    unsigned disks;      /* that have chunks of a later generation than the label's */
    uint32_t generation; /* the latest of those, or else the label's */
};

/* Lists the folders of each online disk. */
struct evidence evidence_gather(struct roster *roster);

#endif
