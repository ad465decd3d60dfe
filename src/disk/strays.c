#include "disk/strays.h"

#include "disk/label.h"

#include <stdio.h>
#include <time.h>

struct strays_op {
    struct disk_op op;
    struct file_name *paths;
    size_t count;
    uint64_t up_to;
};

static void release(struct disk_op *op)
{
    free(((struct strays_op *)op)->paths);
}

static struct strays_op *strays_op_new(enum op_kind kind, int (*run)(struct disk_op *),
                                       const struct file_name paths[], size_t count)
{
    struct strays_op *op = op_new(sizeof(*op), kind, run, release);

    for (size_t i = 0; i < count; i++)
        APPEND(op->paths, op->count, paths[i]);
    return op;
}

/* The names in a folder, each joined to it. */
struct listing {
    struct disk_op *op;
    const char *folder;
    struct file_name *paths;
    size_t count;
};

static int note_path(void *context, const char *name)
{
    struct listing *listing = context;
    struct file_name path;

    op_made_progress(listing->op);
    if (snprintf(path.text, sizeof(path.text), "%s/%s", listing->folder, name) <
        (int)sizeof(path.text))
        APPEND(listing->paths, listing->count, path);
    return 0;
}

/* What is not a folder is empty. Free `paths` even on failure. */
static int list(struct disk_op *op, const char *folder, struct listing *listing)
{
    *listing = (struct listing){.op = op, .folder = folder};
    int rc = sys_list(op->root->fd, folder, note_path, listing);

    return rc == -ENOENT || rc == -ENOTDIR ? 0 : rc;
}

static const char *last_component(const char *path)
{
    const char *slash = strrchr(path, '/');

    return slash ? slash + 1 : path;
}

static uint64_t number_of(const struct file_name *folder)
{
    return strtoull(last_component(folder->text), NULL, 16);
}

/* A file must not move into a folder that a power cut could still take away. */
static int make_durable_folder(int dir, const char *folder, const char *parent)
{
    int rc = sys_mkdir(dir, folder);

    return rc == 0 || rc == -EEXIST ? sys_sync_dir(dir, parent) : rc;
}

static int make_batch(struct disk_op *op, struct file_name *batch)
{
    struct folder_name top = stray_folder(op->disk->pool_seed);
    int rc = make_durable_folder(op->root->fd, top.name, ".");

    snprintf(batch->text, sizeof(batch->text), "%s/%" PRIx64, top.name,
             (uint64_t)MAX(time(NULL), 1));
    return rc < 0 ? rc : make_durable_folder(op->root->fd, batch->text, top.name);
}

static int move_to_batch(struct disk_op *op, const struct file_name paths[], size_t count)
{
    struct file_name batch = {""};
    char to[2 * FILE_NAME_MAX];
    struct stat status;
    int rc = 0;

    for (size_t i = 0; i < count && rc == 0; i++) {
        op_made_progress(op);
        if (sys_stat(op->root->fd, paths[i].text, &status) == -ENOENT)
            continue;
        if (!batch.text[0] && (rc = make_batch(op, &batch)) < 0)
            return rc;
        snprintf(to, sizeof(to), "%s/%s", batch.text, last_component(paths[i].text));
        rc = sys_rename(op->root->fd, paths[i].text, to);
    }
    return rc == 0 && batch.text[0] ? sys_sync_dir(op->root->fd, batch.text) : rc;
}

/* Counts the strays, and with `paths` lists them. */
static int take_count(struct disk_op *op, struct file_name **paths, size_t *count)
{
    struct folder_name top = stray_folder(op->disk->pool_seed);
    struct listing batches;
    uint64_t bytes = 0;
    uint64_t oldest = 0;
    int rc = list(op, top.name, &batches);

    for (size_t i = 0; i < batches.count && rc == 0; i++) {
        uint64_t time = MAX(number_of(&batches.paths[i]), 1);
        struct listing files;
        struct stat status;

        oldest = oldest == 0 ? time : MIN(oldest, time);
        rc = list(op, batches.paths[i].text, &files);
        for (size_t j = 0; j < files.count; j++) {
            op_made_progress(op);
            if (sys_stat(op->root->fd, files.paths[j].text, &status) == 0)
                bytes += (uint64_t)status.st_size;
            if (paths)
                APPEND(*paths, *count, files.paths[j]);
        }
        free(files.paths);
    }
    free(batches.paths);
    if (rc == 0) {
        op->disk->stray_bytes = bytes;
        op->disk->oldest_stray = oldest;
    }
    return rc;
}

