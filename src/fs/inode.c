/* The attributes of inodes. */
#include "fs/acl.h"
#include "fs/change.h"
#include "fs/node.h"
#include "fs/truncate.h"

int fs_getattr(struct fs *fs, uint64_t ino, struct stat *attr)
{
    struct inode inode;

    meta_lock_to_look(fs->meta);
    int rc = PAST_SLOW_PAGES(fs->meta, inode_get(fs->meta, ino, &inode));
    if (rc == 0)
        inode_stat(fs, &inode, attr);
    return meta_end_and_unlock(fs->meta, rc);
}

static int resize(struct fs *fs, uint64_t ino, off_t size)
{
    struct inode inode;
    int rc = inode_get(fs->meta, ino, &inode);

    if (rc < 0)
        return rc;
    if (size < 0 || !S_ISREG(inode.mode))
        return S_ISDIR(inode.mode) ? -EISDIR : -EINVAL;
    return data_truncate(fs, ino, (uint64_t)size);
}

static void apply(struct inode *inode, unsigned fields, const struct stat *attr)
{
    struct timespec now = inode->ctime = time_now();

    if (fields & FS_SET_MODE)
        inode->mode = (inode->mode & S_IFMT) | (attr->st_mode & ALLPERMS);
    if (fields & FS_SET_UID)
        inode->uid = attr->st_uid;
    if (fields & FS_SET_GID)
        inode->gid = attr->st_gid;
    if (fields & FS_SET_SIZE) {
        inode->size = (uint64_t)attr->st_size;
        inode->mtime = now;
    }
    if (fields & FS_SET_ATIME)
        inode->atime = attr->st_atim.tv_nsec == UTIME_NOW ? now : attr->st_atim;
    if (fields & FS_SET_MTIME)
        inode->mtime = attr->st_mtim.tv_nsec == UTIME_NOW ? now : attr->st_mtim;
}

/* As change_begin. A flush cannot be made twice, so it comes before a miss is allowed. */
static int begin_flushed(struct fs *fs, uint64_t ino)
{
    int rc = change_begin(fs);

    if (rc < 0)
        return rc;
    rc = node_flush(fs, ino);
    return rc < 0 ? meta_end_and_unlock(fs->meta, rc) : 0;
}

static int set_attributes(struct fs *fs, uint64_t ino, unsigned fields, const struct stat *wanted,
                          struct stat *attr)
{
    struct inode inode = {0};
    int rc = fields & FS_SET_SIZE ? resize(fs, ino, wanted->st_size) : 0;

    if (rc == 0)
        rc = inode_get(fs->meta, ino, &inode);
    if (rc < 0)
        return meta_end_and_unlock(fs->meta, rc);
    apply(&inode, fields, wanted);
    inode_update(fs->meta, &inode);
    inode_stat(fs, &inode, attr);
    return meta_end_and_unlock(fs->meta, fields & FS_SET_MODE ? acl_follow_mode(fs, &inode) : 0);
}

int fs_setattr(struct fs *fs, uint64_t ino, unsigned fields, struct stat *attr)
{
    struct stat wanted = *attr;

    if (slot_of(ino) != 0)
        return -EROFS;
    return CHANGE_PAST_PAGES(fs, begin_flushed(fs, ino),
                             set_attributes(fs, ino, fields, &wanted, attr));
}

int fs_readlink(struct fs *fs, uint64_t ino, char *target, size_t capacity)
{
    meta_lock_to_look(fs->meta);
    int rc = PAST_SLOW_PAGES(fs->meta, inode_target(fs->meta, ino, target, capacity));
    return meta_end_and_unlock(fs->meta, rc == 0 && !*target ? -EINVAL : rc);
}
