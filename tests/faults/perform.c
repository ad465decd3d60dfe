/* The model's calls, made on a real filesystem as the kernel would make them. */
#include "fs/snapshot.h"
#include "model.h"
#include "random.h"
#include "util/map.h"
#include "util/memory.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>

#define READ_BYTES (128 * KIB)

int path_lookup(struct fs *fs, uint64_t root, const char *path, uint64_t *ino)
{
    char rest[PATH_MAX];
    char *position;

    *ino = root;
    snprintf(rest, sizeof(rest), "%s", path);
    for (char *name = strtok_r(rest, "/", &position); name; name = strtok_r(NULL, "/", &position)) {
        struct fs_entry entry;
        int rc = fs_lookup(fs, *ino, name, &entry);

        if (rc != 0)
            return rc;
        *ino = entry.attr.st_ino;
        fs_forget(fs, *ino, 1);
    }
    return 0;
}

struct real_name snapshot_real_name(uint64_t root, const char *name)
{
    struct real_name real;

    snprintf(real.text, sizeof(real.text), "%" PRIu64 "-%s", root, name);
    return real;
}

int snapshot_lookup(struct fs *fs, uint64_t root, const char *name, uint64_t *ino)
{
    struct fs_snapshot snapshot = {.root = FS_ROOT};
    struct reason ignored;
    int rc =
        *name ? fs_snapshot_find(fs, snapshot_real_name(root, name).text, &snapshot, &ignored) : 0;

    *ino = snapshot.root - FS_ROOT + root;
    return rc;
}

struct spot {
    uint64_t parent;
    const char *name;
};

static int find_spot(struct fs *fs, uint64_t root, const char *path, struct spot *spot)
{
    char parent[MODEL_PATH_MAX];
    const char *slash = strrchr(path, '/');

    spot->name = slash ? slash + 1 : path;
    snprintf(parent, sizeof(parent), "%.*s", (int)(spot->name - path), path);
    return path_lookup(fs, root, parent, &spot->parent);
}

static int make(struct fs *fs, uint64_t root, const struct action *action)
{
    static const struct fs_caller caller = {.umask = 022};
    struct fs_entry entry;
    struct spot at;
    uint64_t ino;
    int rc = find_spot(fs, root, action->kind == DO_LINK ? action->other : action->path, &at);

    if (rc != 0)
        return rc;
    if (action->kind == DO_SYMLINK)
        rc = fs_symlink(fs, &caller, at.parent, at.name, action->other, &entry);
    else if (action->kind != DO_LINK)
        rc = fs_make(fs, &caller, at.parent, at.name, action_mode(action), 0, &entry);
    else if ((rc = path_lookup(fs, root, action->path, &ino)) == 0)
        rc = fs_link(fs, ino, at.parent, at.name, &entry);
    if (rc == 0)
        fs_forget(fs, entry.attr.st_ino, 1);
    return rc;
}

static int change_name(struct fs *fs, uint64_t root, const struct action *action)
{
    struct spot from;
    struct spot to;
    int rc = find_spot(fs, root, action->path, &from);

    if (rc != 0)
        return rc;
    if (action->kind == DO_UNLINK || action->kind == DO_RMDIR)
        return (action->kind == DO_RMDIR ? fs_rmdir : fs_unlink)(fs, from.parent, from.name);
    rc = find_spot(fs, root, action->other, &to);
    return rc != 0 ? rc
                   : fs_rename(fs, from.parent, from.name, to.parent, to.name,
                               action->kind == DO_EXCHANGE ? RENAME_EXCHANGE : 0);
}

static int change_data(struct fs *fs, uint64_t ino, struct action *action)
{
    struct fs_file *file;
    ssize_t rc = fs_open(fs, ino, &file);

    if (rc != 0)
        return (int)rc;
    if (action->kind == DO_PUNCH) {
        rc = fs_allocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, action->offset,
                         action->length);
    } else {
        uint8_t *bytes = must_alloc(action->length);

        random_fill(action->seed, bytes, action->length);
        rc = fs_write(file, bytes, action->length, action->offset);
        free(bytes);
    }
    if (rc > 0)
        action->length = (size_t)rc;
    fs_release(file);
    return rc < 0 ? (int)rc : 0;
}

