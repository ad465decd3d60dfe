/* Inodes: their attributes, their references, and their end. */
#include "fs/internal.h"

#define PREFERRED_IO_BYTES (128 * KIB)
#define ORPHAN 1U
#define ONE_REFERENCE 2U

struct timespec time_now(void)
{
    struct timespec now;

    clock_gettime(CLOCK_REALTIME, &now);
    return now;
}

void inode_stat(const struct fs *fs, const struct inode *inode, struct stat *attr)
{
    const struct node *node = map_pointer(&fs->nodes, inode->id);
    struct inode seen = *inode;

    if (node && node->run.buffer) {
        seen.size = MAX(seen.size, node->run.start + node->run.length);
        seen.stored = MIN(seen.size, seen.stored + node->run.length);
        seen.mtime = node->run.mtime;
        seen.ctime = node->run.ctime;
    }
    *attr = (struct stat){
        .st_ino = seen.id,
        .st_mode = seen.mode,
        .st_nlink = seen.links,
        .st_uid = seen.uid,
        .st_gid = seen.gid,
        .st_rdev = seen.device,
        .st_size = (off_t)(S_ISDIR(seen.mode) ? BLOCK_BYTES : seen.size),
        .st_blksize = PREFERRED_IO_BYTES,
        .st_blocks = (blkcnt_t)div_up(seen.stored, 512),
        .st_atim = seen.atime,
        .st_mtim = seen.mtime,
        .st_ctim = seen.ctime,
    };
}

void inode_note_change(struct fs *fs, struct inode *inode)
{
    struct node *node = map_pointer(&fs->nodes, inode->id);

    inode->ctime = time_now();
    if (node)
        node->run.ctime = inode->ctime;
}

/* References */

void inode_hold(struct fs *fs, uint64_t ino)
{
    map_insert(&fs->references, ino)->number += ONE_REFERENCE;
}

int reply_entry(struct fs *fs, int rc, const struct inode *inode, struct fs_entry *entry)
{
    rc = meta_end(fs->meta, rc);
    if (rc == 0) {
        inode_hold(fs, inode->id);
        inode_stat(fs, inode, &entry->attr);
    }
    return meta_end_and_unlock(fs->meta, rc);
}

/* If this fails, the inode stays an orphan in the database and is deleted at a later mount. */
static void delete_inode(struct fs *fs, uint64_t ino)
{
    struct node *node = map_pointer(&fs->nodes, ino);

    if (node)
        node_discard(fs, node);
    fs->deleting++;
    if (data_discard(fs, ino) == 0) {
        inode_delete(fs->meta, ino);
        meta_end(fs->meta, 0);
    }
    fs->deleting--;
}

void inode_orphan(struct fs *fs, uint64_t ino)
{
    struct map_slot *slot = map_find(&fs->references, ino);

    if (slot) {
        slot->number |= ORPHAN;
        fs->orphans++;
    } else {
        delete_inode(fs, ino);
    }
}

void inode_release(struct fs *fs, uint64_t ino, uint64_t count)
{
    struct map_slot *slot = map_find(&fs->references, ino);

    if (!slot)
        return;
    slot->number -= MIN(count, slot->number / ONE_REFERENCE) * ONE_REFERENCE;
    if (slot->number >= ONE_REFERENCE)
        return;
    bool orphan = slot->number & ORPHAN;
    map_remove(&fs->references, ino);
    if (orphan) {
        fs->orphans--;
        delete_inode(fs, ino);
    }
}

void fs_forget(struct fs *fs, uint64_t ino, uint64_t count)
{
    meta_lock(fs->meta);
    inode_release(fs, ino, count);
    meta_end_and_unlock(fs->meta, 0);
}

bool fs_delete_orphans(struct fs *fs)
{
    bool any = false;

    meta_lock(fs->meta);
    for (uint64_t ino = 0; (ino = inode_next_orphan(fs->meta, ino)) != 0; change_pause(fs)) {
        if (!map_find(&fs->references, ino)) {
            delete_inode(fs, ino);
            any = true;
        }
    }
    meta_end_and_unlock(fs->meta, 0);
    return any;
}

/* Attributes */

int fs_getattr(struct fs *fs, uint64_t ino, struct stat *attr)
{
    struct inode inode;

    meta_lock(fs->meta);
    int rc = inode_get(fs->meta, ino, &inode);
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

int fs_setattr(struct fs *fs, uint64_t ino, unsigned fields, struct stat *attr)
{
    struct inode inode = {0};
    int rc = change_begin(fs);

    if (rc < 0)
        return rc;
    rc = run_flush_inode(fs, ino);
    if (rc == 0 && (fields & FS_SET_SIZE))
        rc = resize(fs, ino, attr->st_size);
    if (rc == 0)
        rc = inode_get(fs->meta, ino, &inode);
    if (rc < 0)
        return meta_end_and_unlock(fs->meta, rc);
    apply(&inode, fields, attr);
    inode_update(fs->meta, &inode);
    inode_stat(fs, &inode, attr);
    return meta_end_and_unlock(fs->meta, fields & FS_SET_MODE ? acl_follow_mode(fs, &inode) : 0);
}

int fs_readlink(struct fs *fs, uint64_t ino, char *target, size_t capacity)
{
    meta_lock(fs->meta);
    int rc = inode_target(fs->meta, ino, target, capacity);
    return meta_end_and_unlock(fs->meta, rc == 0 && !*target ? -EINVAL : rc);
}
