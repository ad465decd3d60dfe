#include "mirror/journal.h"

#include "members/quorum.h"
#include "mirror/replay.h"
#include "mirror/siting.h"

#include <fcntl.h>

#define SPARE_LOG_BLOCKS 16

/* Single mirrors */

static int open_file(struct mirror *mirror, enum mirror_part file, int flags)
{
    handle_drop(mirror->files[file]);
    mirror->stamps[file] = 0;
    return file_open(mirror->disk, MIRROR_PART_NAMES[file], O_RDWR | O_CREAT | O_DIRECT | flags,
                     &mirror->files[file], NULL);
}

/* Takes over the buffer. */
static struct disk_op *start_write(struct handle *file, struct buffer *bytes, uint64_t offset,
                                   size_t length)
{
    struct file_op *op = file_op_new(sizeof(*op), NULL, file);

    file_op_add(op, bytes, 0, offset, length);
    buffer_drop(bytes);
    return file_write(op);
}

/* Written out, not just allocated: syncing a record then changes no filesystem metadata. */
static int make_log(struct mirrors *mirrors, struct mirror *mirror)
{
    size_t size = round_up(mirrors->options->log_size, BLOCK_BYTES);
    int rc = open_file(mirror, MIRROR_PART_LOG, O_TRUNC);

    if (rc < 0)
        return rc;
    struct buffer *zeros = buffer_new(size);
    memset(zeros->data, 0, size);
    mirror->log_end = 0;
    return op_finish(start_write(mirror->files[MIRROR_PART_LOG], zeros, 0, size));
}

int journal_write_map(struct mirrors *mirrors, struct mirror *mirror, uint32_t first,
                      uint32_t count)
{
    struct buffer *blocks = buffer_new(count * BLOCK_BYTES);

    for (uint32_t i = 0; i < count; i++)
        page_map_encode(pager_map(mirrors->pager), first + i, blocks->data + i * BLOCK_BYTES);
    int rc = op_finish(start_write(mirror->files[MIRROR_PART_MAP], blocks,
                                   map_block_position(first), count * BLOCK_BYTES));
    mirror_note_own_change(mirrors, mirror, MIRROR_PART_MAP);
    return rc;
}

/* It has no head, so the whole log is replayed until a checkpoint gives it one. */
static int make_map(struct mirrors *mirrors, struct mirror *mirror)
{
    uint32_t blocks = (uint32_t)div_up(pager_map(mirrors->pager)->count, SUMS_PER_BLOCK);
    int rc = open_file(mirror, MIRROR_PART_MAP, O_TRUNC);

    return rc < 0 ? rc : journal_write_map(mirrors, mirror, 0, blocks);
}

static struct disk_op *start_head(struct mirrors *mirrors, const struct mirror *mirror)
{
    struct map_head head = pager_head(mirrors->pager);
    struct buffer *block = buffer_new(BLOCK_BYTES);

    head.suspect = mirror->suspect || mirrors_lost_pages(mirrors) > 0;
    map_head_encode(&head, mirrors->seed, block->data);
    return start_write(mirror->files[MIRROR_PART_MAP], block, 0, BLOCK_BYTES);
}

int journal_write_head(struct mirrors *mirrors, struct mirror *mirror)
{
    int rc = op_finish(start_head(mirrors, mirror));

    mirror_note_own_change(mirrors, mirror, MIRROR_PART_MAP);
    return rc;
}

int journal_equip(struct mirrors *mirrors, struct mirror *mirror)
{
    int rc = make_log(mirrors, mirror);

    if (rc == 0)
        rc = make_map(mirrors, mirror);
    mirror->last = pager_state(mirrors->pager);
    return rc < 0 ? rc : journal_write_head(mirrors, mirror);
}

/* Records */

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

/* Writes the frozen pages to each usable mirror's log. The others are to be dropped. */
static int write_record(struct mirrors *mirrors, struct record *record)
{
    struct disk_op *writes[MAX_MIRRORS] = {0};
    struct buffer *bytes = NULL;
    bool starts_a_log = false;

    lock_assert_held(&mirrors->write_lock);
    for (unsigned i = 0; i < mirrors->count; i++)
        starts_a_log |= mirrors->list[i].log_end == 0;
    if (starts_a_log || !mirrors->started)
        mirrors->in_every_log = mirrors->next_sequence;
    struct bases bases = {pager_logged(mirrors->pager), mirrors->in_every_log};
    *record = (struct record){.state = pager_stamp_frozen(mirrors->pager, mirrors->next_sequence++,
                                                          mirrors->history, starts_a_log)};
    for (unsigned i = 0; i < mirrors->count; i++) {
        struct mirror *mirror = &mirrors->list[i];

        if (!mirror_is_usable(mirror))
            continue;
        if (!bytes || record->previous_hash != state_hash(&mirror->last)) {
            buffer_drop(bytes);
            record->previous_hash = state_hash(&mirror->last);
            record->previous_sequence = mirror->last.sequence;
            bytes = record_encode(record, pager_frozen(mirrors->pager), bases, mirrors->seed);
        }
        writes[i] = start_write(mirror->files[MIRROR_PART_LOG], buffer_hold(bytes), mirror->log_end,
                                record->length);
        mirror_note_own_change(mirrors, mirror, MIRROR_PART_LOG);
    }
    buffer_drop(bytes);

    int rc = await_mirrors(mirrors, writes);
    for (unsigned i = 0; i < mirrors->count && rc == 0; i++)
        mirrors->list[i].dropped |= !mirrors->list[i].files[MIRROR_PART_DATABASE];
    return rc;
}

