#include "stripe/repair.h"

#include "store/reaper.h"
#include "store/space.h"
#include "stripe/degraded.h"
#include "stripe/redundancy.h"

static unsigned chunk_count(const struct chunk_set *set)
{
    return geometry_chunks(&set->stripe->geometry);
}

static size_t chunk_size(const struct chunk_set *set)
{
    return geometry_chunk_size(&set->stripe->geometry);
}

static uint64_t data_chunks(const struct chunk_set *set)
{
    return BIT(set->stripe->geometry.code.data) - 1;
}

void chunk_set_free(struct chunk_set *set)
{
    for (unsigned i = 0; i < MENDCODE_MAX_CHUNKS; i++)
        buffer_drop(set->rows[i]);
}

/* Makes sure that `needed` have buffers, and lists all that do. */
static void lay_out(struct chunk_set *set, uint64_t needed, uint8_t *chunks[MENDCODE_MAX_CHUNKS])
{
    for (unsigned i = 0; i < chunk_count(set); i++) {
        if ((needed & BIT(i)) && !set->rows[i])
            set->rows[i] = buffer_new(chunk_size(set));
        chunks[i] = set->rows[i] ? set->rows[i]->data : NULL;
    }
}

/* Opens the file afresh, so that what is checked is what the disk holds now. */
static struct chunk_op *read_new(const struct chunk_set *set, unsigned index)
{
    struct chunk_id id = stripe_chunk_id(set->stripe, index);

    return chunk_read_new(&id, &set->stripe->geometry, set->stripe->row.chunks[index].checksum,
                          NULL, NULL);
}

/* Runs the reads side by side. Returns those that succeeded. */
static uint64_t run_reads(struct chunk_set *set, struct chunk_op *reads[MENDCODE_MAX_CHUNKS])
{
    uint64_t good = 0;

    for (unsigned i = 0; i < chunk_count(set); i++) {
        if (reads[i])
            file_read(&reads[i]->file, set->stripe->disks[i]);
    }
    for (unsigned i = 0; i < chunk_count(set); i++) {
        if (!reads[i])
            continue;
        if (stripe_read_wait(set->stripe, reads[i], false) == 0)
            good |= BIT(i);
        else
            set->failed |= BIT(i);
        set->bytes_read[i] += reads[i]->file.op.bytes_read;
        op_drop(&reads[i]->file.op);
    }
    return good;
}

static uint64_t unavailable(const struct chunk_set *set)
{
    return (stripe_unreadable(set->stripe) | set->failed) & ~set->held;
}

void chunk_set_load(struct chunk_set *set, uint64_t wanted)
{
    struct chunk_op *reads[MENDCODE_MAX_CHUNKS] = {0};
    uint8_t *chunks[MENDCODE_MAX_CHUNKS];

    wanted &= ~set->held & ~unavailable(set);
    lay_out(set, wanted, chunks);
    for (unsigned i = 0; i < chunk_count(set); i++) {
        if (wanted & BIT(i)) {
            reads[i] = read_new(set, i);
            chunk_read_add(reads[i], set->rows[i], 0, 0, chunk_size(set));
        }
    }
    set->held |= run_reads(set, reads);
    /* A hung read may yet write to its buffer. */
    for (unsigned i = 0; i < chunk_count(set); i++) {
        if (wanted & ~set->held & BIT(i)) {
            buffer_drop(set->rows[i]);
            set->rows[i] = NULL;
        }
    }
}

/* Up to `count` chunks worth reading: first those with nothing against them. */
static uint64_t choose_sources(const struct chunk_set *set, unsigned count)
{
    uint64_t doubtful = stripe_unsound(set->stripe) | stripe_avoided(set->stripe);
    uint64_t chosen = 0;

    for (int pass = 0; pass < 2; pass++) {
        uint64_t barred = set->held | unavailable(set) | (pass == 0 ? doubtful : 0);

        for (unsigned i = 0; i < chunk_count(set) && count_bits(chosen) < count; i++)
            chosen |= BIT(i) & ~barred;
    }
    return chosen;
}

int chunk_set_decode(struct chunk_set *set, uint64_t wanted)
{
    unsigned needed = set->stripe->geometry.code.data;
    uint8_t *chunks[MENDCODE_MAX_CHUNKS];

    while (count_bits(set->held) < needed) {
        uint64_t sources = choose_sources(set, needed - count_bits(set->held));

        if (count_bits(set->held | sources) < needed)
            return -EIO;
        chunk_set_load(set, sources);
    }
    uint64_t lost = (BIT(chunk_count(set)) - 1) & ~set->held;
    wanted = (wanted | data_chunks(set)) & lost;
    lay_out(set, wanted, chunks);
    int rc = wanted ? mendcode_decode(set->stripe->code, lost, wanted, chunks,
                                      set->stripe->geometry.row_size)
                    : 0;
    if (rc == 0)
        set->held |= wanted;
    return rc;
}

