/* Which members are hard disks, and the stripes that suit them. */
#ifndef MENDFS_MEMBERS_MEDIA_H
#define MENDFS_MEMBERS_MEDIA_H

#include "members/roster.h"

/* As media_suit_shape would for hard disks of any real size. The code must be supported. */
void media_suit_large_hdds(struct pool_shape *shape);
/* Decides for each member whether it is treated as a hard disk. Call when the members change. */
void media_judge(struct roster *roster);
/* Sets the size of a unit and that of a stripe, where they are 0, to suit `shape->media`. */
void media_suit_shape(struct roster *roster, struct pool_shape *shape);

#endif
