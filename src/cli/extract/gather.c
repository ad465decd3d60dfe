#include "cli/extract/gather.h"

#include "cli/extract/destination.h"
#include "disk/label.h"
#include "meta/inodes.h"

#include <stdio.h>
#include <unistd.h>

struct history {
    uint64_t newest_tag;
    struct origin oldest; /* of the stripes so far */
    bool is_set_aside;    /* its newest stripe was */
};

struct gathering {
    struct catalog *catalog;
    int scratch;
    struct history *histories;
    size_t history_count;
};

/* What is known of each inode of a summary. */
struct mention {
    bool is_parent;
    unsigned depth;
    uint64_t folder; /* its own id, if it is a parent */
};

struct work {
    struct gathering *gathering;
    const struct yield *yield;
    struct mention *mentions; /* by number */

    /* The file in hand. */
    size_t number;
    struct catalog_item file;
    int fd; /* or why it could not be opened */
};

struct gathering *gathering_new(struct catalog *catalog, int scratch)
{
    struct gathering *gathering = NEW(struct gathering);

    *gathering = (struct gathering){.catalog = catalog, .scratch = scratch};
    return gathering;
}

void gathering_free(struct gathering *gathering)
{
    free(gathering->histories);
    free(gathering);
}

/* Names and attributes */

static void take_attributes(struct catalog_item *item, const struct summary_inode *inode)
{
    item->mode = inode->mode;
    item->uid = inode->uid;
    item->gid = inode->gid;
    item->mtime = inode->mtime;
    item->mtime_ns = inode->mtime_ns;
}

/* What has no usable name is called by its inode, and is nowhere. Returns its depth. */
static unsigned take_name(const struct work *work, struct catalog_item *item,
                          const struct summary_inode *inode)
{
    const struct mention *parent = &work->mentions[inode->parent];

    if (inode->parent == 0 || parent->depth >= MAX_DEPTH ||
        !name_is_harmless(inode->name, inode->name_length)) {
        item->folder = CATALOG_NOWHERE;
        snprintf(item->name, sizeof(item->name), "%s", number_name(inode->id).text);
        return 1;
    }
    item->folder = parent->folder;
    snprintf(item->name, sizeof(item->name), "%.*s", (int)inode->name_length, inode->name);
    return parent->depth + 1;
}

static void enter_folders(struct work *work)
{
    const struct summary *summary = work->yield->summary;

    for (size_t i = 0; i < summary->inode_count; i++)
        work->mentions[summary->inodes[i].parent].is_parent = true;
    for (size_t i = 0; i < summary->inode_count; i++) {
        struct mention *mention = &work->mentions[i + 1];
        struct catalog_item folder = {.id = CATALOG_TOP};

        if (mention->is_parent && summary->inodes[i].id != ROOT_INODE) {
            mention->depth = take_name(work, &folder, &summary->inodes[i]);
            take_attributes(&folder, &summary->inodes[i]);
            catalog_add_folder(work->gathering->catalog, &folder);
        }
        mention->folder = folder.id;
    }
}

/* Fills in what no newer stripe has said. */
static void learn_of_file(struct work *work, const struct summary_inode *inode)
{
    struct catalog_item *file = &work->file;

    if (file->folder == CATALOG_NOWHERE)
        take_name(work, file, inode);
    if (file->mode == 0)
        take_attributes(file, inode);
    if (file->id == 0)
        file->holes = inode->size == SIZE_UNKNOWN ? 0 : inode->holes;
    if (file->least_size == SIZE_UNKNOWN && inode->size != SIZE_UNKNOWN)
        file->size = MAX(file->size, inode->size);
    file->least_size = MIN(file->least_size, inode->size);
}

static void put_down_file(struct work *work)
{
    if (work->file.id != 0)
        catalog_put_file(work->gathering->catalog, &work->file);
    if (work->file.id != 0 && work->fd >= 0)
        close(work->fd);
    work->file.id = 0;
    work->number = 0;
}

