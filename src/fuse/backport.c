#include "fuse/backport.h"

#include "fuse/operations.h"
#include "fuse/raw.h"

#include <fcntl.h>
#include <unistd.h>

/* The kernel's headers may lack these too. */
#define OPCODE_TMPFILE 51
#define OPCODE_STATX 52
#define OFFER_KILLPRIV_V2 (1U << 28)

struct statx_reply {
    uint64_t valid_seconds;
    uint64_t unused[3];
    struct statx status;
};

/* Has libfuse write its reply into a pipe instead of the device. Returns the length. */
static ssize_t intercept_reply(struct fuse_session *fuse, const struct fuse_buf *request,
                               void *reply, size_t capacity)
{
    int device = fuse_session_fd(fuse);
    int ends[2];

    if (pipe2(ends, O_CLOEXEC | O_NONBLOCK) < 0)
        return -errno;
    /* ThreadSanitizer follows dup, but not fcntl, and so still sees replies come before requests.
     */
    int kept = dup(device);
    bool works = kept >= 0 && dup3(ends[1], device, O_CLOEXEC) >= 0;
    if (works)
        fuse_session_process_buf(fuse, request);
    ssize_t length =
        works && dup3(kept, device, O_CLOEXEC) >= 0 ? read(ends[0], reply, capacity) : -1;
    if (length < 0)
        length = -errno;
    if (kept >= 0)
        close(kept);
    close(ends[0]);
    close(ends[1]);
    return length;
}

int backport_process_init(struct adapter *adapter, const struct fuse_buf *request)
{
    const struct fuse_in_header *header = request->mem;
    const struct fuse_init_in *offer = (const void *)(header + 1);
    struct {
        struct fuse_out_header header;
        struct fuse_init_out terms;
    } reply = {0};

    if (LIBRARY_HAS_KILLPRIV_V2) {
        fuse_session_process_buf(adapter->fuse, request);
        return 0;
    }
    ssize_t length = intercept_reply(adapter->fuse, request, &reply, sizeof(reply));
    if (length < (ssize_t)sizeof(reply.header))
        return length < 0 ? (int)length : -EPROTO;
    reply.terms.flags |= offer->flags & (OFFER_KILLPRIV_V2 | FUSE_PARALLEL_DIROPS);
    raw_reply(fuse_session_fd(adapter->fuse), header->unique, reply.header.error, &reply.terms,
              (size_t)length - sizeof(reply.header));
    return 0;
}

static void answer_statx(struct adapter *adapter, const struct fuse_in_header *header)
{
    struct statx_reply reply = {0};
    int rc = attributes_statx(adapter, header->nodeid, &reply.status);

    reply.valid_seconds = (uint64_t)attributes_timeout(header->nodeid);
    raw_reply(fuse_session_fd(adapter->fuse), header->unique, -errno_for_kernel(rc), &reply,
              rc < 0 ? 0 : sizeof(reply));
}

void backport_process(struct adapter *adapter, struct fuse_buf *request)
{
    struct fuse_in_header *header = request->mem;
    uint32_t opcode = raw_opcode(request);

    /* It is laid out as a CREATE, of the name NAMELESS. */
    if (!LIBRARY_HAS_TMPFILE && opcode == OPCODE_TMPFILE)
        header->opcode = FUSE_CREATE;
    if (!LIBRARY_HAS_STATX && opcode == OPCODE_STATX)
        answer_statx(adapter, header);
    else
        fuse_session_process_buf(adapter->fuse, request);
}
