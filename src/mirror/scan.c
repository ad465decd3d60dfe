#include "mirror/scan.h"

#include <fcntl.h>

#define LOOK_BEYOND_BYTES (32 * MIB)

void scan_free(struct mirrors *mirrors, struct scan *scan)
{
    mirror_close(mirrors, &scan->mirror);
    pages_clear(&scan->pages);
    free(scan->hashes);
    scan->hashes = NULL;
    scan->hash_count = 0;
}

static void reach(struct scan *scan, struct state state)
{
    scan->mirror.last = state;
    APPEND(scan->hashes, scan->hash_count, state_hash(&state));
}

static uint64_t last_hash(const struct scan *scan)
{
    return scan->hash_count > 0 ? scan->hashes[scan->hash_count - 1] : 0;
}

/* The log */

/* -EBADMSG is the ordinary end of the log; any other error leaves its length unknown. */
static int read_record(struct mirrors *mirrors, struct scan *scan, struct record *record,
                       struct map *earlier, struct map *pages)
{
    struct handle *log = scan->mirror.files[MIRROR_PART_LOG];
    uint64_t room = excess(scan->log_size, scan->log_break);
    struct buffer *bytes;
    int rc =
        room < BLOCK_BYTES ? -EBADMSG : file_read_now(log, scan->log_break, BLOCK_BYTES, &bytes);

    if (rc < 0)
        return rc;
    rc = record_peek(bytes->data, room, mirrors->seed, record);
    buffer_drop(bytes);
    if (rc == 0 && record->length > PTRDIFF_MAX)
        return -EOVERFLOW;
    if (rc < 0 || (rc = file_read_now(log, scan->log_break, record->length, &bytes)) < 0)
        return rc;
    rc = record_decode(bytes->data, record, mirrors->seed, earlier, pages);
    buffer_drop(bytes);
    MAP_EACH (slot, pages)
        pages_put(earlier, (uint32_t)slot->key, slot->pointer);
    return rc;
}

static bool is_wanted(const struct quest *quest, const struct state *state)
{
    return quest->any_history || state->history == quest->history;
}

/* Whether a record that does not follow from the mirror's state is newer, and not just used up. */
static bool is_ahead(const struct quest *quest, const struct scan *scan,
                     const struct record *record)
{
    const struct state *last = &scan->mirror.last;

    return is_wanted(quest, &record->state) &&
           (!is_wanted(quest, last) || record->state.sequence > last->sequence);
}

/* Returns whether to go on to the next. */
static bool take_record(const struct quest *quest, struct scan *scan, const struct record *record,
                        struct map *pages)
{
    bool follows = scan->hash_count > 0 && record->previous_hash == last_hash(scan);

    /* An opening that crashed before its label was written had nothing acknowledged. */
    if (follows && (last_hash(scan) == quest->stop_at ||
                    (scan->mirror.last.sequence > 0 && is_wanted(quest, &scan->mirror.last) &&
                     !is_wanted(quest, &record->state))))
        return false;
    if (!follows && scan->hash_count > 0) {
        if (!is_ahead(quest, scan, record))
            return true;
        /* The other files were put back. In format 1 nothing would expose their old pages. */
        scan->mirror.suspect = true;
        if (record->state.history == 0) {
            scan->reached = record->previous_sequence;
            return false;
        }
        pages_clear(&scan->pages);
    }
    if (!follows) {
        scan->hash_count = 0;
        APPEND(scan->hashes, scan->hash_count, record->previous_hash);
    }
    pages_move(&scan->pages, pages);
    reach(scan, record->state);
    return true;
}

/* Follows the chain of records from the start of the log. */
static int scan_log(struct mirrors *mirrors, const struct quest *quest, struct scan *scan)
{
    struct map earlier = {0};
    struct map pages = {0};
    struct record record;
    uint64_t chain = 0;
    int rc;

    while ((rc = read_record(mirrors, scan, &record, &earlier, &pages)) == 0 &&
           (chain == 0 || record.previous_hash == chain) &&
           take_record(quest, scan, &record, &pages)) {
        pages_clear(&pages);
        chain = state_hash(&record.state);
        scan->log_break += record.length;
    }
    pages_clear(&pages);
    pages_clear(&earlier);
    scan->mirror.log_end = chain == last_hash(scan) ? scan->log_break : 0;
    return rc == -EBADMSG ? 0 : rc;
}

void scan_beyond_break(struct mirrors *mirrors, struct scan *scan, uint64_t floor)
{
    uint64_t start = scan->log_break;
    uint64_t length =
        MIN(excess(scan->log_size, start), LOOK_BEYOND_BYTES) / BLOCK_BYTES * BLOCK_BYTES;
    struct buffer *bytes;
    struct record record;

    if (length == 0 ||
        file_read_now(scan->mirror.files[MIRROR_PART_LOG], start, length, &bytes) < 0)
        return;
    for (size_t at = 0; at < length; at += BLOCK_BYTES) {
        if (record_peek(bytes->data + at, UINT64_MAX, mirrors->seed, &record) < 0 ||
            record.state.history != scan->mirror.last.history)
            continue;
        /* A recovery's record may build on one that was never acknowledged, and since given up. */
        if (record.state.history != 0
                ? record.state.sequence > floor
                : generation_of(record.previous_sequence) == generation_of(record.state.sequence))
            scan->reached = MAX(scan->reached, record.previous_sequence);
    }
    buffer_drop(bytes);
}