/* As the kernel does, it asks for nothing beyond the end of the source. */
static int clone_from(struct fs *fs, uint64_t root, struct fs_file *to, struct action *action)
{
    struct fs_file *from;
    struct stat attr;
    uint64_t ino;
    ssize_t rc = snapshot_lookup(fs, root, action->snapshot, &ino);

    if (rc == 0)
        rc = path_lookup(fs, ino, action->other, &ino);
    if (rc == 0)
        rc = fs_getattr(fs, ino, &attr);
    if (rc == 0)
        rc = fs_open(fs, ino, &from);
    if (rc != 0)
        return (int)rc;
    rc = fs_clone(from, action->seed, to, action->offset,
                  MIN(action->length, excess((uint64_t)attr.st_size, action->seed)));
    fs_release(from);
    return (int)MIN(rc, 0);
}

static int clone_to(struct fs *fs, uint64_t root, uint64_t ino, struct action *action)
{
    struct fs_file *to;
    int rc = fs_open(fs, ino, &to);

    if (rc != 0)
        return rc;
    rc = clone_from(fs, root, to, action);
    fs_release(to);
    return rc;
}

static int change_snapshot(struct fs *fs, uint64_t root, const struct action *action)
{
    struct real_name name = snapshot_real_name(root, action->path);
    struct reason ignored;

    if (action->kind == DO_SNAPSHOT)
        return fs_snapshot_create(fs, name.text, &ignored);
    if (action->kind == DO_DELETE_SNAPSHOT)
        return fs_snapshot_delete(fs, name.text, &ignored);
    return fs_snapshot_roll_back(fs, name.text, snapshot_real_name(root, action->other).text,
                                 &ignored);
}

int action_perform(struct fs *fs, uint64_t root, struct action *action)
{
    struct stat attr = {.st_size = (off_t)action->offset,
                        .st_mode = S_IFREG | (action->seed & 0777)};
    uint64_t ino;

    if (action->kind == DO_SYNC)
        return fs_sync(fs);
    if (action->kind >= DO_SNAPSHOT)
        return change_snapshot(fs, root, action);
    if (action->kind <= DO_LINK)
        return make(fs, root, action);
    if (action->kind <= DO_RMDIR)
        return change_name(fs, root, action);
    int rc = path_lookup(fs, root, action->path, &ino);
    if (rc != 0)
        return rc;
    if (action->kind <= DO_PUNCH)
        return change_data(fs, ino, action);
    if (action->kind == DO_CLONE)
        return clone_to(fs, root, ino, action);
    if (action->kind == DO_SETXATTR)
        return fs_setxattr(fs, ino, MODEL_XATTR, &action->seed, sizeof(action->seed), 0);
    return fs_setattr(fs, ino, action->kind == DO_CHMOD ? FS_SET_MODE : FS_SET_SIZE, &attr);
}

static ssize_t read_inode(struct fs *fs, uint64_t ino, uint8_t *bytes, size_t length,
                          uint64_t offset)
{
    struct fs_file *file;
    size_t done = 0;
    ssize_t rc = fs_open(fs, ino, &file);

    if (rc != 0)
        return rc;
    while (done < length &&
           (rc = fs_read(file, bytes + done, MIN(length - done, READ_BYTES), offset + done)) > 0)
        done += (size_t)rc;
    fs_release(file);
    return rc < 0 ? rc : (ssize_t)done;
}

ssize_t path_read(struct fs *fs, uint64_t root, const char *path, void *bytes, size_t length,
                  uint64_t offset)
{
    uint64_t ino;
    int rc = path_lookup(fs, root, path, &ino);

    return rc != 0 ? rc : read_inode(fs, ino, bytes, length, offset);
}

struct child {
    char path[MODEL_PATH_MAX];
    uint64_t ino;
};

struct listing {
    const char *prefix;
    struct child *children;
    size_t count;
    uint64_t offset;
};

static bool list_child(void *context, const char *name, const struct stat *attr, uint64_t next)
{
    struct listing *listing = context;
    struct child child = {.ino = attr->st_ino};

    listing->offset = next;
    snprintf(child.path, sizeof(child.path), "%s%s%s", listing->prefix, *listing->prefix ? "/" : "",
             name);
    if (strcmp(name, ".") != 0 && strcmp(name, "..") != 0)
        APPEND(listing->children, listing->count, child);
    return true;
}

