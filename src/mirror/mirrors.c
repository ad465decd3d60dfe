#include "mirror/mirrors.h"

#include <fcntl.h>

struct mirrors *mirrors_new(struct roster *roster)
{
    struct mirrors *mirrors = NEW(struct mirrors);

    mirrors->roster = roster;
    mirrors->seed = roster->pool_seed;
    return mirrors;
}

void mirror_close(struct mirrors *mirrors, struct mirror *mirror)
{
    struct handle *database = mirror->database;
    struct handle *log = mirror->log;

    pthread_mutex_lock(&mirrors->lock);
    mirror->database = mirror->log = NULL;
    pthread_mutex_unlock(&mirrors->lock);
    handle_drop(database);
    handle_drop(log);
}

void mirrors_close(struct mirrors *mirrors)
{
    if (!mirrors)
        return;
    for (unsigned i = 0; i < mirrors->count; i++)
        mirror_close(mirrors, &mirrors->list[i]);
    mirror_close(mirrors, &mirrors->joining);
    pages_clear(&mirrors->dirty);
    pages_clear(&mirrors->frozen);
    pages_clear(&mirrors->logged);
    free(mirrors->stamps);
    free(mirrors);
}

unsigned mirrors_holders(struct mirrors *mirrors, struct disk *disks[MAX_MIRRORS])
{
    unsigned count = 0;

    GUARD(&mirrors->lock);
    for (unsigned i = 0; i < mirrors->count; i++) {
        if (mirror_is_usable(&mirrors->list[i]) && !mirrors->list[i].suspect)
            disks[count++] = mirrors->list[i].disk;
    }
    return count;
}

/* Reading */

bool mirrors_accept_page(const struct mirrors *mirrors, uint32_t number, const uint8_t *page)
{
    uint32_t written = number < mirrors->stamp_count ? mirrors->stamps[number] : 0;
    uint64_t stamp = page_stamp(page);

    return page_is_sound(page, number, mirrors->seed) && stamp <= mirrors->sequence &&
           (written == 0 || (generation_of(stamp) == generation_of(mirrors->sequence) &&
                             (uint32_t)stamp >= written));
}

static bool read_from_memory(struct mirrors *mirrors, uint32_t number, uint8_t *page)
{
    GUARD(&mirrors->lock);
    const uint8_t *held = map_pointer(&mirrors->dirty, number);
    if (!held && number == 1)
        held = mirrors->first_page;
    if (!held)
        held = map_pointer(&mirrors->frozen, number);
    if (!held)
        held = map_pointer(&mirrors->logged, number);
    if (held)
        memcpy(page, held, PAGE_BYTES);
    return held != NULL;
}

/* With `wary`, passes over a mirror that is suspect or avoided. */
static int read_from_mirror(struct mirrors *mirrors, struct handle *database, bool wary,
                            uint32_t number, uint8_t *page)
{
    struct file_op *op = file_op_new(sizeof(*op), NULL, database);
    struct buffer *buffer = buffer_new(PAGE_BYTES);

    file_op_add(op, buffer, 0, page_position(number), PAGE_BYTES);
    file_read(op, database->disk);
    int rc = wary ? op_wait_briefly(&op->op) : op_wait(&op->op);
    op_drop(&op->op);

    pthread_mutex_lock(&mirrors->lock);
    if (rc == 0 && !mirrors_accept_page(mirrors, number, buffer->data)) {
        database->disk->checksum_errors++;
        rc = -EBADMSG;
    }
    for (unsigned i = 0; i < mirrors->count && rc < 0 && rc != -EAGAIN && rc != -ENODEV; i++)
        mirrors->list[i].suspect |= mirrors->list[i].database == database;
    pthread_mutex_unlock(&mirrors->lock);
    if (rc == 0)
        memcpy(page, buffer->data, PAGE_BYTES);
    buffer_drop(buffer);
    return rc;
}

static unsigned hold_databases(struct mirrors *mirrors, bool wary, struct handle *held[MAX_MIRRORS])
{
    unsigned count = 0;

    GUARD(&mirrors->lock);
    for (unsigned i = 0; i < mirrors->count; i++) {
        const struct mirror *mirror = &mirrors->list[i];

        if (mirror_is_usable(mirror) &&
            !(wary && (mirror->suspect || disk_is_avoided(mirror->disk))))
            held[count++] = handle_hold(mirror->database);
    }
    return count;
}

