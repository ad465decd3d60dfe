/* Keeping r + 1 sound mirrors in the right places. Work is cut into slices to let commits by. */
#include "mirror/mirrors.h"

#include <fcntl.h>
#include <limits.h>

#define SLICE_PAGES 1024
#define RATIONED_DISK_BYTES (128 * MIB)
#define MIRROR_FILES 2

static bool may_hold_mirror(const struct member_view *member)
{
    return member && is_in_service(member) && !member->no_mirror;
}

uint64_t mirror_reserve(uint64_t disk_size)
{
    return MIN(disk_size / 32, 256 * MIB);
}

uint64_t mirror_reserve_basis(const struct room_facts *room)
{
    return MIN(room->reported.total_bytes,
               room_is_rationed(room) ? RATIONED_DISK_BYTES : UINT64_MAX);
}

static uint64_t mirror_bytes(struct mirrors *mirrors)
{
    return mirrors_size(mirrors) + mirrors->roster->options.log_size;
}

/* It is time for its mirror to move, while commits still fit. */
static bool is_cramped(struct mirrors *mirrors, struct disk *disk)
{
    struct room_facts room = room_read(&disk->room);

    return room_free_bytes(&room) <
           mirrors_growth(mirrors) + mirror_reserve(mirror_reserve_basis(&room)) / 4 * 3;
}

/* Whether a new mirror would fit, with this many eighths of the disk's reserve to spare. */
static bool has_room(struct mirrors *mirrors, struct disk *disk, unsigned eighths)
{
    struct room_facts room = room_read(&disk->room);
    uint64_t reserve = mirror_reserve(mirror_reserve_basis(&room));

    return !disk->full && room_free_files(&room) >= MIRROR_FILES &&
           room_free_bytes(&room) >= mirror_bytes(mirrors) + reserve / 8 * eighths;
}

/* A new mirror here would not be cramped for a while. */
static bool is_roomy(struct mirrors *mirrors, struct disk *disk)
{
    return has_room(mirrors, disk, 7);
}

static uint64_t size_of(struct disk *disk)
{
    return room_read(&disk->room).reported.total_bytes;
}

/*
 * How bad a place is for a mirror that has `neighbours` others in its domain. Room comes first,
 * then spreading over domains, and then speed.
 */
static unsigned drawback(const struct disk *disk, unsigned neighbours, bool lacks_room)
{
    return 2 * (neighbours + (lacks_room ? MAX_MIRRORS : 0)) + disk->slow;
}

bool mirrors_lack_room(struct mirrors *mirrors, const struct roster_view *view)
{
    bool cramped = false;

    for (unsigned i = 0; i < view->count; i++) {
        const struct member_view *member = &view->members[i];

        if (!member->mirror && may_hold_mirror(member) && is_roomy(mirrors, member->disk))
            return false;
        cramped |= member->mirror && member->online && is_cramped(mirrors, member->disk);
    }
    return cramped;
}

static struct mirror *mirror_on(struct mirrors *mirrors, const struct disk *disk)
{
    for (unsigned i = 0; i < mirrors->count; i++) {
        if (mirrors->list[i].disk == disk)
            return &mirrors->list[i];
    }
    return NULL;
}

static unsigned mirrors_in_domain(const struct mirrors *mirrors, const struct roster_view *view,
                                  unsigned domain)
{
    unsigned count = 0;

    for (unsigned i = 0; i < mirrors->count; i++) {
        const struct member_view *member = view_find(view, mirrors->list[i].disk->id);

        count += may_hold_mirror(member) && member->domain == domain;
    }
    return count;
}

static unsigned drawback_of_new(struct mirrors *mirrors, const struct roster_view *view,
                                const struct member_view *member)
{
    return drawback(member->disk, mirrors_in_domain(mirrors, view, member->domain),
                    !is_roomy(mirrors, member->disk));
}

const struct member_view *mirrors_candidate(struct mirrors *mirrors, const struct roster_view *view)
{
    const struct member_view *best = NULL;
    unsigned least = 0;

    for (unsigned i = 0; i < view->count; i++) {
        const struct member_view *member = &view->members[i];

        if (!may_hold_mirror(member) || mirror_on(mirrors, member->disk) ||
            !has_room(mirrors, member->disk, 0))
            continue;
        unsigned here = drawback_of_new(mirrors, view, member);
        if (!best || here < least ||
            (here == least && size_of(member->disk) > size_of(best->disk))) {
            best = member;
            least = here;
        }
    }
    return best;
}

