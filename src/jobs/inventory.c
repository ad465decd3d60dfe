#include "jobs/inventory.h"

#include "disk/strays.h"
#include "store/reaper.h"
#include "store/writer.h"
#include "stripe/damage.h"

#include <fcntl.h>
#include <stdio.h>

#define FOLDER_STRIPES ((size_t)1 << FOLDER_BITS)

struct inventory {
    struct pool *pool;
    struct disk *disk;
    uint64_t first_unwritten; /* later stripes may have changed since we listed their folder */
    uint64_t absent;
    bool awaits_others;
};

/* Gives the chunks that have a file, for each stripe of a folder. Removes unfinished copies. */
static int list_folder(struct inventory *inventory, uint64_t folder, uint64_t files[FOLDER_STRIPES])
{
    struct pool *pool = inventory->pool;
    struct file_name folder_name = chunk_folder_name(pool->roster->pool_seed, folder);
    bool may_remove = pool->started && store_check_writable(pool->store) == 0;
    struct chunk_id id = {.pool_seed = pool->roster->pool_seed};
    struct file_name *names;
    size_t count;
    int rc = file_list(inventory->disk, folder_name.text, &names, &count);

    memset(files, 0, FOLDER_STRIPES * sizeof(*files));
    for (size_t i = 0; i < count; i++) {
        char *suffix = strstr(names[i].text, FILE_DRAFT_SUFFIX);
        char draft[FILE_NAME_MAX + sizeof(FILE_DRAFT_SUFFIX)];

        if (suffix)
            *suffix = '\0';
        if (!chunk_parse_name(names[i].text, &id) || id.stripe >> FOLDER_BITS != folder)
            continue;
        snprintf(draft, sizeof(draft), "%s" FILE_DRAFT_SUFFIX, chunk_file_name(&id).text);
        if (!suffix)
            files[id.stripe % FOLDER_STRIPES] |= BIT(id.index);
        else if (may_remove)
            (void)op_finish(file_remove_start(inventory->disk, draft));
    }
    free(names);
    if (rc == 0 && count == 0 && may_remove && folder < inventory->first_unwritten >> FOLDER_BITS)
        (void)op_finish(file_remove_start(inventory->disk, folder_name.text));
    return rc;
}

static bool holds_chunk_of(const struct disk *disk, const struct stripe_row *row)
{
    for (unsigned i = 0; i < MENDCODE_MAX_CHUNKS; i++) {
        if (row->chunks[i].disk == disk->id)
            return true;
    }
    return false;
}

/* Locked. `row` is all zeros if there is no such stripe. */
static int reconcile_chunk(struct inventory *inventory, struct stripe_row *row, unsigned index,
                           bool has_file)
{
    struct store *store = inventory->pool->store;
    struct chunk_row *chunk = &row->chunks[index];
    struct disk *disk = inventory->disk;
    uint32_t was_on = chunk->disk;
    bool here = was_on == disk->id;

    if (here && !has_file && chunk->state != CHUNK_ABSENT) {
        chunk->state = CHUNK_ABSENT;
        inventory->absent++;
    } else if (has_file && chunk->state == CHUNK_ABSENT && (here || !holds_chunk_of(disk, row))) {
        /* Left by a rebuild that was cut short, perhaps. The next one verifies it. */
        *chunk = (struct chunk_row){disk->id, CHUNK_DAMAGED, chunk->checksum};
    } else {
        struct chunk_id id = {store->roster->pool_seed, row->id, index};

        if (!has_file || here || !inventory->pool->started)
            return 0;
        /* A copy of a chunk that has moved is worth keeping while it cannot be had there. */
        struct disk *home = roster_disk(store->roster, was_on);
        bool is_at_home = chunk->state == CHUNK_SOUND && disk_is_online(home);
        if (row->size == 0)
            reaper_set_aside(store, disk, &id);
        else if (is_at_home && disk_is_listed(home))
            reaper_condemn(store, disk, &id);
        else
            inventory->awaits_others |= is_at_home;
        return 0;
    }
    return stripe_update_chunk(store->shelf, row->id, index, was_on, chunk);
}

/* -EBADMSG unless the file's header states this checksum. Nothing else of it is verified. */
static int check_stated(struct disk *disk, const char *path, uint64_t checksum)
{
    struct buffer *block = NULL;
    struct handle *file;
    int rc = file_open(disk, path, O_RDONLY | O_DIRECT, &file, NULL);

    if (rc < 0)
        return rc;
    rc = file_read_now(file, 0, BLOCK_BYTES, &block);
    if (rc == 0 && chunk_stated_checksum(block->data) != checksum)
        rc = -EBADMSG;
    buffer_drop(block);
    handle_drop(file);
    return rc;
}

/*
 * Gives those of a stripe's files that are the chunks they are named as, and sets the rest aside.
 */
static uint64_t keep_true_files(struct inventory *inventory, uint64_t stripe, uint64_t files)
{
    struct pool *pool = inventory->pool;
    struct stripe_row row;

    meta_lock(pool->meta);
    int rc = meta_end_and_unlock(pool->meta, stripe_row_get(pool->meta, stripe, &row));
    for (unsigned i = 0; i < stripe_row_width(&row) && rc == 0; i++) {
        struct file_name name =
            chunk_file_name(&(struct chunk_id){pool->roster->pool_seed, stripe, i});

        if (!(files & BIT(i)) || row.chunks[i].checksum == 0 ||
            check_stated(inventory->disk, name.text, row.chunks[i].checksum) != -EBADMSG)
            continue;
        files &= ~BIT(i);
        if (pool->started)
            (void)strays_put(inventory->disk, &name, 1);
    }
    return files;
}

