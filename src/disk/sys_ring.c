/* Reads that their caller can give up on, through io_uring. */
#include "disk/sys.h"

#include <liburing.h>
#include <stdatomic.h>
#include <sys/mman.h>

#define RINGS 8

/* For one thread at a time, and one read. */
struct ring {
    atomic_bool is_taken;
    uint8_t *buffer; /* NULL until the ring is made */
    struct io_uring uring;
};

static struct ring rings[RINGS];
/* By an old kernel, a container's filter, or a limit on locked memory. */
static atomic_bool is_refused;

/*
 * The kernel holds on to the pages of a registered buffer, and to the file, until the read ends. So
 * one that is under way can harm nothing of ours.
 */
static void unmake(struct ring *ring)
{
    io_uring_queue_exit(&ring->uring);
    if (ring->buffer)
        (void)munmap(ring->buffer, SYS_QUICK_READ_BYTES);
    ring->buffer = NULL;
}

static bool make(struct ring *ring)
{
    if (io_uring_queue_init(1, &ring->uring, 0) < 0)
        return false;
    void *buffer = mmap(NULL, SYS_QUICK_READ_BYTES, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    ring->buffer = buffer == MAP_FAILED ? NULL : buffer;
    if (ring->buffer && (ring->uring.features & IORING_FEAT_EXT_ARG) &&
        io_uring_register_buffers(&ring->uring, &(struct iovec){buffer, SYS_QUICK_READ_BYTES}, 1) ==
            0)
        return true;
    unmake(ring);
    return false;
}

static int read_through(struct ring *ring, int fd, void *data, size_t length, uint64_t offset,
                        unsigned ms)
{
    struct __kernel_timespec patience = {ms / 1000, ms % 1000 * 1000000LL};
    struct io_uring_cqe *completion = NULL;

    io_uring_prep_read_fixed(io_uring_get_sqe(&ring->uring), fd, ring->buffer, (unsigned)length,
                             offset, 0);
    if (io_uring_submit_and_wait_timeout(&ring->uring, &completion, 1, &patience, NULL) < 0 ||
        !completion) {
        unmake(ring);
        return -ETIMEDOUT;
    }
    int count = completion->res;
    io_uring_cqe_seen(&ring->uring, completion);
    if (count != (int)length)
        return count < 0 ? count : -ENODATA;
    memcpy(data, ring->buffer, length);
    return 0;
}

int sys_read_within(int fd, void *data, size_t length, uint64_t offset, unsigned ms)
{
    assert(length <= SYS_QUICK_READ_BYTES);
    for (struct ring *ring = rings; ring < rings + RINGS && !is_refused; ring++) {
        if (atomic_exchange(&ring->is_taken, true))
            continue;
        if (!ring->buffer && !make(ring))
            is_refused = true;
        int rc = ring->buffer ? read_through(ring, fd, data, length, offset, ms) : -EAGAIN;
        ring->is_taken = false;
        return rc;
    }
    return -EAGAIN;
}
