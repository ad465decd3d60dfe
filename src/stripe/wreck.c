/*
 * Terms:
 *   variant  one file that claims to be a certain chunk, in memory
 *   choice   a variant, or none, for each index
 *   quest    a search among the choices for one that gives bytes which can be proved
 *
 * Most wrecks need no quest: any k flawless variants are decoded whole, and all agree with that.
 */
#include "stripe/wreck.h"

#include "disk/probe.h"
#include "util/map.h"

#define MAX_VARIANTS 4
#define MAX_TRIES 512
#define MAX_RECIPES 32
#define NO_VARIANT (-1)

struct variant {
    struct probe *probe;
    const uint8_t *header; /* NULL unless it is sound */
    const uint8_t *rows;
    bool *bad; /* by block of the rows */
    bool is_flawless;
};

struct choice {
    int variants[MENDCODE_MAX_CHUNKS];
};

struct wreck {
    uint64_t pool_seed;
    uint64_t stripe;
    struct geometry geometry;
    struct mendcode *code;
    size_t blocks; /* in a chunk */
    struct variant variants[MENDCODE_MAX_CHUNKS][MAX_VARIANTS];
    int variant_counts[MENDCODE_MAX_CHUNKS];
    struct buffer *whole; /* the best guess at all its chunks, one after another */
    struct choice last_success;
    struct map recipes;
    struct summary *summaries;
    size_t summary_count;
};

static uint8_t *guess_at(const struct wreck *wreck, unsigned index, size_t block)
{
    return wreck->whole->data + (index * wreck->blocks + block) * BLOCK_BYTES;
}

static uint64_t checksum_of(const struct wreck *wreck, unsigned index, const uint8_t *block)
{
    return chunk_checksum_block(&(struct chunk_id){wreck->pool_seed, wreck->stripe, index}, block);
}

/* Loading */

/* As chunk_header_parse, but the header of another chunk is no better than a damaged one. */
static int parse_header(const struct wreck *wreck, const struct probe *probe, unsigned index,
                        struct chunk_facts *facts)
{
    int rc = chunk_header_parse(probe->bytes->data, probe->length, facts);

    return rc == 0 && (facts->id.pool_seed != wreck->pool_seed ||
                       facts->id.stripe != wreck->stripe || facts->id.index != index)
               ? -EBADMSG
               : rc;
}

/* Returns whether the file has a sound header. */
static bool read_geometry(struct wreck *wreck, struct wreck_file *file)
{
    struct chunk_facts facts;
    size_t length = BLOCK_BYTES;
    int rc = -ENODATA;

    for (int step = 0; step < 2 && rc == -ENODATA; step++) {
        struct probe *probe = probe_read_start(file->root, file->name.text, length);

        file->error = op_wait(&probe->op);
        rc = file->error < 0 ? -EIO : parse_header(wreck, probe, file->index, &facts);
        length = rc == -ENODATA ? chunk_header_size(&facts.geometry) : 0;
        op_drop(&probe->op);
    }
    if (rc == 0)
        wreck->geometry = facts.geometry;
    return rc == 0;
}

/* Takes over the probe. Returns whether the file has a sound header with this geometry. */
static bool add_variant(struct wreck *wreck, unsigned index, struct probe *probe)
{
    size_t header_size = chunk_header_size(&wreck->geometry);
    struct chunk_facts facts;
    bool is_sound = parse_header(wreck, probe, index, &facts) == 0;

    if (is_sound && !geometry_equal(&facts.geometry, &wreck->geometry)) {
        op_drop(&probe->op);
        return false;
    }
    struct variant *variant = &wreck->variants[index][wreck->variant_counts[index]++];
    *variant = (struct variant){probe, is_sound ? probe->bytes->data : NULL,
                                probe->bytes->data + header_size,
                                probe->unreadable + header_size / BLOCK_BYTES, true};
    for (size_t i = 0; i < wreck->blocks; i++) {
        variant->bad[i] |= is_sound && checksum_of(wreck, index, variant->rows + i * BLOCK_BYTES) !=
                                           load64(chunk_table_entry(variant->header, i));
        variant->is_flawless &= !variant->bad[i];
    }
    return is_sound;
}