struct walk {
    struct model *model;
    struct fs *fs;
    struct map items; /* by inode number */
    struct reason *why;
};

static int read_item(struct fs *fs, uint64_t ino, struct item *item)
{
    struct stat attr;
    ssize_t rc = fs_getattr(fs, ino, &attr);

    if (rc != 0)
        return (int)rc;
    item->mode = attr.st_mode;
    item->size = S_ISDIR(attr.st_mode) ? 0 : (size_t)attr.st_size;
    item->bytes = must_alloc(item->size + 1);
    rc = fs_getxattr(fs, ino, MODEL_XATTR, &item->xattr, sizeof(item->xattr));
    if (rc < 0 && rc != -ENODATA)
        return (int)rc;
    if (!S_ISREG(attr.st_mode))
        return S_ISDIR(attr.st_mode) ? 0
                                     : fs_readlink(fs, ino, (char *)item->bytes, item->size + 1);
    rc = read_inode(fs, ino, item->bytes, item->size + 1, 0);
    return rc < 0 ? (int)rc : (size_t)rc == item->size ? 0 : -ENODATA;
}

static int read_directory(struct walk *walk, uint64_t ino, const char *path);

static int read_child(struct walk *walk, const struct child *child)
{
    struct item *item = map_pointer(&walk->items, child->ino);
    bool known = item != NULL;

    if (!known)
        map_insert(&walk->items, child->ino)->pointer = item = NEW(struct item);
    model_add(walk->model, child->path, item);
    int rc = known ? 0 : read_item(walk->fs, child->ino, item);
    if (rc < 0)
        return fail(walk->why, rc, "cannot read %s: %s", child->path, strerror(-rc));
    return !known && S_ISDIR(item->mode) ? read_directory(walk, child->ino, child->path) : 0;
}

static int read_directory(struct walk *walk, uint64_t ino, const char *path)
{
    struct listing listing = {.prefix = path};
    uint64_t offset;
    int rc;

    do {
        offset = listing.offset;
        rc = fs_readdir(walk->fs, ino, offset, FS_LIST_ATTRIBUTES, list_child, &listing);
    } while (rc == 0 && listing.offset != offset);
    if (rc < 0)
        reason_set(walk->why, "cannot list /%s: %s", path, strerror(-rc));
    for (size_t i = 0; i < listing.count && rc == 0; i++)
        rc = read_child(walk, &listing.children[i]);
    free(listing.children);
    return rc;
}

static int read_tree(struct model *model, struct fs *fs, uint64_t root, struct reason *why)
{
    struct walk walk = {.model = model, .fs = fs, .why = why};
    int rc = read_directory(&walk, root, "");

    MAP_EACH (slot, &walk.items) {
        const struct item *item = slot->pointer;
        struct stat attr;

        if (rc == 0 && !S_ISDIR(item->mode) && fs_getattr(fs, slot->key, &attr) == 0 &&
            attr.st_nlink != item->links)
            rc = fail(why, -EPROTO, "inode %" PRIu64 " has %u names but counts %u", slot->key,
                      item->links, (unsigned)attr.st_nlink);
    }
    map_clear(&walk.items);
    return rc;
}

int model_read(struct model *model, struct fs *fs, uint64_t root, struct reason *why)
{
    struct real_name prefix = snapshot_real_name(root, "");
    size_t length = strlen(prefix.text);
    struct fs_snapshot snapshot = {0};
    struct reason cause;
    int rc;

    while ((rc = fs_snapshot_next(fs, snapshot.id, &snapshot)) == 0) {
        if (strncmp(snapshot.name, prefix.text, length) != 0)
            continue;
        rc = read_tree(model_add_snapshot(model, snapshot.name + length), fs,
                       snapshot.root - FS_ROOT + root, &cause);
        if (rc < 0)
            return fail(why, rc, "in snapshot %s, %s", snapshot.name, cause.text);
    }
    if (rc != -ENOENT)
        return fail(why, rc, "cannot list the snapshots: %s", strerror(-rc));
    return read_tree(model, fs, root, why);
}
