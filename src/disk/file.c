#include "disk/file.h"

#include "disk/directory.h"
#include "disk/sys.h"
#include "util/checksum.h"

#include <stdio.h>

struct opening {
    atomic_uint references;
    atomic_bool claimed; /* by the read that fills it */
    atomic_bool filled;
    bool can_be_given_up_on;
    struct handle *file;
    struct buffer *context;
};

struct opening *opening_new(void)
{
    struct opening *opening = NEW(struct opening);

    opening->references = 1;
    return opening;
}

void opening_drop(struct opening *opening)
{
    if (!opening || --opening->references > 0)
        return;
    handle_drop(opening->file);
    buffer_drop(opening->context);
    free(opening);
}

static void release(struct disk_op *base)
{
    struct file_op *op = (struct file_op *)base;

    for (size_t i = 0; i < op->span_count; i++)
        buffer_drop(op->spans[i].buffer);
    free(op->spans);
    buffer_drop(op->context);
    handle_drop(op->file);
    opening_drop(op->opening);
}

void *file_op_new(size_t size, const char *name, struct handle *file)
{
    struct file_op *op = op_new(size, OP_READ, NULL, release);

    if (name)
        snprintf(op->name, sizeof(op->name), "%s", name);
    if (file)
        op->file = handle_hold(file);
    return op;
}

void file_op_add(struct file_op *op, struct buffer *buffer, size_t at, uint64_t offset,
                 size_t length)
{
    struct span span = {buffer, buffer->data + at, offset, length};
    struct span *last = op->span_count > 0 ? &op->spans[op->span_count - 1] : NULL;

    assert(at + length <= buffer->size);
    if (last && last->buffer == buffer && last->data + last->length == span.data &&
        last->offset + last->length == offset) {
        last->length += length;
        return;
    }
    buffer_hold(buffer);
    APPEND(op->spans, op->span_count, span);
}

void file_op_share(struct file_op *op, struct opening *opening)
{
    opening->references++;
    op->opening = opening;
}

static int run_change(struct disk_op *base)
{
    int rc = base->disk->is_remote ? directory_check_ours(base) : 0;

    return rc < 0 ? rc : ((struct file_op *)base)->change(base);
}

static struct disk_op *start(struct file_op *op, struct disk *disk, enum op_kind kind,
                             int (*run)(struct disk_op *))
{
    if (!op->file)
        snprintf(op->disk_path, sizeof(op->disk_path), "%s", disk->path);
    op->op.kind = kind;
    op->op.name_hash = op->file ? op->file->name_hash : checksum(op->name, strlen(op->name), 0);
    op->op.run = kind == OP_WRITE ? run_change : run;
    op->change = run;
    op_submit(&op->op, disk);
    return &op->op;
}

static int open_by_name(struct file_op *op)
{
    int fd = sys_open(op->op.root->fd, op->name, op->flags);

    if (fd >= 0)
        op->file = op_wrap_fd(&op->op, fd);
    /* One file gone is damage; the whole directory gone is a lost disk. */
    if (fd == -ENOENT && directory_check(&op->op, op->disk_path) == -ENODEV)
        return -ENODEV;
    return MIN(fd, 0);
}

static bool take_opening(struct file_op *op)
{
    struct opening *opening = op->opening;

    if (!opening || !opening->filled)
        return false;
    if (!op->file) {
        op->file = handle_hold(opening->file);
        op->context = buffer_hold(opening->context);
    }
    return true;
}

static int prepare_to_read(struct file_op *op)
{
    struct opening *opening = op->opening;

    if (take_opening(op))
        return 0;
    int rc = op->file ? 0 : open_by_name(op);
    if (rc == 0 && op->before)
        rc = op->before(op);
    if (rc == 0 && opening && !atomic_exchange(&opening->claimed, true)) {
        opening->file = handle_hold(op->file);
        opening->context = buffer_hold(op->context);
        opening->can_be_given_up_on = !op->op.disk->is_hdd && sys_can_give_up_on(op->file->fd);
        opening->filled = true;
    }
    return rc;
}

static int run_read(struct disk_op *base)
{
    struct file_op *op = (struct file_op *)base;
    int rc = prepare_to_read(op);

    for (size_t i = 0; i < op->span_count && rc == 0; i++)
        rc = op_read(base, op->file->fd, op->spans[i].data, op->spans[i].length,
                     op->spans[i].offset);
    op_leave_lane(base);
    return rc == 0 && op->after ? op->after(op) : rc;
}

struct disk_op *file_read(struct file_op *op, struct disk *disk)
{
    return start(op, disk, OP_READ, run_read);
}

static int run_after(struct disk_op *base)
{
    struct file_op *op = (struct file_op *)base;

    return op->after ? op->after(op) : 0;
}

struct disk_op *file_read_alone(struct file_op *op, struct disk *disk)
{
    const struct span *span = op->spans;

    if (op->span_count == 1 && take_opening(op) && op->opening->can_be_given_up_on &&
        op_read_at_once(&op->op, op->file, span->data, span->length, span->offset, run_after))
        return &op->op;
    return file_read(op, disk);
}

