/* Directories: finding, making, removing, renaming and listing names. */
#include "fs/acl.h"
#include "fs/change.h"
#include "fs/flags.h"
#include "fs/node.h"
#include "fs/orphan.h"
#include "fs/room.h"

#include <limits.h>
#include <stdio.h>

#define MAX_LINKS 0x7fffffffU
#define MAX_DEPTH 1000000

/* Readdir offsets below the first cookie. */
enum {
    AFTER_DOT = 1,
    AFTER_DOT_DOT = 2
};

static bool is_dots(const char *name)
{
    return strcmp(name, ".") == 0 || strcmp(name, "..") == 0;
}

/* A name in a directory, and what it names now. */
struct slot {
    const char *name;
    struct inode parent;
    bool exists;
    struct entry entry;
    struct inode inode;
};

static int get_directory(struct fs *fs, uint64_t ino, struct inode *directory)
{
    int rc = inode_get(fs->meta, ino, directory);

    if (rc < 0)
        return rc;
    if (!S_ISDIR(directory->mode))
        return -ENOTDIR;
    return directory->links == 0 ? -ENOENT : 0;
}

static int slot_find(struct fs *fs, uint64_t parent, const char *name, struct slot *slot)
{
    *slot = (struct slot){.name = name};
    if (strlen(name) > FS_NAME_MAX)
        return -ENAMETOOLONG;
    if (!*name || strchr(name, '/') || is_dots(name))
        return -EINVAL;
    int rc = get_directory(fs, parent, &slot->parent);
    if (rc < 0)
        return rc;
    rc = entry_get(fs->meta, parent, name, &slot->entry);
    slot->exists = rc == 0;
    if (rc == 0)
        return inode_get(fs->meta, slot->entry.inode, &slot->inode) < 0 ? -EIO : 0;
    return rc == -ENOENT ? 0 : rc;
}

static int slot_find_vacant(struct fs *fs, uint64_t parent, const char *name, struct slot *slot)
{
    int rc = slot_find(fs, parent, name, slot);

    return rc == 0 && slot->exists ? -EEXIST : rc;
}

static int slot_find_existing(struct fs *fs, uint64_t parent, const char *name, struct slot *slot)
{
    int rc = slot_find(fs, parent, name, slot);

    return rc == 0 && !slot->exists ? -ENOENT : rc;
}

/* Whether flags allow the name to be made, or to lose what it names. */
static int slot_check_flags(const struct slot *slot)
{
    if (!slot->exists)
        return flags_check_adding(&slot->parent);
    int rc = flags_check_changing(&slot->parent);
    return rc < 0 ? rc : flags_check_changing(&slot->inode);
}

/* Records a change to a directory's names, which gained `subdirectories`. */
static void touch_directory(struct fs *fs, struct inode *directory, int subdirectories)
{
    directory->mtime = directory->ctime = time_now();
    directory->links += (uint32_t)subdirectories;
    inode_update(fs->meta, directory);
}

/* Ends the transaction; on success takes a reference and fills in the entry; unlocks. */
static int reply_entry(struct fs *fs, int rc, const struct inode *inode, struct fs_entry *entry)
{
    rc = meta_end(fs->meta, rc);
    if (rc == 0) {
        inode_hold(fs, inode->id);
        inode_stat(fs, inode, &entry->attr);
    }
    return meta_end_and_unlock(fs->meta, rc);
}

static int find_inode(struct fs *fs, uint64_t parent, const char *name, struct slot *slot)
{
    if (!is_dots(name))
        return slot_find_existing(fs, parent, name, slot);
    int rc = inode_get(fs->meta, parent, &slot->inode);
    if (rc == 0 && name[1] == '.')
        rc = S_ISDIR(slot->inode.mode) ? inode_get(fs->meta, slot->inode.parent, &slot->inode)
                                       : -ENOTDIR;
    return rc == 0 && inode_is_gone(fs, &slot->inode) ? -ENOENT : rc;
}

