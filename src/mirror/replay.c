#include "mirror/replay.h"

#include "disk/label.h"

#include <fcntl.h>

#define LOOK_BEYOND_BYTES (32 * MIB)

/* What one mirror holds. */
struct scan {
    struct mirror mirror;
    uint8_t first_page[PAGE_BYTES];
    uint32_t file_pages;
    struct map pages;  /* from the records that its database file lacks */
    uint64_t *history; /* every state from its database file's to its last */
    size_t history_length;
    uint64_t log_size;
    uint64_t log_break; /* where the chain of records ends */
    uint64_t reached;   /* its log proves that the pool got at least this far */
};

static void scan_free(struct mirrors *mirrors, struct scan *scan)
{
    mirror_close(mirrors, &scan->mirror);
    pages_clear(&scan->pages);
    free(scan->history);
}

/* -EBADMSG is the ordinary end of the log; any other error leaves its length unknown. */
static int read_record(struct mirrors *mirrors, struct scan *scan, uint64_t log_size,
                       struct record *record, struct buffer **bytes)
{
    const struct mirror *mirror = &scan->mirror;
    uint64_t room = excess(log_size, mirror->log_end);
    int rc = room < BLOCK_BYTES ? -EBADMSG
                                : file_read_now(mirror->log, mirror->log_end, BLOCK_BYTES, bytes);

    if (rc < 0)
        return rc;
    rc = record_peek((*bytes)->data, room, mirrors->seed, record);
    buffer_drop(*bytes);
    if (rc == 0 && record->length > PTRDIFF_MAX)
        return -EOVERFLOW;
    return rc < 0 ? rc : file_read_now(mirror->log, mirror->log_end, record->length, bytes);
}

/*
 * A crash can tear only the last record. If one beyond the break builds on a later record than the
 * mirror has, the break is damage, and stopping there would silently undo commits.
 */
static void look_beyond(struct mirrors *mirrors, struct scan *scan)
{
    uint64_t start = scan->log_break;
    uint64_t length =
        MIN(excess(scan->log_size, start), LOOK_BEYOND_BYTES) / BLOCK_BYTES * BLOCK_BYTES;
    struct buffer *bytes;
    struct record record;

    if (length == 0 || file_read_now(scan->mirror.log, start, length, &bytes) < 0)
        return;
    for (size_t at = 0; at < length; at += BLOCK_BYTES) {
        /* A recovery's record may build on one that was never acknowledged, and since given up. */
        if (record_peek(bytes->data + at, UINT64_MAX, mirrors->seed, &record) == 0 &&
            generation_of(record.previous) == generation_of(record.sequence))
            scan->reached = MAX(scan->reached, record.previous);
    }
    buffer_drop(bytes);
}

/* Follows the chain of records from the start of the log, as far as number `limit`. */
static int scan_log(struct mirrors *mirrors, struct scan *scan, uint64_t log_size, uint64_t limit)
{
    struct mirror *mirror = &scan->mirror;
    uint64_t chain = 0;
    struct record record;
    struct buffer *bytes;
    int rc;

    while ((rc = read_record(mirrors, scan, log_size, &record, &bytes)) == 0) {
        struct map pages = {0};
        bool follows = (chain == 0 || record.previous == chain) && record.sequence <= limit &&
                       record_decode(bytes->data, &record, mirrors->seed, &pages) == 0;

        buffer_drop(bytes);
        if (!follows)
            break;
        if (mirror->last == 0) {
            mirror->last = record.previous;
            APPEND(scan->history, scan->history_length, mirror->last);
        }
        if (record.previous == mirror->last) {
            pages_move(&scan->pages, &pages);
            mirror->last = record.sequence;
            APPEND(scan->history, scan->history_length, mirror->last);
        }
        pages_clear(&pages);
        /* A log that is ahead of its database file means that the file was put back. */
        if (record.sequence > mirror->last) {
            mirror->suspect = true;
            scan->reached = record.previous;
            break;
        }
        chain = record.sequence;
        mirror->log_end += record.length;
    }
    scan->log_size = log_size;
    scan->log_break = mirror->log_end;
    if (chain != mirror->last)
        mirror->log_end = 0;
    return rc == -EBADMSG ? 0 : rc;
}

