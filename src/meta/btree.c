/*
 * The format is SQLite's: see fileformat2.html in its documentation. Its integers are big-endian.
 *
 * Terms:
 *   cell         one row, or in an interior page a child and perhaps a row
 *   payload      a row's bytes: the start lies in the cell, and the rest in a chain of pages
 *   pointer map  pages that name each page's parent, and so the children of one that is lost
 */
#include "meta/btree.h"

#define USABLE_BYTES (PAGE_BYTES - PAGE_RESERVED_BYTES)
#define OVERFLOW_BYTES (USABLE_BYTES - 4)
#define FILE_HEADER_BYTES 100
#define MAP_ENTRY_BYTES 5
#define MAP_ENTRIES (USABLE_BYTES / MAP_ENTRY_BYTES)
/* SQLite leaves this page unused, for the sake of file locks. */
#define LOCK_PAGE (GIB / PAGE_BYTES + 1)
#define MAX_DEPTH 20

enum page_type {
    INDEX_INTERIOR = 2,
    TABLE_INTERIOR = 5,
    INDEX_LEAF = 10,
    TABLE_LEAF = 13,
};

/* What the pointer map says a page is. */
enum page_role {
    PAGE_UNKNOWN = 0,
    PAGE_ROOT = 1,
    PAGE_LATER_OVERFLOW = 4,
    PAGE_BRANCH = 5,
    PAGE_VISITED = 0xff, /* our own */
};

/* The arrays go by page number. */
struct btrees {
    struct page_source source;
    uint8_t *roles;
    uint32_t *first_child;
    uint32_t *next_sibling;
};

struct walk {
    struct btrees *btrees;
    const struct btree_visitor *visitor;
    int error;
};

/* A read past the end gives zeros, and is remembered. */
struct cursor {
    const uint8_t *bytes;
    size_t at;
    size_t end;
    bool overrun;
};

static uint64_t take_number(struct cursor *cursor, size_t length)
{
    uint64_t value = 0;

    cursor->overrun |= length > excess(cursor->end, cursor->at);
    for (size_t i = 0; i < length && !cursor->overrun; i++)
        value = value << 8 | cursor->bytes[cursor->at++];
    return value;
}

static uint64_t take_varint(struct cursor *cursor)
{
    uint64_t value = 0;

    for (unsigned i = 0; i < 8; i++) {
        uint64_t byte = take_number(cursor, 1);

        value = value << 7 | (byte & 0x7f);
        if (byte < 0x80)
            return value;
    }
    return value << 8 | take_number(cursor, 1);
}

/* The pointer map */

static void note_parents(struct btrees *btrees, uint64_t map_page, uint64_t end,
                         const uint8_t *page)
{
    struct cursor cursor = {page, 0, USABLE_BYTES, false};

    for (uint64_t number = map_page + 1; number < end; number++) {
        uint8_t role = (uint8_t)take_number(&cursor, 1);
        uint64_t parent = take_number(&cursor, 4);

        btrees->roles[number] = role;
        if ((role == PAGE_BRANCH || role == PAGE_LATER_OVERFLOW) &&
            parent <= btrees->source.page_count) {
            btrees->next_sibling[number] = btrees->first_child[parent];
            btrees->first_child[parent] = (uint32_t)number;
        }
    }
}

int btrees_open(const struct page_source *source, struct btrees **opened)
{
    struct btrees *btrees = *opened = NEW(struct btrees);
    uint64_t end = (uint64_t)source->page_count + 1;
    uint8_t page[PAGE_BYTES];

    if (end > SIZE_MAX / sizeof(uint32_t))
        return -EOVERFLOW;
    btrees->source = *source;
    btrees->roles = must_alloc(end);
    btrees->first_child = must_alloc(end * sizeof(uint32_t));
    btrees->next_sibling = must_alloc(end * sizeof(uint32_t));
    for (uint64_t place = 2; place + (place == LOCK_PAGE) < end; place += MAP_ENTRIES + 1) {
        uint64_t number = place + (place == LOCK_PAGE);
        int rc = source->read(source->context, (uint32_t)number, page);

        btrees->roles[number] = PAGE_VISITED;
        if (rc == 0)
            note_parents(btrees, number, MIN(place + MAP_ENTRIES + 1, end), page);
        else if (rc != -EBADMSG)
            return rc;
    }
    return 0;
}

