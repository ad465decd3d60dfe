#include "mirror/journal.h"

#include "members/quorum.h"
#include "mirror/replay.h"
#include "mirror/siting.h"

#include <fcntl.h>

int journal_prepare_log(struct mirrors *mirrors, struct mirror *mirror, bool erase)
{
    uint64_t size = round_up(mirrors->options->log_size, BLOCK_BYTES);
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
    bool stuck = full > 0 && (written == 0 || !siting_candidate(mirrors, &view));
    for (unsigned i = 0; i < mirrors->count; i++) {
        if (results[i] < 0 && !(stuck && results[i] == -ENOSPC))
            mirror_close(mirrors, &mirrors->list[i]);
    }
    return stuck ? -ENOSPC : written > 0 ? 0 : -EIO;
}

/* Appends the frozen pages to each usable mirror's log, then drops the others from the label. */
static int append(struct mirrors *mirrors)
{
    struct record record = {.sequence = mirrors->next_sequence++};
    struct disk_op *writes[MAX_MIRRORS] = {0};
    struct buffer *bytes = NULL;
    bool starts_a_log = false;

    lock_assert_held(&mirrors->write_lock);
    for (unsigned i = 0; i < mirrors->count; i++)
        starts_a_log |= mirrors->list[i].log_end == 0;
    pager_stamp_frozen(mirrors->pager, record.sequence, starts_a_log);
    for (unsigned i = 0; i < mirrors->count; i++) {
        const struct mirror *mirror = &mirrors->list[i];

        if (!mirror_is_usable(mirror))
            continue;
        if (!bytes || record.previous != mirror->last) {
            buffer_drop(bytes);
            record.previous = mirror->last;
            bytes = record_encode(&record, pager_frozen(mirrors->pager), mirrors->seed);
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
    for (unsigned i = 0; i < mirrors->count; i++) {
        mirrors->list[i].last = record.sequence;
        mirrors->list[i].log_end += record.length;
    }
    pager_note_logged(mirrors->pager, record.sequence);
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

int journal_checkpoint(struct mirrors *mirrors)
{
    size_t count = pager_logged(mirrors->pager)->count;
    uint64_t log_size = round_up(mirrors->options->log_size, BLOCK_BYTES);

    lock_assert_held(&mirrors->write_lock);
    if (count == 0)
        return 0;
    uint32_t *numbers = pages_numbers(pager_logged(mirrors->pager));
    struct buffer *pages = buffer_new(count * PAGE_BYTES);
    assert(numbers[0] == 1);
    for (size_t i = 0; i < count; i++)
        memcpy(pages->data + i * PAGE_BYTES, map_pointer(pager_logged(mirrors->pager), numbers[i]),
               PAGE_BYTES);
    page_stamp_and_sum(pages->data, 1, pager_sequence(mirrors->pager), mirrors->seed);

    /* The first page vouches for the rest, so it goes after they are synced. */
    int rc = write_pages_everywhere(mirrors, pages, numbers, 1, count);
    if (rc == 0)
        rc = write_pages_everywhere(mirrors, pages, numbers, 0, 1);
    uint32_t file_pages = page_count_in(pages->data);
    bool shrunk = MAX(pager_file_pages(mirrors->pager), numbers[count - 1]) > file_pages;
    if (rc == 0)
        pager_note_checkpoint(mirrors->pager, file_pages);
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
    uint64_t limit = mirrors->options->log_size / 8 * 7;

    for (unsigned i = 0; i < mirrors->count; i++) {
        if (mirrors->list[i].log_end >= limit)
            return true;
    }
    return false;
}

int journal_flush(struct mirrors *mirrors)
{
    GUARD(&mirrors->write_lock);
    if (pager_frozen(mirrors->pager)->count == 0)
        return 0;
    for (unsigned i = 0; i < mirrors->count; i++)
        replay_reattach(mirrors, &mirrors->list[i]);
    int rc = quorum_settle(mirrors->roster);
    if (rc == 0)
        rc = append(mirrors);
    /* A checkpoint that fails loses nothing: the logs go on, and it is tried again. */
    if (rc == -ENOSPC && pager_logged(mirrors->pager)->count > 0 &&
        journal_checkpoint(mirrors) == 0)
        rc = append(mirrors);
    if (rc == 0 && log_is_long(mirrors))
        (void)journal_checkpoint(mirrors);
    return rc;
}

void journal_compact(struct mirrors *mirrors)
{
    GUARD(&mirrors->write_lock);
    if (quorum_settle(mirrors->roster) == 0)
        (void)journal_checkpoint(mirrors);
}

int journal_finish(struct mirrors *mirrors)
{
    GUARD(&mirrors->write_lock);
    int rc = quorum_settle(mirrors->roster);
    if (rc < 0)
        return rc;
    (void)journal_checkpoint(mirrors);
    return mirrors_publish(mirrors);
}

int journal_start(struct mirrors *mirrors)
{
    GUARD(&mirrors->write_lock);
    for (unsigned i = 0; i < mirrors->count; i++) {
        struct mirror *mirror = &mirrors->list[i];

        /* A killed process may have left the last record unsynced, and the next builds on it. */
        if (mirror->database && journal_prepare_log(mirrors, mirror, !mirror->log) < 0)
            mirror_close(mirrors, mirror);
    }
    /* One record with every page in doubt catches each mirror up, wherever it stopped. */
    mirrors->next_sequence = first_of_generation(quorum_generation(mirrors->roster));
    pager_refreeze_logged(mirrors->pager);
    int rc = append(mirrors);
    if (rc < 0)
        return rc;
    (void)journal_checkpoint(mirrors);
    rc = mirrors_publish(mirrors);
    mirrors->started = rc == 0;
    return rc;
}
