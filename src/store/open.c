#include "store/open.h"

#include "store/reaper.h"
#include "store/space.h"
#include "store/writer.h"
#include "stripe/shelf.h"

int store_open(struct mirrors *mirrors, struct meta *meta, struct store **store, struct reason *why)
{
    struct shelf *shelf;
    int rc = shelf_open(mirrors->roster, meta, &shelf, why);

    *store = NULL;
    if (rc < 0)
        return rc;
    *store = NEW(struct store);
    **store = (struct store){
        .roster = mirrors->roster,
        .options = mirrors->options,
        .mirrors = mirrors,
        .meta = meta,
        .shelf = shelf,
        .placer = placer_new(pager_state(mirrors->pager).sequence),
        .space = space_new(),
        .reaper = reaper_new(),
    };
    rc = writer_open(*store);
    return rc < 0 ? fail(why, rc, "cannot read the newest file data from the metadata") : 0;
}

void store_close(struct store *store)
{
    if (!store)
        return;
    writer_close(store);
    reaper_free(store->reaper);
    free(store->space);
    free(store->placer);
    shelf_close(store->shelf);
    free(store);
}