static int scan_database(struct mirrors *mirrors, struct scan *scan, uint64_t size)
{
    struct mirror *mirror = &scan->mirror;
    struct buffer *first = NULL;
    int rc = size < PAGE_BYTES ? -ENODATA : file_read_now(mirror->database, 0, PAGE_BYTES, &first);

    /* If the first page is bad, the log has a copy, and tells how far the file had got. */
    mirror->suspect = rc < 0 || !page_is_sound(first->data, 1, mirrors->seed);
    if (!mirror->suspect) {
        memcpy(scan->first_page, first->data, PAGE_BYTES);
        scan->file_pages = page_count_in(first->data);
        mirror->last = page_stamp(first->data);
        mirror->suspect = size < (uint64_t)scan->file_pages * PAGE_BYTES;
        APPEND(scan->history, scan->history_length, mirror->last);
    }
    buffer_drop(first);
    return rc == -ENODEV ? rc : 0;
}

static int scan_mirror(struct mirrors *mirrors, struct disk *disk, uint64_t limit,
                       struct scan *scan)
{
    int access = mirrors->options->read_only ? O_RDONLY : O_RDWR;
    struct mirror *mirror = &scan->mirror;
    uint64_t size;

    *scan = (struct scan){.mirror = {.disk = disk, .arrival = disk->arrivals}};
    int rc = file_open(disk, MIRROR_DATABASE, access, &mirror->database, &size);
    if (rc == 0)
        rc = scan_database(mirrors, scan, size);
    if (rc < 0)
        return rc;
    rc = file_open(disk, MIRROR_LOG, access | O_DIRECT, &mirror->log, &size);
    if (rc == 0 || rc == -ENOENT)
        rc = scan_log(mirrors, scan, size, limit);
    const uint8_t *first = map_pointer(&scan->pages, 1);
    if (first)
        memcpy(scan->first_page, first, PAGE_BYTES);
    return rc == 0 && !page_is_sound(scan->first_page, 1, mirrors->seed) ? -EBADMSG : rc;
}

/* Puts a scanned mirror to use. Its database file may lack pages that the others' have. */
static void take_mirror(struct mirrors *mirrors, struct mirror *place, struct scan *scan)
{
    pager_merge_logged(mirrors->pager, &scan->pages);
    mirrors_put(mirrors, place, &scan->mirror);
}

void replay_reattach(struct mirrors *mirrors, struct mirror *mirror)
{
    struct scan scan;

    lock_assert_held(&mirrors->write_lock);
    if (mirror_is_usable(mirror))
        return;
    mirror_close(mirrors, mirror);
    if (!disk_is_online(mirror->disk))
        return;
    if (scan_mirror(mirrors, mirror->disk, pager_sequence(mirrors->pager), &scan) == 0 &&
        scan.mirror.last == pager_sequence(mirrors->pager) && scan.mirror.log) {
        /* What it was last given may have failed to sync, and be there only in the page cache. */
        scan.mirror.suspect = !mirrors->options->read_only;
        take_mirror(mirrors, mirror, &scan);
    }
    scan_free(mirrors, &scan);
}

bool replay_is_overtaken(struct mirrors *mirrors)
{
    struct roster_view view;
    struct scan scan;
    bool overtaken = false;

    roster_view(mirrors->roster, &view);
    for (unsigned i = 0; i < view.count && !overtaken; i++) {
        if (!view.members[i].mirror || !view.members[i].online || !view.members[i].disk->is_remote)
            continue;
        overtaken = scan_mirror(mirrors, view.members[i].disk, UINT64_MAX, &scan) == 0 &&
                    scan.mirror.last > pager_sequence(mirrors->pager);
        scan_free(mirrors, &scan);
    }
    return overtaken;
}

