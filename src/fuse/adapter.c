#include "fuse/adapter.h"

#include <sys/mount.h>

/* Read-ahead and other requests that nobody waits for. Well below the number of workers. */
#define MAX_BACKGROUND 48
/* The kernel rejects a reply with an error from here up, and the caller would wait for ever. */
#define FIRST_KERNEL_ERRNO 512

static void on_init(void *context, struct fuse_conn_info *connection)
{
    struct adapter *adapter = context;
    const unsigned wanted = FUSE_CAP_POSIX_ACL | FUSE_CAP_DONT_MASK | FUSE_CAP_EXPORT_SUPPORT |
                            FUSE_CAP_CACHE_SYMLINKS | FUSE_CAP_PARALLEL_DIROPS;
    /*
     * A writeback cache would accept writes that have no room. The next two leave the kernel to
     * clear setuid bits, and the fourth would drop a file's pages whenever it is written. Direct
     * writes that the kernel does not wait for bring no fsync for O_DSYNC, and race with its cache.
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
}

/* With no handlers for them, the kernel does locks and copy_file_range itself, and skips flush. */
void adapter_operations(struct fuse_lowlevel_ops *operations)
{
    *operations = (struct fuse_lowlevel_ops){.init = on_init};
    name_operations(operations);
    attribute_operations(operations);
    file_operations(operations);
}

/* The kernel lets one request at a time change a directory, so copies are stored in order. */
static int copy_root(struct adapter *adapter)
{
    struct stat root;
    int rc = fs_getattr(adapter->fs, FS_ROOT, &root);

    if (rc < 0)
        return rc;
    bool lacks_acl = fs_getxattr(adapter->fs, FS_ROOT, ACCESS_ACL, NULL, 0) == -ENODATA;
    GUARD(&adapter->lock);
    adapter->root = root;
    adapter->root_lacks_acl = lacks_acl;
    return 0;
}

int adapter_attach(struct adapter *adapter, struct pool *pool)
{
    adapter->pool = pool;
    adapter->fs = pool_fs(pool);
    clock_gettime(CLOCK_REALTIME, &adapter->mounted);
    pthread_mutex_init(&adapter->lock, NULL);
    LIST_INIT(&adapter->open_files);
    return copy_root(adapter);
}

void adapter_detach(struct adapter *adapter)
{
    for (struct open_file *opened = LIST_FIRST(&adapter->open_files), *next; opened;
         opened = next) {
        next = LIST_NEXT(opened, link);
        open_file_put(adapter, opened);
    }
    pthread_mutex_destroy(&adapter->lock);
}

static int finish_change(struct adapter *adapter, fuse_ino_t ino, int rc, unsigned commit_flags)
{
    /* If the pool cannot answer, the old copy is the best there is. */
    if (ino == FS_ROOT)
        copy_root(adapter);
    if (rc == 0 && (sync_flags_get(adapter->sync_flags) & commit_flags))
        return fs_sync(adapter->fs);
    return rc;
}

/* Writes need no such call: on a `sync` mount the kernel follows each with an fsync. */
int adapter_changed_inode(struct adapter *adapter, fuse_ino_t ino, int rc)
{
    return finish_change(adapter, ino, rc, MS_SYNCHRONOUS);
}

int adapter_changed_names(struct adapter *adapter, fuse_ino_t directory, int rc)
{
    return finish_change(adapter, directory, rc, MS_SYNCHRONOUS | MS_DIRSYNC);
}

/* A mapping keeps its handle open. */
int adapter_write_back(struct adapter *adapter)
{
    struct writeback_file *files = NULL;
    size_t count = 0;

    pthread_mutex_lock(&adapter->lock);
    for (const struct open_file *at = LIST_FIRST(&adapter->open_files); at;
         at = LIST_NEXT(at, link)) {
        if (at->mappable.ino)
            APPEND(files, count, at->mappable);
    }
    pthread_mutex_unlock(&adapter->lock);
    return count ? writeback_run(adapter->writeback, files, count) : 0;
}

struct stat adapter_root(struct adapter *adapter)
{
    GUARD(&adapter->lock);
    return adapter->root;
}

struct open_file *open_file_new(struct adapter *adapter, struct fuse_file_info *info)
{
    struct open_file *opened = NEW(struct open_file);

    opened->references = 1;
    GUARD(&adapter->lock);
    LIST_INSERT_HEAD(&adapter->open_files, opened, link);
    info->fh = (uintptr_t)opened;
    return opened;
}

void open_file_put(struct adapter *adapter, struct open_file *opened)
{
    if (--opened->references > 0)
        return;
    pthread_mutex_lock(&adapter->lock);
    LIST_REMOVE(opened, link);
    pthread_mutex_unlock(&adapter->lock);
    if (opened->file)
        fs_release(opened->file);
    free(opened->text);
    free(opened);
}

void reply_status(fuse_req_t request, ssize_t rc)
{
    /* After one ENOSYS the kernel would report every later fsync as a success. */
    fuse_reply_err(request, rc == -ENOSYS || -rc >= FIRST_KERNEL_ERRNO ? EIO : (int)-rc);
}
