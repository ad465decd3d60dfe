/* The attributes of inodes. */
#include "fs/acl.h"
#include "fs/change.h"
#include "fs/flags.h"
#include "fs/node.h"
#include "fs/truncate.h"

int fs_describe(struct fs *fs, uint64_t ino, struct fs_description *description)
{
    struct inode inode;

    meta_lock_to_look(fs->meta);
    int rc = PAST_SLOW_PAGES(fs->meta, inode_get(fs->meta, ino, &inode));
    *description = (struct fs_description){.btime = inode.btime, .flags = inode.flags};
    if (rc == 0)
        inode_stat(fs, &inode, &description->attr);
    return meta_end_and_unlock(fs->meta, rc);
}

int fs_getattr(struct fs *fs, uint64_t ino, struct stat *attr)
{
    struct fs_description description;
    int rc = fs_describe(fs, ino, &description);

    if (rc == 0)
        *attr = description.attr;
    return rc;
}

/* An append-only inode may be touched, but be given no chosen time. */
static int check_flags(const struct inode *inode, unsigned fields, const struct stat *wanted)
{
    const unsigned times = FS_SET_ATIME | FS_SET_MTIME;
    unsigned set = fields & ~(unsigned)(FS_CLEAR_SETUID | FS_CLEAR_SETGID);
    bool touches = set == times && wanted->st_atim.tv_nsec == UTIME_NOW &&
                   wanted->st_mtim.tv_nsec == UTIME_NOW;

    return set == 0 || touches ? flags_check_adding(inode) : flags_check_changing(inode);
}

/* Reads the inode again afterwards. */
static int resize(struct fs *fs, struct inode *inode, off_t size)
{
    if (size < 0 || !S_ISREG(inode->mode))
        return S_ISDIR(inode->mode) ? -EISDIR : -EINVAL;
    int rc = data_truncate(fs, inode->id, (uint64_t)size);
    return rc < 0 ? rc : inode_get(fs->meta, inode->id, inode);
}

static void apply(struct inode *inode, unsigned fields, const struct stat *attr)
{
    struct timespec now = inode->ctime = time_now();

    if (fields & FS_SET_MODE)
        inode->mode = (inode->mode & S_IFMT) | (attr->st_mode & ALLPERMS);
    if (fields & FS_CLEAR_SETUID)
        inode->mode &= ~(uint32_t)S_ISUID;
    if (fields & FS_CLEAR_SETGID)
        inode->mode &= ~(uint32_t)S_ISGID;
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
    struct inode inode;
    int rc = inode_get(fs->meta, ino, &inode);

    if (rc == 0)
        rc = check_flags(&inode, fields, wanted);
    if (rc == 0 && fields & FS_SET_SIZE)
        rc = resize(fs, &inode, wanted->st_size);
    if (rc < 0)
        return meta_end_and_unlock(fs->meta, rc);
    apply(&inode, fields, wanted);
    fs->guardings += inode_is_guarded(&inode);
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

static int set_flags(struct fs *fs, uint64_t ino, uint32_t flags)
{
    struct inode inode;
    int rc = inode_get(fs->meta, ino, &inode);

    if (rc == 0 && inode.flags != flags) {
        inode.flags = flags;
        fs->guardings += inode_is_guarded(&inode);
        inode_note_change(fs, &inode);
        inode_update(fs->meta, &inode);
    }
    return meta_end_and_unlock(fs->meta, rc);
}

int fs_set_flags(struct fs *fs, uint64_t ino, uint32_t flags)
{
    if (slot_of(ino) != 0)
        return -EROFS;
    if (flags & ~(uint32_t)(FS_PROTECTING | FS_INHERITED))
        return -EOPNOTSUPP;
    return CHANGE_PAST_PAGES(fs, change_begin(fs), set_flags(fs, ino, flags));
}

int fs_readlink(struct fs *fs, uint64_t ino, char *target, size_t capacity)
{
    meta_lock_to_look(fs->meta);
    int rc = PAST_SLOW_PAGES(fs->meta, inode_target(fs->meta, ino, target, capacity));
    return meta_end_and_unlock(fs->meta, rc == 0 && !*target ? -EINVAL : rc);
}
