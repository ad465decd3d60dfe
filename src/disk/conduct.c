#include "disk/conduct.h"

#include "util/awake.h"

/* A slow disk that nobody has needed for this long is tried again, in case it has recovered. */
#define AVOID_SLOW_MS 60000
/* Any disk that has been idle for this long may have to spin up, whatever it claims to be. */
#define LONG_IDLE_MS 60000

bool disk_is_idle(const struct disk *disk, uint64_t extra_ms)
{
    uint64_t from_ms = disk->idle_from_ms;

    return disk->options.stepped ? disk->options.idle_ms == 0 : awake_ms() >= from_ms + extra_ms;
}

bool disk_set_slow(struct disk *disk, bool slow)
{
    bool changed = atomic_exchange(&disk->slow, slow) != slow;

    if (changed)
        disk->avoided_until_ms = slow ? clock_ms() + AVOID_SLOW_MS : 0;
    return changed;
}

struct timing disk_timing(struct disk *disk, enum op_kind kind)
{
    GUARD(&disk->lock);
    return disk->timings[kind];
}

void disk_forget_stalls(struct disk *disk)
{
    GUARD(&disk->lock);
    bad_places_forget_stalls(&disk->bad_places);
}

bool conduct_has_op_older_than(struct disk *disk, uint64_t ms)
{
    const struct disk_op *op;

    TAILQ_FOREACH (op, &disk->running, link) {
        uint64_t active_ms = op->active_ms;
        if (awake_ms() - active_ms > ms)
            return true;
    }
    return false;
}

bool conduct_may_be_spinning_up(struct disk *disk, uint64_t for_ms)
{
    const struct disk_op *op;

    if (!disk_may_be_asleep(disk))
        return false;
    TAILQ_FOREACH (op, &disk->running, link) {
        if (op->active_ms < disk->idle_from_ms)
            return false;
    }
    return !conduct_has_op_older_than(disk, for_ms);
}

bool error_is_gone(int rc)
{
    return rc == -ENODEV || rc == -ENOTCONN || rc == -ECONNABORTED || rc == -ESTALE;
}

bool error_is_ours(int rc)
{
    return rc == -EMFILE || rc == -ENFILE || rc == -ENOMEM;
}

bool error_is_unreadable(int rc)
{
    return rc < 0 && rc != -ENOENT && rc != -EBADMSG && rc != -ENODATA && !error_is_gone(rc) &&
           !error_is_ours(rc);
}

void conduct_note_bad_place(struct disk_op *op, uint64_t start, uint64_t end)
{
    struct disk *disk = op->disk;
    bool stalled = awake_ms() - op->active_ms > disk->options.disk_timeout_ms;

    GUARD(&disk->lock);
    op->met_bad_place = true;
    disk->read_errors += bad_places_note(
        &disk->bad_places, (struct bad_place){op->name_hash, start, end, stalled, clock_ms()});
}

/* Locked. Those that waited through the same spin-up start their deadlines afresh. */
static void note_work(struct disk *disk, uint64_t now_ms)
{
    struct disk_op *op;

    if (conduct_may_be_spinning_up(disk, UINT64_MAX)) {
        TAILQ_FOREACH (op, &disk->running, link)
            op->active_ms = now_ms;
    }
    disk->idle_from_ms = now_ms + disk->options.idle_ms;
}

void conduct_note_success(struct disk_op *op, uint64_t start_ms)
{
    struct disk *disk = op->disk;
    uint64_t bytes = op->bytes_read + op->bytes_written;
    uint64_t end_ms = awake_ms();
    bool took_long = end_ms - start_ms >= PATIENCE_MS;

    if (bytes == 0)
        return;
    GUARD(&disk->lock);
    if (took_long || !op->may_be_cached) {
        bool woke = (took_long && disk->is_hdd && start_ms >= disk->idle_from_ms) ||
                    (start_ms >= disk->idle_from_ms + LONG_IDLE_MS && !disk->slow);

        for (enum op_kind kind = 0; kind < OP_PROBE && woke; kind++)
            timing_skip(&disk->timings[kind], end_ms);
        note_work(disk, end_ms);
    }
    if (op->kind == OP_PROBE)
        return;
    if (op->bytes_written > 0)
        bad_places_forget(&disk->bad_places, op->name_hash);
    timing_note(&disk->timings[op->kind], start_ms, end_ms, bytes);
    if (disk->slow)
        disk->avoided_until_ms = clock_ms() + AVOID_SLOW_MS;
}
