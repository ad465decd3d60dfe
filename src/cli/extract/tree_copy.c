#include "cli/extract/tree_copy.h"

#include "cli/extract/destination.h"
#include "cli/extract/item_copy.h"
#include "util/map.h"
#include "util/memory.h"

#include <unistd.h>

#define BATCH_ENTRIES 32

struct walk {
    struct tree_copy *copy;
    struct map entered; /* the directories copied so far */
    unsigned depth;
    /*
     * A scratch directory with a link to each file that has several names, named by inode number.
     * Later names are linked from there, so no path is ever remembered or walked again.
     */
    int links;
};

/* Entries are gathered first, because the visitor must not call back into the filesystem. */
struct batch {
    size_t count;
    uint64_t next_offset;
    char *names[BATCH_ENTRIES];
    uint64_t inodes[BATCH_ENTRIES];
};

static void copy_entry(struct walk *walk, const struct item *parent, const char *name, uint64_t ino,
                       const char *rest);

static bool is_dot(const char *name)
{
    return strcmp(name, ".") == 0 || strcmp(name, "..") == 0;
}

static bool gather(void *context, const char *name, const struct stat *attr, uint64_t next_offset)
{
    struct batch *batch = context;

    if (batch->count == BATCH_ENTRIES)
        return false;
    batch->names[batch->count] = must_strdup(name);
    batch->inodes[batch->count++] = attr->st_ino;
    batch->next_offset = next_offset;
    return true;
}

static void copy_children(struct walk *walk, const struct item *dir)
{
    uint64_t seen = 0;

    for (uint64_t offset = 0;;) {
        struct batch batch = {0};
        int rc =
            fs_readdir(walk->copy->fs, dir->attr.st_ino, offset, FS_LIST_NAMES, gather, &batch);

        for (size_t i = 0; i < batch.count; i++) {
            /* The real "." and ".." come first; any others are forged. */
            if (seen++ >= 2 || !is_dot(batch.names[i]))
                copy_entry(walk, dir, batch.names[i], batch.inodes[i], "");
            free(batch.names[i]);
        }
        if (batch.count > 0 && batch.next_offset <= offset)
            rc = -EUCLEAN;
        if (rc < 0)
            item_lost(dir, -rc, "cannot list the rest of the directory");
        if (rc < 0 || batch.count == 0)
            return;
        offset = batch.next_offset;
    }
}

/* Skips slashes and "." components. */
static const char *next_component(const char *path)
{
    while (path[0] == '/' || (path[0] == '.' && (path[1] == '/' || path[1] == '\0')))
        path++;
    return path;
}

/* Copies what `path` names under a directory: with no component left, all that it holds. */
static void copy_below(struct walk *walk, const struct item *dir, const char *path)
{
    struct fs_entry entry;

    if (!path[0]) {
        copy_children(walk, dir);
        return;
    }
    size_t length = strcspn(path, "/");
    char *name = must_strdup(path);
    name[length] = '\0';
    int rc = fs_lookup(walk->copy->fs, dir->attr.st_ino, name, &entry);
    if (rc < 0) {
        item_lost(&(struct item){.copy = walk->copy, .parent = dir, .name = path}, -rc,
                  "cannot find it in the pool");
    } else {
        copy_entry(walk, dir, name, entry.attr.st_ino, next_component(path + length));
        fs_forget(walk->copy->fs, entry.attr.st_ino, 1);
    }
    free(name);
}

static int open_directory(struct walk *walk, struct item *item, bool whole, bool *made)
{
    if (walk->depth >= MAX_DEPTH)
        return -ENAMETOOLONG;
    /* A directory has one name, so meeting one again means a cycle. */
    if (whole && map_insert(&walk->entered, item->attr.st_ino)->number++ > 0)
        return -ELOOP;
    *made = mkdirat(item->parent->fd, item->name, S_IRWXU) == 0;
    if (!*made && errno != EEXIST)
        return -errno;
    item->fd = openat(item->parent->fd, item->name, DIRECTORY_FLAGS);
    return item->fd < 0 ? -errno : 0;
}

/* A directory that was there already is filled, but keeps its own attributes. */
static void copy_directory(struct walk *walk, struct item *item, const char *rest)
{
    bool made = false;
    int rc = open_directory(walk, item, !rest[0], &made);

    if (rc == -ELOOP) {
        item_lost(item, 0, "skipped: this directory was copied already");
    } else if (rc < 0) {
        item_lost(item, -rc, "cannot make the directory");
    } else {
        walk->depth++;
        copy_below(walk, item, rest);
        walk->depth--;
        item->stays_in_use = rest[0];
        if (made)
            item_copy_attributes(item);
        close(item->fd);
    }
}

static void copy_file(struct walk *walk, struct item *item)
{
    bool shared = item->attr.st_nlink > 1;
    struct number_name key = number_name(item->attr.st_ino);

    item->stays_in_use = shared;
    if (!shared || linkat(walk->links, key.text, item->parent->fd, item->name, 0) < 0) {
        if (!item_copy(item))
            return;
        if (shared && linkat(item->parent->fd, item->name, walk->links, key.text, 0) < 0)
            item_lost(item, errno, "copied apart from its other names");
    }
    walk->copy->files++;
}

/* `rest` is the part of a requested path that lies below this entry. */
static void copy_entry(struct walk *walk, const struct item *parent, const char *name, uint64_t ino,
                       const char *rest)
{
    struct item item = {.copy = walk->copy, .parent = parent, .name = name, .fd = -1};
    struct fs_entry entry;

    if (!name_is_harmless(name, strlen(name))) {
        item_lost(&item, 0, "skipped: no file can have this name");
        return;
    }
    int rc = ino == 0 ? -EUCLEAN : fs_lookup(walk->copy->fs, ino, ".", &entry);
    if (rc < 0) {
        item_lost(&item, -rc, "cannot read the inode");
        return;
    }
    item.attr = entry.attr;
    if (S_ISDIR(item.attr.st_mode))
        copy_directory(walk, &item, rest);
    else if (rest[0])
        item_lost(&item, ENOTDIR, "cannot find %s in it", rest);
    else
        copy_file(walk, &item);
    fs_forget(walk->copy->fs, ino, 1);
}

static int copy_into(struct item *root, struct destination *destination, const char *const paths[],
                     size_t count)
{
    struct walk walk = {.copy = root->copy, .links = destination->scratch};

    root->fd = destination->fd;
    map_insert(&walk.entered, root->attr.st_ino)->number = 1;
    for (size_t i = 0; i < MAX(count, 1); i++)
        copy_below(&walk, root, count ? next_component(paths[i]) : "");
    map_clear(&walk.entered);
    int rc = destination_remove_scratch(destination, true);
    if (rc < 0)
        item_lost(root, -rc, "cannot remove the scratch directory %s", destination->scratch_name);
    if (destination->is_new)
        item_copy_attributes(root);
    return destination_close(destination);
}

int tree_copy_run(struct tree_copy *copy, const char *destination, const char *const paths[],
                  size_t count, struct reason *why)
{
    struct item root = {.copy = copy, .name = ""};
    struct destination opened;
    int rc = fs_getattr(copy->fs, copy->root ? copy->root : FS_ROOT, &root.attr);

    if (rc < 0)
        return fail(why, rc, "cannot read the pool's root directory: %s", strerror(-rc));
    rc = destination_open(&opened, destination);
    if (rc == 0)
        rc = copy_into(&root, &opened, paths, count);
    return rc < 0 ? fail(why, rc, "cannot write to %s: %s", destination, strerror(-rc)) : 0;
}