/* The mirror that we would soonest do without. Its drawback is UINT_MAX if it may not stay. */
static struct mirror *worst_placed(struct mirrors *mirrors, const struct roster_view *view,
                                   unsigned *most)
{
    struct mirror *worst = NULL;

    *most = 0;
    for (unsigned i = 0; i < mirrors->count; i++) {
        const struct member_view *member = view_find(view, mirrors->list[i].disk->id);
        unsigned here = UINT_MAX;

        if (may_hold_mirror(member))
            here = drawback(member->disk, mirrors_in_domain(mirrors, view, member->domain) - 1,
                            is_cramped(mirrors, member->disk));
        if (here >= *most) {
            worst = &mirrors->list[i];
            *most = here;
        }
    }
    return worst;
}

/* Comparing and copying */

/* The same pages from each mirror. A page that cannot be read is all zeros. */
struct slice {
    uint32_t first;
    uint32_t count;
    struct buffer *copies[MAX_MIRRORS]; /* NULL for a mirror that is not in use */
};

static struct buffer *read_pages(struct handle *database, uint32_t first, uint32_t count)
{
    struct buffer *pages;
    struct buffer *page;
    int rc = file_read_now(database, page_position(first), count * PAGE_BYTES, &pages);

    if (rc == 0 || rc == -ENODEV)
        return pages;
    pages = buffer_new(count * PAGE_BYTES);
    memset(pages->data, 0, count * PAGE_BYTES);
    for (uint32_t i = 0; i < count; i++) {
        rc = file_read_now(database, page_position(first + i), PAGE_BYTES, &page);
        if (rc == 0)
            memcpy(pages->data + i * PAGE_BYTES, page->data, PAGE_BYTES);
        buffer_drop(page);
        if (rc == -ENODATA)
            break;
    }
    return pages;
}

/* Reads past the page cache, to see what the disk itself holds. */
static void read_copy(struct mirrors *mirrors, struct slice *slice, unsigned index)
{
    struct mirror *mirror = &mirrors->list[index];
    struct handle *direct = NULL;

    if (mirror_is_usable(mirror) &&
        file_open(mirror->disk, MIRROR_DATABASE, O_RDONLY | O_DIRECT, &direct, NULL) == 0)
        slice->copies[index] = read_pages(direct, slice->first, slice->count);
    handle_drop(direct);
    if (!slice->copies[index])
        mirror_close(mirrors, mirror);
}

static struct slice slice_after(const struct mirrors *mirrors, uint32_t done)
{
    return (struct slice){done + 1, MIN(SLICE_PAGES, mirrors->file_pages - done), {0}};
}

static void slice_free(struct slice *slice)
{
    for (unsigned i = 0; i < MAX_MIRRORS; i++)
        buffer_drop(slice->copies[i]);
}

/* The copy with the newest sound version of a page, or NULL. */
static struct buffer *best_copy(const struct mirrors *mirrors, const struct slice *slice,
                                uint32_t index)
{
    struct buffer *best = NULL;
    size_t at = index * PAGE_BYTES;

    for (unsigned i = 0; i < mirrors->count; i++) {
        struct buffer *copy = slice->copies[i];

        if (copy && mirrors_accept_page(mirrors, slice->first + index, copy->data + at) &&
            (!best || page_stamp(copy->data + at) > page_stamp(best->data + at)))
            best = copy;
    }
    return best;
}

/* Gives `target` the best version of each page where its own `copy` (may be NULL) differs. */
static int mend(struct mirrors *mirrors, const struct slice *slice, const struct buffer *copy,
                struct mirror *target, struct mirror_faults *faults)
{
    struct file_op *op = file_op_new(sizeof(*op), NULL, target->database);

    faults->lost = 0;
    for (uint32_t i = 0; i < slice->count; i++) {
        size_t at = i * PAGE_BYTES;

        /* The next checkpoint writes these. */
        if (map_find(&mirrors->logged, slice->first + i))
            continue;
        struct buffer *best = best_copy(mirrors, slice, i);
        faults->lost += !best;
        if (best && (!copy || memcmp(copy->data + at, best->data + at, PAGE_BYTES) != 0)) {
            file_op_add(op, best, at, page_position(slice->first + i), PAGE_BYTES);
            faults->repairable++;
        }
    }
    if (op->span_count > 0 && !mirrors->roster->options.read_only)
        return op_finish(file_write(op));
    op_drop(&op->op);
    return 0;
}