static int look_up(struct fs *fs, uint64_t parent, const char *name, struct fs_entry *entry)
{
    struct slot slot = {0};

    meta_lock_to_look(fs->meta);
    int rc = PAST_SLOW_PAGES(fs->meta, find_inode(fs, parent, name, &slot));
    return reply_entry(fs, rc, &slot.inode, entry);
}

/*
 * The kernel looks a name up before it makes it. So a lost page of names is in the way of new files
 * too, and is asked for once more as by a change.
 */
int fs_lookup(struct fs *fs, uint64_t parent, const char *name, struct fs_entry *entry)
{
    uint64_t mends = meta_mends(fs->meta);
    int rc = look_up(fs, parent, name, entry);

    if (rc != -EIO || is_dots(name))
        return rc;
    meta_lock(fs->meta);
    meta_end_and_unlock(fs->meta, entry_get(fs->meta, parent, name, &(struct entry){0}));
    return change_is_unblocked(fs, mends) ? look_up(fs, parent, name, entry) : rc;
}

uint64_t fs_mend_count(struct fs *fs)
{
    return meta_mends(fs->meta);
}

/* Making */

/* Stores a new inode, with what it gets from its maker and its directory. */
static int insert(struct fs *fs, const struct fs_caller *caller, const struct inode *parent,
                  struct inode *inode, const char *target)
{
    bool directory = S_ISDIR(inode->mode);
    bool inherits_group = parent->mode & S_ISGID;

    inode->id = new_id(fs);
    inode->uid = caller->uid;
    inode->gid = inherits_group ? parent->gid : caller->gid;
    inode->mode |= directory && inherits_group ? S_ISGID : 0;
    inode->parent = directory ? parent->id : 0;
    inode->flags = directory || S_ISREG(inode->mode) ? parent->flags & FS_INHERITED : 0;
    inode->atime = inode->mtime = inode->ctime = inode->btime = time_now();
    int rc = S_ISLNK(inode->mode) ? 0 : acl_inherit(fs, parent, inode, caller->umask);
    inode_insert(fs->meta, inode, target);
    return rc;
}

static int make(struct fs *fs, const struct fs_caller *caller, uint64_t parent, const char *name,
                struct inode inode, const char *target, struct fs_entry *entry)
{
    bool directory = S_ISDIR(inode.mode);
    struct slot slot;
    int rc = slot_find_vacant(fs, parent, name, &slot);

    if (rc == 0)
        rc = directory && slot.parent.links >= MAX_LINKS ? -EMLINK : slot_check_flags(&slot);
    if (rc < 0)
        return meta_end_and_unlock(fs->meta, rc);

    inode.links = directory ? 2 : 1;
    rc = insert(fs, caller, &slot.parent, &inode, target);
    entry_put(fs->meta, parent, name, &(struct entry){inode.id, inode.id});
    touch_directory(fs, &slot.parent, directory);
    return reply_entry(fs, rc, &inode, entry);
}

int fs_make(struct fs *fs, const struct fs_caller *caller, uint64_t parent, const char *name,
            mode_t mode, dev_t device, struct fs_entry *entry)
{
    bool is_device = S_ISCHR(mode) || S_ISBLK(mode);
    struct inode inode = {.mode = mode & (S_IFMT | ALLPERMS), .device = is_device ? device : 0};

    if (!is_device && !S_ISREG(mode) && !S_ISDIR(mode) && !S_ISFIFO(mode) && !S_ISSOCK(mode))
        return -EINVAL;
    if (slot_of(parent) != 0)
        return -EROFS;
    return CHANGE_PAST_PAGES(fs, change_begin_with_room(fs, CLAIM_NAMES, 0),
                             make(fs, caller, parent, name, inode, "", entry));
}

static int make_nameless(struct fs *fs, const struct fs_caller *caller, uint64_t parent,
                         mode_t mode, struct fs_entry *entry)
{
    struct inode inode = {.mode = S_IFREG | (mode & ALLPERMS)};
    struct inode directory;
    int rc = get_directory(fs, parent, &directory);

    if (rc == 0)
        rc = flags_check_adding(&directory);
    if (rc == 0)
        rc = insert(fs, caller, &directory, &inode, "");
    rc = meta_end(fs->meta, rc);
    if (rc == 0)
        inode_await_name(fs, inode.id);
    return reply_entry(fs, rc, &inode, entry);
}