void btrees_close(struct btrees *btrees)
{
    free(btrees->roles);
    free(btrees->first_child);
    free(btrees->next_sibling);
    free(btrees);
}

/* Returns whether there is such a page, and nothing has led to it before. */
static bool claim_page(struct walk *walk, uint32_t number)
{
    struct btrees *btrees = walk->btrees;

    if (walk->error < 0 || number == 0 || number > btrees->source.page_count ||
        btrees->roles[number] == PAGE_VISITED)
        return false;
    btrees->roles[number] = PAGE_VISITED;
    return true;
}

static bool read_page(struct walk *walk, uint32_t number, uint8_t *page)
{
    int rc = walk->btrees->source.read(walk->btrees->source.context, number, page);

    if (rc != -EBADMSG)
        walk->error = rc;
    return rc == 0;
}

/* Rows */

struct payload {
    uint8_t *bytes;
    uint8_t *lost; /* as in a field */
    size_t length;
};

/* How much of a payload lies in its cell. */
static size_t local_length(uint64_t length, enum page_type type)
{
    size_t most = type == TABLE_LEAF ? USABLE_BYTES - 35 : (USABLE_BYTES - 12) * 64 / 255 - 23;
    size_t least = (USABLE_BYTES - 12) * 32 / 255 - 23;

    if (length <= most)
        return (size_t)length;
    size_t fitted = least + (size_t)((length - least) % OVERFLOW_BYTES);
    return fitted <= most ? fitted : least;
}

/* Returns false if the chain is not one that SQLite could have made. */
static bool read_overflow(struct walk *walk, uint32_t number, size_t at, struct payload *payload)
{
    uint8_t page[PAGE_BYTES];
    bool broken = false;

    for (size_t length; at < payload->length; at += length) {
        length = MIN(OVERFLOW_BYTES, payload->length - at);
        bool claimed = claim_page(walk, number);

        if (!claimed && !broken)
            return false;
        if (claimed && read_page(walk, number, page)) {
            memcpy(payload->bytes + at, page + 4, length);
            number = (uint32_t)take_number(&(struct cursor){page, 0, 4, false}, 4);
            continue;
        }
        if (!broken)
            payload->lost = must_alloc(payload->length);
        broken = true;
        memset(payload->lost + at, 1, length);
        number = claimed ? walk->btrees->first_child[number] : 0;
    }
    return true;
}

static bool decode_field(const struct payload *payload, uint64_t serial, struct cursor *body,
                         struct field *field)
{
    static const uint8_t lengths[12] = {0, 1, 2, 3, 4, 6, 8, 8};
    uint64_t length = serial < 12 ? lengths[serial] : (serial - 12) / 2;

    if (length > body->end - body->at)
        return false;
    *field = (struct field){.bytes = body->bytes + body->at, .length = (size_t)length};
    if (payload->lost && memchr(payload->lost + body->at, 1, field->length))
        field->lost = payload->lost + body->at;
    if (serial >= 12) {
        field->type = serial % 2 ? FIELD_TEXT : FIELD_BLOB;
        body->at += field->length;
        return true;
    }
    uint64_t value = serial == 9 ? 1 : take_number(body, field->length);
    if (length > 0 && length < 8 && field->bytes[0] >= 0x80)
        value |= UINT64_MAX << 8 * length;
    field->type = serial == 0 || serial == 7 ? FIELD_NULL : FIELD_INTEGER;
    field->number = (int64_t)value;
    return serial < 10;
}

