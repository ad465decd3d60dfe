#include "stripe/finds.h"

#include "disk/directory.h"

#include <fcntl.h>

struct find {
    struct disk *disk;
    struct chunk_facts facts; /* only the id, unless it is sound */
    bool is_sound;
};

struct finds {
    struct find *items;
    size_t count;
};

static int compare_finds(const void *a, const void *b)
{
    return compare_u64(&((const struct find *)a)->facts.id.stripe,
                       &((const struct find *)b)->facts.id.stripe);
}

/* Adds the files of the stripes from `first` to `last`, which share a folder. */
static int list_files(struct disk *disk, uint64_t first, uint64_t last, struct finds *finds)
{
    struct file_name *names;
    size_t count;
    int rc = file_list(disk, chunk_folder_name(disk->pool_seed, first >> FOLDER_BITS).text, &names,
                       &count);

    for (size_t i = 0; i < count; i++) {
        struct find find = {.disk = disk, .facts.id.pool_seed = disk->pool_seed};

        if (chunk_parse_name(names[i].text, &find.facts.id) && find.facts.id.stripe >= first &&
            find.facts.id.stripe <= last)
            APPEND(finds->items, finds->count, find);
    }
    free(names);
    return rc;
}

static int parse_start(struct handle *file, size_t length, struct chunk_facts *facts)
{
    struct buffer *bytes;

    if (file_read_now(file, 0, length, &bytes) < 0)
        return -EIO;
    int rc = chunk_header_parse(bytes->data, length, facts);
    buffer_drop(bytes);
    return rc;
}

static void read_header(struct find *find)
{
    const struct chunk_id *id = &find->facts.id;
    struct chunk_facts facts;
    struct handle *file;
    int rc = file_open(find->disk, chunk_file_name(id).text, O_RDONLY | O_NONBLOCK, &file, NULL);

    if (rc < 0)
        return;
    rc = parse_start(file, BLOCK_BYTES, &facts);
    if (rc == -ENODATA)
        rc = parse_start(file, chunk_header_size(&facts.geometry), &facts);
    handle_drop(file);
    find->is_sound = rc == 0 && facts.id.pool_seed == id->pool_seed &&
                     facts.id.stripe == id->stripe && facts.id.index == id->index;
    if (find->is_sound)
        find->facts = facts;
}

static bool has_geometry(const struct find *find, const struct geometry *geometry)
{
    return find->is_sound && geometry_equal(&find->facts.geometry, geometry);
}

/* NULL if no header is sound. */
static const struct geometry *commonest_geometry(const struct find finds[], size_t count)
{
    const struct geometry *best = NULL;
    size_t most = 0;

    for (size_t i = 0; i < count; i++) {
        size_t votes = 0;

        for (size_t j = 0; j < count; j++)
            votes += has_geometry(&finds[j], &finds[i].facts.geometry);
        if (votes > most)
            best = &finds[i].facts.geometry;
        most = MAX(most, votes);
    }
    return best;
}

/* Reads the headers of one stripe's files. */
static int describe(struct find finds[], size_t count, struct found_stripe *stripe)
{
    uint64_t disputed = 0;

    for (size_t i = 0; i < count; i++)
        read_header(&finds[i]);
    const struct geometry *geometry = commonest_geometry(finds, count);
    if (!geometry)
        return -ENOENT;
    *stripe = (struct found_stripe){
        .row = {.id = finds->facts.id.stripe,
                .size = geometry_data_size(geometry),
                .kind = geometry->code.kind,
                .digits = geometry->code.digits,
                .row_size = geometry->row_size},
        .geometry = *geometry,
    };
    for (unsigned i = 0; i < geometry_chunks(geometry); i++)
        stripe->row.chunks[i].state = CHUNK_ABSENT;
    for (const struct find *find = finds; find < finds + count; find++) {
        struct chunk_row *chunk = &stripe->row.chunks[find->facts.id.index];

        if (!has_geometry(find, geometry))
            continue;
        if (chunk->state == CHUNK_SOUND && chunk->checksum != find->facts.checksum)
            disputed |= BIT(find->facts.id.index);
        *chunk = disputed & BIT(find->facts.id.index)
                     ? (struct chunk_row){.state = CHUNK_ABSENT}
                     : (struct chunk_row){find->disk->id, CHUNK_SOUND, find->facts.checksum};
    }
    return 0;
}

static int list_on_all(struct disk *const disks[], size_t count, uint64_t first, uint64_t last,
                       struct finds *finds)
{
    int rc = 0;

    for (size_t i = 0; i < count && rc == 0; i++)
        rc = disk_is_online(disks[i]) ? list_files(disks[i], first, last, finds) : 0;
    if (finds->count > 0)
        qsort(finds->items, finds->count, sizeof(*finds->items), compare_finds);
    return rc;
}

int finds_get_stripe(struct disk *const disks[], size_t count, uint64_t id,
                     struct found_stripe *stripe)
{
    struct finds finds = {0};
    int rc = list_on_all(disks, count, id, id, &finds);

    if (rc == 0)
        rc = describe(finds.items, finds.count, stripe);
    free(finds.items);
    return rc;
}

/* Gives them in ascending order, each once for every disk that has it. */
static int list_folders(struct disk *const disks[], size_t count, uint64_t **folders, size_t *found)
{
    int rc = 0;

    for (size_t i = 0; i < count && rc == 0; i++) {
        struct file_name *names = NULL;
        size_t name_count = 0;

        if (disk_is_online(disks[i]))
            rc = file_list(disks[i], chunk_folder(disks[i]->pool_seed).name, &names, &name_count);
        for (size_t j = 0; j < name_count; j++) {
            uint64_t folder = strtoull(names[j].text, NULL, 16);

            if (folder <= UINT64_MAX >> FOLDER_BITS)
                APPEND(*folders, *found, folder);
        }
        free(names);
    }
    if (*found > 0)
        qsort(*folders, *found, sizeof(**folders), compare_u64);
    return rc;
}

int finds_each_stripe(struct disk *const disks[], size_t count,
                      int (*visit)(void *context, const struct found_stripe *stripe), void *context)
{
    uint64_t *folders = NULL;
    size_t folder_count = 0;
    int rc = list_folders(disks, count, &folders, &folder_count);

    for (size_t i = 0; i < folder_count && rc == 0; i++) {
        uint64_t first = folders[i] << FOLDER_BITS;
        struct finds finds = {0};

        if (i > 0 && folders[i] == folders[i - 1])
            continue;
        rc = list_on_all(disks, count, first, first + BIT(FOLDER_BITS) - 1, &finds);
        for (size_t start = 0, end = 0; start < finds.count && rc == 0; start = end) {
            struct found_stripe stripe;

            while (end < finds.count && compare_finds(&finds.items[start], &finds.items[end]) == 0)
                end++;
            if (describe(finds.items + start, end - start, &stripe) == 0)
                rc = visit(context, &stripe);
        }
        free(finds.items);
    }
    free(folders);
    return rc;
}