int fs_make_nameless(struct fs *fs, const struct fs_caller *caller, uint64_t parent, mode_t mode,
                     struct fs_entry *entry)
{
    if (slot_of(parent) != 0)
        return -EROFS;
    return CHANGE_PAST_PAGES(fs, change_begin_with_room(fs, CLAIM_NAMES, 0),
                             make_nameless(fs, caller, parent, mode, entry));
}

int fs_symlink(struct fs *fs, const struct fs_caller *caller, uint64_t parent, const char *name,
               const char *target, struct fs_entry *entry)
{
    struct inode inode = {.mode = S_IFLNK | ACCESSPERMS, .size = strlen(target)};

    if (inode.size == 0 || inode.size >= PATH_MAX)
        return inode.size == 0 ? -ENOENT : -ENAMETOOLONG;
    if (slot_of(parent) != 0)
        return -EROFS;
    return CHANGE_PAST_PAGES(fs, change_begin_with_room(fs, CLAIM_NAMES, 0),
                             make(fs, caller, parent, name, inode, target, entry));
}

static int check_linkable(const struct fs *fs, const struct inode *inode)
{
    if (S_ISDIR(inode->mode))
        return -EPERM;
    if (inode->links == 0 && !inode_awaits_name(fs, inode->id))
        return -ENOENT;
    return inode->links >= MAX_LINKS ? -EMLINK : flags_check_changing(inode);
}

static int add_name(struct fs *fs, uint64_t ino, uint64_t parent, const char *name,
                    struct fs_entry *entry)
{
    struct inode inode = {0};
    struct slot slot;
    int rc = slot_find_vacant(fs, parent, name, &slot);

    if (rc == 0)
        rc = slot_check_flags(&slot);
    if (rc == 0)
        rc = inode_get(fs->meta, ino, &inode);
    if (rc == 0)
        rc = check_linkable(fs, &inode);
    if (rc < 0)
        return meta_end_and_unlock(fs->meta, rc);
    inode.links++;
    inode_note_change(fs, &inode);
    inode_update(fs->meta, &inode);
    entry_put(fs->meta, parent, name, &(struct entry){ino, new_id(fs)});
    touch_directory(fs, &slot.parent, 0);
    rc = meta_end(fs->meta, 0);
    if (rc == 0 && inode_awaits_name(fs, ino))
        inode_adopt(fs, ino);
    return reply_entry(fs, rc, &inode, entry);
}

int fs_link(struct fs *fs, uint64_t ino, uint64_t parent, const char *name, struct fs_entry *entry)
{
    if (slot_of(parent | ino) != 0)
        return slot_of(parent) != 0 ? -EROFS : -EXDEV;
    return CHANGE_PAST_PAGES(fs, change_begin_with_room(fs, CLAIM_NAMES, 0),
                             add_name(fs, ino, parent, name, entry));
}

/* Removing */

/* Takes a link from what the slot names, which must be of the kind that the caller expects. */
static int drop_link(struct fs *fs, struct slot *slot, bool directory)
{
    struct inode *inode = &slot->inode;

    if (directory != S_ISDIR(inode->mode))
        return directory ? -ENOTDIR : -EISDIR;
    if (directory && entry_any(fs->meta, inode->id))
        return -ENOTEMPTY;
    inode->links = directory ? 0 : (uint32_t)excess(inode->links, 1);
    inode_note_change(fs, inode);
    inode_update(fs->meta, inode);
    return 0;
}

/* Ends the transaction, sees to an inode that it left nameless, and unlocks. */
static int finish_removal(struct fs *fs, int rc, const struct slot *slot)
{
    rc = meta_end(fs->meta, rc);
    if (rc == 0 && slot->exists && slot->inode.links == 0)
        inode_orphan(fs, slot->inode.id);
    return meta_end_and_unlock(fs->meta, rc);
}