static int run_put(struct disk_op *base)
{
    const struct strays_op *op = (struct strays_op *)base;
    int rc = move_to_batch(base, op->paths, op->count);

    return rc < 0 ? rc : take_count(base, NULL, NULL);
}

int strays_put(struct disk *disk, const struct file_name paths[], size_t count)
{
    struct strays_op *op = strays_op_new(OP_WRITE, run_put, paths, count);

    op_submit(&op->op, disk);
    return op_finish(&op->op);
}

int strays_put_foreign(struct disk_op *op, uint32_t shared)
{
    static const struct file_name mirror[] = {{MIRROR_DATABASE}, {MIRROR_MAP}, {MIRROR_LOG}};
    struct folder_name top = chunk_folder(op->disk->pool_seed);
    struct listing folders;
    int rc = list(op, top.name, &folders);

    for (size_t i = 0; i < folders.count && rc == 0; i++) {
        struct listing files;

        if (generation_of(number_of(&folders.paths[i]) << FOLDER_BITS) <= shared)
            continue;
        rc = list(op, folders.paths[i].text, &files);
        if (rc == 0)
            rc = move_to_batch(op, files.paths, files.count);
        if (rc == 0 && files.count > 0)
            rc = sys_sync_dir(op->root->fd, folders.paths[i].text);
        free(files.paths);
    }
    free(folders.paths);
    return rc < 0 ? rc : move_to_batch(op, mirror, COUNT_OF(mirror));
}

static int run_list(struct disk_op *base)
{
    struct strays_op *op = (struct strays_op *)base;

    return take_count(base, &op->paths, &op->count);
}

int strays_list(struct disk *disk, struct file_name **paths, size_t *count)
{
    struct strays_op *op = strays_op_new(OP_READ, run_list, NULL, 0);

    op_submit(&op->op, disk);
    int rc = op_wait(&op->op);
    *paths = rc == 0 ? op->paths : NULL;
    *count = rc == 0 ? op->count : 0;
    if (rc == 0)
        op->paths = NULL;
    op_drop(&op->op);
    return rc;
}

static int run_take_back(struct disk_op *base)
{
    const struct strays_op *op = (struct strays_op *)base;
    struct file_name folder = file_parent(op->paths[1].text);
    int dir = base->root->fd;
    struct stat status;

    if (sys_stat(dir, op->paths[1].text, &status) != -ENOENT ||
        sys_stat(dir, op->paths[0].text, &status) == -ENOENT)
        return 0;
    int rc = make_durable_folder(dir, folder.text, file_parent(folder.text).text);
    if (rc == 0)
        rc = sys_rename(dir, op->paths[0].text, op->paths[1].text);
    return rc < 0 ? rc : sys_sync_dir(dir, folder.text);
}

int strays_take_back(struct disk *disk, const char *from, const char *to)
{
    struct file_name paths[2];

    snprintf(paths[0].text, sizeof(paths[0].text), "%s", from);
    snprintf(paths[1].text, sizeof(paths[1].text), "%s", to);
    struct strays_op *op = strays_op_new(OP_WRITE, run_take_back, paths, COUNT_OF(paths));
    op_submit(&op->op, disk);
    return op_finish(&op->op);
}

static int run_purge(struct disk_op *base)
{
    struct folder_name top = stray_folder(base->disk->pool_seed);
    struct listing batches;
    int rc = list(base, top.name, &batches);

    for (size_t i = 0; i < batches.count && rc == 0; i++) {
        if (number_of(&batches.paths[i]) <= ((struct strays_op *)base)->up_to)
            rc = remove_tree(base, batches.paths[i].text);
    }
    free(batches.paths);
    if (rc == 0 && batches.count > 0)
        rc = sys_sync_dir(base->root->fd, top.name);
    return rc < 0 ? rc : take_count(base, NULL, NULL);
}

int strays_purge(struct disk *disk, uint64_t up_to)
{
    struct strays_op *op = strays_op_new(OP_WRITE, run_purge, NULL, 0);

    op->up_to = up_to;
    op->op.measuring = MEASURE_THOROUGHLY;
    op_submit(&op->op, disk);
    return op_finish(&op->op);
}
