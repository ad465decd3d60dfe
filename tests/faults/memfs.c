/* The system calls of disk/sys.h, on the tree. */
#include "disk/sys.h"
#include "random.h"
#include "tree.h"

#include <stdio.h>

#define FIRST_DESCRIPTOR 1000000

struct descriptor {
    uint64_t id;
    int flags;
    bool locked;
    bool nameless;      /* then `id` is the directory that it was made in */
    uint64_t allocated; /* by sys_allocate, which makes no blocks */
    char path[MEMFS_PATH_MAX];
};

/* A number is never reused, so an operation that outlives a crash finds its descriptor dead. */
static struct map descriptors;
static int last_descriptor = FIRST_DESCRIPTOR;
static memfs_hook hook;
static void *hook_context;
/* Images share these, so they are freed only by a reset. */
static struct removal **all_removals;
static size_t removal_count;

static struct descriptor *descriptor(int fd)
{
    return fd > 0 ? map_pointer(&descriptors, (uint64_t)fd) : NULL;
}

void memfs_restore(const struct image *image)
{
    GUARD(&tree_lock);
    MAP_EACH (slot, &descriptors)
        free(slot->pointer);
    map_clear(&descriptors);
    tree_load(image);
}

void memfs_reset(uint64_t seed)
{
    memfs_set_hook(NULL, NULL);
    memfs_restore(&(struct image){.device_count = 1, .devices = {{.size = GIB}}, .entropy = seed});
    GUARD(&tree_lock);
    node_new(true, 0);
    while (removal_count > 0)
        free(all_removals[--removal_count]);
    free(all_removals);
    all_removals = NULL;
}

const struct removal *memfs_removals(void)
{
    GUARD(&tree_lock);
    return tree.removals;
}

void memfs_forget_removals(void)
{
    GUARD(&tree_lock);
    tree.removals = NULL;
}

void memfs_set_hook(memfs_hook new_hook, void *context)
{
    GUARD(&tree_lock);
    hook = new_hook;
    hook_context = context;
}

const char *call_name(enum call_kind kind)
{
    static const char *const names[] = {"look at", "allocate in", "read", "create",        "write",
                                        "rename",  "remove",      "sync", "sync directory"};

    return names[kind];
}

/* Takes the place of getrandom, by the linker's --wrap, so that pool ids repeat too. */
ssize_t __wrap_getrandom(void *bytes, size_t length, unsigned flags);
ssize_t __wrap_getrandom(void *bytes, size_t length, unsigned flags)
{
    (void)flags;
    GUARD(&tree_lock);
    random_fill(random_next(&tree.entropy), bytes, length);
    return (ssize_t)length;
}

static void full_path(int dir, const char *name, char path[MEMFS_PATH_MAX])
{
    const struct descriptor *base = *name == '/' ? NULL : descriptor(dir);
    bool itself = !*name || strcmp(name, ".") == 0;
    int length = snprintf(path, MEMFS_PATH_MAX, "%s%s%s", base ? base->path : "",
                          base && !itself ? "/" : "", itself ? "" : name);

    assert(length < MEMFS_PATH_MAX);
}

/* Returns the hook's verdict. */
static int ask_hook(struct call call, int dir, const char *name)
{
    char path[MEMFS_PATH_MAX];

    lock_take(&tree_lock);
    memfs_hook run = hook;
    void *context = hook_context;
    if (run)
        full_path(dir, name, path);
    lock_release(&tree_lock);
    call.path = path;
    /* A hook may do what another thread, or another host, would. */
    struct held_locks held = locks_suspend();
    int verdict = run ? run(context, &call) : 0;
    locks_resume(&held);
    return verdict;
}

static int locate(int dir, const char *name, struct place *place)
{
    const struct descriptor *base = descriptor(dir);

    return base || *name == '/' ? tree_walk(base ? base->id : 0, name, place) : -EBADF;
}

static int locate_existing(int dir, const char *name, struct place *place)
{
    int rc = locate(dir, name, place);

    return rc == 0 && !place->id ? -ENOENT : rc;
}

/* Finds the regular file behind a descriptor that was not opened with the access mode `barred`. */
static int locate_file(int fd, int barred, uint64_t *id)
{
    const struct descriptor *open = descriptor(fd);

    if (!open || (open->flags & O_ACCMODE) == barred)
        return -EBADF;
    *id = open->id;
    return node_get(*id)->directory ? -EISDIR : 0;
}

