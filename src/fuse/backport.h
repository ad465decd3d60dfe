/* What the kernel offers and an older libfuse does not pass on. Each part goes when it does. */
#ifndef MENDFS_FUSE_BACKPORT_H
#define MENDFS_FUSE_BACKPORT_H

#include "fuse/adapter.h"

/* These stand in for fuse_session_process_buf: for the first request, and for all later ones. */
int backport_process_init(struct adapter *adapter, const struct fuse_buf *request);
void backport_process(struct adapter *adapter, struct fuse_buf *request);

#endif
