/* Finding room for a change, by cleaning if need be. */
#ifndef MENDFS_FS_ROOM_H
#define MENDFS_FS_ROOM_H

#include "fs/commit.h"

/*
 * Not locked. As change_begin_if_room, but -ENOSPC only when commits and cleaning gain too little.
 */
int change_begin_with_room(struct fs *fs, enum claimant claimant, uint64_t length);

#endif
