/* Requests about directories and the names in them. */
#include "fuse/control_dir.h"
#include "fuse/operations.h"

#include <stdio.h>

static struct fs_caller caller_of(fuse_req_t request)
{
    const struct fuse_ctx *context = fuse_req_ctx(request);

    return (struct fs_caller){context->uid, context->gid, context->umask};
}

static struct fuse_entry_param entry_param(const struct stat *attr)
{
    return (struct fuse_entry_param){
        .ino = attr->st_ino,
        .attr = *attr,
        .attr_timeout = CACHE_SECONDS,
        .entry_timeout = CACHE_SECONDS,
    };
}

/* Hands the entry's reference to the kernel, or gives it back if the kernel no longer listens. */
static void reply_entry(fuse_req_t request, int rc, const struct fs_entry *entry)
{
    struct fs *fs = adapter_of(request)->fs;

    if (rc < 0) {
        reply_status(request, rc);
        return;
    }
    struct fuse_entry_param param = entry_param(&entry->attr);
    param.generation = fs_generation(fs, param.ino);
    if (fuse_reply_entry(request, &param) != 0)
        fs_forget(fs, param.ino, 1);
}

/* Answers a request that would change .mendfs, and says whether it was one. */
static bool refused(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    bool reserved = is_control_name(parent, name);

    if (reserved)
        reply_status(request, -EPERM);
    return reserved;
}

/* Ends a change that filled in `entry`, and gives back its reference if the commit fails. */
static int added_name(struct adapter *adapter, fuse_ino_t parent, int rc,
                      const struct fs_entry *entry)
{
    int result = adapter_changed_names(adapter, parent, rc);

    if (rc == 0 && result < 0)
        fs_forget(adapter->fs, entry->attr.st_ino, 1);
    return result;
}

static void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    struct fs_entry entry;

    if (is_control_name(parent, name)) {
        control_dir_lookup(request, parent, name);
        return;
    }
    int rc = fs_lookup(adapter_of(request)->fs, parent, name, &entry);
    if (rc == -ENOENT)
        fuse_reply_entry(request, &(struct fuse_entry_param){.entry_timeout = CACHE_SECONDS});
    else
        reply_entry(request, rc, &entry);
}

static void on_forget_multi(fuse_req_t request, size_t count, struct fuse_forget_data *inodes)
{
    for (size_t i = 0; i < count; i++) {
        listings_forget(adapter_of(request)->listings, inodes[i].ino);
        if (inodes[i].ino >= FS_FIRST_INODE)
            fs_forget(adapter_of(request)->fs, inodes[i].ino, inodes[i].nlookup);
    }
    fuse_reply_none(request);
}

static void on_forget(fuse_req_t request, fuse_ino_t ino, uint64_t count)
{
    on_forget_multi(request, 1, &(struct fuse_forget_data){ino, count});
}

static int make(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode, dev_t device,
                struct fs_entry *entry)
{
    struct adapter *adapter = adapter_of(request);
    struct fs_caller caller = caller_of(request);

    if (is_control_name(parent, name))
        return -EPERM;
    if (strcmp(name, NAMELESS) == 0)
        return fs_make_nameless(adapter->fs, &caller, parent, mode, entry);
    int rc = fs_make(adapter->fs, &caller, parent, name, mode, device, entry);
    return added_name(adapter, parent, rc, entry);
}

static void on_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                     dev_t device)
{
    struct fs_entry entry;

    reply_entry(request, make(request, parent, name, mode, device, &entry), &entry);
}

static void on_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode)
{
    on_mknod(request, parent, name, S_IFDIR | (mode & ALLPERMS), 0);
}

