#include "disk/probe.h"

#include "disk/sys.h"

#include <stdio.h>

static void release(struct disk_op *op)
{
    struct probe *probe = (struct probe *)op;

    buffer_drop(probe->bytes);
    free(probe->unreadable);
    free(probe->names);
}

static struct probe *start(struct handle *root, const char *name, size_t length,
                           int (*run)(struct disk_op *))
{
    struct probe *probe = op_new(sizeof(*probe), OP_PROBE, run, release);

    snprintf(probe->name.text, sizeof(probe->name.text), "%s", name);
    probe->length = length;
    probe->op.root = handle_hold(root);
    op_submit(&probe->op, root->disk);
    return probe;
}

static void give_up_on(struct probe *probe, size_t first, size_t end)
{
    memset(probe->bytes->data + first * BLOCK_BYTES, 0, (end - first) * BLOCK_BYTES);
    memset(probe->unreadable + first, true, end - first);
}

static void read_blocks(struct probe *probe, int fd, size_t first, size_t end)
{
    size_t middle = first + (end - first) / 2;

    if (op_read(&probe->op, fd, probe->bytes->data + first * BLOCK_BYTES,
                (end - first) * BLOCK_BYTES, first * BLOCK_BYTES) == 0)
        return;
    if (middle == first) {
        give_up_on(probe, first, end);
        return;
    }
    read_blocks(probe, fd, first, middle);
    read_blocks(probe, fd, middle, end);
}

static int run_read(struct disk_op *op)
{
    struct probe *probe = (struct probe *)op;
    struct stat status;
    int fd = sys_open(op->root->fd, probe->name.text, O_RDONLY | O_NONBLOCK | O_DIRECT);

    if (fd < 0)
        return fd;
    int rc = sys_stat(fd, "", &status);
    if (rc == 0 && !S_ISREG(status.st_mode))
        rc = -EINVAL;
    if (rc == 0) {
        size_t present = (size_t)(MIN((uint64_t)status.st_size, probe->length) / BLOCK_BYTES);

        probe->bytes = buffer_new(probe->length);
        probe->unreadable = must_alloc(probe->length / BLOCK_BYTES * sizeof(bool));
        read_blocks(probe, fd, 0, present);
        give_up_on(probe, present, probe->length / BLOCK_BYTES);
    }
    sys_close(fd);
    return rc;
}

struct probe *probe_read_start(struct handle *root, const char *name, size_t length)
{
    assert(length % BLOCK_BYTES == 0);
    return start(root, name, length, run_read);
}

static int note_name(void *context, const char *name)
{
    struct probe *probe = context;
    struct file_name entry;

    op_made_progress(&probe->op);
    if (snprintf(entry.text, sizeof(entry.text), "%s", name) < (int)sizeof(entry.text))
        APPEND(probe->names, probe->count, entry);
    return 0;
}

static int run_list(struct disk_op *op)
{
    return sys_list(op->root->fd, ((struct probe *)op)->name.text, note_name, op);
}

int probe_list(struct handle *root, const char *folder, struct file_name **names, size_t *count)
{
    struct probe *probe = start(root, folder, 0, run_list);
    int rc = op_wait(&probe->op);

    *names = rc == 0 ? probe->names : NULL;
    *count = rc == 0 ? probe->count : 0;
    if (rc == 0)
        probe->names = NULL;
    op_drop(&probe->op);
    return rc;
}
