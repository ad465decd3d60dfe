#include "mirror/resilver.h"

#include "members/quorum.h"
#include "mirror/journal.h"
#include "mirror/replay.h"
#include "mirror/siting.h"

#include <fcntl.h>

#define SLICE_PAGES 1024

/* Under the mirrors' `write_lock`. */
struct resilver {
    struct mirrors *mirrors;
    uint32_t copied_pages;   /* to the mirror that is joining */
    uint32_t verified_pages; /* since a mirror became suspect */
    uint64_t tidied_epoch;
};

struct resilver *resilver_new(struct mirrors *mirrors)
{
    struct resilver *resilver = NEW(struct resilver);

    resilver->mirrors = mirrors;
    return resilver;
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
    return (struct slice){done + 1, MIN(SLICE_PAGES, pager_file_pages(mirrors->pager) - done), {0}};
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

        if (copy && pager_accepts(mirrors->pager, slice->first + index, copy->data + at) &&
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
        if (map_find(pager_logged(mirrors->pager), slice->first + i))
            continue;
        struct buffer *best = best_copy(mirrors, slice, i);
        faults->lost += !best;
        if (best && (!copy || memcmp(copy->data + at, best->data + at, PAGE_BYTES) != 0)) {
            file_op_add(op, best, at, page_position(slice->first + i), PAGE_BYTES);
            faults->repairable++;
        }
    }
    if (op->span_count > 0 && !mirrors->options->read_only)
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

void resilver_verify(struct mirrors *mirrors, struct mirror_faults *faults)
{
    *faults = (struct mirror_faults){0};
    /* The logs need no reading: a checkpoint makes them redundant. */
    if (!mirrors->options->read_only)
        journal_compact(mirrors);
    for (uint32_t done = 0;;) {
        GUARD(&mirrors->write_lock);
        if (done >= pager_file_pages(mirrors->pager))
            return;
        done += verify_slice(mirrors, done, faults);
    }
}

static bool verify_suspects(struct resilver *resilver)
{
    struct mirrors *mirrors = resilver->mirrors;
    struct mirror_faults faults = {0};

    if (!mirrors_any_suspect(mirrors))
        return false;
    if (resilver->verified_pages < pager_file_pages(mirrors->pager)) {
        resilver->verified_pages += verify_slice(mirrors, resilver->verified_pages, &faults);
        return true;
    }
    resilver->verified_pages = 0;
    mirrors_clear_suspicion(mirrors);
    return true;
}

static int copy_slice(struct resilver *resilver)
{
    struct mirrors *mirrors = resilver->mirrors;
    struct slice slice = slice_after(mirrors, resilver->copied_pages);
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
    resilver->copied_pages += slice.count;
    slice_free(&slice);
    return rc;
}

static int finish_joining(struct mirrors *mirrors)
{
    struct mirror *joining = &mirrors->joining;
    int rc = journal_checkpoint(mirrors);

    if (rc == 0 && !mirror_is_usable(joining))
        rc = -EIO;
    if (rc == 0)
        rc = file_rename(joining->disk, MIRROR_NEW_DATABASE, MIRROR_DATABASE);
    if (rc == 0)
        rc = journal_prepare_log(mirrors, joining, true);
    if (rc < 0)
        return rc;
    joining->last = pager_sequence(mirrors->pager);
    mirrors_put(mirrors, NULL, joining);
    return mirrors_publish(mirrors);
}

static int join_step(struct resilver *resilver, struct disk *disk)
{
    struct mirrors *mirrors = resilver->mirrors;
    struct mirror *joining = &mirrors->joining;
    int rc;

    if (!joining->database) {
        *joining = (struct mirror){.disk = disk, .arrival = disk->arrivals};
        resilver->copied_pages = 0;
        rc = file_open(disk, MIRROR_NEW_DATABASE, O_RDWR | O_CREAT | O_TRUNC, &joining->database,
                       NULL);
    } else if (resilver->copied_pages < pager_file_pages(mirrors->pager)) {
        rc = copy_slice(resilver);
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
        replay_reattach(mirrors, mirror);
        all_open &= mirror->database != NULL;
    }
    return all_open;
}

/* Removes the files of former mirrors, once there are enough current ones. */
static void tidy(struct resilver *resilver, const struct roster_view *view)
{
    struct mirrors *mirrors = resilver->mirrors;
    static const char *const names[] = {MIRROR_DATABASE, MIRROR_NEW_DATABASE, MIRROR_LOG};
    uint64_t epoch = roster_epoch(mirrors->roster);

    if (resilver->tidied_epoch == epoch)
        return;
    resilver->tidied_epoch = epoch;
    for (unsigned i = 0; i < view->count; i++) {
        const struct member_view *member = &view->members[i];

        if (member->mirror || siting_mirror_on(mirrors, member->disk) ||
            disk_is_avoided(member->disk))
            continue;
        for (size_t j = 0; j < COUNT_OF(names); j++)
            (void)op_finish(file_remove_start(member->disk, names[j]));
    }
}

bool resilver_step(struct resilver *resilver)
{
    struct mirrors *mirrors = resilver->mirrors;
    unsigned wanted = mirrors->roster->shape.parity + 1;
    struct roster_view view;

    GUARD(&mirrors->write_lock);
    bool all_open = check_mirrors(mirrors);
    if (!mirrors->started || quorum_settle(mirrors->roster) < 0)
        return false;
    if (!all_open)
        return mirrors_publish(mirrors) == 0;
    /* A mirror may be back after a label that dropped it had missed its quorum. */
    if (!mirrors_match_label(mirrors) && mirrors_publish(mirrors) < 0)
        return false;
    if (verify_suspects(resilver))
        return true;
    if (mirrors->joining.database)
        return join_step(resilver, mirrors->joining.disk) == 0;

    roster_view(mirrors->roster, &view);
    if (mirrors->count > wanted) {
        mirror_close(mirrors, siting_worst(mirrors, &view));
        return mirrors_publish(mirrors) == 0;
    }
    const struct member_view *candidate = siting_candidate(mirrors, &view);
    if (candidate && (mirrors->count < wanted || siting_would_improve(mirrors, &view, candidate)))
        return join_step(resilver, candidate->disk) == 0;
    if (mirrors->count == wanted)
        tidy(resilver, &view);
    return false;
}

int resilver_create(struct mirrors *mirrors)
{
    struct resilver resilver = {.mirrors = mirrors};
    uint64_t sequence = first_of_generation(quorum_generation(mirrors->roster));

    pager_stamp_frozen(mirrors->pager, sequence, true);
    pager_note_logged(mirrors->pager, sequence);
    mirrors->started = true;
    while (resilver_step(&resilver))
        ;
    return mirrors->count > mirrors->roster->shape.parity ? 0 : -ENOSPC;
}
