/* Working out whose the bytes of a stripe are, where several extents may point at them. */
#ifndef MENDFS_FS_SHARES_H
#define MENDFS_FS_SHARES_H

#include "fs/context.h"

/* Owners are the caller's numbers, but for these. */
#define OWNER_NONE UINT64_MAX          /* the extent does not count */
#define OWNER_SEVERAL (UINT64_MAX - 1) /* the bytes have more than one */

struct apportioning {
    uint64_t (*owner_of)(void *context, const struct extent *extent);
    void (*credit)(void *context, uint64_t owner, uint64_t bytes);
    void *context;
};

/* With no transaction open. Credits each byte in use once. It gives up the lock as it goes. */
int shares_apportion(struct fs *fs, uint64_t stripe, const struct apportioning *apportioning);
/* As fs_count_shares. Needs `clean_lock`, but not the metadata lock. */
void shares_count_all(struct fs *fs);

#endif
