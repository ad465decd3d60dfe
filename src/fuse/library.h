/* libfuse, at the oldest version of its interface that we use. */
#ifndef MENDFS_FUSE_LIBRARY_H
#define MENDFS_FUSE_LIBRARY_H

#define FUSE_USE_VERSION 312

#include <fuse_lowlevel.h>

/* What it lacks of these, backport.c makes up for. */
#define LIBRARY_HAS_TMPFILE (FUSE_VERSION >= FUSE_MAKE_VERSION(3, 17))
#define LIBRARY_HAS_KILLPRIV_V2 (FUSE_VERSION >= FUSE_MAKE_VERSION(3, 17))
#define LIBRARY_HAS_STATX (FUSE_VERSION >= FUSE_MAKE_VERSION(3, 18))

#endif
