#include "fuse/adapter.h"

#include "fuse/diff_file.h"

#include <fcntl.h>
#include <sys/mount.h>

/* The kernel rejects a reply with an error from here up, and the caller would wait for ever. */
#define FIRST_KERNEL_ERRNO 512

struct adapter_state {
    struct lock lock;
    /* The kernel drops the releases that are queued at unmount. */
    LIST_HEAD(, open_file) open_files;
    struct stat root;
    bool root_lacks_acl;
    struct reason last_error;
};

/* The kernel lets one request at a time change a directory, so copies are stored in order. */
static int copy_root(struct adapter *adapter)
{
    struct stat root;
    int rc = fs_getattr(adapter->fs, FS_ROOT, &root);

    if (rc < 0)
        return rc;
    bool lacks_acl = fs_getxattr(adapter->fs, FS_ROOT, ACCESS_ACL, NULL, 0) == -ENODATA;
    GUARD(&adapter->state->lock);
    adapter->state->root = root;
    adapter->state->root_lacks_acl = lacks_acl;
    return 0;
}

int adapter_attach(struct adapter *adapter, struct pool *pool)
{
    adapter->pool = pool;
    adapter->fs = pool_fs(pool);
    clock_gettime(CLOCK_REALTIME, &adapter->mounted);
    adapter->state = NEW(struct adapter_state);
    lock_init(&adapter->state->lock, RANK_STATE);
    LIST_INIT(&adapter->state->open_files);
    return copy_root(adapter);
}

void adapter_detach(struct adapter *adapter)
{
    for (struct open_file *opened = LIST_FIRST(&adapter->state->open_files), *next; opened;
         opened = next) {
        next = LIST_NEXT(opened, link);
        open_file_put(adapter, opened);
    }
    free(adapter->state);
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

    lock_take(&adapter->state->lock);
    for (const struct open_file *at = LIST_FIRST(&adapter->state->open_files); at;
         at = LIST_NEXT(at, link)) {
        if (at->mappable.ino)
            APPEND(files, count, at->mappable);
    }
    lock_release(&adapter->state->lock);
    return count ? writeback_run(adapter->writeback, files, count) : 0;
}

struct stat adapter_root(struct adapter *adapter)
{
    GUARD(&adapter->state->lock);
    return adapter->state->root;
}

bool adapter_root_lacks_acl(struct adapter *adapter)
{
    GUARD(&adapter->state->lock);
    return adapter->state->root_lacks_acl;
}

struct reason adapter_last_error(struct adapter *adapter)
{
    GUARD(&adapter->state->lock);
    return adapter->state->last_error;
}

void adapter_set_last_error(struct adapter *adapter, const char *text)
{
    GUARD(&adapter->state->lock);
    reason_set(&adapter->state->last_error, "%s", text);
}

struct open_file *open_file_new(struct adapter *adapter, struct fuse_file_info *info)
{
    struct open_file *opened = NEW(struct open_file);

    opened->references = 1;
    GUARD(&adapter->state->lock);
    LIST_INSERT_HEAD(&adapter->state->open_files, opened, link);
    info->fh = (uintptr_t)opened;
    return opened;
}

int open_regular_file(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *info)
{
    struct adapter *adapter = adapter_of(request);
    struct fs_file *file;

    if (fs_is_in_snapshot(ino) && (info->flags & O_ACCMODE) != O_RDONLY)
        return -EROFS;
    int rc = fs_open(adapter->fs, ino, &file);
    if (rc < 0)
        return rc;
    open_file_new(adapter, info)->file = file;
    open_file_of(info)->syncs = info->flags & O_DSYNC;
    info->keep_cache = true;
    if ((info->flags & O_ACCMODE) == O_RDWR) {
        GUARD(&adapter->state->lock);
        open_file_of(info)->mappable = (struct writeback_file){ino, fuse_req_ctx(request)->pid};
    }
    return 0;
}

void open_file_put(struct adapter *adapter, struct open_file *opened)
{
    if (--opened->references > 0)
        return;
    lock_take(&adapter->state->lock);
    LIST_REMOVE(opened, link);
    lock_release(&adapter->state->lock);
    if (opened->file)
        fs_release(opened->file);
    diff_file_free(opened->diff);
    free(opened->text);
    free(opened);
}

void reply_status(fuse_req_t request, ssize_t rc)
{
    /* After one ENOSYS the kernel would report every later fsync as a success. */
    fuse_reply_err(request, rc == -ENOSYS || -rc >= FIRST_KERNEL_ERRNO ? EIO : (int)-rc);
}