/* Reads the files that no other geometry has `explained`, and marks those that this one does. */
static void load_variants(struct wreck *wreck, struct wreck_file files[], size_t count,
                          bool explained[])
{
    size_t length = chunk_header_size(&wreck->geometry) + wreck->blocks * BLOCK_BYTES;
    struct probe **probes = must_alloc(count * sizeof(void *));
    unsigned started[MENDCODE_MAX_CHUNKS] = {0};

    for (size_t i = 0; i < count; i++) {
        if (explained[i] || files[i].error < 0 ||
            files[i].index >= geometry_chunks(&wreck->geometry))
            continue;
        if (started[files[i].index]++ < MAX_VARIANTS)
            probes[i] = probe_read_start(files[i].root, files[i].name.text, length);
    }
    for (size_t i = 0; i < count; i++) {
        if (!probes[i])
            continue;
        files[i].error = op_wait(&probes[i]->op);
        if (files[i].error < 0)
            op_drop(&probes[i]->op);
        else
            explained[i] = add_variant(wreck, files[i].index, probes[i]);
    }
    free(probes);
}

/* Decoding whole */

static bool agrees_with_guess(const struct wreck *wreck, unsigned index,
                              const struct variant *variant)
{
    for (size_t i = 0; i < wreck->blocks; i++) {
        if (!variant->bad[i] &&
            memcmp(variant->rows + i * BLOCK_BYTES, guess_at(wreck, index, i), BLOCK_BYTES) != 0)
            return false;
    }
    return true;
}

/* Makes the first guess. Returns whether it is a whole stripe that all the variants agree with. */
static bool guess_whole(struct wreck *wreck)
{
    unsigned width = geometry_chunks(&wreck->geometry);
    unsigned needed = wreck->geometry.code.data;
    uint8_t *chunks[MENDCODE_MAX_CHUNKS];
    uint64_t lost = 0;

    for (unsigned i = 0; i < width; i++) {
        const struct variant *first = wreck->variants[i];

        chunks[i] = guess_at(wreck, i, 0);
        if (first->rows)
            memcpy(chunks[i], first->rows, wreck->blocks * BLOCK_BYTES);
        else
            memset(chunks[i], 0, wreck->blocks * BLOCK_BYTES);
        if (first->is_flawless && needed > 0)
            needed--;
        else
            lost |= BIT(i);
    }
    bool agreed = needed == 0 &&
                  mendcode_decode(wreck->code, lost, lost, chunks, wreck->geometry.row_size) == 0;
    for (unsigned i = 0; i < width; i++) {
        for (int j = 0; j < wreck->variant_counts[i] && agreed; j++)
            agreed = agrees_with_guess(wreck, i, &wreck->variants[i][j]);
    }
    return agreed;
}

/* Getting one block from a choice */

static void forget_recipes(struct wreck *wreck)
{
    MAP_EACH (slot, &wreck->recipes)
        mendcode_recipe_free(slot->pointer);
    map_clear(&wreck->recipes);
}

/* Valid until the next call. NULL if too many are lost. */
static const struct mendcode_recipe *recipe_for(struct wreck *wreck, uint64_t lost, unsigned index)
{
    uint64_t key = lost * MENDCODE_MAX_CHUNKS + index;
    struct mendcode_recipe *recipe = map_pointer(&wreck->recipes, key);

    if (recipe || count_bits(lost) > wreck->geometry.code.parity)
        return recipe;
    if (mendcode_recipe_new(wreck->code, lost, index, &recipe) < 0)
        return NULL;
    if (wreck->recipes.count == MAX_RECIPES)
        forget_recipes(wreck);
    return map_insert(&wreck->recipes, key)->pointer = recipe;
}

static uint64_t left_out(const struct wreck *wreck, const struct choice *choice)
{
    uint64_t mask = 0;

    for (unsigned i = 0; i < geometry_chunks(&wreck->geometry); i++)
        mask |= choice->variants[i] == NO_VARIANT ? BIT(i) : 0;
    return mask;
}