static size_t planned_rows(const struct stripe *stripe, unsigned lost, unsigned helper)
{
    size_t count = 0;

    for (unsigned row = 0; row < stripe->geometry.rows && helper != lost; row++)
        count += mendcode_repair_reads(stripe->code, lost, helper, row);
    return count;
}

static struct chunk_op *plan_read(const struct chunk_set *set, unsigned lost, unsigned helper,
                                  struct buffer *packed)
{
    const struct geometry *geometry = &set->stripe->geometry;
    struct chunk_op *read = read_new(set, helper);
    size_t at = 0;

    for (unsigned row = 0; row < geometry->rows; row++) {
        if (mendcode_repair_reads(set->stripe->code, lost, helper, row)) {
            chunk_read_add(read, packed, at, row * geometry->row_size, geometry->row_size);
            at += geometry->row_size;
        }
    }
    return read;
}

/* The reason for this filesystem: one chunk from 1/r of each of the others. */
static void repair_by_plan(struct chunk_set *set, unsigned lost)
{
    size_t row_size = set->stripe->geometry.row_size;
    struct chunk_op *reads[MENDCODE_MAX_CHUNKS] = {0};
    struct buffer *packed[MENDCODE_MAX_CHUNKS] = {0};
    uint8_t *chunks[MENDCODE_MAX_CHUNKS];
    size_t rows[MENDCODE_MAX_CHUNKS] = {0};
    uint64_t helpers = 0;

    for (unsigned i = 0; i < chunk_count(set); i++) {
        rows[i] = planned_rows(set->stripe, lost, i);
        helpers |= rows[i] > 0 ? BIT(i) : 0;
    }
    if (helpers & (stripe_unreadable(set->stripe) | set->failed))
        return;
    lay_out(set, BIT(lost), chunks);
    for (unsigned i = 0; i < chunk_count(set); i++) {
        if (helpers & BIT(i)) {
            packed[i] = buffer_new(rows[i] * row_size);
            chunks[i] = packed[i]->data;
            reads[i] = plan_read(set, lost, i, packed[i]);
        }
    }
    if (run_reads(set, reads) == helpers &&
        mendcode_repair_packed(set->stripe->code, lost, chunks, row_size) == 0)
        set->held |= BIT(lost);
    for (unsigned i = 0; i < chunk_count(set); i++)
        buffer_drop(packed[i]);
}

struct losses {
    struct range *ranges;
    size_t count;
};

static int collect_loss(void *context, const struct blocks *blocks)
{
    struct losses *losses = context;
    struct range *last = losses->count > 0 ? &losses->ranges[losses->count - 1] : NULL;
    struct range range = {
        blocks->index * geometry_chunk_size(&blocks->stripe->geometry) + blocks->offset,
        blocks->length,
    };

    if (last && last->start + last->length == range.start)
        last->length += range.length;
    else
        APPEND(losses->ranges, losses->count, range);
    return 0;
}

static int gather_blocks(struct chunk_set *set)
{
    uint8_t *chunks[MENDCODE_MAX_CHUNKS] = {0};
    struct losses losses = {0};

    lay_out(set, data_chunks(set), chunks);
    for (unsigned i = 0; i < set->stripe->geometry.code.data; i++) {
        for (size_t at = 0; at < chunk_size(set) && !(set->held & BIT(i)); at += SEGMENT_BYTES) {
            struct blocks blocks = {set->stripe, i, at, MIN(SEGMENT_BYTES, chunk_size(set) - at)};

            degraded_insist(&blocks, chunks[i] + at, collect_loss, &losses);
        }
    }
    if (losses.count == 0) {
        set->held |= data_chunks(set);
        return 0;
    }
    int rc = stripe_record_damage(set->stripe, losses.ranges, losses.count, true);
    free(losses.ranges);
    return rc < 0 ? rc : -EIO;
}

int chunk_set_obtain(struct chunk_set *set, uint64_t wanted)
{
    chunk_set_load(set, wanted);
    uint64_t lacking = wanted & ~set->held;
    if (count_bits(lacking) == 1 && count_bits(set->held) < set->stripe->geometry.code.data)
        repair_by_plan(set, (unsigned)__builtin_ctzll(lacking));
    if ((wanted & ~set->held) == 0 || chunk_set_decode(set, wanted) == 0)
        return 0;
    int rc = gather_blocks(set);
    return rc < 0 ? rc : chunk_set_decode(set, wanted);
}

