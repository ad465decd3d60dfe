#include "fuse/adapter.h"

#include "fuse/diff_file.h"
#include "util/map.h"

#include <fcntl.h>
#include <sys/mount.h>

/* The kernel rejects a reply with an error from here up, and the caller would wait for ever. */
#define FIRST_KERNEL_ERRNO 512

struct adapter_state {
    struct lock lock;
    /* The kernel drops the releases that are queued at unmount. */
    LIST_HEAD(, open_file) open_files;
    struct map distrusted; /* a set of inodes */
    struct fs_description root;
    bool root_lacks_acl;
    struct reason last_error;
    struct timespec last_command_time;
};

/* The kernel lets one request at a time change a directory, so copies are stored in order. */
static int copy_root(struct adapter *adapter)
{
    struct fs_description root;
    int rc = fs_describe(adapter->fs, FS_ROOT, &root);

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
    adapter->state->last_command_time = adapter->mounted;
    adapter->listings = listings_new(adapter->fuse, adapter->fs);
    return copy_root(adapter);
}

void adapter_detach(struct adapter *adapter)
{
    for (struct open_file *opened = LIST_FIRST(&adapter->state->open_files), *next; opened;
         opened = next) {
        next = LIST_NEXT(opened, link);
        open_file_put(adapter, opened);
    }
    listings_free(adapter->listings);
    map_clear(&adapter->state->distrusted);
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

bool adapter_set_draining(struct adapter *adapter, fuse_ino_t ino, bool draining)
{
    struct open_file *at;
    bool any = false;

    GUARD(&adapter->state->lock);
    LIST_FOREACH(at, &adapter->state->open_files, link)
    {
        if (at->mappable.ino == ino) {
            at->is_draining = draining;
            any = true;
        }
    }
    return any;
}

void adapter_distrust_cache(struct adapter *adapter, fuse_ino_t ino)
{
    GUARD(&adapter->state->lock);
    map_insert(&adapter->state->distrusted, ino);
}

int adapter_expire_attributes(struct adapter *adapter, fuse_ino_t ino)
{
    return fuse_lowlevel_notify_inval_inode(adapter->fuse, ino, -1, 0);
}

struct fs_description adapter_root(struct adapter *adapter)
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

struct timespec adapter_last_command_time(struct adapter *adapter)
{
    GUARD(&adapter->state->lock);
    return adapter->state->last_command_time;
}

void adapter_note_command(struct adapter *adapter, const char *error)
{
    GUARD(&adapter->state->lock);
    reason_set(&adapter->state->last_error, "%s", error);
    clock_gettime(CLOCK_REALTIME, &adapter->state->last_command_time);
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
    bool writes = (info->flags & O_ACCMODE) != O_RDONLY;
    struct fs_file *file;

    if (writes && fs_is_in_snapshot(ino))
        return -EROFS;
    int rc = fs_open(adapter->fs, ino, &file);
    if (rc < 0)
        return rc;
    rc = writes ? fs_check_writing(file, info->flags & O_APPEND) : 0;
    if (rc < 0) {
        fs_release(file);
        return rc;
    }
    open_file_new(adapter, info)->file = file;
    open_file_of(info)->syncs = info->flags & O_DSYNC;
    GUARD(&adapter->state->lock);
    if ((info->flags & O_ACCMODE) == O_RDWR)
        open_file_of(info)->mappable = (struct writeback_file){ino, fuse_req_ctx(request)->pid};
    info->keep_cache = !map_find(&adapter->state->distrusted, ino);
    if (!info->keep_cache)
        map_remove(&adapter->state->distrusted, ino);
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

/* After one ENOSYS the kernel would report every later fsync as a success. */
int errno_for_kernel(ssize_t rc)
{
    return rc == -ENOSYS || -rc >= FIRST_KERNEL_ERRNO ? EIO : (int)-rc;
}

void reply_status(fuse_req_t request, ssize_t rc)
{
    fuse_reply_err(request, errno_for_kernel(rc));
}