/* NULL if the choice has no such block worth trying. */
static const uint8_t *chosen_block(const struct wreck *wreck, const struct choice *choice,
                                   unsigned index, size_t block)
{
    if (choice->variants[index] == NO_VARIANT)
        return NULL;
    const struct variant *variant = &wreck->variants[index][choice->variants[index]];
    return variant->bad[block] ? NULL : variant->rows + block * BLOCK_BYTES;
}

/* Returns 1 on success, 0 if it has found more chunks to count as `lost`, and else an error. */
static int decode_block(struct wreck *wreck, const struct choice *choice, unsigned index,
                        size_t block, uint64_t *lost, uint8_t *out)
{
    const struct mendcode_recipe *recipe = recipe_for(wreck, *lost, index);
    size_t columns = wreck->geometry.row_size / BLOCK_BYTES;
    unsigned row = (unsigned)(block / columns);
    uint64_t lost_before = *lost;

    if (!recipe)
        return -EIO;
    size_t most = mendcode_recipe_max_sources(recipe);
    struct mendcode_source *sources = must_alloc(most * sizeof(*sources));
    const uint8_t **data = must_alloc(most * sizeof(void *));
    size_t count = mendcode_recipe_sources(recipe, row, sources);
    for (size_t i = 0; i < count; i++) {
        data[i] = chosen_block(wreck, choice, sources[i].chunk,
                               sources[i].row * columns + block % columns);
        *lost |= data[i] ? 0 : BIT(sources[i].chunk);
    }
    int rc = *lost == lost_before ? mendcode_recipe_apply(recipe, row, data, out, BLOCK_BYTES) : 0;
    free(sources);
    free(data);
    return rc < 0 ? rc : *lost == lost_before;
}

/* Returns whether the choice gives all these blocks of a data chunk. */
static bool fetch(struct wreck *wreck, const struct choice *choice, unsigned index, size_t first,
                  size_t count, uint8_t *out)
{
    int rc = 1;

    for (size_t i = first; i < first + count && rc > 0; i++, out += BLOCK_BYTES) {
        const uint8_t *direct = chosen_block(wreck, choice, index, i);
        uint64_t lost = left_out(wreck, choice) | BIT(index);

        if (direct)
            memcpy(out, direct, BLOCK_BYTES);
        for (rc = direct != NULL; rc == 0;)
            rc = decode_block(wreck, choice, index, i, &lost, out);
    }
    return rc > 0;
}

/* Quests */

struct quest {
    struct wreck *wreck;
    bool (*is_ended_by)(struct quest *quest, const struct choice *choice);
    /* Leaving a variant out can help only once some choice has given wrong bytes. */
    bool may_leave_out;
    unsigned tries;

    /* For data: a stretch that the summary must prove, or one block with a known checksum. */
    const struct summary *summary;
    unsigned index;
    size_t block;
    size_t count;
    const uint8_t *checksum;
};

/* Tries each way to make so many more changes to the choice, at `from` or later. */
static bool vary(struct quest *quest, struct choice *choice, unsigned from, unsigned changes)
{
    struct wreck *wreck = quest->wreck;
    bool ended = false;

    if (changes == 0) {
        quest->tries++;
        return quest->is_ended_by(quest, choice);
    }
    bool may_leave_out =
        quest->may_leave_out && count_bits(left_out(wreck, choice)) < wreck->geometry.code.parity;
    for (unsigned i = from; i < geometry_chunks(&wreck->geometry) && !ended; i++) {
        int usual = choice->variants[i];

        for (int other = may_leave_out ? NO_VARIANT : 0;
             other < wreck->variant_counts[i] && !ended && quest->tries < MAX_TRIES; other++) {
            choice->variants[i] = other;
            ended = other != usual && vary(quest, choice, i + 1, changes - 1);
        }
        if (!ended)
            choice->variants[i] = usual;
    }
    return ended;
}

/* The first variant of each index, or the last: files that were set aside tend to go together. */
static struct choice plain_choice(const struct wreck *wreck, bool last)
{
    struct choice choice;

    for (unsigned i = 0; i < MENDCODE_MAX_CHUNKS; i++)
        choice.variants[i] =
            (last ? wreck->variant_counts[i] : MIN(wreck->variant_counts[i], 1)) - 1;
    return choice;
}