static struct device *device_of(uint64_t id)
{
    return &tree.devices[node_get(id)->device];
}

static int create(struct place *place, bool directory)
{
    int rc = device_check_room(device_of(place->parent), 0, 1);

    if (rc < 0)
        return rc;
    place->id = node_new(directory, node_get(place->parent)->device)->id;
    name_set(place->parent, place->name, place->id, false);
    return 0;
}

static int add_descriptor(int dir, const char *name, struct descriptor opened)
{
    struct descriptor *open = NEW(struct descriptor);

    *open = opened;
    full_path(dir, name, open->path);
    map_insert(&descriptors, (uint64_t)++last_descriptor)->pointer = open;
    return last_descriptor;
}

static int open_nameless(int dir, const char *name)
{
    struct place place;
    int rc = ask_hook((struct call){.kind = CALL_ALLOCATE}, dir, name);

    GUARD(&tree_lock);
    if (rc == 0)
        rc = locate_existing(dir, name, &place);
    if (rc != 0)
        return rc;
    struct device *device = device_of(place.id);
    rc = device->quirks.is_remote ? -EOPNOTSUPP : device_check_room(device, 0, 1);
    if (rc < 0)
        return rc;
    device->nameless_files++;
    return add_descriptor(dir, name, (struct descriptor){place.id, O_RDWR, .nameless = true});
}

static void deallocate(struct descriptor *open, uint64_t length)
{
    device_of(open->id)->allocated -= excess(open->allocated, length);
    open->allocated = MIN(open->allocated, length);
}

int sys_open(int dir, const char *name, int flags)
{
    struct place place;

    if ((flags & O_TMPFILE) == O_TMPFILE)
        return open_nameless(dir, name);
    int rc = ask_hook((struct call){.kind = flags & (O_CREAT | O_TRUNC) ? CALL_CREATE : CALL_LOOK},
                      dir, name);
    GUARD(&tree_lock);
    if (rc == 0)
        rc = (flags & O_CREAT ? locate : locate_existing)(dir, name, &place);
    if (rc != 0)
        return rc;
    if (place.id && (flags & O_EXCL))
        return -EEXIST;
    if (!place.id && (rc = create(&place, false)) < 0)
        return rc;
    if (node_get(place.id)->directory ? (flags & O_ACCMODE) != O_RDONLY : flags & O_DIRECTORY)
        return flags & O_DIRECTORY ? -ENOTDIR : -EISDIR;
    if (flags & O_TRUNC)
        node_resize(node_edit(place.id), 0);
    return add_descriptor(dir, name, (struct descriptor){.id = place.id, .flags = flags});
}

void sys_close(int fd)
{
    GUARD(&tree_lock);
    assert(fd > FIRST_DESCRIPTOR);
    struct descriptor *open = descriptor(fd);
    if (open) {
        deallocate(open, 0);
        device_of(open->id)->nameless_files -= open->nameless;
    }
    free(open);
    map_remove(&descriptors, (uint64_t)fd);
}

int sys_read(int fd, void *data, size_t length, uint64_t offset)
{
    uint64_t id;
    int rc = ask_hook((struct call){CALL_READ, NULL, offset, length}, fd, "");

    GUARD(&tree_lock);
    if (rc == 0)
        rc = locate_file(fd, O_WRONLY, &id);
    if (rc != 0)
        return rc;
    const struct node *node = node_get(id);
    size_t present = MIN(length, excess(node->size, offset));
    for (uint64_t i = offset / BLOCK_BYTES; present > 0 && i * BLOCK_BYTES < offset + present;
         i++) {
        if (node->blocks[i].unreadable)
            return -EIO;
    }
    node_read(node, data, present, offset);
    return present < length ? -ENODATA : 0;
}

/* The hooks that stall a read could not be given up on. */
int sys_read_within(int fd, void *data, size_t length, uint64_t offset, unsigned ms)
{
    (void)fd, (void)data, (void)length, (void)offset, (void)ms;
    return -EAGAIN;
}

bool sys_can_give_up_on(int fd)
{
    (void)fd;
    return false;
}

