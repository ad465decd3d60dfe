#include "mirror/pager.h"

#include "util/lock.h"

/* Only pages that their fetcher turned out not to need are left to pile up. */
#define MAX_FETCHED 256

struct pager {
    uint64_t seed;

    struct lock lock;
    struct map dirty;
    struct map frozen;
    struct map logged;
    struct map fetched;
    uint32_t page_count;   /* with the dirty pages */
    uint32_t frozen_count; /* without them */
    uint32_t file_pages;
    uint32_t longest; /* that a database file may be, in pages */
    struct state state;
    struct page_map map;

    /* Whether those pages give a chunk a new place, and the last record that did. */
    bool dirty_places_chunks;
    bool frozen_places_chunks;
    uint64_t placing_sequence;

    /* As last frozen. Each log starts with it, so that its stamp dates the database file. */
    uint8_t first_page[PAGE_BYTES];
    bool has_first_page;
    uint64_t first_page_stamp; /* in `state` */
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
    pages_clear(&pager->fetched);
    page_map_free(&pager->map);
    free(pager);
}

static bool accepts(const struct pager *pager, uint32_t number, const uint8_t *page)
{
    if (number == 0 || number > pager->map.count || !page_is_sound(page, number, pager->seed))
        return false;
    uint64_t sum = page_map_get(&pager->map, number);
    return sum == SUM_UNKNOWN ? page_stamp(page) <= pager->state.sequence : sum == page_sum(page);
}

bool pager_accepts(struct pager *pager, uint32_t number, const uint8_t *page)
{
    GUARD(&pager->lock);
    return accepts(pager, number, page);
}

bool pager_proves(struct pager *pager, uint32_t number, const uint8_t *page)
{
    GUARD(&pager->lock);
    return accepts(pager, number, page) && page_map_get(&pager->map, number) != SUM_UNKNOWN;
}

bool pager_read(struct pager *pager, uint32_t number, uint8_t *page)
{
    GUARD(&pager->lock);
    const uint8_t *held = map_pointer(&pager->dirty, number);
    if (!held && number == 1 && pager->has_first_page)
        held = pager->first_page;
    if (!held)
        held = map_pointer(&pager->frozen, number);
    if (!held)
        held = map_pointer(&pager->logged, number);
    if (held)
        memcpy(page, held, PAGE_BYTES);
    return held != NULL;
}

void pager_keep_fetched(struct pager *pager, uint32_t number, const uint8_t *page)
{
    GUARD(&pager->lock);
    if (pager->fetched.count == MAX_FETCHED)
        pages_clear(&pager->fetched);
    if (page)
        pages_put(&pager->fetched, number, page);
    else
        map_insert(&pager->fetched, number);
}

int pager_take_fetched(struct pager *pager, uint32_t number, uint8_t *page)
{
    GUARD(&pager->lock);
    const struct map_slot *slot = map_find(&pager->fetched, number);
    if (!slot)
        return -ENOENT;
    uint8_t *fetched = slot->pointer;
    uint64_t sum = number <= pager->map.count ? page_map_get(&pager->map, number) : SUM_UNKNOWN;
    /* Its bytes were verified against its own checksum when it was read. */
    int rc = !fetched || sum == SUM_UNKNOWN ? -EIO : sum == page_sum(fetched) ? 0 : -ENOENT;

    if (rc == 0)
        memcpy(page, fetched, PAGE_BYTES);
    map_remove(&pager->fetched, number);
    free(fetched);
    return rc;
}

void pager_write(struct pager *pager, uint32_t number, const uint8_t *page)
{
    static const uint8_t blank[PAGE_BYTES];

    GUARD(&pager->lock);
    /* SQLite skips free pages, but every page of the file must have a checksum. */
    while (pager->page_count < number)
        pages_put(&pager->dirty, ++pager->page_count, blank);
    pages_put(&pager->dirty, number, page);
    pager->longest = MAX(pager->longest, number);
}

void pager_truncate(struct pager *pager, uint32_t page_count)
{
    GUARD(&pager->lock);
    for (; pager->page_count > page_count; pager->page_count--) {
        free(map_pointer(&pager->dirty, pager->page_count));
        map_remove(&pager->dirty, pager->page_count);
    }
}