int mirrors_read_page(struct mirrors *mirrors, uint32_t number, uint8_t *page)
{
    bool found = read_from_memory(mirrors, number, page);

    for (int wary = 1; wary >= 0 && !found; wary--) {
        struct handle *databases[MAX_MIRRORS];
        unsigned count = hold_databases(mirrors, wary, databases);

        for (unsigned i = 0; i < count; i++) {
            found = found || read_from_mirror(mirrors, databases[i], wary, number, page) == 0;
            handle_drop(databases[i]);
        }
    }
    return found ? 0 : -EIO;
}

/* Writing, to memory */

void mirrors_write_page(struct mirrors *mirrors, uint32_t number, const uint8_t *page)
{
    static const uint8_t blank[PAGE_BYTES];

    GUARD(&mirrors->lock);
    /* SQLite skips free pages, but every page of the file must have a checksum. */
    while (mirrors->page_count < number)
        pages_put(&mirrors->dirty, ++mirrors->page_count, blank);
    pages_put(&mirrors->dirty, number, page);
}

void mirrors_truncate(struct mirrors *mirrors, uint32_t page_count)
{
    GUARD(&mirrors->lock);
    for (; mirrors->page_count > page_count; mirrors->page_count--) {
        free(map_pointer(&mirrors->dirty, mirrors->page_count));
        map_remove(&mirrors->dirty, mirrors->page_count);
    }
}

uint64_t mirrors_size(struct mirrors *mirrors)
{
    GUARD(&mirrors->lock);
    return (uint64_t)mirrors->page_count * PAGE_BYTES;
}

uint64_t mirrors_growth(struct mirrors *mirrors)
{
    GUARD(&mirrors->lock);
    return excess(mirrors->page_count, mirrors->file_pages) * PAGE_BYTES;
}

uint64_t mirrors_backlog(struct mirrors *mirrors)
{
    GUARD(&mirrors->lock);
    return (mirrors->dirty.count + mirrors->frozen.count) * PAGE_BYTES;
}

void mirrors_freeze(struct mirrors *mirrors)
{
    GUARD(&mirrors->lock);
    const uint8_t *first = map_pointer(&mirrors->dirty, 1);
    if (first)
        memcpy(mirrors->first_page, first, PAGE_BYTES);
    pages_move(&mirrors->frozen, &mirrors->dirty);
}

/* Writing, to disk */

int mirror_prepare_log(struct mirrors *mirrors, struct mirror *mirror, bool erase)
{
    uint64_t size = round_up(mirrors->roster->options.log_size, BLOCK_BYTES);
    int rc = mirror->log ? 0
                         : file_open(mirror->disk, MIRROR_LOG, O_RDWR | O_CREAT | O_DIRECT,
                                     &mirror->log, NULL);

    if (rc < 0)
        return rc;
    struct file_op *op = file_op_new(sizeof(*op), NULL, mirror->log);
    /* Written out, not just allocated: syncing a record then changes no filesystem metadata. */
    if (erase) {
        struct buffer *zeros = buffer_new(size);

        memset(zeros->data, 0, size);
        file_op_add(op, zeros, 0, 0, size);
        buffer_drop(zeros);
    }
    return op_finish(file_write(op));
}

int mirrors_publish(struct mirrors *mirrors)
{
    unsigned kept = 0;

    for (unsigned i = 0; i < mirrors->count; i++)
        kept += mirrors->list[i].database != NULL;
    /* Disks tend to go together. If too many have, the label must stay as it is. */
    if (kept < mirrors->count)
        roster_measure_space(mirrors->roster, MEASURE);
    int rc = kept > 0 ? roster_quorum(mirrors->roster) : -EIO;
    if (rc < 0)
        return rc;

    struct label *label = roster_edit(mirrors->roster);
    label->floor = mirrors->sequence;
    for (unsigned i = 0; i < label->member_count; i++)
        label->members[i].mirror = false;
    for (unsigned i = 0; i < mirrors->count; i++) {
        struct member *member = label_member(label, mirrors->list[i].disk->id);

        if (member)
            member->mirror = mirrors->list[i].database != NULL;
    }
    rc = roster_publish(mirrors->roster, label);
    if (rc < 0)
        return rc;
    GUARD(&mirrors->lock);
    kept = 0;
    for (unsigned i = 0; i < mirrors->count; i++) {
        if (mirrors->list[i].database)
            mirrors->list[kept++] = mirrors->list[i];
    }
    mirrors->count = kept;
    return 0;
}

