/* Trying whether parts of the database can be read, and what mending left open. See meta.h. */
#ifndef MENDFS_META_PROBES_H
#define MENDFS_META_PROBES_H

#include "meta/meta.h"

/*
 * With no transaction open. Makes the changes that opening and the next new file would, and undoes
 * them, so that a lost page in their way is met now.
 */
int probe_appending(struct meta *meta);
/* Reads an inode's target and extended attributes. */
void probe_attributes(struct meta *meta, uint64_t inode);

/* The next stripe with a chunk whose checksum was lost with its row, and so is 0; or 0. */
uint64_t probe_next_unsummed(struct meta *meta, uint64_t after);

#endif