/* Goes outwards from the likeliest choices. Returns whether one ended it. */
static bool pursue(struct quest *quest)
{
    struct wreck *wreck = quest->wreck;
    struct choice starts[] = {wreck->last_success, plain_choice(wreck, false),
                              plain_choice(wreck, true)};

    for (unsigned changes = 0, tries = UINT32_MAX; tries != quest->tries; changes++) {
        tries = quest->tries;
        for (size_t i = 0; i < COUNT_OF(starts); i++) {
            if (i > 0 && memcmp(&starts[i], &starts[i - 1], sizeof(*starts)) == 0)
                continue;
            if (vary(quest, &starts[i], 0, changes)) {
                wreck->last_success = starts[i];
                return true;
            }
        }
    }
    return false;
}

/* Summaries */

static void keep_summary(struct wreck *wreck, const uint8_t *bytes, size_t size)
{
    struct summary summary;

    if (summary_parse(&wreck->geometry, wreck->pool_seed, wreck->stripe, bytes, size, &summary) < 0)
        return;
    for (size_t i = 0; i < wreck->summary_count; i++) {
        if (wreck->summaries[i].checksum == summary.checksum) {
            summary_free(&summary);
            return;
        }
    }
    APPEND(wreck->summaries, wreck->summary_count, summary);
}

/* The last bytes of the stripe's data, from the choice or, if that is NULL, from the guess. */
static bool fetch_end(struct wreck *wreck, const struct choice *choice, size_t size, uint8_t *out)
{
    uint64_t start = geometry_data_size(&wreck->geometry) - size;

    for (size_t at = 0; at < size; at += BLOCK_BYTES) {
        struct location where = geometry_locate(&wreck->geometry, start + at);

        if (!choice)
            memcpy(out + at, guess_at(wreck, where.index, where.offset / BLOCK_BYTES), BLOCK_BYTES);
        else if (!fetch(wreck, choice, where.index, where.offset / BLOCK_BYTES, 1, out + at))
            return false;
    }
    return true;
}

/* No choice ends this quest, since each history has a summary of its own. */
static bool look_for_summary(struct quest *quest, const struct choice *choice)
{
    struct wreck *wreck = quest->wreck;
    uint8_t last[BLOCK_BYTES];
    size_t size =
        fetch_end(wreck, choice, BLOCK_BYTES, last) ? summary_measure(&wreck->geometry, last) : 0;

    if (size > 0) {
        struct buffer *bytes = buffer_new(size);

        if (fetch_end(wreck, choice, size, bytes->data))
            keep_summary(wreck, bytes->data, size);
        buffer_drop(bytes);
    }
    return false;
}

static void find_summaries(struct wreck *wreck)
{
    struct quest quest = {wreck, look_for_summary, .may_leave_out = true};

    if (guess_whole(wreck))
        look_for_summary(&quest, NULL);
    else
        pursue(&quest);
}

/* Data */

static bool guess_is_proven(const struct quest *quest)
{
    const struct wreck *wreck = quest->wreck;
    uint8_t checksums[8 * STRETCH_BLOCKS];

    for (size_t i = 0; i < quest->count; i++)
        store64(checksums + 8 * i,
                checksum_of(wreck, quest->index, guess_at(wreck, quest->index, quest->block + i)));
    return quest->checksum ? memcmp(checksums, quest->checksum, 8) == 0
                           : summary_proves_stretch(quest->summary, &wreck->geometry, quest->index,
                                                    quest->block, checksums);
}

static bool look_for_data(struct quest *quest, const struct choice *choice)
{
    struct wreck *wreck = quest->wreck;

    if (!fetch(wreck, choice, quest->index, quest->block, quest->count,
               guess_at(wreck, quest->index, quest->block)))
        return false;
    quest->may_leave_out = true;
    return guess_is_proven(quest);
}

static bool prove(struct quest quest)
{
    return guess_is_proven(&quest) || pursue(&quest);
}