static void on_create(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                      struct fuse_file_info *info)
{
    struct adapter *adapter = adapter_of(request);
    struct fs_entry entry;
    int rc = make(request, parent, name, S_IFREG | (mode & ALLPERMS), 0, &entry);

    if (rc < 0) {
        reply_status(request, rc);
        return;
    }
    struct fuse_entry_param param = entry_param(&entry.attr);
    rc = open_regular_file(request, param.ino, info);
    if (rc < 0) {
        /* The kernel still believes that the name is free. */
        if (entry.attr.st_nlink > 0)
            fs_unlink(adapter->fs, parent, name);
        fs_forget(adapter->fs, param.ino, 1);
        reply_status(request, rc);
    } else if (fuse_reply_create(request, &param, info) != 0) {
        open_file_put(adapter, open_file_of(info));
        fs_forget(adapter->fs, param.ino, 1);
    }
}

#if LIBRARY_HAS_TMPFILE
static void on_tmpfile(fuse_req_t request, fuse_ino_t parent, mode_t mode,
                       struct fuse_file_info *info)
{
    on_create(request, parent, NAMELESS, mode, info);
}
#endif

static void on_symlink(fuse_req_t request, const char *target, fuse_ino_t parent, const char *name)
{
    struct adapter *adapter = adapter_of(request);
    struct fs_caller caller = caller_of(request);
    struct fs_entry entry;

    if (refused(request, parent, name))
        return;
    int rc = fs_symlink(adapter->fs, &caller, parent, name, target, &entry);
    reply_entry(request, added_name(adapter, parent, rc, &entry), &entry);
}

static void on_link(fuse_req_t request, fuse_ino_t ino, fuse_ino_t parent, const char *name)
{
    struct adapter *adapter = adapter_of(request);
    struct fs_entry entry;

    if (refused(request, parent, name))
        return;
    int rc = is_control_inode(ino) ? -EPERM : fs_link(adapter->fs, ino, parent, name, &entry);
    reply_entry(request, added_name(adapter, parent, rc, &entry), &entry);
}

static void remove_name(fuse_req_t request, fuse_ino_t parent, const char *name,
                        int (*remove)(struct fs *, uint64_t, const char *))
{
    struct adapter *adapter = adapter_of(request);

    if (refused(request, parent, name))
        return;
    int rc = remove(adapter->fs, parent, name);
    reply_status(request, adapter_changed_names(adapter, parent, rc));
}

static void on_unlink(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    remove_name(request, parent, name, fs_unlink);
}

static void on_rmdir(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    remove_name(request, parent, name, fs_rmdir);
}

/* A directory that has moved lists another "..". */
static void drop_listing(struct adapter *adapter, fuse_ino_t parent, const char *name)
{
    struct fs_entry entry;

    if (fs_lookup(adapter->fs, parent, name, &entry) == 0) {
        listings_drop(adapter->listings, entry.attr.st_ino);
        fs_forget(adapter->fs, entry.attr.st_ino, 1);
    }
}

static void on_rename(fuse_req_t request, fuse_ino_t parent, const char *name,
                      fuse_ino_t new_parent, const char *new_name, unsigned flags)
{
    struct adapter *adapter = adapter_of(request);
    struct fs_caller caller = caller_of(request);

    if (refused(request, parent, name) || refused(request, new_parent, new_name))
        return;
    int rc = flags & RENAME_WHITEOUT
                 ? fs_rename_with_whiteout(adapter->fs, &caller, parent, name, new_parent, new_name,
                                           flags & ~(unsigned)RENAME_WHITEOUT)
                 : fs_rename(adapter->fs, parent, name, new_parent, new_name, flags);
    if (rc == 0 && parent != new_parent) {
        drop_listing(adapter, new_parent, new_name);
        if (flags & RENAME_EXCHANGE)
            drop_listing(adapter, parent, name);
    }
    reply_status(request,
                 adapter_changed_names(adapter, parent == FS_ROOT ? parent : new_parent, rc));
}

