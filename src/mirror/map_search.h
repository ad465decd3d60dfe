/*
 * Finding the page map of a state when a pool is opened. Both need `write_lock`, and write
 * nothing.
 */
#ifndef MENDFS_MIRROR_MAP_SEARCH_H
#define MENDFS_MIRROR_MAP_SEARCH_H

#include "mirror/mirrors.h"

/*
 * Tries each mirror's map file, with the `logged` pages entered, and suspects those that are wrong.
 * Returns whether one has the state's root. If none has, `map` is the last that could be read.
 */
bool map_from_files(struct mirrors *mirrors, const struct state *state, const struct map *logged,
                    struct page_map *map);
/*
 * Reads all of every mirror, and takes each page's newest sound copy. A page with none keeps the
 * sum that it had in `map`. Suspects the mirrors that have another.
 */
void map_from_pages(struct mirrors *mirrors, const struct state *state, const struct map *logged,
                    struct page_map *map);

#endif