/* A header that has the checksums of the stretch lets each block of it stand or fall alone. */
static void prove_stretch(const struct quest *stretch, bool proven[])
{
    const struct wreck *wreck = stretch->wreck;
    bool whole = prove(*stretch);
    const uint8_t *header = NULL;

    for (int i = 0; i < wreck->variant_counts[stretch->index] && !whole; i++) {
        const uint8_t *candidate = wreck->variants[stretch->index][i].header;

        if (candidate &&
            summary_proves_stretch(stretch->summary, &wreck->geometry, stretch->index,
                                   stretch->block, chunk_table_entry(candidate, stretch->block)))
            header = candidate;
    }
    for (size_t i = 0; i < stretch->count; i++) {
        struct quest single = *stretch;

        single.block += i;
        single.count = 1;
        single.checksum = header ? chunk_table_entry(header, single.block) : NULL;
        proven[i] = whole || (header && prove(single));
    }
}

/* Fills in `data` and `proven`, which are in the order of the stripe's data. */
static void prove_data(struct wreck *wreck, const struct summary *summary, uint8_t *data,
                       bool proven[])
{
    struct quest stretch = {wreck, look_for_data, .summary = summary};

    for (; stretch.index < wreck->geometry.code.data; stretch.index++) {
        size_t blocks = summary_data_blocks(&wreck->geometry, summary->data_length, stretch.index);

        for (stretch.block = 0; stretch.block < blocks; stretch.block += STRETCH_BLOCKS) {
            bool good[STRETCH_BLOCKS];

            stretch.count = MIN(blocks - stretch.block, STRETCH_BLOCKS);
            prove_stretch(&stretch, good);
            for (size_t i = 0; i < stretch.count; i++) {
                size_t at = (size_t)geometry_position(&wreck->geometry, stretch.index,
                                                      (stretch.block + i) * BLOCK_BYTES);

                proven[at / BLOCK_BYTES] = good[i];
                memcpy(data + at, guess_at(wreck, stretch.index, stretch.block + i), BLOCK_BYTES);
            }
        }
    }
}

/* The whole */

static void visit_summaries(struct wreck *wreck,
                            void (*visit)(void *context, const struct yield *yield), void *context)
{
    wreck->whole = buffer_new(geometry_memory(&wreck->geometry));
    wreck->last_success = plain_choice(wreck, false);
    find_summaries(wreck);
    for (size_t i = 0; i < wreck->summary_count; i++) {
        bool *proven = must_alloc(wreck->geometry.code.data * wreck->blocks * sizeof(bool));
        struct buffer *data = buffer_new(geometry_data_size(&wreck->geometry));

        prove_data(wreck, &wreck->summaries[i], data->data, proven);
        visit(context, &(struct yield){wreck->stripe, &wreck->geometry, &wreck->summaries[i],
                                       data->data, proven});
        buffer_drop(data);
        free(proven);
    }
}

static void wreck_free(struct wreck *wreck)
{
    for (unsigned i = 0; i < MENDCODE_MAX_CHUNKS; i++) {
        for (int j = 0; j < wreck->variant_counts[i]; j++)
            op_drop(&wreck->variants[i][j].probe->op);
    }
    for (size_t i = 0; i < wreck->summary_count; i++)
        summary_free(&wreck->summaries[i]);
    free(wreck->summaries);
    forget_recipes(wreck);
    buffer_drop(wreck->whole);
    mendcode_free(wreck->code);
    free(wreck);
}

unsigned wreck_search(uint64_t pool_seed, uint64_t stripe, struct wreck_file files[], size_t count,
                      void (*visit)(void *context, const struct yield *yield), void *context)
{
    bool *explained = must_alloc(count * sizeof(bool));
    unsigned found = 0;

    /* Each geometry that a sound header gives is a wreck of its own. */
    for (size_t i = 0; i < count; i++) {
        struct wreck *wreck = NEW(struct wreck);

        wreck->pool_seed = pool_seed;
        wreck->stripe = stripe;
        if (!explained[i] && files[i].error == 0 && read_geometry(wreck, &files[i]) &&
            mendcode_new(&wreck->geometry.code, &wreck->code) == 0) {
            wreck->blocks = (size_t)(geometry_chunk_size(&wreck->geometry) / BLOCK_BYTES);
            load_variants(wreck, files, count, explained);
            visit_summaries(wreck, visit, context);
            found += (unsigned)wreck->summary_count;
        }
        wreck_free(wreck);
    }
    free(explained);
    return found;
}
