/* The directory /lost+found, for what has lost its name or must give it up. See meta.h. */
#ifndef MENDFS_META_LOST_FOUND_H
#define MENDFS_META_LOST_FOUND_H

#include "meta/meta.h"

/*
 * Gives an inode a name there: its number, and then `old_name` unless that is "". Makes the
 * directory if need be. The inode's own row is the caller's to put right.
 */
void lost_found_put(struct meta *meta, uint64_t inode, const char *old_name);

#endif
