/*
 * The kernel passes sync to a FUSE daemon, and has umount wait for it, only on a filesystem of type
 * fuseblk. That needs root, and a block device, though nothing is ever read from it.
 */
#ifndef MENDFS_FUSE_LOOP_H
#define MENDFS_FUSE_LOOP_H

#define LOOP_PATH_BYTES 32

/*
 * Returns a descriptor of an empty loop device. The kernel frees the device once that is closed and
 * no filesystem stands on it, however the process ends.
 */
int loop_borrow(char path[LOOP_PATH_BYTES]);

/*
 * Returns a descriptor of a directory, which no one else can reach, where the relative path `alias`
 * leads to `path`. The mount table shows a device by the name that it was mounted under.
 */
int loop_alias(const char *path, const char *alias);

#endif
