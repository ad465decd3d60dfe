#include "members/peers.h"

#include "disk/file.h"
#include "members/monitor.h"
#include "util/checksum.h"

/* A slow disk takes this many times as long as its peers, and longer than a busy hard disk. */
#define SLOW_FACTOR 8
#define SLOW_MS 200
#define PROBE_BYTES MIB

struct speeds {
    const struct roster_view *view;
    uint64_t usual_ms[MAX_DISKS]; /* UINT64_MAX where there is nothing to go by */
};

static void measure_speeds(const struct roster_view *view, enum op_kind kind, struct speeds *speeds)
{
    speeds->view = view;
    for (unsigned i = 0; i < view->count; i++) {
        struct timing timing = disk_timing(view->members[i].disk, kind);
        bool known = view->members[i].online && timing.count > 0;

        speeds->usual_ms[i] = known ? timing_usual_ms(&timing) : UINT64_MAX;
    }
}

/* With `leniency` 2, half the usual margin will do. */
static bool lags(const struct speeds *speeds, unsigned index, unsigned leniency)
{
    uint64_t own_ms = speeds->usual_ms[index];
    uint64_t peers_ms[MAX_DISKS];
    unsigned peers = 0;

    if (own_ms == UINT64_MAX || own_ms * leniency < SLOW_MS)
        return false;
    for (unsigned i = 0; i < speeds->view->count; i++) {
        /* A meta disk is meant to be faster than the rest. */
        if (i != index && !speeds->view->members[i].meta_only && speeds->usual_ms[i] != UINT64_MAX)
            peers_ms[peers++] = speeds->usual_ms[i];
    }
    return peers > 0 && own_ms * leniency >= SLOW_FACTOR * median(peers_ms, peers);
}

void peers_find_slow(struct roster *roster)
{
    struct roster_view view;
    struct speeds reads;
    struct speeds writes;

    roster_view(roster, &view);
    measure_speeds(&view, OP_READ, &reads);
    measure_speeds(&view, OP_WRITE, &writes);
    for (unsigned i = 0; i < view.count; i++) {
        struct disk *disk = view.members[i].disk;
        /* A disk near the line must not cross it again and again. */
        unsigned leniency = disk->slow ? 2 : 1;
        bool slow = lags(&reads, i, leniency) || lags(&writes, i, leniency);

        if (!view.members[i].online || !disk_set_slow(disk, slow))
            continue;
        if (slow)
            announce(&roster->options.listener, EVENT_DISK_SLOW, disk->path,
                     "%s is far slower than the other disks", disk->path);
        else
            log_line(LOG_NOTICE, "%s is no longer slow", disk->path);
    }
}

/* Shared filesystems. Two mounts of one export look alike, but so do two idle servers. */

static bool is_near(uint64_t a, uint64_t b)
{
    return excess(a, b) + excess(b, a) < PROBE_BYTES / 2;
}

static bool may_be_shared(const struct member_view *a, const struct member_view *b)
{
    return a->online && b->online && (a->disk->is_remote || b->disk->is_remote) &&
           a->disk->device != b->disk->device &&
           room_read(&a->disk->room).reported.total_bytes ==
               room_read(&b->disk->room).reported.total_bytes;
}

static void read_free_bytes(struct roster *roster, const struct roster_view *view,
                            uint64_t free_bytes[MAX_DISKS])
{
    monitor_measure_space(roster, MEASURE);
    for (unsigned i = 0; i < view->count; i++)
        free_bytes[i] = room_read(&view->members[i].disk->room).reported.free_bytes;
}

/* The bytes are noise, in case the filesystem compresses. */
static int write_probe(struct disk *disk)
{
    struct file_op *op = file_op_new(sizeof(*op), SCRATCH_NAME, NULL);
    struct buffer *noise = buffer_new(PROBE_BYTES);

    for (uint64_t at = 0; at < PROBE_BYTES; at += sizeof(at))
        store64(noise->data + at, checksum(&at, sizeof(at), disk->id));
    file_op_add(op, noise, 0, 0, PROBE_BYTES);
    buffer_drop(noise);
    return op_finish(file_create(op, disk));
}

/* Writes to one disk, and sees whose room shrinks with it. */
static void probe(struct roster *roster, const struct roster_view *view, unsigned index)
{
    struct disk *disk = view->members[index].disk;
    uint64_t before[MAX_DISKS] = {0};
    uint64_t after[MAX_DISKS] = {0};

    read_free_bytes(roster, view, before);
    if (before[index] < 8 * PROBE_BYTES || write_probe(disk) < 0)
        return;
    read_free_bytes(roster, view, after);
    (void)op_finish(file_remove_start(disk, SCRATCH_NAME));
    for (unsigned i = 0; i < view->count && !is_near(before[index], after[index]); i++) {
        if (may_be_shared(&view->members[index], &view->members[i]) &&
            is_near(before[i], before[index]) && is_near(after[i], after[index]))
            view->members[i].disk->device = disk->device;
    }
}

void peers_find_shared(struct roster *roster)
{
    struct roster_view view;

    roster_view(roster, &view);
    for (unsigned i = 0; i < view.count; i++) {
        const struct member_view *member = &view.members[i];
        bool in_doubt = false;

        if (!member->online || member->disk->compared_arrival == member->disk->arrivals)
            continue;
        member->disk->compared_arrival = member->disk->arrivals;
        for (unsigned j = 0; j < view.count; j++)
            in_doubt |= may_be_shared(member, &view.members[j]);
        if (in_doubt)
            probe(roster, &view, i);
    }
}