static int remove_name(struct fs *fs, uint64_t parent, const char *name, bool directory)
{
    struct slot slot;
    int rc = slot_find_existing(fs, parent, name, &slot);

    if (rc == 0)
        rc = slot_check_flags(&slot);
    if (rc == 0)
        rc = drop_link(fs, &slot, directory);
    if (rc == 0) {
        entry_delete(fs->meta, parent, name);
        touch_directory(fs, &slot.parent, directory ? -1 : 0);
    }
    return finish_removal(fs, rc, &slot);
}

int fs_unlink(struct fs *fs, uint64_t parent, const char *name)
{
    if (slot_of(parent) != 0)
        return -EROFS;
    return CHANGE_PAST_PAGES(fs, change_begin(fs), remove_name(fs, parent, name, false));
}

int fs_rmdir(struct fs *fs, uint64_t parent, const char *name)
{
    if (slot_of(parent) != 0)
        return -EROFS;
    return CHANGE_PAST_PAGES(fs, change_begin(fs), remove_name(fs, parent, name, true));
}

/* Renaming */

/* Puts what `from` names at `to`. A directory cannot go beneath itself. */
static int move(struct fs *fs, struct slot *from, const struct slot *to, uint64_t cookie)
{
    struct inode above = to->parent;

    for (unsigned depth = 0; S_ISDIR(from->inode.mode) && above.id != FS_ROOT; depth++) {
        if (above.id == from->inode.id)
            return -EINVAL;
        if (depth == MAX_DEPTH || inode_get(fs->meta, above.parent, &above) < 0)
            return -EIO;
    }
    if (S_ISDIR(from->inode.mode))
        from->inode.parent = to->parent.id;
    inode_note_change(fs, &from->inode);
    inode_update(fs->meta, &from->inode);
    entry_put(fs->meta, to->parent.id, to->name, &(struct entry){from->inode.id, cookie});
    return 0;
}

static int leave_whiteout(struct fs *fs, const struct fs_caller *caller, const struct slot *slot)
{
    struct inode inode = {.mode = S_IFCHR, .links = 1};
    int rc = insert(fs, caller, &slot->parent, &inode, "");

    entry_put(fs->meta, slot->parent.id, slot->name, &(struct entry){inode.id, slot->entry.cookie});
    return rc;
}

/* `whiteout` is who leaves one, or NULL. */
static int rename_slots(struct fs *fs, struct slot *from, struct slot *to, bool exchange,
                        const struct fs_caller *whiteout)
{
    bool same_parent = from->parent.id == to->parent.id;
    int moved = S_ISDIR(from->inode.mode);
    int displaced = to->exists && S_ISDIR(to->inode.mode);
    /* A name keeps its place in a listing, so one in progress neither loses nor repeats it. */
    bool takes_place = same_parent && !whiteout;
    uint64_t cookie = to->exists ? to->entry.cookie : takes_place ? from->entry.cookie : new_id(fs);
    int rc = slot_check_flags(from);

    if (rc == 0)
        rc = slot_check_flags(to);
    if (rc < 0)
        return rc;
    if (exchange)
        rc = move(fs, to, from, from->entry.cookie);
    else if (to->exists)
        rc = drop_link(fs, to, moved);
    if (!exchange)
        entry_delete(fs->meta, from->parent.id, from->name);
    if (rc == 0)
        rc = move(fs, from, to, cookie);
    if (rc == 0 && whiteout)
        rc = leave_whiteout(fs, whiteout, from);

    int from_gain = (exchange ? displaced : 0) - moved;
    int to_gain = moved - displaced;
    touch_directory(fs, &from->parent, from_gain + (same_parent ? to_gain : 0));
    if (!same_parent)
        touch_directory(fs, &to->parent, to_gain);
    return rc;
}

static int change_name(struct fs *fs, uint64_t parent, const char *name, uint64_t new_parent,
                       const char *new_name, unsigned flags, const struct fs_caller *whiteout)
{
    struct slot from;
    struct slot to = {0};
    int rc = slot_find_existing(fs, parent, name, &from);

    if (rc == 0)
        rc = flags == RENAME_NOREPLACE  ? slot_find_vacant(fs, new_parent, new_name, &to)
             : flags == RENAME_EXCHANGE ? slot_find_existing(fs, new_parent, new_name, &to)
                                        : slot_find(fs, new_parent, new_name, &to);
    if (rc == 0 && !(to.exists && to.inode.id == from.inode.id))
        rc = rename_slots(fs, &from, &to, flags == RENAME_EXCHANGE, whiteout);
    return finish_removal(fs, rc, &to);
}