static int reconcile_folder(struct inventory *inventory, uint64_t folder)
{
    struct pool *pool = inventory->pool;
    uint64_t first = folder << FOLDER_BITS;
    uint64_t files[FOLDER_STRIPES];
    uint64_t ids[FOLDER_STRIPES];
    struct stripe_row row;
    int rc = list_folder(inventory, folder, files);

    if (rc < 0)
        return rc;
    for (size_t i = 0; i < FOLDER_STRIPES && inventory->disk->is_unproved && !pool->stopping; i++)
        files[i] = files[i] ? keep_true_files(inventory, first + i, files[i]) : 0;
    meta_lock(pool->meta);
    size_t count =
        PAST_SLOW_PAGES(pool->meta, stripe_list_on_disk(pool->meta, inventory->disk->id,
                                                        excess(first, 1), ids, FOLDER_STRIPES));
    for (size_t i = 0, listed = 0; i < FOLDER_STRIPES && rc == 0; i++) {
        bool expected = listed < count && ids[listed] == first + i;

        listed += expected;
        if ((!expected && files[i] == 0) || first + i >= inventory->first_unwritten)
            continue;
        rc = PAST_SLOW_PAGES(pool->meta, stripe_row_get(pool->meta, first + i, &row));
        rc = rc == -ENOENT ? 0 : rc;
        for (unsigned j = 0; j < MENDCODE_MAX_CHUNKS && rc == 0; j++)
            rc = reconcile_chunk(inventory, &row, j, files[i] & BIT(j));
        if (rc == 0 && i % 64 == 0)
            meta_yield(pool->meta);
    }
    return meta_end_and_unlock(pool->meta, rc);
}

/* The folders that the disk has, and those that the database says it should. */
static int list_folders(struct inventory *inventory, struct map *folders)
{
    struct pool *pool = inventory->pool;
    struct file_name *names;
    size_t count;
    int rc = file_list(inventory->disk, chunk_folder(pool->roster->pool_seed).name, &names, &count);

    for (size_t i = 0; i < count; i++) {
        uint64_t folder = strtoull(names[i].text, NULL, 16);

        if (folder > 0 && folder <= (uint64_t)INT64_MAX >> FOLDER_BITS)
            map_insert(folders, folder);
    }
    free(names);
    meta_lock(pool->meta);
    for (uint64_t id = 0;
         PAST_SLOW_PAGES(pool->meta,
                         stripe_list_on_disk(pool->meta, inventory->disk->id, id, &id, 1)) == 1;
         meta_yield(pool->meta)) {
        map_insert(folders, MAX(id >> FOLDER_BITS, 1));
        id |= FOLDER_STRIPES - 1;
    }
    return meta_end_and_unlock(pool->meta, rc);
}

/*
 * Whether this stray says that it is a chunk which the database lacks. A rebuild then verifies it.
 */
static bool is_wanted_back(struct pool *pool, struct disk *disk, const char *path,
                           struct chunk_id *id)
{
    struct stripe_row row;

    if (!chunk_parse_name(strrchr(path, '/') + 1, id))
        return false;
    meta_lock(pool->meta);
    int rc = meta_end_and_unlock(pool->meta, stripe_row_get(pool->meta, id->stripe, &row));
    const struct chunk_row *chunk = &row.chunks[id->index];
    return rc == 0 && row.size > 0 && (chunk->disk == disk->id || chunk->state == CHUNK_ABSENT) &&
           check_stated(disk, path, chunk->checksum) == 0;
}

/* It also counts the strays. One that cannot be listed or moved only leaves more to rebuild. */
static void take_back_strays(struct pool *pool, struct disk *disk)
{
    struct chunk_id id = {.pool_seed = pool->roster->pool_seed};
    struct file_name *paths;
    size_t count;
    uint64_t taken = 0;

    (void)strays_list(disk, &paths, &count);
    for (size_t i = 0; i < count && pool->started && !pool->stopping; i++) {
        if (!is_wanted_back(pool, disk, paths[i].text, &id))
            continue;
        reaper_reprieve(pool->store, disk, &id);
        taken += strays_take_back(disk, paths[i].text, chunk_file_name(&id).text) == 0;
    }
    free(paths);
    if (taken == 0)
        return;
    log_line(LOG_NOTICE, "took back %" PRIu64 " chunks that were set aside on %s", taken,
             disk->path);
    (void)strays_list(disk, &paths, &count);
    free(paths);
}

int inventory_run(struct pool *pool, struct disk *disk)
{
    struct inventory inventory = {.pool = pool, .disk = disk};
    unsigned arrival = disk->arrivals;
    struct map folders = {0};

    /* Stripes that were on their way to the disk before it came back must be among those listed. */
    if (arrival > 1)
        (void)fs_sync(pool->fs);
    inventory.first_unwritten = writer_first_unwritten(pool->store);

    take_back_strays(pool, disk);
    int rc = list_folders(&inventory, &folders);
    MAP_EACH (slot, &folders) {
        if (rc == 0)
            rc = pool->stopping ? -EAGAIN : reconcile_folder(&inventory, slot->key);
    }
    map_clear(&folders);
    if (inventory.absent > 0 && !disk->refilling)
        announce(&pool->options->listener, EVENT_DAMAGE, disk->path,
                 "%s lacks %" PRIu64 " of its chunks", disk->path, inventory.absent);
    if (rc < 0)
        return rc;
    if (!pool->stopping)
        disk->is_unproved = false;
    disk->listed_arrival = arrival;
    return inventory.awaits_others;
}