/* The other two files */

/* Only the loss of the disk is an error. A file that is absent or unreadable gives no block. */
static int read_first_block(struct handle *file, struct buffer **block)
{
    *block = NULL;
    return file && file_read_now(file, 0, BLOCK_BYTES, block) == -ENODEV ? -ENODEV : 0;
}

/* Starts from the state that the files are complete up to. If they do not say, the log will. */
static void take_base(struct mirrors *mirrors, const struct quest *quest, struct scan *scan,
                      const uint8_t *first_page, const uint8_t *head_block, uint64_t size)
{
    bool sound = first_page && page_is_sound(first_page, 1, mirrors->seed);
    bool format_1 = quest->history == 0 && !quest->any_history;
    uint32_t page_count = 0;
    struct map_head head;

    if (!format_1 && head_block && map_head_decode(head_block, mirrors->seed, &head) == 0) {
        reach(scan, head.state);
        page_count = head.state.page_count;
        scan->has_old_database = sound && page_stamp(first_page) < head.first_page_stamp;
        scan->mirror.suspect = head.suspect || scan->has_old_database;
    } else if (sound && (format_1 || quest->any_history)) {
        reach(scan, (struct state){.sequence = page_stamp(first_page)});
        page_count = page_count_in(first_page);
    }
    if (!sound || scan->hash_count == 0 || size < (uint64_t)page_count * PAGE_BYTES)
        scan->mirror.suspect = true;
}

static int open_files(struct mirrors *mirrors, struct mirror *mirror, uint64_t sizes[MIRROR_PARTS])
{
    int access = mirrors->options->read_only ? O_RDONLY : O_RDWR;

    for (enum mirror_part file = 0; file < MIRROR_PARTS; file++) {
        int rc = file_open(mirror->disk, MIRROR_PART_NAMES[file],
                           access | (file == MIRROR_PART_DATABASE ? 0 : O_DIRECT),
                           &mirror->files[file], &sizes[file]);

        if (rc < 0 && (rc != -ENOENT || file == MIRROR_PART_DATABASE))
            return rc;
    }
    return 0;
}

int scan_mirror(struct mirrors *mirrors, struct disk *disk, struct quest quest, struct scan *scan)
{
    struct mirror *mirror = &scan->mirror;
    uint64_t sizes[MIRROR_PARTS] = {0};
    struct buffer *first = NULL;
    struct buffer *head = NULL;

    *scan = (struct scan){.mirror = {.disk = disk, .arrival = disk->arrivals}};
    int rc = open_files(mirrors, mirror, sizes);
    if (rc == 0 && sizes[MIRROR_PART_DATABASE] >= PAGE_BYTES)
        rc = read_first_block(mirror->files[MIRROR_PART_DATABASE], &first);
    if (rc == 0 && sizes[MIRROR_PART_MAP] >= BLOCK_BYTES)
        rc = read_first_block(mirror->files[MIRROR_PART_MAP], &head);
    if (rc == 0) {
        take_base(mirrors, &quest, scan, first ? first->data : NULL, head ? head->data : NULL,
                  sizes[MIRROR_PART_DATABASE]);
        scan->log_size = sizes[MIRROR_PART_LOG];
        mirror->log_is_oversized =
            scan->log_size > round_up(mirrors->options->log_size, BLOCK_BYTES);
        rc = scan_log(mirrors, &quest, scan);
    }
    /* In format 1 only the first page says how long the database is. */
    const uint8_t *first_page = map_pointer(&scan->pages, 1);
    first_page = first_page || !first ? first_page : first->data;
    if (mirror->last.history == 0 && first_page && page_is_sound(first_page, 1, mirrors->seed))
        mirror->last.page_count = page_count_in(first_page);
    buffer_drop(first);
    buffer_drop(head);
    if (rc < 0)
        return rc;
    /* A length that no files could hold would take all memory to map. */
    if (mirror->last.page_count == 0 ||
        mirror->last.page_count >
            (sizes[MIRROR_PART_DATABASE] + sizes[MIRROR_PART_LOG]) / PAGE_BYTES +
                scan->pages.count + sizes[MIRROR_PART_MAP] / sizeof(uint64_t))
        return -EBADMSG;
    return is_wanted(&quest, &mirror->last) ? 0 : -ESTALE;
}

uint64_t scan_common_state(const struct scan *one, const struct scan *other)
{
    for (size_t i = other->hash_count; i-- > 0;) {
        for (size_t j = one->hash_count; j-- > 0;) {
            if (one->hashes[j] == other->hashes[i])
                return one->hashes[j];
        }
    }
    return 0;
}