void pager_note_placing(struct pager *pager)
{
    GUARD(&pager->lock);
    pager->dirty_places_chunks = true;
}

uint64_t pager_last_placing(struct pager *pager)
{
    GUARD(&pager->lock);
    return pager->placing_sequence;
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
    pager->has_first_page |= first != NULL;
    pages_move(&pager->frozen, &pager->dirty);
    if (pager->page_count < pager->longest)
        pages_truncate(&pager->frozen, pager->page_count);
    pager->frozen_count = pager->page_count;
    pager->frozen_places_chunks |= pager->dirty_places_chunks;
    pager->dirty_places_chunks = false;
}

struct state pager_state(struct pager *pager)
{
    GUARD(&pager->lock);
    return pager->state;
}

uint32_t pager_file_pages(struct pager *pager)
{
    GUARD(&pager->lock);
    return MIN(pager->file_pages, pager->map.count);
}

const struct map *pager_frozen(const struct pager *pager)
{
    return &pager->frozen;
}

const struct map *pager_logged(const struct pager *pager)
{
    return &pager->logged;
}

const struct page_map *pager_map(const struct pager *pager)
{
    return &pager->map;
}

void pager_load(struct pager *pager, struct state state, struct page_map *map, struct map *logged)
{
    GUARD(&pager->lock);
    pager->state = state;
    pager->page_count = pager->frozen_count = pager->file_pages = map->count;
    pager->longest = UINT32_MAX;
    pager->map = *map;
    *map = (struct page_map){0};
    pages_move(&pager->logged, logged);
    pages_truncate(&pager->logged, pager->page_count);
}

void pager_load_first_page(struct pager *pager, const uint8_t *page)
{
    GUARD(&pager->lock);
    memcpy(pager->first_page, page, PAGE_BYTES);
    pager->has_first_page = true;
    pager->first_page_stamp = page_stamp(page);
}

void pager_merge_logged(struct pager *pager, const struct map *pages)
{
    GUARD(&pager->lock);
    MAP_EACH (slot, pages) {
        if (accepts(pager, (uint32_t)slot->key, slot->pointer))
            pages_put(&pager->logged, (uint32_t)slot->key, slot->pointer);
    }
}

/* They stay logged too, since a mirror must keep its word if the record is never written. */
void pager_refreeze_logged(struct pager *pager)
{
    GUARD(&pager->lock);
    MAP_EACH (slot, &pager->logged)
        pages_put(&pager->frozen, (uint32_t)slot->key, slot->pointer);
}

struct state pager_stamp_frozen(struct pager *pager, uint64_t sequence, uint64_t history,
                                bool starts_a_log)
{
    GUARD(&pager->lock);
    if (pager->has_first_page && (starts_a_log || !map_find(&pager->logged, 1)))
        pages_put(&pager->frozen, 1, pager->first_page);
    MAP_EACH (slot, &pager->frozen)
        page_stamp_and_sum(slot->pointer, (uint32_t)slot->key, sequence, pager->seed);
    return (struct state){sequence, history,
                          page_map_root_after(&pager->map, pager->frozen_count, &pager->frozen),
                          pager->frozen_count};
}

void pager_note_logged(struct pager *pager, struct state state)
{
    GUARD(&pager->lock);
    if (state.page_count < pager->map.count)
        pages_truncate(&pager->logged, state.page_count);
    if (map_find(&pager->frozen, 1))
        pager->first_page_stamp = state.sequence;
    page_map_resize(&pager->map, state.page_count);
    page_map_enter(&pager->map, &pager->frozen);
    assert(pager->map.root == state.root);
    pager->state = state;
    pages_move(&pager->logged, &pager->frozen);
    if (pager->frozen_places_chunks)
        pager->placing_sequence = state.sequence;
    pager->frozen_places_chunks = false;
}

struct map_head pager_head(struct pager *pager)
{
    GUARD(&pager->lock);
    return (struct map_head){.state = pager->state, .first_page_stamp = pager->first_page_stamp};
}

bool pager_note_checkpoint(struct pager *pager)
{
    GUARD(&pager->lock);
    bool too_long = pager->longest > pager->map.count;
    pager->file_pages = pager->map.count;
    pager->longest = MAX(pager->map.count, MAX(pager->frozen_count, pager->page_count));
    pages_clear(&pager->logged);
    return too_long;
}
