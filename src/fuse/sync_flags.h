/* Follows a mount's `sync` and `dirsync` flags, which the kernel does not tell a FUSE daemon. */
#ifndef MENDFS_FUSE_SYNC_FLAGS_H
#define MENDFS_FUSE_SYNC_FLAGS_H

struct sync_flags;

/* Call once the filesystem is mounted. `device` is as in the mount table, and is not copied. */
struct sync_flags *sync_flags_new(const char *device);
void sync_flags_free(struct sync_flags *flags);
/* MS_SYNCHRONOUS and MS_DIRSYNC, as the last mount or remount in this namespace left them. */
unsigned sync_flags_get(struct sync_flags *flags);

#endif