static int write_spans(struct file_op *op)
{
    int rc = 0;

    for (size_t i = 0; i < op->span_count && rc == 0; i++)
        rc = op_write(&op->op, op->file->fd, op->spans[i].data, op->spans[i].length,
                      op->spans[i].offset);
    return rc;
}

static int run_write(struct disk_op *base)
{
    struct file_op *op = (struct file_op *)base;
    int rc = write_spans(op);

    if (rc == 0)
        rc = sys_sync(op->file->fd);
    /* A host that takes the pool reads the files after its claim, so it sees what came before. */
    return rc < 0 ? rc : directory_check_ours(base);
}

struct disk_op *file_write(struct file_op *op)
{
    return start(op, op->file->disk, OP_WRITE, run_write);
}

/* A folder that exists may still have been left unsynced by a crash. */
static int make_folder(struct disk_op *op, const char *folder)
{
    uint64_t hash = checksum(folder, strlen(folder), op->disk->arrivals);
    int rc = sys_mkdir(op->root->fd, folder);

    if (rc == -EEXIST && op->disk->durable_folder == hash)
        return 0;
    if (rc == 0 || rc == -EEXIST)
        rc = sys_sync_dir(op->root->fd, file_parent(folder).text);
    if (rc == 0)
        op->disk->durable_folder = hash;
    return rc;
}

struct draft_name {
    char text[FILE_NAME_MAX + sizeof(FILE_DRAFT_SUFFIX)];
};

static struct draft_name draft_of(const struct file_op *op)
{
    struct draft_name name;

    snprintf(name.text, sizeof(name.text), "%s%s", op->name, op->replace ? FILE_DRAFT_SUFFIX : "");
    return name;
}

static void close_draft(struct file_op *op)
{
    handle_close(op->file);
    op->file = NULL;
}

static int open_draft(struct file_op *op)
{
    int rc = op->before ? op->before(op) : 0;

    if (rc == 0)
        rc = directory_check(&op->op, op->disk_path);
    if (rc == 0)
        rc = make_folder(&op->op, file_parent(op->name).text);
    int fd = rc < 0 ? rc
                    : sys_open(op->op.root->fd, draft_of(op).text,
                               O_WRONLY | O_CREAT | O_TRUNC | O_DIRECT);
    if (fd >= 0)
        op->file = op_wrap_fd(&op->op, fd);
    return MIN(fd, 0);
}

static int write_draft(struct file_op *op)
{
    struct disk *disk = op->op.disk;

    if (!disk->is_hdd || op->span_count == 0)
        return write_spans(op);
    const struct span *last = &op->spans[op->span_count - 1];
    uint64_t size = last->offset + last->length;

    room_begin_allocation(&disk->room, size);
    /* Written piece by piece, it could be scattered. If this fails, the writes will say why. */
    (void)sys_allocate(op->file->fd, 0, size);
    int rc = write_spans(op);
    room_end_allocation(&disk->room, size);
    return rc;
}

static int sync_draft(struct file_op *op)
{
    int rc = sys_sync(op->file->fd);

    close_draft(op);
    return rc == 0 && op->replace ? sys_rename(op->op.root->fd, draft_of(op).text, op->name) : rc;
}

static int sync_name(struct file_op *op)
{
    return sys_sync_dir(op->op.root->fd, file_parent(op->name).text);
}

/*
 * Each sync sends a hard disk to its journal and back. So a replacement, which nobody is eager for,
 * first lets those that are waiting catch up, and one trip serves them all.
 */
static int run_create(struct disk_op *base)
{
    static int (*const steps[])(struct file_op *) = {write_draft, sync_draft, sync_name};
    struct file_op *op = (struct file_op *)base;
    int rc = op->steps_done == 0 ? open_draft(op) : 0;

    if (rc < 0)
        return rc == -ENOENT ? -ENODEV : rc;
    while ((rc = steps[op->steps_done++](op)) == 0 && op->steps_done < COUNT_OF(steps)) {
        if (op->replace && op_give_way(base))
            return 0;
    }
    op->steps_done = 0;
    if (rc == 0) {
        room_count_new_file(&base->disk->room);
        return 0;
    }
    close_draft(op);
    /* If this fails too, the next inventory finds the file. */
    (void)sys_remove(base->root->fd, draft_of(op).text);
    return rc == -ENOENT ? -ENODEV : rc;
}

struct disk_op *file_create(struct file_op *op, struct disk *disk)
{
    op->op.measuring = MEASURE;
    return start(op, disk, OP_WRITE, run_create);
}

static int run_check(struct disk_op *base)
{
    struct file_op *op = (struct file_op *)base;
    struct stat held = {0};
    struct stat named;
    int rc = sys_stat(base->root->fd, op->name, &named);

    if (rc == 0)
        rc = sys_stat(op->file->fd, "", &held);
    if (rc < 0)
        return rc;
    op->size = (uint64_t)held.st_size;
    op->stamp = stamp_of(&held, 0) | 1;
    return held.st_ino == named.st_ino ? 0 : -ENOENT;
}

struct file_op *file_check_start(struct handle *file, const char *name)
{
    struct file_op *op = file_op_new(sizeof(*op), name, file);

