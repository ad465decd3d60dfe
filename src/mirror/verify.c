#include "mirror/verify.h"

#include "mirror/journal.h"

/* What a slice should hold. */
struct truth {
    struct page_slice slice;
    struct buffer *pages;
    bool known[SLICE_PAGES];
    unsigned lost;
    unsigned unavailable;
};

static void truth_free(struct truth *truth)
{
    slice_free(&truth->slice);
    buffer_drop(truth->pages);
}

/* The next checkpoint writes a page that is logged, so the files may lack it. */
static bool is_open_question(struct mirrors *mirrors, const struct truth *truth, uint32_t index)
{
    return !truth->known[index] &&
           !map_find(pager_logged(mirrors->pager), truth->slice.first + index);
}

/* Returns whether any page is still wanted. */
static bool learn_from(struct mirrors *mirrors, struct truth *truth, const struct buffer *copy)
{
    bool wanted = false;

    for (uint32_t i = 0; i < truth->slice.count; i++) {
        if (!is_open_question(mirrors, truth, i))
            continue;
        truth->known[i] =
            copy && pager_accepts(mirrors->pager, truth->slice.first + i, slice_page(copy, i));
        if (truth->known[i])
            memcpy(truth->pages->data + i * PAGE_BYTES, slice_page(copy, i), PAGE_BYTES);
        wanted |= !truth->known[i];
    }
    return wanted;
}

/* Reads every mirror, or unless `all` only as many as it takes. */
static void find_truth(struct mirrors *mirrors, uint32_t done, bool all, struct truth *truth)
{
    bool wanted = true;

    lock_assert_held(&mirrors->write_lock);
    *truth = (struct truth){.slice = slice_after(done, pager_file_pages(mirrors->pager))};
    truth->pages = buffer_new(truth->slice.count * PAGE_BYTES);
    for (unsigned i = 0; i < mirrors->count && (all || wanted); i++) {
        slice_read_copy(mirrors, &truth->slice, i);
        wanted = learn_from(mirrors, truth, truth->slice.copies[i]);
    }
    for (uint32_t i = 0; i < truth->slice.count && wanted; i++) {
        if (!is_open_question(mirrors, truth, i))
            continue;
        int rc = mirrors_fetch_page(mirrors, truth->slice.first + i,
                                    truth->pages->data + i * PAGE_BYTES);
        truth->known[i] = rc == 0;
        truth->lost += rc == -EBADMSG;
        truth->unavailable += rc == -EIO;
    }
}

static bool differs(const struct truth *truth, const struct buffer *copy, uint32_t index)
{
    return truth->known[index] &&
           (!copy ||
            memcmp(slice_page(copy, index), slice_page(truth->pages, index), PAGE_BYTES) != 0);
}

static unsigned count_differences(const struct truth *truth, const struct buffer *copy)
{
    unsigned count = 0;

    for (uint32_t i = 0; i < truth->slice.count; i++)
        count += differs(truth, copy, i);
    return count;
}

/* Writes the pages in which its `copy`, which may be NULL, differs; and reads them back. */
static int correct(const struct truth *truth, const struct buffer *copy, struct mirror *mirror,
                   const char *name)
{
    struct file_op *op = file_op_new(sizeof(*op), NULL, mirror->files[MIRROR_PART_DATABASE]);

    for (uint32_t i = 0; i < truth->slice.count; i++) {
        if (differs(truth, copy, i))
            file_op_add(op, truth->pages, i * PAGE_BYTES, page_position(truth->slice.first + i),
                        PAGE_BYTES);
    }
    int rc = op_finish(file_write(op));
    if (rc < 0)
        return rc;
    struct buffer *written = slice_read_file(&truth->slice, mirror->disk, name);
    rc = written && count_differences(truth, written) == 0 ? 0 : -EIO;
    if (written && rc < 0)
        disk_set_offline(mirror->disk, DISK_FAILED, "it does not give back what was written");
    buffer_drop(written);
    return rc;
}

