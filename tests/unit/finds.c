/* What chunk files say of their stripes, held against the database. */
#include "stripe/finds.h"

#include "fixture.h"
#include "members/roster.h"

static struct disk *disks[6];

static void start_with_disks(void)
{
    start_filled(SIX_DISKS);
    for (unsigned i = 0; i < COUNT_OF(disks); i++)
        disks[i] = roster_disk_at(rig.pool->roster, disk_path(i));
}

/* Returns how many chunks were found. */
static unsigned compare_with_database(const struct found_stripe *found)
{
    struct stripe_row row;
    unsigned count = 0;

    meta_lock(rig.pool->meta);
    MUST(meta_end_and_unlock(rig.pool->meta, stripe_row_get(rig.pool->meta, found->row.id, &row)) ==
         0);
    MUST(found->geometry.code.data == 4 && found->geometry.code.parity == 2);
    MUST(found->row.size == round_up(row.size + 1, 4 * row.row_size) &&
         found->row.kind == row.kind);
    MUST(found->row.digits == row.digits && found->row.row_size == row.row_size);
    for (unsigned i = 0; i < 6; i++) {
        const struct chunk_row *chunk = &found->row.chunks[i];
        bool absent = chunk->state == CHUNK_ABSENT;

        MUST(chunk->disk == (absent ? 0 : row.chunks[i].disk));
        MUST(chunk->checksum == (absent ? 0 : row.chunks[i].checksum));
        count += !absent;
    }
    return count;
}

static int take_next(void *context, const struct found_stripe *found)
{
    uint64_t *last = context;

    meta_lock(rig.pool->meta);
    MUST(stripe_list_written(rig.pool->meta, *last, last, 1) == 1 && *last == found->row.id);
    meta_end_and_unlock(rig.pool->meta, 0);
    MUST(compare_with_database(found) == 6);
    return 0;
}

Test(finds, give_the_rows_that_the_database_has, .fini = stop)
{
    struct found_stripe found;
    uint64_t last = 0;

    start_with_disks();
    MUST(finds_each_stripe(disks, 6, take_next, &last) == 0);
    MUST((uint16_t)last == count_chunks(0));
    MUST(finds_get_stripe(disks, 5, last, &found) == 0 && compare_with_database(&found) == 5);
    MUST(finds_get_stripe(disks, 6, last + 1, &found) == -ENOENT);
}