/*
 * Waits for one write per mirror (NULL for those not in use) and closes those that failed. A full
 * one is kept, and the whole write fails, unless another disk can take its place.
 */
static int await_mirrors(struct mirrors *mirrors, struct disk_op *writes[MAX_MIRRORS])
{
    struct roster_view view;
    int results[MAX_MIRRORS] = {0};
    unsigned written = 0;
    unsigned full = 0;

    for (unsigned i = 0; i < mirrors->count; i++) {
        results[i] = writes[i] ? op_finish(writes[i]) : -ENODEV;
        written += results[i] == 0;
        full += results[i] == -ENOSPC;
    }
    if (full > 0)
        roster_view(mirrors->roster, &view);
    bool stuck = full > 0 && (written == 0 || !mirrors_candidate(mirrors, &view));
    for (unsigned i = 0; i < mirrors->count; i++) {
        if (results[i] < 0 && !(stuck && results[i] == -ENOSPC))
            mirror_close(mirrors, &mirrors->list[i]);
    }
    return stuck ? -ENOSPC : written > 0 ? 0 : -EIO;
}

bool mirrors_match_label(struct mirrors *mirrors)
{
    struct roster_view view;
    unsigned listed = 0;

    roster_view(mirrors->roster, &view);
    for (unsigned i = 0; i < view.count; i++)
        listed += view.members[i].mirror;
    for (unsigned i = 0; i < mirrors->count; i++) {
        const struct member_view *member = view_find(&view, mirrors->list[i].disk->id);

        if (!mirrors->list[i].database || !member || !member->mirror)
            return false;
    }
    return listed == mirrors->count;
}

static void stamp_frozen_pages(struct mirrors *mirrors, uint64_t sequence)
{
    bool starts_a_log = !map_find(&mirrors->logged, 1);

    GUARD(&mirrors->lock);
    /* Each log starts with the first page, since a checkpoint cut short may tear that one. */
    for (unsigned i = 0; i < mirrors->count; i++)
        starts_a_log |= mirrors->list[i].log_end == 0;
    if (starts_a_log)
        pages_put(&mirrors->frozen, 1, mirrors->first_page);
    MAP_EACH (slot, &mirrors->frozen)
        page_stamp_and_sum(slot->pointer, (uint32_t)slot->key, sequence, mirrors->seed);
}

int mirrors_append(struct mirrors *mirrors)
{
    struct record record = {.sequence = mirrors->next_sequence++};
    struct disk_op *writes[MAX_MIRRORS] = {0};
    struct buffer *bytes = NULL;

    stamp_frozen_pages(mirrors, record.sequence);
    for (unsigned i = 0; i < mirrors->count; i++) {
        const struct mirror *mirror = &mirrors->list[i];

        if (!mirror_is_usable(mirror))
            continue;
        if (!bytes || record.previous != mirror->last) {
            buffer_drop(bytes);
            record.previous = mirror->last;
            bytes = record_encode(&record, &mirrors->frozen, mirrors->seed);
        }
        struct file_op *op = file_op_new(sizeof(*op), NULL, mirror->log);
        file_op_add(op, bytes, 0, mirror->log_end, record.length);
        writes[i] = file_write(op);
    }
    buffer_drop(bytes);

    int rc = await_mirrors(mirrors, writes);
    if (rc == 0 && !mirrors_match_label(mirrors))
        rc = mirrors_publish(mirrors);
    if (rc < 0)
        return rc;
    GUARD(&mirrors->lock);
    for (unsigned i = 0; i < mirrors->count; i++) {
        mirrors->list[i].last = record.sequence;
        mirrors->list[i].log_end += record.length;
    }
    mirrors->sequence = record.sequence;
    pages_move(&mirrors->logged, &mirrors->frozen);
    return 0;
}

static struct disk_op *write_pages(const struct mirror *mirror, struct buffer *pages,
                                   const uint32_t *numbers, size_t from, size_t to)
{
    if (!mirror_is_usable(mirror))
        return NULL;
    struct file_op *op = file_op_new(sizeof(*op), NULL, mirror->database);
    op->op.measuring = MEASURE;
    for (size_t i = from; i < to; i++)
        file_op_add(op, pages, i * PAGE_BYTES, page_position(numbers[i]), PAGE_BYTES);
    return file_write(op);
}