/* The last state that both went through, or 0. */
static uint64_t common_state(const struct scan *best, const struct scan *other)
{
    for (size_t i = other->history_length; i-- > 0;) {
        for (size_t j = best->history_length; j-- > 0 && best->history[j] >= other->history[i];) {
            if (best->history[j] == other->history[i])
                return best->history[j];
        }
    }
    return 0;
}

/*
 * Whether `best` can bring `other` up to date. If an interrupted recovery left them on different
 * branches, `other` first steps back to the fork, so that crashes alone never cost a mirror.
 */
static bool fall_behind(struct mirrors *mirrors, const struct scan *best, struct scan *other)
{
    uint64_t fork = common_state(best, other);
    struct disk *disk = other->mirror.disk;

    if (fork == 0 || fork == other->mirror.last)
        return fork != 0;
    scan_free(mirrors, other);
    return scan_mirror(mirrors, disk, fork, other) == 0 && other->mirror.last == fork;
}

static unsigned scan_members(struct mirrors *mirrors, bool listed_only, struct scan **scans)
{
    struct roster_view view;
    struct scan scan;
    unsigned count = 0;

    roster_view(mirrors->roster, &view);
    for (unsigned i = 0; i < view.count && count < MAX_MIRRORS; i++) {
        if (!view.members[i].online || (listed_only && !view.members[i].mirror))
            continue;
        if (scan_mirror(mirrors, view.members[i].disk, UINT64_MAX, &scan) == 0)
            APPEND(*scans, count, scan);
        else
            scan_free(mirrors, &scan);
    }
    return count;
}

static void adopt(struct mirrors *mirrors, struct scan *scans, unsigned count,
                  const struct scan *best)
{
    struct roster_view view;

    pager_load(mirrors->pager, best->first_page, best->mirror.last);
    for (unsigned i = 0; i < count; i++) {
        if (fall_behind(mirrors, best, &scans[i]))
            take_mirror(mirrors, NULL, &scans[i]);
    }
    /* Those that are away keep their place until the label is next written. */
    roster_view(mirrors->roster, &view);
    for (unsigned i = 0; i < view.count && mirrors->count < MAX_MIRRORS; i++) {
        if (view.members[i].mirror && !view.members[i].online)
            mirrors_put(mirrors, NULL, &(struct mirror){.disk = view.members[i].disk});
    }
}

int replay_open(struct roster *roster, struct mirrors **opened, struct reason *why)
{
    struct mirrors *mirrors = mirrors_new(roster);
    bool salvage = roster->options.salvage;
    struct scan *scans = NULL;
    const struct scan *best = NULL;
    struct label *label = roster_label(roster);
    uint64_t floor = label->floor;
    unsigned count = scan_members(mirrors, true, &scans);
    int rc = 0;

    free(label);
    bool unlisted = count == 0 && salvage;
    if (unlisted)
        count = scan_members(mirrors, false, &scans);
    for (unsigned i = 0; i < count; i++) {
        if (!best || scans[i].mirror.last > best->mirror.last)
            best = &scans[i];
    }
    /* Two mirrors that end at the same record are not both damaged there. */
    unsigned witnesses = 0;
    for (unsigned i = 0; i < count; i++)
        witnesses += scans[i].mirror.last == best->mirror.last;
    for (unsigned i = 0; i < count; i++) {
        if (witnesses == 1)
            look_beyond(mirrors, &scans[i]);
        floor = MAX(floor, scans[i].reached);
    }
    bool old = best && best->mirror.last < floor;
    if (!best)
        rc = fail(why, -ENXIO, "no copy of the metadata can be read; bring back a disk with one");
    else if (old && !salvage)
        rc = fail(
            why, -ESTALE,
            "the metadata on %s is damaged or older than the pool; put the newer " MIRROR_DATABASE
            " and " MIRROR_LOG " back, or save the files with mendfs extract",
            best->mirror.disk->path);
    else
        adopt(mirrors, scans, count, best);
    mirrors->outdated = old || unlisted;
    for (unsigned i = 0; i < count; i++)
        scan_free(mirrors, &scans[i]);
    free(scans);
    *opened = mirrors;
    return rc;
}