/* Leaves the file's id 0 if this history has no such file, and may not add it. */
static void take_up_file(struct work *work, size_t number, size_t history, bool may_add)
{
    const struct summary_inode *inode = &work->yield->summary->inodes[number - 1];
    struct catalog *catalog = work->gathering->catalog;

    put_down_file(work);
    work->number = number;
    work->file =
        (struct catalog_item){.inode = inode->id, .history = history, .least_size = SIZE_UNKNOWN};
    if (!catalog_get_file(catalog, inode->id, history, &work->file) && !may_add)
        return;
    learn_of_file(work, inode);
    if (work->file.id == 0)
        catalog_put_file(catalog, &work->file);
    if (work->file.id == 0)
        return;
    work->fd = openat(work->gathering->scratch, number_name(work->file.id).text,
                      O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, S_IRUSR | S_IWUSR);
    work->fd = work->fd < 0 ? -errno : work->fd;
}

/* Bytes */

/* Deals with as much from `start` on as is all proven or all lost, and returns where that ends. */
static uint64_t copy_piece(struct work *work, const struct summary_extent *extent, uint64_t start,
                           uint64_t end)
{
    struct catalog_piece piece = {start, end, PIECE_LOST};

    if (extent->position != POSITION_LATER) {
        const bool *proven = work->yield->proven;
        size_t position = (size_t)(extent->position + (start - extent->start));
        size_t first = position / BLOCK_BYTES;
        size_t last = (size_t)((position + (end - start) - 1) / BLOCK_BYTES);
        size_t next = first + 1;

        while (next <= last && proven[next] == proven[first])
            next++;
        piece.end = MIN(end, start + (next * BLOCK_BYTES - position));
        if (proven[first])
            piece.error = work->fd < 0 ? work->fd
                                       : write_all(work->fd, work->yield->data + position,
                                                   (size_t)(piece.end - start), start);
    }
    catalog_add_piece(work->gathering->catalog, work->file.id, &piece);
    return piece.end;
}

static void copy_extent(struct work *work, const struct summary_extent *extent)
{
    uint64_t end = MIN(extent->start + extent->length, work->file.least_size);

    for (uint64_t at = extent->start; at < end;) {
        struct catalog_piece newer =
            catalog_next_piece(work->gathering->catalog, work->file.id, at);

        at = newer.start <= at ? newer.end : copy_piece(work, extent, at, MIN(newer.start, end));
        work->file.size = MAX(work->file.size, MIN(at, end));
    }
}

static void gather_for(struct work *work, size_t history, bool may_add)
{
    const struct summary *summary = work->yield->summary;

    for (size_t i = summary->extent_count; i-- > 0;) {
        if (summary->extents[i].inode != work->number)
            take_up_file(work, summary->extents[i].inode, history, may_add);
        if (work->file.id != 0)
            copy_extent(work, &summary->extents[i]);
    }
    put_down_file(work);
}

/* Histories */

/* If the generations between them have left no stripe, there is no telling, and it is assumed. */
static bool leads_to(const struct yield *yield, const struct origin *later)
{
    uint64_t tag = yield->summary->origin.tag;

    if (tag == later->tag)
        return true;
    return yield->stripe <= later->previous &&
           (generation_of(yield->stripe) < generation_of(later->previous) ||
            later->previous_tag == 0 || later->previous_tag == tag);
}

void gather_stripe(struct gathering *gathering, const struct yield *yield, enum stripe_use use)
{
    const struct summary *summary = yield->summary;
    struct work work = {gathering, yield,
                        .mentions =
                            must_alloc((summary->inode_count + 1) * sizeof(struct mention))};
    bool is_set_aside = use == STRIPE_SET_ASIDE;
    bool is_taken = false;

    enter_folders(&work);
    for (size_t i = 0; i < gathering->history_count || !is_taken; i++) {
        if (i == gathering->history_count)
            APPEND(gathering->histories, gathering->history_count,
                   ((struct history){summary->origin.tag, summary->origin, is_set_aside}));
        struct history *history = &gathering->histories[i];
        if (!leads_to(yield, &history->oldest) || (is_set_aside && !history->is_set_aside))
            continue;
        /* A stripe that is in place only fills out the files of a history that was set aside. */
        bool is_home = history->is_set_aside == is_set_aside;
        /* Older generations may be those of any history, and so say nothing for this one. */
        if (use == STRIPE_IN_USE && is_home && history->newest_tag == summary->origin.tag)
            catalog_favour_history(gathering->catalog, i);
        history->oldest = summary->origin;
        gather_for(&work, i, is_home && !is_taken);
        is_taken |= is_home;
    }
    free(work.mentions);
}
