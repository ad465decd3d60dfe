#include "fuse/operations.h"

/* Read-ahead and other requests that nobody waits for. Well below the number of workers. */
#define MAX_BACKGROUND 48

/* The kernel then asks for a file's capabilities once, and not before every write. */
#if LIBRARY_HAS_KILLPRIV_V2
#define CLEARS_SETID FUSE_CAP_HANDLE_KILLPRIV_V2
#else
#define CLEARS_SETID 0
#endif

static void on_init(void *context, struct fuse_conn_info *connection)
{
    struct adapter *adapter = context;
    const unsigned wanted = FUSE_CAP_POSIX_ACL | FUSE_CAP_DONT_MASK | FUSE_CAP_EXPORT_SUPPORT |
                            FUSE_CAP_CACHE_SYMLINKS | FUSE_CAP_PARALLEL_DIROPS |
                            FUSE_CAP_IOCTL_DIR | CLEARS_SETID;
    /*
     * A writeback cache would accept writes that have no room. The next two would hide from us
     * when to clear setuid bits, and the fourth would drop a file's pages whenever it is written.
     * Direct writes that the kernel does not wait for bring no fsync for O_DSYNC, and race with its
     * cache.
     */
    const unsigned unwanted = FUSE_CAP_WRITEBACK_CACHE | FUSE_CAP_ATOMIC_O_TRUNC |
                              FUSE_CAP_HANDLE_KILLPRIV | FUSE_CAP_AUTO_INVAL_DATA |
                              FUSE_CAP_ASYNC_DIO;

    connection->want = (connection->want | (wanted & connection->capable)) & ~unwanted;
    connection->max_read = adapter->max_read;
    connection->max_background = MAX_BACKGROUND;
    connection->congestion_threshold = MAX_BACKGROUND;
    connection->time_gran = 1;
    adapter->kernel_protocol = connection->proto_minor;
    adapter->can_skip_opendir = connection->capable & FUSE_CAP_NO_OPENDIR_SUPPORT;
}

/* With no handlers for them, the kernel does locks itself, and skips flush. */
void operations_fill(struct fuse_lowlevel_ops *operations)
{
    *operations = (struct fuse_lowlevel_ops){.init = on_init};
    name_operations(operations);
    attribute_operations(operations);
    file_operations(operations);
}