uint64_t chunk_set_check_parity(struct chunk_set *set)
{
    struct chunk_set fresh = {.stripe = set->stripe, .held = data_chunks(set)};
    unsigned data = set->stripe->geometry.code.data;
    uint64_t wrong = 0;

    for (unsigned i = 0; i < data; i++)
        fresh.rows[i] = buffer_hold(set->rows[i]);
    int rc = chunk_set_decode(&fresh, set->held);
    for (unsigned i = data; i < chunk_count(set) && rc == 0; i++) {
        if ((set->held & BIT(i)) && fresh.rows[i] &&
            memcmp(fresh.rows[i]->data, set->rows[i]->data, chunk_size(set)) != 0) {
            memcpy(set->rows[i]->data, fresh.rows[i]->data, chunk_size(set));
            wrong |= BIT(i);
        }
    }
    chunk_set_free(&fresh);
    return wrong;
}

static struct chunk_op *start_store(struct chunk_set *set, unsigned index, struct disk *target,
                                    bool corrected)
{
    struct stripe *stripe = set->stripe;
    struct chunk_id id = stripe_chunk_id(stripe, index);
    struct buffer *header = buffer_new(chunk_header_size(&stripe->geometry));
    uint64_t checksum =
        chunk_make_header(&id, &stripe->geometry, set->rows[index]->data, header->data);
    struct chunk_op *write = NULL;

    if (corrected || checksum == stripe->row.chunks[index].checksum) {
        reaper_reprieve(stripe->store, target, &id);
        write = chunk_write_start(target, &id, &stripe->geometry, set->rows[index], 0, header);
        write->checksum = checksum;
    } else {
        log_line(LOG_ERR, "%s did not come out as it was written; is the memory faulty?",
                 chunk_file_name(&id).text);
    }
    buffer_drop(header);
    return write;
}

static int adopt_chunk(struct stripe *stripe, const struct chunk_op *write)
{
    struct store *store = stripe->store;
    struct disk *target = write->file.op.disk;
    struct disk *former = stripe->disks[write->id.index];
    struct chunk_row chunk = {target->id, CHUNK_SOUND, write->checksum};

    meta_lock(store->meta);
    int rc = store_update_chunk(store, stripe->row.id, write->id.index,
                                stripe->row.chunks[write->id.index].disk, &chunk);
    /* If the stripe died while we worked, it is the new file that must go. */
    if (rc == -ENOENT)
        reaper_condemn(store, target, &write->id);
    else if (rc == 0 && former && former != target)
        reaper_condemn(store, former, &write->id);
    /* It may have gone and come back as an older copy, and been listed before the row changed. */
    if (rc == 0 && target->arrivals != write->file.op.arrival)
        target->inventoried = 0;
    space_expire(store);
    return meta_end_and_unlock(store->meta, rc);
}

uint64_t chunk_set_store(struct chunk_set *set, struct disk *const targets[], uint64_t corrected)
{
    struct chunk_op *writes[MENDCODE_MAX_CHUNKS] = {0};
    uint64_t stored = 0;

    for (unsigned i = 0; i < chunk_count(set); i++) {
        if (targets[i] && (set->held & BIT(i)))
            writes[i] = start_store(set, i, targets[i], corrected & BIT(i));
    }
    for (unsigned i = 0; i < chunk_count(set); i++) {
        if (writes[i] && op_wait(&writes[i]->file.op) == 0 &&
            adopt_chunk(set->stripe, writes[i]) == 0)
            stored |= BIT(i);
        op_drop((struct disk_op *)writes[i]);
    }
    return stored;
}

static bool has_improved(const struct stripe *stripe, const struct stripe_row *now)
{
    for (unsigned i = 0; i < geometry_chunks(&stripe->geometry); i++) {
        if (now->chunks[i].disk != stripe->row.chunks[i].disk ||
            now->chunks[i].state < stripe->row.chunks[i].state)
            return true;
    }
    return false;
}

int stripe_record_damage(struct stripe *stripe, const struct range *ranges, size_t count,
                         bool complete)
{
    struct store *store = stripe->store;
    bool standstill = !store->roster->options.salvage && redundancy_standstill(store) == -EIO;
    struct stripe_row now;

    meta_lock(store->meta);
    int rc = stripe_row_get(store->meta, stripe->row.id, &now);
    if (rc == -ENOENT || (rc == 0 && has_improved(stripe, &now)))
        rc = -ESTALE;
    if (rc == 0 && standstill)
        rc = -EIO;
    if (rc == 0 && complete)
        damage_clear(store->meta, now.id);
    for (size_t i = 0; i < count && rc == 0; i++)
        damage_add(store->meta, now.id, ranges[i].start, ranges[i].length);
    return meta_end_and_unlock(store->meta, rc);
}