/* After this error the kernel opens and closes directories by itself, and keeps their listings. */
static void on_opendir(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *info)
{
    (void)ino;
    if (adapter_of(request)->can_skip_opendir)
        fuse_reply_err(request, ENOSYS);
    else
        fuse_reply_open(request, info);
}

/* The reply to one readdir or readdirplus. */
struct listing {
    fuse_req_t request;
    bool plus;
    uint64_t generation; /* of the directory, and so of all in it */
    char *buffer;
    size_t used;
    size_t capacity;
    fuse_ino_t *referenced; /* to give back if the reply is lost */
    size_t references;
};

static bool list_entry(void *context, const char *name, const struct stat *attr,
                       uint64_t next_offset)
{
    struct listing *listing = context;
    struct fuse_entry_param param = entry_param(attr);
    char *at = listing->buffer + listing->used;
    size_t room = listing->capacity - listing->used;
    size_t size;

    /* An entry with no node id is only a name, and takes no reference. */
    if (strcmp(name, ".") == 0 || strcmp(name, "..") == 0 || is_control_inode(param.ino) ||
        is_snapshot_root(param.ino))
        param.ino = 0;
    param.generation = listing->generation;
    if (listing->plus)
        size = fuse_add_direntry_plus(listing->request, at, room, name, &param, (off_t)next_offset);
    else
        size = fuse_add_direntry(listing->request, at, room, name, attr, (off_t)next_offset);
    if (size > room)
        return false;
    listing->used += size;
    if (listing->plus && param.ino)
        listing->referenced[listing->references++] = param.ino;
    return true;
}

static void list_directory(fuse_req_t request, fuse_ino_t ino, size_t size, off_t offset, bool plus)
{
    struct adapter *adapter = adapter_of(request);
    size_t most = size / fuse_add_direntry_plus(request, NULL, 0, "", NULL, 0) + 1;
    struct listing listing = {
        .request = request,
        .plus = plus,
        .generation = fs_generation(adapter->fs, ino),
        .buffer = must_alloc(size),
        .capacity = size,
        .referenced = must_alloc(most * sizeof(fuse_ino_t)),
    };
    int rc = 0;

    listings_note(adapter->listings, ino);
    if (is_control_inode(ino))
        rc = control_dir_list(adapter, ino, (uint64_t)offset, list_entry, &listing);
    else
        rc = fs_readdir(adapter->fs, ino, (uint64_t)offset,
                        plus ? FS_LIST_ENTRIES : FS_LIST_ATTRIBUTES, list_entry, &listing);
    if (rc < 0) {
        reply_status(request, rc);
    } else if (fuse_reply_buf(request, listing.buffer, listing.used) != 0) {
        for (size_t i = 0; i < listing.references; i++)
            fs_forget(adapter->fs, listing.referenced[i], 1);
    }
    free(listing.buffer);
    free(listing.referenced);
}

static void on_readdir(fuse_req_t request, fuse_ino_t ino, size_t size, off_t offset,
                       struct fuse_file_info *info)
{
    (void)info;
    list_directory(request, ino, size, offset, false);
}

static void on_readdirplus(fuse_req_t request, fuse_ino_t ino, size_t size, off_t offset,
                           struct fuse_file_info *info)
{
    (void)info;
    list_directory(request, ino, size, offset, true);
}

void name_operations(struct fuse_lowlevel_ops *operations)
{
    operations->lookup = on_lookup;
    operations->forget = on_forget;
    operations->forget_multi = on_forget_multi;
    operations->mknod = on_mknod;
    operations->mkdir = on_mkdir;
    operations->create = on_create;
#if LIBRARY_HAS_TMPFILE
    operations->tmpfile = on_tmpfile;
#endif
    operations->symlink = on_symlink;
    operations->link = on_link;
    operations->unlink = on_unlink;
    operations->rmdir = on_rmdir;
    operations->rename = on_rename;
    operations->opendir = on_opendir;
    operations->readdir = on_readdir;
    operations->readdirplus = on_readdirplus;
}