static unsigned verify_pages(struct mirrors *mirrors, const struct truth *truth, unsigned index)
{
    struct mirror *mirror = &mirrors->list[index];
    const struct buffer *copy = truth->slice.copies[index];
    unsigned wrong = count_differences(truth, copy);

    if (wrong == 0 || mirrors->options->read_only)
        return wrong;
    (void)mirror_check_file(mirrors, mirror, MIRROR_PART_DATABASE);
    if (correct(truth, copy, mirror, MIRROR_DATABASE) < 0)
        mirror_close(mirrors, mirror);
    mirror_note_own_change(mirrors, mirror, MIRROR_PART_DATABASE);
    return wrong;
}

/* Returns whether it was wrong. The sums beyond the last page mean nothing. */
static bool verify_map_block(struct mirrors *mirrors, const struct page_slice *slice,
                             struct mirror *mirror)
{
    uint32_t block = map_block_of(slice->first);
    uint8_t expected[BLOCK_BYTES];

    if (!mirror_is_usable(mirror) || pager_state(mirrors->pager).history == 0)
        return false;
    if (!mirror->files[MIRROR_PART_MAP])
        return true;
    struct buffer *found =
        read_blocks(mirror->files[MIRROR_PART_MAP], map_block_position(block), 1);
    bool wrong = false;
    page_map_encode(pager_map(mirrors->pager), block, expected);
    for (uint32_t i = 0; i < slice->count && found; i++) {
        size_t at = i * sizeof(uint64_t);

        wrong |= load64(found->data + at) != load64(expected + at) &&
                 !map_find(pager_logged(mirrors->pager), slice->first + i);
    }
    buffer_drop(found);
    if (wrong && !mirrors->options->read_only && journal_write_map(mirrors, mirror, block, 1) < 0)
        mirror_close(mirrors, mirror);
    return wrong;
}

uint32_t verify_slice(struct mirrors *mirrors, uint32_t done, struct mirror_faults *faults)
{
    struct truth truth;

    find_truth(mirrors, done, true, &truth);
    for (unsigned i = 0; i < mirrors->count; i++) {
        struct mirror *mirror = &mirrors->list[i];

        if (!truth.slice.copies[i])
            continue;
        unsigned wrong = verify_pages(mirrors, &truth, i);
        wrong += verify_map_block(mirrors, &truth.slice, mirror);
        if (wrong > 0)
            log_line(LOG_WARNING, "%s: %u metadata pages are damaged; other disks have them",
                     mirror->disk->path, wrong);
        mirror->disk->checksum_errors += wrong;
        faults->repairable += wrong;
    }
    faults->lost += truth.lost + truth.unavailable;
    truth_free(&truth);
    return truth.slice.count;
}

void verify_mirrors(struct mirrors *mirrors, struct mirror_faults *faults)
{
    *faults = (struct mirror_faults){0};
    /* The logs need no reading: a checkpoint makes them redundant. */
    journal_compact(mirrors);
    for (uint32_t done = 0;; done += SLICE_PAGES) {
        GUARD(&mirrors->write_lock);
        if (done >= pager_file_pages(mirrors->pager))
            return;
        verify_slice(mirrors, done, faults);
    }
}

int verify_copy_slice(struct mirrors *mirrors, uint32_t done)
{
    struct truth truth;

    find_truth(mirrors, done, false, &truth);
    int rc = truth.unavailable > 0 ? -EIO
                                   : correct(&truth, NULL, &mirrors->joining, MIRROR_NEW_DATABASE);
    truth_free(&truth);
    return rc < 0 ? rc : (int)truth.slice.count;
}

void verify_seek_lost(struct mirrors *mirrors)
{
    size_t count;
    uint32_t *lost = mirrors_list_lost(mirrors, &count);

    for (size_t i = 0; i < count; i++) {
        struct truth truth = {.slice = {.first = lost[i], .count = 1},
                              .pages = buffer_new(PAGE_BYTES)};

        truth.known[0] = mirrors_fetch_page(mirrors, lost[i], truth.pages->data) == 0;
        if (truth.known[0]) {
            for (unsigned j = 0; j < mirrors->count; j++) {
                if (mirror_is_usable(&mirrors->list[j]))
                    verify_pages(mirrors, &truth, j);
            }
        }
        truth_free(&truth);
    }
    free(lost);
}
