/*
 * The cleaner, which gets space back.
 *
 * Terms:
 *   live, dead  bytes of a stripe that an extent points at, if only in a snapshot; or none does
 *   short       a stripe that a commit cut off early, and that is worth merging with others
 *   evacuate    to append a stripe's live bytes anew and point its extents at the copy
 *
 * Invariants:
 *  1. An evacuated stripe keeps its chunk files until a commit has made the copy durable.
 *  2. A round takes only stripes that are older than its start, so it cannot feed on itself.
 *  3. The cleaner never waits for room that only it could make: it has a reserve, and evacuates
 *     stripes together only as far as there is room for them all.
 *  4. If commits keep cutting what it merges, it merges less and less often.
 */
#ifndef MENDFS_FS_CLEAN_H
#define MENDFS_FS_CLEAN_H

#include "fs/context.h"

/* Free it with free(). */
struct merging *merging_new(void) NEVER_NULL;

/* Both are as the two halves of fs_clean, and need `clean_lock` but not the metadata lock. */
void clean_database(struct fs *fs, enum clean_effort effort);
int clean_stripes(struct fs *fs, enum clean_effort effort, uint64_t before, uint64_t *moved);

#endif