int sys_write(int fd, const void *data, size_t length, uint64_t offset)
{
    uint64_t id;
    int fault = ask_hook((struct call){CALL_WRITE, NULL, offset, length}, fd, "");

    GUARD(&tree_lock);
    int rc = locate_file(fd, O_RDONLY, &id);
    if (rc == 0 && device_of(id)->quirks.copies_on_write)
        rc = device_check_room(device_of(id), length, 0);
    if (rc == 0 && fault == MEMFS_MISPLACE)
        offset = random_below(&tree.entropy, node_get(id)->size / BLOCK_BYTES + 1) * BLOCK_BYTES;
    if (rc == 0 && fault != MEMFS_IGNORE)
        rc = node_write(node_edit(id), data, fault < 0 ? length / 2 : length, offset);
    return fault < 0 ? fault : rc;
}

static bool only_allocates(int fd)
{
    GUARD(&tree_lock);
    return descriptor(fd) && (descriptor(fd)->nameless || descriptor(fd)->allocated > 0);
}

int sys_truncate(int fd, uint64_t length)
{
    uint64_t id;
    bool allocates = only_allocates(fd);
    int rc = ask_hook(
        (struct call){.kind = allocates ? CALL_ALLOCATE : CALL_WRITE, .offset = length}, fd, "");

    if (rc > 0)
        return 0;
    GUARD(&tree_lock);
    if (rc == 0 && allocates && descriptor(fd)) {
        deallocate(descriptor(fd), length);
        return 0;
    }
    if (rc == 0)
        rc = locate_file(fd, O_RDONLY, &id);
    return rc != 0 ? rc : node_resize(node_edit(id), length);
}

int sys_allocate(int fd, uint64_t offset, uint64_t length)
{
    int rc = ask_hook((struct call){.kind = CALL_ALLOCATE, .offset = offset}, fd, "");

    GUARD(&tree_lock);
    struct descriptor *open = descriptor(fd);
    if (rc != 0 || !open)
        return rc != 0 ? rc : -EBADF;
    uint64_t growth = excess(offset + length, open->allocated);
    rc = device_check_room(device_of(open->id), growth, 0);
    if (rc == 0) {
        device_of(open->id)->allocated += growth;
        open->allocated += growth;
    }
    return rc;
}

/* It is a wish that a filesystem with snapshots cannot grant. */
bool sys_overwrite_in_place(int fd)
{
    (void)fd;
    return true;
}

static int sync_node(enum call_kind kind, int dir, const char *name)
{
    struct place place;
    int fault = ask_hook((struct call){.kind = kind}, dir, name);

    GUARD(&tree_lock);
    int rc = locate_existing(dir, name, &place);
    if (rc < 0 || fault == MEMFS_IGNORE)
        return rc;
    struct node *node = node_edit(place.id);
    if (fault == 0)
        node_sync(node);
    /* As on Linux, pages that failed to be written still read back, but are never tried again. */
    for (size_t i = 0; i < node->block_count; i++)
        node->blocks[i].dirty = false;
    return fault;
}

int sys_sync(int fd)
{
    return sync_node(CALL_SYNC, fd, "");
}

int sys_sync_dir(int dir, const char *name)
{
    return sync_node(CALL_SYNC_DIR, dir, name);
}

int sys_mkdir(int dir, const char *name)
{
    struct place place;
    int rc = ask_hook((struct call){.kind = CALL_CREATE}, dir, name);

    GUARD(&tree_lock);
    if (rc == 0)
        rc = locate(dir, name, &place);
    if (rc != 0 || place.id)
        return rc != 0 ? rc : -EEXIST;
    return create(&place, true);
}

int sys_rename(int dir, const char *from, const char *to)
{
    struct place source;
    struct place target;
    int rc = ask_hook((struct call){.kind = CALL_RENAME}, dir, from);

    GUARD(&tree_lock);
    if (rc == 0)
        rc = locate_existing(dir, from, &source);
    if (rc == 0)
        rc = locate(dir, to, &target);
    if (rc != 0 || source.id == target.id)
        return rc;
    uint64_t change = name_set(source.parent, source.name, 0, true)->change;
    name_set(target.parent, target.name, source.id, false)->change = change;
    return 0;
}

int sys_remove(int dir, const char *name)
{
    struct place place;
    int rc = ask_hook((struct call){.kind = CALL_REMOVE}, dir, name);

    GUARD(&tree_lock);
    if (rc == 0)
        rc = locate_existing(dir, name, &place);
    if (rc != 0)
        return rc;
    const struct node *node = node_get(place.id);
    for (size_t i = 0; i < node->entry_count; i++) {
        if (node->entries[i].now)
            return -ENOTEMPTY;
    }
    name_set(place.parent, place.name, 0, false);
    struct removal *removal = NEW(struct removal);
    full_path(dir, name, removal->path);
    removal->earlier = tree.removals;
    tree.removals = removal;
    APPEND(all_removals, removal_count, removal);
    return 0;
}

