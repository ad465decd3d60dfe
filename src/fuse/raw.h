/* The kernel's own protocol, for the requests that libfuse does not pass on in time, or at all. */
#ifndef MENDFS_FUSE_RAW_H
#define MENDFS_FUSE_RAW_H

#include "fuse/library.h"
#include "util/base.h"

#include <linux/fuse.h>

/* Only a long write is ever left in a pipe. */
static inline uint32_t raw_opcode(const struct fuse_buf *request)
{
    const struct fuse_in_header *header = request->mem;

    return request->flags & FUSE_BUF_IS_FD ? FUSE_WRITE : header->opcode;
}

/* Answers a request with 0 or a negative errno, and with any data. Logs a failure. */
void raw_reply(int device, uint64_t request, int rc, const void *data, size_t size);
/* The result of a SYNCFS. After an ENOSYS the kernel would send no more. */
void raw_reply_synced(int device, uint64_t request, int rc);

#endif
