#include "mirror/record.h"

#include "mirror/patch.h"
#include "util/checksum.h"

static const uint8_t MAGIC[] = {'M', 'E', 'N', 'D', 'F', 'S', 'L', '2'};
static const uint8_t FORMAT_1_MAGIC[] = {'M', 'E', 'N', 'D', 'F', 'S', 'L', 'G'};

enum {
    AT_STAMP = PAGE_BYTES - 16,
    AT_PAGE_CHECKSUM = PAGE_BYTES - 8,
    AT_SQLITE_PAGE_COUNT = 28
};
enum {
    AT_HEAD_CHECKSUM = 8,
    AT_SEQUENCE = 16,
    AT_PREVIOUS_SEQUENCE = 24,
    AT_PAGES_CARRIED = 32,
    AT_PAGE_COUNT = 36,
    AT_BODY_CHECKSUM = 40,
    FORMAT_1_HEAD_BYTES = 48,
    AT_HISTORY = 48,
    AT_ROOT = 56,
    AT_PREVIOUS_HASH = 64,
    AT_LENGTH = 72,
    HEAD_BYTES = 80,
};
/* What comes before each patch. */
enum {
    AT_NUMBER = 0,
    AT_HAS_BASE = 4,
    ENTRY_HEAD_BYTES = 5,
};

void page_stamp_and_sum(uint8_t *page, uint32_t number, uint64_t stamp, uint64_t pool_seed)
{
    store64(page + AT_STAMP, stamp);
    store64(page + AT_PAGE_CHECKSUM, checksum(page, AT_PAGE_CHECKSUM, pool_seed + number));
}

bool page_is_sound(const uint8_t *page, uint32_t number, uint64_t pool_seed)
{
    return load64(page + AT_PAGE_CHECKSUM) == checksum(page, AT_PAGE_CHECKSUM, pool_seed + number);
}

uint64_t page_stamp(const uint8_t *page)
{
    return load64(page + AT_STAMP);
}

uint64_t page_sum(const uint8_t *page)
{
    return load64(page + AT_PAGE_CHECKSUM);
}

uint32_t page_count_in(const uint8_t *first_page)
{
    return __builtin_bswap32(load32(first_page + AT_SQLITE_PAGE_COUNT));
}

void pages_put(struct map *pages, uint32_t number, const uint8_t *page)
{
    struct map_slot *slot = map_insert(pages, number);

    if (!slot->pointer)
        slot->pointer = must_alloc(PAGE_BYTES);
    memcpy(slot->pointer, page, PAGE_BYTES);
}

void pages_move(struct map *to, struct map *from)
{
    MAP_EACH (slot, from) {
        struct map_slot *target = map_insert(to, slot->key);

        free(target->pointer);
        target->pointer = slot->pointer;
    }
    map_clear(from);
}

void pages_clear(struct map *pages)
{
    MAP_EACH (slot, pages)
        free(slot->pointer);
    map_clear(pages);
}

void pages_truncate(struct map *pages, uint32_t page_count)
{
    uint64_t *beyond = NULL;
    size_t count = 0;

    MAP_EACH (slot, pages) {
        if (slot->key > page_count)
            APPEND(beyond, count, slot->key);
    }
    for (size_t i = 0; i < count; i++) {
        free(map_pointer(pages, beyond[i]));
        map_remove(pages, beyond[i]);
    }
    free(beyond);
}

static int compare_numbers(const void *a, const void *b)
{
    return (*(const uint32_t *)a > *(const uint32_t *)b) -
           (*(const uint32_t *)a < *(const uint32_t *)b);
}

uint32_t *pages_numbers(const struct map *pages)
{
    uint32_t *numbers = must_alloc(pages->count * sizeof(*numbers));
    size_t count = 0;

    MAP_EACH (slot, pages)
        numbers[count++] = (uint32_t)slot->key;
    qsort(numbers, count, sizeof(*numbers), compare_numbers);
    return numbers;
}

uint64_t state_hash(const struct state *state)
{
    uint8_t bytes[24];

    if (state->history == 0)
        return state->sequence;
    store64(bytes, state->sequence);
    store64(bytes + 8, state->history);
    store64(bytes + 16, state->root);
    return checksum(bytes, sizeof(bytes), 0) | 1;
}

static size_t head_bytes(const struct record *record)
{
    return record->state.history == 0 ? FORMAT_1_HEAD_BYTES : HEAD_BYTES;
}

/* Where page `index` of a record of format 1 starts; just past the last one, its length. */
static uint64_t format_1_offset(const struct record *record, uint32_t index)
{
    return round_up(FORMAT_1_HEAD_BYTES + 4 * (uint64_t)record->pages_carried, BLOCK_BYTES) +
           (uint64_t)index * PAGE_BYTES;
}

static uint64_t head_checksum(const uint8_t *bytes, const struct record *record, uint64_t pool_seed)
{
    return checksum(bytes + AT_SEQUENCE, head_bytes(record) - AT_SEQUENCE, pool_seed);
}

static uint64_t body_checksum(const uint8_t *bytes, const struct record *record, uint64_t pool_seed)
{
    return checksum(bytes + head_bytes(record), record->length - head_bytes(record), pool_seed);
}