/* Returns the number of pages that it covered. */
static uint32_t verify_slice(struct mirrors *mirrors, uint32_t done, struct mirror_faults *faults)
{
    struct slice slice = slice_after(mirrors, done);
    uint64_t lost = 0;

    for (unsigned i = 0; i < mirrors->count; i++)
        read_copy(mirrors, &slice, i);
    for (unsigned i = 0; i < mirrors->count; i++) {
        struct mirror *mirror = &mirrors->list[i];
        struct mirror_faults found = {0};

        if (!slice.copies[i])
            continue;
        if (mend(mirrors, &slice, slice.copies[i], mirror, &found) < 0)
            mirror_close(mirrors, mirror);
        if (found.repairable > 0)
            log_line(LOG_WARNING,
                     "%s: %" PRIu64 " metadata pages are damaged; other disks have them",
                     mirror->disk->path, found.repairable);
        mirror->disk->checksum_errors += found.repairable;
        faults->repairable += found.repairable;
        lost = found.lost;
    }
    faults->lost += lost;
    slice_free(&slice);
    return slice.count;
}

void mirrors_verify(struct mirrors *mirrors, struct mirror_faults *faults)
{
    *faults = (struct mirror_faults){0};
    /* The logs need no reading: a checkpoint makes them redundant. */
    if (!mirrors->roster->options.read_only)
        mirrors_compact(mirrors);
    for (uint32_t done = 0;;) {
        GUARD(&mirrors->write_lock);
        if (done >= mirrors->file_pages)
            return;
        done += verify_slice(mirrors, done, faults);
    }
}

static bool verify_suspects(struct mirrors *mirrors)
{
    struct mirror_faults faults = {0};
    bool any = false;

    pthread_mutex_lock(&mirrors->lock);
    for (unsigned i = 0; i < mirrors->count; i++)
        any |= mirrors->list[i].suspect;
    pthread_mutex_unlock(&mirrors->lock);
    if (!any)
        return false;
    if (mirrors->verified_pages < mirrors->file_pages) {
        mirrors->verified_pages += verify_slice(mirrors, mirrors->verified_pages, &faults);
        return true;
    }
    GUARD(&mirrors->lock);
    mirrors->verified_pages = 0;
    for (unsigned i = 0; i < mirrors->count; i++)
        mirrors->list[i].suspect = false;
    return true;
}

static int copy_slice(struct mirrors *mirrors)
{
    struct slice slice = slice_after(mirrors, mirrors->copied_pages);
    struct mirror_faults faults = {.lost = 1};
    int rc = -EIO;

    for (unsigned i = 0; i < mirrors->count && faults.lost > 0; i++) {
        read_copy(mirrors, &slice, i);
        if (slice.copies[i])
            rc = mend(mirrors, &slice, NULL, &mirrors->joining, &faults);
    }
    /* A page is copied as lost only if every mirror was there to say so. */
    for (unsigned i = 0; i < mirrors->count && faults.lost > 0; i++)
        rc = slice.copies[i] ? rc : -EIO;
    mirrors->copied_pages += slice.count;
    slice_free(&slice);
    return rc;
}

static int finish_joining(struct mirrors *mirrors)
{
    struct mirror *joining = &mirrors->joining;
    int rc = mirrors_checkpoint(mirrors);

    if (rc == 0 && !mirror_is_usable(joining))
        rc = -EIO;
    if (rc == 0)
        rc = file_rename(joining->disk, MIRROR_NEW_DATABASE, MIRROR_DATABASE);
    if (rc == 0)
        rc = mirror_prepare_log(mirrors, joining, true);
    if (rc < 0)
        return rc;
    joining->last = mirrors->sequence;
    pthread_mutex_lock(&mirrors->lock);
    mirrors->list[mirrors->count++] = *joining;
    pthread_mutex_unlock(&mirrors->lock);
    *joining = (struct mirror){0};
    return mirrors_publish(mirrors);
}