    start(op, file->disk, OP_READ, run_check);
    return op;
}

static int run_remove(struct disk_op *base)
{
    int rc = sys_remove(base->root->fd, ((struct file_op *)base)->name);

    return rc == -ENOENT || rc == -ENOTEMPTY ? 0 : rc;
}

struct disk_op *file_remove_start(struct disk *disk, const char *name)
{
    return start(file_op_new(sizeof(struct file_op), name, NULL), disk, OP_WRITE, run_remove);
}

static int run_flush_removals(struct disk_op *base)
{
    return sys_sync_dir(base->root->fd, ".");
}

struct disk_op *file_flush_removals_start(struct disk *disk)
{
    struct file_op *op = file_op_new(sizeof(*op), NULL, NULL);

    op->op.measuring = MEASURE_THOROUGHLY;
    return start(op, disk, OP_WRITE, run_flush_removals);
}

static int run_open(struct disk_op *base)
{
    struct file_op *op = (struct file_op *)base;
    struct stat status = {0};
    int rc = op->flags & O_CREAT ? directory_check(base, op->disk_path) : 0;

    if (rc == 0 && !op->file)
        rc = open_by_name(op);
    if (rc == 0)
        rc = sys_stat(op->file->fd, "", &status);
    if (rc < 0)
        return rc;
    op->size = (uint64_t)status.st_size;
    if ((op->flags & O_CREAT) && op->size == 0)
        (void)sys_overwrite_in_place(op->file->fd);
    return op->flags & O_CREAT ? sys_sync_dir(base->root->fd, ".") : 0;
}

int file_open(struct disk *disk, const char *name, int flags, struct handle **file, uint64_t *size)
{
    struct file_op *op = file_op_new(sizeof(*op), name, NULL);

    op->flags = flags;
    int rc = op_wait(start(op, disk, flags & O_CREAT ? OP_WRITE : OP_READ, run_open));
    *file = rc == 0 ? handle_hold(op->file) : NULL;
    if (size)
        *size = rc == 0 ? op->size : 0;
    op_drop(&op->op);
    return rc;
}

int file_read_now(struct handle *file, uint64_t offset, size_t length, struct buffer **buffer)
{
    struct file_op *op = file_op_new(sizeof(*op), NULL, file);

    *buffer = buffer_new(length);
    file_op_add(op, *buffer, 0, offset, length);
    int rc = op_finish(file_read(op, file->disk));
    if (rc < 0) {
        buffer_drop(*buffer);
        *buffer = NULL;
    }
    return rc;
}

static int run_truncate(struct disk_op *base)
{
    const struct file_op *op = (struct file_op *)base;

    return sys_truncate(op->file->fd, op->size);
}

int file_truncate(struct handle *file, uint64_t length)
{
    struct file_op *op = file_op_new(sizeof(*op), NULL, file);

    op->size = length;
    return op_finish(start(op, file->disk, OP_WRITE, run_truncate));
}

struct rename_op {
    struct file_op file;
    struct file_name to;
};

static int run_rename(struct disk_op *base)
{
    const struct rename_op *op = (struct rename_op *)base;
    int rc = sys_rename(base->root->fd, op->file.name, op->to.text);

    return rc < 0 ? rc : sys_sync_dir(base->root->fd, ".");
}

int file_rename(struct disk *disk, const char *from, const char *to)
{
    struct rename_op *op = file_op_new(sizeof(*op), from, NULL);

    snprintf(op->to.text, sizeof(op->to.text), "%s", to);
    return op_finish(start(&op->file, disk, OP_WRITE, run_rename));
}

struct list_op {
    struct file_op file;
    struct file_name *names;
    size_t count;
};

static int note_name(void *context, const char *name)
{
    struct list_op *op = context;
    struct file_name entry;

    op_made_progress(&op->file.op);
    if (snprintf(entry.text, sizeof(entry.text), "%s", name) < (int)sizeof(entry.text))
        APPEND(op->names, op->count, entry);
    return 0;
}

static int run_list(struct disk_op *base)
{
    struct list_op *op = (struct list_op *)base;
    /* A process that was killed may have left names that a power cut would still take away. */
    int rc = base->disk->options.read_only ? 0 : sys_sync_dir(base->root->fd, op->file.name);

    if (rc == 0 || rc == -ENOSPC)
        rc = sys_list(base->root->fd, op->file.name, note_name, op);
    return rc == -ENOENT || rc == -ENOTDIR ? directory_check(base, op->file.disk_path) : rc;
}

static void release_list(struct disk_op *base)
{
    free(((struct list_op *)base)->names);
}

int file_list(struct disk *disk, const char *folder, struct file_name **names, size_t *count)
{
    struct list_op *op = file_op_new(sizeof(*op), folder, NULL);

    op->file.op.release = release_list;
    int rc = op_wait(start(&op->file, disk, OP_READ, run_list));
    *names = rc == 0 ? op->names : NULL;
    *count = rc == 0 ? op->count : 0;
    if (rc == 0)
        op->names = NULL;
    op_drop(&op->file.op);
    return rc;
}
