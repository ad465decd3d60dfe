#include "disk/wake.h"

#include <stdio.h>

struct wake {
    struct disk_op op;
    char label[DISK_PATH_MAX + 8];
};

static int run_wake(struct disk_op *op)
{
    int fd = sys_open(AT_FDCWD, ((struct wake *)op)->label, O_RDONLY | O_NONBLOCK | O_DIRECT);

    if (fd < 0)
        return fd;
    struct buffer *block = buffer_new(BLOCK_BYTES);
    int rc = op_read(op, fd, block->data, BLOCK_BYTES, 0);
    buffer_drop(block);
    sys_close(fd);
    return rc;
}

static void release_wake(struct disk_op *op)
{
    op->disk->is_being_woken = false;
}

static void launch_wake(struct disk *disk)
{
    struct wake *wake = op_new(sizeof(*wake), OP_PROBE, run_wake, release_wake);

    snprintf(wake->label, sizeof(wake->label), "%s/%s", disk->path, LABEL_NAMES[0]);
    op_submit(&wake->op, disk);
    op_drop(&wake->op);
}

void disk_wake(struct disk *disk)
{
    if (disk_is_online(disk) && disk_may_be_asleep(disk) &&
        !atomic_exchange(&disk->is_being_woken, true))
        launch_wake(disk);
}

void wake_directories(const char *const paths[], size_t count)
{
    struct disk *disks[MAX_DISKS];

    assert(count <= MAX_DISKS);
    for (size_t i = 0; i < count; i++) {
        disks[i] = disk_new(paths[i], &POOL_OPTIONS_DEFAULT);
        launch_wake(disks[i]);
    }
    for (size_t i = 0; i < count; i++)
        disk_close(disks[i]);
}
