#include "disk/sectors.h"

#define STALLS_TO_BELIEVE 2
#define BELIEVE_MS 300000

static bool contains(const struct bad_place *outer, const struct bad_place *inner)
{
    return outer->file == inner->file && outer->start <= inner->start && inner->end <= outer->end;
}

bool bad_places_note(struct bad_places *list, struct bad_place place)
{
    for (unsigned i = 0; i < MIN(list->count, BAD_PLACES); i++) {
        struct bad_place *known = &list->places[i];

        if (contains(known, &place) || contains(&place, known)) {
            known->start = MAX(known->start, place.start);
            known->end = MIN(known->end, place.end);
            known->stalls += place.stalls;
            known->stalled_ms = place.stalls ? place.stalled_ms : known->stalled_ms;
            return false;
        }
    }
    list->places[list->count++ % BAD_PLACES] = place;
    return true;
}

bool bad_places_would_stall(const struct bad_places *list, struct bad_place read, uint64_t now_ms)
{
    for (unsigned i = 0; i < MIN(list->count, BAD_PLACES); i++) {
        const struct bad_place *known = &list->places[i];

        if (known->stalls >= STALLS_TO_BELIEVE && now_ms - known->stalled_ms < BELIEVE_MS &&
            contains(&read, known))
            return true;
    }
    return false;
}

void bad_places_forget_stalls(struct bad_places *list)
{
    for (unsigned i = 0; i < BAD_PLACES; i++)
        list->places[i].stalls = 0;
}

void bad_places_forget(struct bad_places *list, uint64_t file)
{
    for (unsigned i = 0; i < MIN(list->count, BAD_PLACES); i++) {
        if (list->places[i].file == file)
            list->places[i] = (struct bad_place){0};
    }
}