int sys_stat(int dir, const char *name, struct stat *status)
{
    struct place place;
    int rc = ask_hook((struct call){.kind = CALL_LOOK}, dir, name);

    GUARD(&tree_lock);
    if (rc == 0)
        rc = locate_existing(dir, name, &place);
    if (rc != 0)
        return rc;
    const struct node *node = node_get(place.id);
    *status = (struct stat){
        .st_dev = node->device + 1,
        .st_ino = node->id,
        .st_mode = node->directory ? S_IFDIR | 0700 : S_IFREG | 0600,
        .st_nlink = !node->deleted,
        .st_size = (off_t)node->size,
        .st_blocks = (blkcnt_t)div_up(node->size, 512),
        .st_ctim.tv_sec = (time_t)node->changed,
        .st_mtim.tv_sec = (time_t)node->changed,
    };
    return 0;
}

/* Returns the number of the device that a descriptor lies on. */
static int ask_device(int fd)
{
    struct place place;
    int rc = ask_hook((struct call){.kind = CALL_LOOK}, fd, "");

    GUARD(&tree_lock);
    if (rc == 0)
        rc = locate_existing(fd, "", &place);
    return rc != 0 ? rc : (int)node_get(place.id)->device;
}

int sys_identify(int fd, struct sys_filesystem *filesystem)
{
    int index = ask_device(fd);

    if (index < 0)
        return index;
    GUARD(&tree_lock);
    const struct quirks *quirks = &tree.devices[index].quirks;
    *filesystem = (struct sys_filesystem){index + 1, index + 1, quirks->reports_late,
                                          quirks->is_remote, quirks->rotates ? index + 1 : 0};
    return 0;
}

int sys_space(int fd, struct sys_space *space)
{
    int index = ask_device(fd);

    if (index < 0)
        return index;
    GUARD(&tree_lock);
    const struct device *device = &tree.devices[index];
    uint64_t files = device->quirks.files ? device->quirks.files : SYS_UNLIMITED;
    uint64_t used =
        device->quirks.reports_late ? device->reported_used : device->used + device->allocated;
    *space = (struct sys_space){device->size, excess(device->size, used), files,
                                excess(files, device->files + device->nameless_files)};
    return 0;
}

int sys_settle_space(int fd)
{
    int index = ask_device(fd);

    if (index < 0)
        return index;
    GUARD(&tree_lock);
    tree.devices[index].reported_used = tree.devices[index].used + tree.devices[index].allocated;
    return 0;
}

static int copy_entries(int dir, const char *name, struct entry **entries, size_t *count)
{
    struct place place;

    GUARD(&tree_lock);
    int rc = locate_existing(dir, name, &place);
    if (rc != 0)
        return rc;
    const struct node *node = node_get(place.id);
    for (size_t i = 0; i < node->entry_count; i++) {
        if (node->entries[i].now)
            APPEND(*entries, *count, node->entries[i]);
    }
    return node->directory ? 0 : -ENOTDIR;
}

int sys_list(int dir, const char *name, int (*visit)(void *context, const char *name),
             void *context)
{
    struct entry *entries = NULL;
    size_t count = 0;
    int rc = ask_hook((struct call){.kind = CALL_LOOK}, dir, name);

    if (rc == 0)
        rc = copy_entries(dir, name, &entries, &count);
    /* Newest first, so that nothing comes to rely on the order of creation. */
    while (rc == 0 && count > 0)
        rc = visit(context, entries[--count].name);
    free(entries);
    return rc;
}

int sys_lock(int fd, enum sys_lock lock)
{
    bool locked = lock != SYS_UNLOCK;

    GUARD(&tree_lock);
    struct descriptor *open = descriptor(fd);
    if (!open || device_of(open->id)->quirks.is_remote)
        return 0;
    MAP_EACH (slot, &descriptors) {
        const struct descriptor *other = slot->pointer;

        if (locked && other != open && other->id == open->id && other->locked)
            return -EWOULDBLOCK;
    }
    open->locked = locked;
    return 0;
}