static void forget_replaced_losses(struct mirrors *mirrors)
{
    size_t count;
    uint32_t *lost = mirrors_list_lost(mirrors, &count);

    for (size_t i = 0; i < count; i++) {
        if (lost[i] > pager_map(mirrors->pager)->count ||
            map_find(pager_logged(mirrors->pager), lost[i]))
            mirrors_note_found(mirrors, lost[i]);
    }
    free(lost);
}

static void note_record(struct mirrors *mirrors, const struct record *record)
{
    for (unsigned i = 0; i < mirrors->count; i++) {
        mirrors->list[i].last = record->state;
        mirrors->list[i].log_end += record->length;
    }
    pager_note_logged(mirrors->pager, record->state);
    if (mirrors_lost_pages(mirrors) > 0)
        forget_replaced_losses(mirrors);
}

/* A record counts only once the label has dropped the mirrors that lack it. */
static int append(struct mirrors *mirrors)
{
    struct record record;
    int rc = write_record(mirrors, &record);

    if (rc == 0 && !mirrors_match_label(mirrors))
        rc = mirrors_publish(mirrors);
    if (rc == 0)
        note_record(mirrors, &record);
    return rc;
}

/* Checkpoints */

/* Blocks for one of each mirror's files. */
struct update {
    enum mirror_part file;
    struct buffer *blocks;
    uint64_t *offsets;
    size_t count;
};

static struct disk_op *start_update(const struct mirror *mirror, const struct update *update)
{
    if (!mirror_is_usable(mirror))
        return NULL;
    struct file_op *op = file_op_new(sizeof(*op), NULL, mirror->files[update->file]);
    op->op.measuring = MEASURE;
    for (size_t i = 0; i < update->count; i++)
        file_op_add(op, update->blocks, i * BLOCK_BYTES, update->offsets[i], BLOCK_BYTES);
    return file_write(op);
}

/* Frees the update. A mirror that is joining has only its database so far. */
static int update_everywhere(struct mirrors *mirrors, struct update *update)
{
    bool for_joining = update->file == MIRROR_PART_DATABASE;
    struct disk_op *joining = for_joining ? start_update(&mirrors->joining, update) : NULL;
    struct disk_op *writes[MAX_MIRRORS] = {0};

    for (unsigned i = 0; i < mirrors->count; i++)
        writes[i] = start_update(&mirrors->list[i], update);
    buffer_drop(update->blocks);
    free(update->offsets);
    if (for_joining && (!joining || op_finish(joining) < 0))
        mirror_close(mirrors, &mirrors->joining);
    return mirrors->count > 0 ? await_mirrors(mirrors, writes) : 0;
}

static int update_databases(struct mirrors *mirrors, const uint32_t numbers[], size_t count)
{
    struct update update = {.file = MIRROR_PART_DATABASE, .blocks = buffer_new(count * PAGE_BYTES)};

    for (size_t i = 0; i < count; i++) {
        memcpy(update.blocks->data + i * PAGE_BYTES,
               map_pointer(pager_logged(mirrors->pager), numbers[i]), PAGE_BYTES);
        APPEND(update.offsets, update.count, page_position(numbers[i]));
    }
    return update_everywhere(mirrors, &update);
}

static int update_maps(struct mirrors *mirrors, const uint32_t numbers[], size_t count)
{
    size_t most = MIN(count, (size_t)map_block_of(numbers[count - 1]) + 1);
    struct update update = {.file = MIRROR_PART_MAP, .blocks = buffer_new(most * BLOCK_BYTES)};

    for (size_t i = 0; i < count; i++) {
        uint32_t block = map_block_of(numbers[i]);

        if (i > 0 && block == map_block_of(numbers[i - 1]))
            continue;
        page_map_encode(pager_map(mirrors->pager), block,
                        update.blocks->data + update.count * BLOCK_BYTES);
        APPEND(update.offsets, update.count, map_block_position(block));
    }
    return update_everywhere(mirrors, &update);
}

static int update_heads(struct mirrors *mirrors)
{
    struct disk_op *writes[MAX_MIRRORS] = {0};

    for (unsigned i = 0; i < mirrors->count; i++) {
        if (mirror_is_usable(&mirrors->list[i]))
            writes[i] = start_head(mirrors, &mirrors->list[i]);
    }
    return mirrors->count > 0 ? await_mirrors(mirrors, writes) : 0;
}

