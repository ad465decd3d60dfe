#include "fuse/raw.h"

#include "util/log.h"

#include <sys/uio.h>

void raw_reply(int device, uint64_t request, int rc, const void *data, size_t size)
{
    struct fuse_out_header header = {(uint32_t)(sizeof(header) + size), rc, request};
    const struct iovec parts[] = {{&header, sizeof(header)}, {(void *)data, size}};

    /* ENOENT means that the kernel no longer waits. */
    if (writev(device, parts, COUNT_OF(parts)) < 0 && errno != ENOENT)
        log_line(LOG_WARNING, "cannot answer the kernel: %s", strerror(errno));
}

void raw_reply_synced(int device, uint64_t request, int rc)
{
    raw_reply(device, request, rc == 0 || rc == -ENOSPC ? rc : -EIO, NULL, 0);
}