/* The header must lie within the first `local` bytes, which cannot be lost. */
static bool decode_row(const struct payload *payload, size_t local, struct btree_row *row)
{
    struct cursor header = {payload->bytes, 0, local, false};
    uint64_t header_length = take_varint(&header);

    if (header_length > local || header_length < header.at)
        return false;
    header.end = (size_t)header_length;
    struct cursor body = {payload->bytes, header.end, payload->length, false};
    for (row->count = 0; header.at < header.end; row->count++) {
        if (row->count == BTREE_MAX_FIELDS ||
            !decode_field(payload, take_varint(&header), &body, &row->fields[row->count]))
            return false;
    }
    return !header.overrun && body.at == body.end;
}

/* Returns whether the cell held a row. */
static bool visit_row(struct walk *walk, struct cursor *cell, enum page_type type)
{
    uint64_t length = take_varint(cell);
    struct btree_row row = {.rowid = type == TABLE_LEAF ? (int64_t)take_varint(cell) : 0};
    size_t local = local_length(length, type);

    if (cell->overrun || length == 0 || local > cell->end - cell->at ||
        length > MIN((uint64_t)walk->btrees->source.page_count * PAGE_BYTES, INT32_MAX))
        return false;
    struct payload payload = {must_alloc((size_t)length), NULL, (size_t)length};
    memcpy(payload.bytes, cell->bytes + cell->at, local);
    cell->at += local;
    bool sound = read_overflow(walk, (uint32_t)take_number(cell, 4), local, &payload) &&
                 walk->error == 0 && decode_row(&payload, local, &row);
    if (sound)
        walk->visitor->row(walk->visitor->context, &row);
    free(payload.bytes);
    free(payload.lost);
    return sound;
}

/* Trees */

static void walk_page(struct walk *walk, uint32_t number, unsigned depth);

static void note_gap(const struct walk *walk)
{
    walk->visitor->gap(walk->visitor->context);
}

/* Returns false, having visited nothing, if it is not a page of a tree. */
static bool walk_cells(struct walk *walk, const uint8_t *page, size_t start, unsigned depth)
{
    struct cursor head = {page, start, USABLE_BYTES, false};
    enum page_type type = (enum page_type)take_number(&head, 1);
    bool interior = type == INDEX_INTERIOR || type == TABLE_INTERIOR;

    head.at = start + 3;
    size_t count = (size_t)take_number(&head, 2);
    head.at = start + 8;
    uint32_t last_child = (uint32_t)take_number(&head, interior ? 4 : 0);
    if ((!interior && type != INDEX_LEAF && type != TABLE_LEAF) || 2 * count > head.end - head.at)
        return false;
    for (size_t i = 0; i < count; i++) {
        struct cursor cell = {page, (size_t)take_number(&head, 2), USABLE_BYTES, false};

        if (interior)
            walk_page(walk, (uint32_t)take_number(&cell, 4), depth + 1);
        if (type != TABLE_INTERIOR && !visit_row(walk, &cell, type))
            note_gap(walk);
    }
    if (interior)
        walk_page(walk, last_child, depth + 1);
    return true;
}

static void walk_page(struct walk *walk, uint32_t number, unsigned depth)
{
    const struct btrees *btrees = walk->btrees;
    uint8_t page[PAGE_BYTES];
    bool claimed = depth < MAX_DEPTH && claim_page(walk, number);

    if (claimed && read_page(walk, number, page) &&
        walk_cells(walk, page, number == 1 ? FILE_HEADER_BYTES : 0, depth))
        return;
    note_gap(walk);
    for (uint32_t child = claimed ? btrees->first_child[number] : 0; child != 0;
         child = btrees->next_sibling[child]) {
        walk_page(walk, child, depth + 1);
        note_gap(walk);
    }
}

int btree_walk(struct btrees *btrees, uint32_t root, const struct btree_visitor *visitor)
{
    struct walk walk = {btrees, visitor, 0};

    if (root <= btrees->source.page_count && btrees->roles[root] <= PAGE_ROOT)
        walk_page(&walk, root, 0);
    else
        note_gap(&walk);
    return walk.error;
}
