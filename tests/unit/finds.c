/* What chunk files say of their stripes, held against the database. */
#include "stripe/finds.h"

#include "fixture.h"
#include "members/roster.h"

#include <stdio.h>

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

Test(finds, give_the_rows_that_the_database_has, .fini = stop)
{
    struct found_stripe found;
    uint64_t last = 0;

    start_with_disks();
    for (bool more = true; more;) {
        meta_lock(rig.pool->meta);
        more = stripe_list_written(rig.pool->meta, last, &last, 1) == 1;
        meta_end_and_unlock(rig.pool->meta, 0);
        MUST(finds_get_stripe(disks, 6, last, &found) == 0);
        finds_cross_check(disks, 6, &found);
        MUST(compare_with_database(&found) == 6);
    }
    MUST((uint16_t)last == count_chunks(0));
    MUST(finds_get_stripe(disks, 5, last, &found) == 0 && compare_with_database(&found) == 5);
    MUST(finds_get_stripe(disks, 6, last + 1, &found) == -ENOENT);
}

Test(finds, a_chunk_of_a_fork_is_exposed_by_the_others, .fini = stop)
{
    struct found_stripe found;

    start(SIX_DISKS);
    MUST(rig_close(&rig));
    disks_begin_fork();
    MUST(rig_open(&rig) == 0 && rig_write(&rig, "test", 1, RIG_STRIPE) == 0 && rig_close(&rig));
    disks_end_fork();
    MUST(rig_open(&rig) == 0);
    MUST(rig_write(&rig, "real", 0, RIG_STRIPE) == 0 && rig_sync(&rig) == 0);
    for (unsigned i = 0; i < COUNT_OF(disks); i++)
        disks[i] = roster_disk_at(rig.pool->roster, disk_path(i));
    uint64_t id;
    meta_lock(rig.pool->meta);
    MUST(stripe_list_written(rig.pool->meta, 0, &id, 1) == 1);
    meta_end_and_unlock(rig.pool->meta, 0);
    MUST(finds_get_stripe(disks, 6, id, &found) == 0);

    /* Each in turn takes the place of the true one, until too few are left to tell which. */
    for (unsigned index = 0; index < 2; index++) {
        struct file_name name = chunk_file_name(&(struct chunk_id){disks[0]->pool_seed, id, index});
        struct found_file *forged;
        char pattern[MEMFS_PATH_MAX];

        snprintf(pattern, sizeof(pattern), RIG_TOP "/d?/fork/%s", name.text);
        MUST(memfs_find(pattern, &forged) == 1);
        const struct disk *home = roster_disk(rig.pool->roster, found.row.chunks[index].disk);
        memfs_copy(forged->path, disk_file(disk_of(home->path), name.text).text);
        free(forged);

        struct found_stripe checked;
        MUST(finds_get_stripe(disks, 6, id, &checked) == 0);
        finds_cross_check(disks, 6, &checked);
        cr_expect_eq(compare_with_database(&checked), index == 0 ? 5 : 0);
    }
}
