/* Where mirrors belong: on disks with room, spread over domains, and on the fastest. */
#ifndef MENDFS_MIRROR_SITING_H
#define MENDFS_MIRROR_SITING_H

#include "mirror/mirrors.h"

/* What is kept free for the metadata to grow into, on a disk of this size. */
uint64_t mirror_reserve(uint64_t disk_size);
/* The size to reckon that by. Under a quota, the size of the filesystem means nothing. */
uint64_t mirror_reserve_basis(const struct room_facts *room);
/* Whether a mirror is running out of its reserve, and has nowhere to move. Waits for no disk. */
bool siting_lacks_room(struct mirrors *mirrors, const struct roster_view *view);

/* The rest need `write_lock`. */

/* NULL if the disk has none. */
struct mirror *siting_mirror_on(struct mirrors *mirrors, const struct disk *disk);
/* Whether it is time for a mirror on this disk to move, while commits still fit. */
bool siting_is_cramped(struct mirrors *mirrors, struct disk *disk);
/* The best disk for another mirror, or NULL. */
const struct member_view *siting_candidate(struct mirrors *mirrors, const struct roster_view *view);
/* The best of those that hold chunks, or NULL. */
const struct member_view *siting_fallback(struct mirrors *mirrors, const struct roster_view *view);
/* The mirror that we would soonest do without. */
struct mirror *siting_worst(struct mirrors *mirrors, const struct roster_view *view);
/* Whether a mirror on `candidate` would be worth having in place of that one. */
bool siting_would_improve(struct mirrors *mirrors, const struct roster_view *view,
                          const struct member_view *candidate);

#endif