int fs_rename(struct fs *fs, uint64_t parent, const char *name, uint64_t new_parent,
              const char *new_name, unsigned flags)
{
    if (flags != 0 && flags != RENAME_NOREPLACE && flags != RENAME_EXCHANGE)
        return -EINVAL;
    if (slot_of(parent | new_parent) != 0)
        return -EROFS;
    return CHANGE_PAST_PAGES(fs, change_begin(fs),
                             change_name(fs, parent, name, new_parent, new_name, flags, NULL));
}

int fs_rename_with_whiteout(struct fs *fs, const struct fs_caller *caller, uint64_t parent,
                            const char *name, uint64_t new_parent, const char *new_name,
                            unsigned flags)
{
    if (flags != 0 && flags != RENAME_NOREPLACE)
        return -EINVAL;
    if (slot_of(parent | new_parent) != 0)
        return -EROFS;
    return CHANGE_PAST_PAGES(fs, change_begin_with_room(fs, CLAIM_NAMES, 0),
                             change_name(fs, parent, name, new_parent, new_name, flags, caller));
}

/* Listing */

struct listing {
    struct fs *fs;
    enum fs_detail detail;
    fs_dir_visitor visit;
    void *context;
    uint64_t offset; /* after the last name that was taken */
    bool bare;       /* the first inode cannot be read */
    bool any;
    int error;
};

static bool offer(struct listing *listing, const char *name, uint64_t ino, uint64_t next_offset)
{
    struct inode inode;
    struct stat attr = {.st_ino = ino};

    if (listing->detail > FS_LIST_NAMES && (listing->any || !listing->bare)) {
        if (inode_get(listing->fs->meta, ino, &inode) < 0) {
            listing->error = -EIO;
            return false;
        }
        inode_stat(listing->fs, &inode, &attr);
    }
    bool taken = listing->visit(listing->context, name, &attr, next_offset);
    listing->any |= taken;
    if (taken)
        listing->offset = next_offset;
    return taken;
}

static bool offer_entry(void *context, const char *name, const struct entry *entry)
{
    struct listing *listing = context;
    bool taken = offer(listing, name, entry->inode, entry->cookie);

    if (taken && listing->detail == FS_LIST_ENTRIES && entry->inode != 0)
        inode_hold(listing->fs, entry->inode);
    return taken;
}

/* Goes on from where it was stopped by a miss. */
static int offer_rest(struct listing *listing, uint64_t ino)
{
    struct inode directory;
    int rc = inode_get(listing->fs->meta, ino, &directory);

    listing->error = 0;
    if (rc == 0 && !S_ISDIR(directory.mode))
        rc = -ENOTDIR;
    if (rc == 0 && directory.links > 0 &&
        (listing->offset >= AFTER_DOT || offer(listing, ".", ino, AFTER_DOT)) &&
        (listing->offset >= AFTER_DOT_DOT || offer(listing, "..", directory.parent, AFTER_DOT_DOT)))
        entry_list(listing->fs->meta, ino, listing->offset, offer_entry, listing);
    return rc < 0 ? rc : listing->error;
}

static int list(struct listing *listing, uint64_t ino)
{
    struct meta *meta = listing->fs->meta;

    meta_lock_to_look(meta);
    int rc = meta_end_and_unlock(meta, PAST_SLOW_PAGES(meta, offer_rest(listing, ino)));
    return listing->any ? 0 : rc;
}

int fs_readdir(struct fs *fs, uint64_t ino, uint64_t offset, enum fs_detail detail,
               fs_dir_visitor visit, void *context)
{
    struct listing listing = {fs, detail, visit, context, .offset = offset};
    int rc = list(&listing, ino);

    if (rc == 0 || listing.error == 0)
        return rc;
    listing.bare = true;
    return list(&listing, ino);
}
