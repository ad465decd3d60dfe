#include "mirror/pager.h"

#include "disk/label.h"

struct pager {
    uint64_t seed;

    struct lock lock;
    struct map dirty;
    struct map frozen;
    struct map logged;
    uint8_t first_page[PAGE_BYTES]; /* as last frozen */
    uint32_t page_count;
    uint32_t file_pages;
    uint64_t sequence;
    /* By page: the low half of the stamp we last checkpointed, which exposes a lost write. */
    uint32_t *stamps;
    size_t stamp_count;
};

struct pager *pager_new(uint64_t pool_seed)
{
    struct pager *pager = NEW(struct pager);

    lock_init(&pager->lock, RANK_STATE);
    pager->seed = pool_seed;
    return pager;
}

void pager_free(struct pager *pager)
{
    pages_clear(&pager->dirty);
    pages_clear(&pager->frozen);
    pages_clear(&pager->logged);
    free(pager->stamps);
    free(pager);
}

bool pager_accepts(struct pager *pager, uint32_t number, const uint8_t *page)
{
    GUARD(&pager->lock);
    uint32_t written = number < pager->stamp_count ? pager->stamps[number] : 0;
    uint64_t stamp = page_stamp(page);
    return page_is_sound(page, number, pager->seed) && stamp <= pager->sequence &&
           (written == 0 ||
            (generation_of(stamp) == generation_of(pager->sequence) && (uint32_t)stamp >= written));
}

bool pager_read(struct pager *pager, uint32_t number, uint8_t *page)
{
    GUARD(&pager->lock);
    const uint8_t *held = map_pointer(&pager->dirty, number);
    if (!held && number == 1)
        held = pager->first_page;
    if (!held)
        held = map_pointer(&pager->frozen, number);
    if (!held)
        held = map_pointer(&pager->logged, number);
    if (held)
        memcpy(page, held, PAGE_BYTES);
    return held != NULL;
}

void pager_write(struct pager *pager, uint32_t number, const uint8_t *page)
{
    static const uint8_t blank[PAGE_BYTES];

    GUARD(&pager->lock);
    /* SQLite skips free pages, but every page of the file must have a checksum. */
    while (pager->page_count < number)
        pages_put(&pager->dirty, ++pager->page_count, blank);
    pages_put(&pager->dirty, number, page);
}

void pager_truncate(struct pager *pager, uint32_t page_count)
{
    GUARD(&pager->lock);
    for (; pager->page_count > page_count; pager->page_count--) {
        free(map_pointer(&pager->dirty, pager->page_count));
        map_remove(&pager->dirty, pager->page_count);
    }
}

uint64_t pager_size(struct pager *pager)
{
    GUARD(&pager->lock);
    return (uint64_t)pager->page_count * PAGE_BYTES;
}

uint64_t pager_growth(struct pager *pager)
{
    GUARD(&pager->lock);
    return excess(pager->page_count, pager->file_pages) * PAGE_BYTES;
}

uint64_t pager_backlog(struct pager *pager)
{
    GUARD(&pager->lock);
    return (pager->dirty.count + pager->frozen.count) * PAGE_BYTES;
}

void pager_freeze(struct pager *pager)
{
    GUARD(&pager->lock);
    const uint8_t *first = map_pointer(&pager->dirty, 1);
    if (first)
        memcpy(pager->first_page, first, PAGE_BYTES);
    pages_move(&pager->frozen, &pager->dirty);
}

void pager_note_checkpoint(struct pager *pager, uint32_t file_pages)
{
    GUARD(&pager->lock);
    MAP_EACH (slot, &pager->logged) {
        uint64_t stamp = page_stamp(slot->pointer);

        while (pager->stamp_count <= slot->key)
            APPEND(pager->stamps, pager->stamp_count, 0);
        if (generation_of(stamp) == generation_of(pager->sequence))
            pager->stamps[slot->key] = (uint32_t)stamp;
    }
    pager->file_pages = file_pages;
    pages_clear(&pager->logged);
}

uint64_t pager_sequence(struct pager *pager)
{
    GUARD(&pager->lock);
    return pager->sequence;
}

uint32_t pager_file_pages(struct pager *pager)
{
    GUARD(&pager->lock);
    return pager->file_pages;
}

const struct map *pager_frozen(const struct pager *pager)
{
    return &pager->frozen;
}

const struct map *pager_logged(const struct pager *pager)
{
    return &pager->logged;
}

void pager_load(struct pager *pager, const uint8_t *first_page, uint64_t sequence)
{
    GUARD(&pager->lock);
    memcpy(pager->first_page, first_page, PAGE_BYTES);
    pager->sequence = sequence;
    pager->page_count = pager->file_pages = page_count_in(first_page);
}

void pager_merge_logged(struct pager *pager, const struct map *pages)
{
    GUARD(&pager->lock);
    MAP_EACH (slot, pages) {
        const uint8_t *held = map_pointer(&pager->logged, slot->key);

        if (!held || page_stamp(held) < page_stamp(slot->pointer))
            pages_put(&pager->logged, (uint32_t)slot->key, slot->pointer);
    }
}

void pager_refreeze_logged(struct pager *pager)
{
    GUARD(&pager->lock);
    pages_move(&pager->frozen, &pager->logged);
    pager->stamp_count = 0; /* any are of the generation of an earlier try */
}

void pager_stamp_frozen(struct pager *pager, uint64_t sequence, bool starts_a_log)
{
    GUARD(&pager->lock);
    /* A checkpoint that is cut short may tear the first page. */
    if (starts_a_log || !map_find(&pager->logged, 1))
        pages_put(&pager->frozen, 1, pager->first_page);
    MAP_EACH (slot, &pager->frozen)
        page_stamp_and_sum(slot->pointer, (uint32_t)slot->key, sequence, pager->seed);
}

void pager_note_logged(struct pager *pager, uint64_t sequence)
{
    GUARD(&pager->lock);
    pager->sequence = sequence;
    pages_move(&pager->logged, &pager->frozen);
}