static void restart_logs(struct mirrors *mirrors)
{
    uint64_t log_size = round_up(mirrors->options->log_size, BLOCK_BYTES);
    bool too_long = pager_note_checkpoint(mirrors->pager);
    uint64_t size = (uint64_t)pager_file_pages(mirrors->pager) * PAGE_BYTES;

    for (unsigned i = 0; i < mirrors->count; i++) {
        struct mirror *mirror = &mirrors->list[i];

        if (mirror_is_usable(mirror) &&
            (((mirror->log_is_oversized || mirror->log_end > log_size) &&
              file_truncate(mirror->files[MIRROR_PART_LOG], log_size) < 0) ||
             (too_long && file_truncate(mirror->files[MIRROR_PART_DATABASE], size) < 0)))
            mirror_close(mirrors, mirror);
        mirror->log_end = 0;
        mirror->log_is_oversized = false;
    }
}

int journal_checkpoint(struct mirrors *mirrors)
{
    size_t count = pager_logged(mirrors->pager)->count;

    lock_assert_held(&mirrors->write_lock);
    if (count == 0)
        return 0;
    /* Our own writes would hide another's. */
    for (unsigned i = 0; i < mirrors->count; i++) {
        for (enum mirror_part file = 0; file < MIRROR_PART_LOG; file++)
            (void)mirror_check_file(mirrors, &mirrors->list[i], file);
    }
    uint32_t *numbers = pages_numbers(pager_logged(mirrors->pager));
    int rc = update_databases(mirrors, numbers, count);
    if (rc == 0)
        rc = update_maps(mirrors, numbers, count);
    free(numbers);
    /* The head vouches for the rest, so it goes after they are synced. */
    if (rc == 0)
        rc = update_heads(mirrors);
    if (rc == 0)
        restart_logs(mirrors);
    for (unsigned i = 0; i < mirrors->count; i++) {
        for (enum mirror_part file = 0; file < MIRROR_PARTS; file++)
            mirror_note_own_change(mirrors, &mirrors->list[i], file);
    }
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
    /* A page takes all its room in memory, however little it takes in the log. */
    return pager_logged(mirrors->pager)->count * (uint64_t)PAGE_BYTES >= limit;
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
    if (mirrors->started && quorum_settle(mirrors->roster) == 0)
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

/* Starting */

/* A killed process may have left the last record unsynced, and the next builds on it. */
static int sync_log(const struct mirror *mirror)
{
    return op_finish(
        file_write(file_op_new(sizeof(struct file_op), NULL, mirror->files[MIRROR_PART_LOG])));
}

/* A full disk has the room for a map in the part of the log that the next record does not need. */
static int make_first_map(struct mirrors *mirrors, struct mirror *mirror)
{
    uint64_t needed =
        mirror->log_end + (pager_logged(mirrors->pager)->count + SPARE_LOG_BLOCKS) * PAGE_BYTES;
    int rc = make_map(mirrors, mirror);

    if (rc == -ENOSPC && needed < mirrors->options->log_size &&
        file_truncate(mirror->files[MIRROR_PART_LOG], needed) == 0)
        rc = make_map(mirrors, mirror);
    return rc;
}

static void prepare_files(struct mirrors *mirrors, struct mirror *mirror, bool migrating)
{
    if (!mirror_is_usable(mirror))
        return;
    int rc = mirror->files[MIRROR_PART_LOG] ? sync_log(mirror) : make_log(mirrors, mirror);
    if (rc == 0 && (migrating || !mirror->files[MIRROR_PART_MAP]))
        rc = make_first_map(mirrors, mirror);
    if (rc < 0)
        mirror_close(mirrors, mirror);
}

/* On btrfs a log of format 1 needs room to be overwritten, and only a new file is spared that. */
static void renew_logs(struct mirrors *mirrors)
{
    for (unsigned i = 0; i < mirrors->count; i++) {
        struct mirror *mirror = &mirrors->list[i];
        int rc = mirror_is_usable(mirror) ? make_log(mirrors, mirror) : 0;

        /* A log that is short for want of room still takes records. */
        if (rc < 0 && (rc != -ENOSPC || !mirror->files[MIRROR_PART_LOG]))
            mirror_close(mirrors, mirror);
    }
}

int journal_start(struct mirrors *mirrors)
{
    struct record record;

    GUARD(&mirrors->write_lock);
    struct state state = pager_state(mirrors->pager);
    for (unsigned i = 0; i < mirrors->count; i++)
        prepare_files(mirrors, &mirrors->list[i], state.history == 0);
    mirrors->history = quorum_claim_tag(mirrors->roster);
    mirrors->next_sequence = MAX(mirrors->next_sequence, state.sequence + 1);
    /* One record with every page in doubt catches each mirror up, wherever it stopped. */
    pager_refreeze_logged(mirrors->pager);
    int rc = write_record(mirrors, &record);
    if (rc < 0)
        return rc;
    note_record(mirrors, &record);
    rc = mirrors_publish(mirrors);
    if (rc < 0)
        return rc;
    if (journal_checkpoint(mirrors) == 0 && state.history == 0)
        renew_logs(mirrors);
    mirrors->started = true;
    return 0;
}