static int write_pages_everywhere(struct mirrors *mirrors, struct buffer *pages,
                                  const uint32_t *numbers, size_t from, size_t to)
{
    struct disk_op *joining = write_pages(&mirrors->joining, pages, numbers, from, to);
    struct disk_op *writes[MAX_MIRRORS] = {0};

    for (unsigned i = 0; i < mirrors->count; i++)
        writes[i] = write_pages(&mirrors->list[i], pages, numbers, from, to);
    int joined = joining ? op_finish(joining) : -ENODEV;
    if (joined < 0)
        mirror_close(mirrors, &mirrors->joining);
    return mirrors->count > 0 ? await_mirrors(mirrors, writes) : joined;
}

static void note_checkpoint(struct mirrors *mirrors, uint32_t file_pages)
{
    GUARD(&mirrors->lock);
    MAP_EACH (slot, &mirrors->logged) {
        uint64_t stamp = page_stamp(slot->pointer);

        while (mirrors->stamp_count <= slot->key)
            APPEND(mirrors->stamps, mirrors->stamp_count, 0);
        if (generation_of(stamp) == generation_of(mirrors->sequence))
            mirrors->stamps[slot->key] = (uint32_t)stamp;
    }
    mirrors->file_pages = file_pages;
    pages_clear(&mirrors->logged);
}

int mirrors_checkpoint(struct mirrors *mirrors)
{
    size_t count = mirrors->logged.count;
    uint64_t log_size = round_up(mirrors->roster->options.log_size, BLOCK_BYTES);

    if (count == 0)
        return 0;
    uint32_t *numbers = pages_numbers(&mirrors->logged);
    struct buffer *pages = buffer_new(count * PAGE_BYTES);
    assert(numbers[0] == 1);
    for (size_t i = 0; i < count; i++)
        memcpy(pages->data + i * PAGE_BYTES, map_pointer(&mirrors->logged, numbers[i]), PAGE_BYTES);
    page_stamp_and_sum(pages->data, 1, mirrors->sequence, mirrors->seed);

    /* The first page vouches for the rest, so it goes after they are synced. */
    int rc = write_pages_everywhere(mirrors, pages, numbers, 1, count);
    if (rc == 0)
        rc = write_pages_everywhere(mirrors, pages, numbers, 0, 1);
    uint32_t file_pages = page_count_in(pages->data);
    bool shrunk = MAX(mirrors->file_pages, numbers[count - 1]) > file_pages;
    if (rc == 0)
        note_checkpoint(mirrors, file_pages);
    for (unsigned i = 0; i < mirrors->count && rc == 0; i++) {
        struct mirror *mirror = &mirrors->list[i];

        if (mirror->log && mirror->log_end > log_size && file_truncate(mirror->log, log_size) < 0)
            mirror_close(mirrors, mirror);
        if (mirror->database && shrunk &&
            file_truncate(mirror->database, page_position(file_pages + 1)) < 0)
            mirror_close(mirrors, mirror);
        mirror->log_end = 0;
    }
    buffer_drop(pages);
    free(numbers);
    return rc;
}

static bool log_is_long(const struct mirrors *mirrors)
{
    /* Early enough that small records stay inside the part that is already written out. */
    uint64_t limit = mirrors->roster->options.log_size / 8 * 7;

    for (unsigned i = 0; i < mirrors->count; i++) {
        if (mirrors->list[i].log_end >= limit)
            return true;
    }
    return false;
}

int mirrors_flush(struct mirrors *mirrors)
{
    GUARD(&mirrors->write_lock);
    if (mirrors->frozen.count == 0)
        return 0;
    for (unsigned i = 0; i < mirrors->count; i++)
        mirrors_reattach(mirrors, &mirrors->list[i]);
    int rc = roster_settle(mirrors->roster);
    if (rc == 0)
        rc = mirrors_append(mirrors);
    /* A checkpoint that fails loses nothing: the logs go on, and it is tried again. */
    if (rc == -ENOSPC && mirrors->logged.count > 0 && mirrors_checkpoint(mirrors) == 0)
        rc = mirrors_append(mirrors);
    if (rc == 0 && log_is_long(mirrors))
        (void)mirrors_checkpoint(mirrors);
    return rc;
}

void mirrors_compact(struct mirrors *mirrors)
{
    GUARD(&mirrors->write_lock);
    if (roster_settle(mirrors->roster) == 0)
        (void)mirrors_checkpoint(mirrors);
}

int mirrors_finish(struct mirrors *mirrors)
{
    GUARD(&mirrors->write_lock);
    int rc = roster_settle(mirrors->roster);
    if (rc < 0)
        return rc;
    (void)mirrors_checkpoint(mirrors);
    return mirrors_publish(mirrors);
}
