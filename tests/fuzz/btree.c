/*
 * Reading any pages ends, within bounded memory, and so does mending what they gave. To keep it
 * short, the input is a list of changes to a real database: each is an offset of 3 bytes and a
 * value. A change to one of the reserved bytes loses the page. Mending is slow, so it is tried only
 * if the input has a byte left over.
 */
#include "../faults/rig.h"
#include "meta/mend.h"
#include "target.h"
#include "util/checksum.h"

#include <stdio.h>

#define CHANGE_BYTES 4

static struct rig rig;
static uint8_t *real;
static size_t real_length;

/* Leaves the pool open, for its drafts. */
void set_up(void)
{
    static const uint8_t seeds[][2 * CHANGE_BYTES + 1] = {
        {0, 0x0f, 0xff, 1, 0, 0x9f, 0xff, 1},
        {0, 0x1f, 0xff, 1, 0, 0x5f, 0xff, 1},
        {0, 0x50, 4, 9, 1, 0x0f, 0xff, 1},
    };
    char name[MODEL_PATH_MAX];

    REQUIRE(rig_create(&rig, (struct layout){.data = 2, .parity = 1, .disks = 3}, 1));
    rig.options.tail_size = 32 * KIB;
    REQUIRE(rig_open(&rig) == 0);
    for (unsigned i = 0; i < 70; i++) {
        snprintf(name, sizeof(name), "%060u", i);
        REQUIRE(rig_write(&rig, name, i % 3, 1100) == 0);
    }
    REQUIRE(rig_close(&rig));
    unsigned disk = (unsigned)__builtin_ctz(disks_having("meta.db"));
    real = memfs_get(disk_file(disk, "meta.db").text, &real_length);
    for (size_t end = PAGE_BYTES; end <= real_length; end += PAGE_BYTES)
        memset(real + end - PAGE_RESERVED_BYTES, 0, PAGE_RESERVED_BYTES);
    REQUIRE(rig_open(&rig) == 0);
    for (size_t i = 0; i < COUNT_OF(seeds); i++) {
        add_seed(seeds[i], sizeof(seeds[i]));
        add_seed(seeds[i], sizeof(seeds[i]) - 1);
    }
}

static int read_page(void *pages, uint32_t number, uint8_t *page)
{
    static const uint8_t zeros[PAGE_RESERVED_BYTES];

    REQUIRE(number >= 1 && page_position(number) < real_length);
    memcpy(page, (uint8_t *)pages + page_position(number), PAGE_BYTES);
    return memcmp(page + PAGE_BYTES - sizeof(zeros), zeros, sizeof(zeros)) == 0 ? 0 : -EBADMSG;
}

static void print_fault(void *context, const char *line)
{
    (void)context;
    fprintf(stderr, "%s\n", line);
}

/* Every byte that a field claims must be there. */
static void read_row(void *sum, const struct btree_row *row)
{
    for (const struct field *field = row->fields; field < row->fields + row->count; field++) {
        *(uint64_t *)sum += checksum(field->bytes, field->length, 0);
        REQUIRE(!field->lost || memrchr(field->lost, 1, field->length));
    }
}

static void count_gap(void *sum)
{
    ++*(uint64_t *)sum;
}

static void walk_all(const struct page_source *source)
{
    struct btrees *btrees;
    uint64_t sum = 0;

    REQUIRE(btrees_open(source, &btrees) == 0);
    for (uint32_t root = 0; root <= source->page_count + 1; root++)
        REQUIRE(btree_walk(btrees, root, &(struct btree_visitor){read_row, count_gap, &sum}) == 0);
    btrees_close(btrees);
}

static void mend(const struct page_source *source, bool only_lost)
{
    struct meta *meta = rig.pool->meta;
    uint64_t *stripes;

    meta_lock(meta);
    meta_begin_draft(meta);
    int rc = mend_glean(meta, source);
    mend_archive(meta);
    mend_list_stripes(meta, &stripes);
    free(stripes);
    mend_extents(meta, RIG_STRIPE);
    for (uint64_t id = 0; (id = mend_next_unwritten(meta, id)) != 0;)
        mend_tail(meta, id);
    mend_stripes(meta);
    mend_names(meta, NULL, 0);
    mend_snapshots(meta);
    rc = meta_end(meta, rc);
    /* Rows that are merely missing must always leave a sound database. */
    REQUIRE(!only_lost || (rc == 0 && meta_check(meta, print_fault, NULL) == 0));
    meta_end_and_unlock(meta, meta_end_draft(meta, -ECANCELED));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    uint8_t *pages = copy_input(real, real_length, real_length);
    struct page_source source = {read_page, pages, (uint32_t)(real_length / PAGE_BYTES)};
    bool only_lost = true;

    for (; size >= CHANGE_BYTES; data += CHANGE_BYTES, size -= CHANGE_BYTES) {
        size_t at = ((size_t)data[0] << 16 | (size_t)data[1] << 8 | data[2]) % real_length;

        only_lost &= at % PAGE_BYTES >= PAGE_BYTES - PAGE_RESERVED_BYTES || pages[at] == data[3];
        pages[at] = data[3];
    }
    if (size == 1)
        mend(&source, only_lost);
    else
        walk_all(&source);
    free(pages);
    return 0;
}
