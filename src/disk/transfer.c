/* The reads and writes of an operation. */
#include "disk/conduct.h"
#include "disk/sys.h"
#include "util/awake.h"

#define TRANSFER_BYTES (4 * MIB)
#define QUICK_READ_MS 100

/* A disk that was failed for the time it took over a bad sector would only be failed again. */
static int read_unless_hopeless(struct disk_op *op, int fd, void *data, size_t length,
                                uint64_t offset)
{
    struct disk *disk = op->disk;
    struct bad_place place = {.file = op->name_hash, .start = offset, .end = offset + length};

    lock_take(&disk->lock);
    bool hopeless =
        op->kind == OP_READ && bad_places_would_stall(&disk->bad_places, place, clock_ms());
    lock_release(&disk->lock);
    int rc = hopeless ? -EIO : sys_read(fd, data, length, offset);
    if (op->kind == OP_READ && error_is_unreadable(rc) && !hopeless)
        conduct_note_bad_place(op, place.start, place.end);
    op->met_bad_place |= hopeless;
    op_made_progress(op);
    return rc;
}

int op_read(struct disk_op *op, int fd, void *data, size_t length, uint64_t offset)
{
    for (size_t done = 0; done < length; done += TRANSFER_BYTES) {
        size_t count = MIN(length - done, TRANSFER_BYTES);
        int rc = read_unless_hopeless(op, fd, (uint8_t *)data + done, count, offset + done);

        if (rc < 0)
            return rc;
        op->bytes_read += count;
        op->disk->bytes_read += count;
    }
    return 0;
}

int op_write(struct disk_op *op, int fd, const void *data, size_t length, uint64_t offset)
{
    for (size_t done = 0; done < length; done += TRANSFER_BYTES) {
        size_t count = MIN(length - done, TRANSFER_BYTES);
        int rc = sys_write(fd, (const uint8_t *)data + done, count, offset + done);

        if (rc < 0)
            return rc;
        op->bytes_written += count;
        op->disk->bytes_written += count;
        room_count_written(&op->disk->room, count);
        op_made_progress(op);
    }
    return 0;
}

static bool is_beyond_doubt(struct disk *disk)
{
    GUARD(&disk->lock);
    return disk->root && TAILQ_EMPTY(&disk->running) && !disk->is_hdd && !disk->is_remote &&
           !disk->slow && !disk_is_avoided(disk) && disk->read_errors == 0 &&
           !disk->options.stepped;
}

bool op_read_at_once(struct disk_op *op, const struct handle *file, void *data, size_t length,
                     uint64_t offset, int (*check)(struct disk_op *op))
{
    struct disk *disk = file->disk;
    uint64_t start_ms = awake_ms();

    op->arrival = disk->arrivals;
    if (length > SYS_QUICK_READ_BYTES || !is_beyond_doubt(disk) ||
        sys_read_within(file->fd, data, length, offset, QUICK_READ_MS) < 0 || check(op) < 0)
        return false;
    op->disk = disk;
    disk->references++;
    op->bytes_read = length;
    disk->bytes_read += length;
    conduct_note_success(op, start_ms);
    latch_set(&op->done);
    return true;
}
