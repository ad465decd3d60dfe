/* A session's tie to the kernel: the mount, from its options to its removal. */
#ifndef MENDFS_FUSE_CONNECTION_H
#define MENDFS_FUSE_CONNECTION_H

#include "control/client.h"
#include "fuse/adapter.h"
#include "fuse/mount_options.h"

struct connection {
    struct fuse_session *fuse;
    bool mounted;
    struct mount_entry mount; /* once mounted */
    bool on_loop;             /* the type is fuseblk */
    int loop;                 /* with `on_loop`, these two are open until the mount is made */
    int source_dir;
};

/* Checks the options, and mounts nothing yet. `connection` starts as all zeros. */
int connection_prepare(struct connection *connection, const char *dirs,
                       const struct mount_options *options, struct adapter *adapter,
                       struct reason *why);
/* Mounts on a resolved path, and leaves the process in "/". */
int connection_mount(struct connection *connection, struct adapter *adapter, const char *mountpoint,
                     struct reason *why);
/* Unmounts, or lets the umount go on that waits for `destroy_request`, if that is not 0. */
void connection_close(struct connection *connection, uint64_t destroy_request);

#endif