static int join_step(struct mirrors *mirrors, struct disk *disk)
{
    struct mirror *joining = &mirrors->joining;
    int rc;

    if (!joining->database) {
        *joining = (struct mirror){.disk = disk, .arrival = disk->arrivals};
        mirrors->copied_pages = 0;
        rc = file_open(disk, MIRROR_NEW_DATABASE, O_RDWR | O_CREAT | O_TRUNC, &joining->database,
                       NULL);
    } else if (mirrors->copied_pages < mirrors->file_pages) {
        rc = copy_slice(mirrors);
    } else {
        rc = finish_joining(mirrors);
    }
    if (rc < 0)
        mirror_close(mirrors, joining);
    return rc;
}

/* Deciding */

static bool is_in_place(struct handle *file, const char *name, uint64_t least_size)
{
    if (!file)
        return true;
    struct file_op *check = file_check_start(file, name);
    int rc = op_wait_briefly(&check->op);
    bool in_place = rc == -EAGAIN || (rc == 0 && check->size >= least_size);

    op_drop(&check->op);
    return in_place;
}

/* Notices files that were removed, replaced or cut short under us, and mirrors that are back. */
static bool check_mirrors(struct mirrors *mirrors)
{
    bool all_open = true;

    for (unsigned i = 0; i < mirrors->count; i++) {
        struct mirror *mirror = &mirrors->list[i];

        if (mirror_is_usable(mirror) && !disk_is_avoided(mirror->disk) &&
            !(is_in_place(mirror->database, MIRROR_DATABASE, 0) &&
              is_in_place(mirror->log, MIRROR_LOG, mirror->log_end)))
            mirror_close(mirrors, mirror);
        mirrors_reattach(mirrors, mirror);
        all_open &= mirror->database != NULL;
    }
    return all_open;
}

/* Removes the files of former mirrors, once there are enough current ones. */
static void tidy(struct mirrors *mirrors, const struct roster_view *view)
{
    static const char *const names[] = {MIRROR_DATABASE, MIRROR_NEW_DATABASE, MIRROR_LOG};
    uint64_t epoch = roster_epoch(mirrors->roster);

    if (mirrors->tidied_epoch == epoch)
        return;
    mirrors->tidied_epoch = epoch;
    for (unsigned i = 0; i < view->count; i++) {
        const struct member_view *member = &view->members[i];

        if (member->mirror || mirror_on(mirrors, member->disk) || disk_is_avoided(member->disk))
            continue;
        for (size_t j = 0; j < COUNT_OF(names); j++)
            (void)op_finish(file_remove_start(member->disk, names[j]));
    }
}

bool mirrors_upkeep(struct mirrors *mirrors)
{
    unsigned wanted = mirrors->roster->shape.parity + 1;
    struct roster_view view;
    unsigned most;

    GUARD(&mirrors->write_lock);
    bool all_open = check_mirrors(mirrors);
    if (!mirrors->started || roster_settle(mirrors->roster) < 0)
        return false;
    if (!all_open)
        return mirrors_publish(mirrors) == 0;
    /* A mirror may be back after a label that dropped it had missed its quorum. */
    if (!mirrors_match_label(mirrors) && mirrors_publish(mirrors) < 0)
        return false;
    if (verify_suspects(mirrors))
        return true;
    if (mirrors->joining.database)
        return join_step(mirrors, mirrors->joining.disk) == 0;

    roster_view(mirrors->roster, &view);
    struct mirror *worst = worst_placed(mirrors, &view, &most);
    if (mirrors->count > wanted) {
        mirror_close(mirrors, worst);
        return mirrors_publish(mirrors) == 0;
    }
    const struct member_view *candidate = mirrors_candidate(mirrors, &view);
    bool better = candidate && is_roomy(mirrors, candidate->disk) &&
                  drawback_of_new(mirrors, &view, candidate) < most;
    if (better || (candidate && (mirrors->count < wanted || most == UINT_MAX)))
        return join_step(mirrors, candidate->disk) == 0;
    if (mirrors->count == wanted)
        tidy(mirrors, &view);
    return false;
}

int mirrors_create(struct mirrors *mirrors)
{
    mirrors->sequence = first_of_generation(mirrors->roster->generation);
    MAP_EACH (slot, &mirrors->frozen)
        page_stamp_and_sum(slot->pointer, (uint32_t)slot->key, mirrors->sequence, mirrors->seed);
    pages_move(&mirrors->logged, &mirrors->frozen);
    mirrors->started = true;
    while (mirrors_upkeep(mirrors))
        ;
    return mirrors->count > mirrors->roster->shape.parity ? 0 : -ENOSPC;
}