struct buffer *record_encode(struct record *record, const struct map *pages, struct bases bases,
                             uint64_t pool_seed)
{
    struct buffer *buffer = buffer_new(
        round_up(HEAD_BYTES + pages->count * (ENTRY_HEAD_BYTES + PATCH_MAX_BYTES), BLOCK_BYTES));
    uint8_t *bytes = buffer->data;
    size_t at = HEAD_BYTES;

    assert(record->state.history != 0);
    MAP_EACH (slot, pages) {
        const uint8_t *base = map_pointer(bases.pages, slot->key);

        base = base && page_stamp(base) >= bases.since ? base : NULL;
        store32(bytes + at + AT_NUMBER, (uint32_t)slot->key);
        bytes[at + AT_HAS_BASE] = base != NULL;
        at += ENTRY_HEAD_BYTES;
        at += patch_make(base, slot->pointer, bytes + at);
    }
    record->pages_carried = (uint32_t)pages->count;
    record->length = round_up(at, BLOCK_BYTES);
    memset(bytes + at, 0, record->length - at);
    memcpy(bytes, MAGIC, sizeof(MAGIC));
    store64(bytes + AT_SEQUENCE, record->state.sequence);
    store64(bytes + AT_PREVIOUS_SEQUENCE, record->previous_sequence);
    store32(bytes + AT_PAGES_CARRIED, record->pages_carried);
    store32(bytes + AT_PAGE_COUNT, record->state.page_count);
    store64(bytes + AT_HISTORY, record->state.history);
    store64(bytes + AT_ROOT, record->state.root);
    store64(bytes + AT_PREVIOUS_HASH, record->previous_hash);
    store64(bytes + AT_LENGTH, record->length);
    store64(bytes + AT_BODY_CHECKSUM, body_checksum(bytes, record, pool_seed));
    store64(bytes + AT_HEAD_CHECKSUM, head_checksum(bytes, record, pool_seed));
    return buffer;
}

int record_peek(const uint8_t *block, uint64_t room, uint64_t pool_seed, struct record *record)
{
    *record = (struct record){
        .state.sequence = load64(block + AT_SEQUENCE),
        .previous_hash = load64(block + AT_PREVIOUS_SEQUENCE),
        .previous_sequence = load64(block + AT_PREVIOUS_SEQUENCE),
        .pages_carried = load32(block + AT_PAGES_CARRIED),
    };
    record->length = format_1_offset(record, record->pages_carried);
    if (memcmp(block, FORMAT_1_MAGIC, sizeof(MAGIC)) != 0) {
        record->state.history = load64(block + AT_HISTORY);
        record->state.root = load64(block + AT_ROOT);
        record->state.page_count = load32(block + AT_PAGE_COUNT);
        record->previous_hash = load64(block + AT_PREVIOUS_HASH);
        record->length = load64(block + AT_LENGTH);
        if (memcmp(block, MAGIC, sizeof(MAGIC)) != 0 || record->state.history == 0 ||
            record->length == 0 || record->length % BLOCK_BYTES != 0)
            return -EBADMSG;
    }
    return load64(block + AT_HEAD_CHECKSUM) == head_checksum(block, record, pool_seed) &&
                   record->previous_sequence < record->state.sequence && record->length <= room
               ? 0
               : -EBADMSG;
}

static int decode_format_1(const uint8_t *bytes, const struct record *record, struct map *pages)
{
    for (uint32_t i = 0; i < record->pages_carried; i++) {
        uint32_t number = load32(bytes + FORMAT_1_HEAD_BYTES + 4 * (size_t)i);

        if (number == 0)
            return -EBADMSG;
        pages_put(pages, number, bytes + format_1_offset(record, i));
    }
    return 0;
}

/* The page's own checksum proves that its patch met the right base. */
static int decode_patches(const uint8_t *bytes, const struct record *record, uint64_t pool_seed,
                          const struct map *earlier, struct map *pages)
{
    size_t at = HEAD_BYTES;

    for (uint32_t i = 0; i < record->pages_carried; i++) {
        uint8_t page[PAGE_BYTES] = {0};

        if (record->length - at < ENTRY_HEAD_BYTES || load32(bytes + at + AT_NUMBER) == 0)
            return -EBADMSG;
        uint32_t number = load32(bytes + at + AT_NUMBER);
        const uint8_t *base = bytes[at + AT_HAS_BASE] ? map_pointer(earlier, number) : NULL;
        if (base)
            memcpy(page, base, PAGE_BYTES);
        at += ENTRY_HEAD_BYTES;
        ssize_t length = patch_apply(bytes + at, record->length - at, page);
        if (length < 0 || !page_is_sound(page, number, pool_seed))
            return -EBADMSG;
        at += (size_t)length;
        pages_put(pages, number, page);
    }
    return 0;
}

int record_decode(const uint8_t *bytes, const struct record *record, uint64_t pool_seed,
                  const struct map *earlier, struct map *pages)
{
    if (load64(bytes + AT_BODY_CHECKSUM) != body_checksum(bytes, record, pool_seed))
        return -EBADMSG;
    return record->state.history == 0 ? decode_format_1(bytes, record, pages)
                                      : decode_patches(bytes, record, pool_seed, earlier, pages);
}
