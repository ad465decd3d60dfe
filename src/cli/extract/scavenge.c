#include "cli/extract/scavenge.h"

#include "cli/extract/gather.h"
#include "cli/extract/naming.h"

#include <stdio.h>

#define MAX_FILES_OF_STRIPE 1024

struct pass {
    struct scavenge *scavenge;
    const struct sources *sources;
    struct gathering *gathering;

    /* The stripe in hand. */
    struct catalog_chunk chunks[MAX_FILES_OF_STRIPE];
    struct wreck_file files[MAX_FILES_OF_STRIPE];
    size_t count;
    uint64_t in_place; /* the indexes that have a file which was not set aside */
};

static void take_yield(void *context, const struct yield *yield)
{
    struct pass *pass = context;
    size_t blocks = (size_t)div_up(yield->summary->data_length, BLOCK_BYTES);
    bool is_whole = count_bits(pass->in_place) >= yield->geometry->code.data &&
                    !memchr(yield->proven, false, blocks);

    gather_stripe(pass->gathering, yield,
                  is_whole         ? STRIPE_IN_USE
                  : pass->in_place ? STRIPE_IN_PLACE
                                   : STRIPE_SET_ASIDE);
}

static void report_unopened(const struct pass *pass)
{
    struct tree_copy *copy = &pass->scavenge->copy;
    struct reason what;

    for (size_t i = 0; i < pass->count; i++) {
        if (pass->files[i].error == 0)
            continue;
        reason_set(&what, "cannot read %s: %s", pass->files[i].name.text,
                   strerror(-pass->files[i].error));
        copy->report(copy->context, pass->sources->directories[pass->chunks[i].directory]->path,
                     what.text);
    }
}

/* The pool itself had no use for a stripe that is all set aside, so that is no loss. */
static void report_silent(const struct pass *pass)
{
    struct tree_copy *copy = &pass->scavenge->copy;
    char name[32];

    snprintf(name, sizeof(name), "stripe %" PRIx64, pass->chunks[0].stripe);
    copy->report(copy->context, name,
                 pass->in_place ? "too little is left of it to tell what it held"
                                : "it was set aside, and too little is left to tell what it held");
    pass->scavenge->silent_stripes += pass->in_place != 0;
    copy->losses += pass->in_place != 0;
}

static void scavenge_stripe(struct pass *pass)
{
    pass->in_place = 0;
    for (size_t i = 0; i < pass->count; i++) {
        const struct catalog_chunk *chunk = &pass->chunks[i];

        pass->files[i] = (struct wreck_file){pass->sources->directories[chunk->directory]->root,
                                             chunk->name, chunk->index, 0};
        pass->in_place |= chunk->is_stray ? 0 : BIT(chunk->index);
    }
    unsigned found = wreck_search(pass->sources->pool_seed, pass->chunks[0].stripe, pass->files,
                                  pass->count, take_yield, pass);
    report_unopened(pass);
    if (found == 0)
        report_silent(pass);
}

static void gather_all(struct scavenge *scavenge, const struct sources *sources,
                       struct catalog *catalog, int scratch)
{
    struct pass *pass = NEW(struct pass);

    pass->scavenge = scavenge;
    pass->sources = sources;
    pass->gathering = gathering_new(catalog, scratch);
    for (uint64_t stripe = INT64_MAX; (pass->count = catalog_chunks_before(
                                           catalog, stripe, pass->chunks, MAX_FILES_OF_STRIPE));) {
        stripe = pass->chunks[0].stripe;
        if (stripe & SUMMARY_ID_BIT)
            scavenge_stripe(pass);
        else
            scavenge->old_stripes++;
    }
    gathering_free(pass->gathering);
    free(pass);
}

int scavenge_run(struct scavenge *scavenge, const struct sources *sources, const char *destination,
                 struct reason *why)
{
    struct tree_copy *copy = &scavenge->copy;
    struct destination opened;
    struct reason what;
    int rc = destination_open(&opened, destination);

    if (rc < 0)
        return fail(why, rc, "cannot write to %s: %s", destination, strerror(-rc));
    struct catalog *catalog = catalog_new();
    sources_list_chunks(sources, catalog, copy);
    gather_all(scavenge, sources, catalog, opened.scratch);
    name_files(catalog, &opened, copy);
    if (scavenge->old_stripes > 0) {
        reason_set(&what, "%" PRIu64 " have no summary, so nothing was saved from them",
                   scavenge->old_stripes);
        copy->report(copy->context, "stripes of format 1", what.text);
        copy->losses++;
    }
    rc = destination_remove_scratch(&opened, false);
    if (rc < 0) {
        reason_set(&what, "cannot remove this scratch directory: %s", strerror(-rc));
        copy->report(copy->context, opened.scratch_name, what.text);
    }
    rc = destination_close(&opened);
    if (rc < 0)
        reason_set(why, "cannot write to %s: %s", destination, strerror(-rc));
    return catalog_close(catalog, why) < 0 ? -EIO : rc;
}
