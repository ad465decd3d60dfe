#include "disk/sectors.h"

static bool contains(const struct bad_place *outer, const struct bad_place *inner)
{
    return outer->file == inner->file && outer->start <= inner->start && inner->end <= outer->end;
}

bool bad_places_note(struct bad_places *list, struct bad_place place)
{
    for (unsigned i = 0; i < MIN(list->count, BAD_PLACES); i++) {
        struct bad_place *known = &list->places[i];

        if (contains(known, &place)) {
            *known = place;
            return false;
        }
        if (contains(&place, known)) {
            known->stalls |= place.stalls;
            return false;
        }
    }
    list->places[list->count++ % BAD_PLACES] = place;
    return true;
}

bool bad_places_would_stall(const struct bad_places *list, struct bad_place read)
{
    for (unsigned i = 0; i < MIN(list->count, BAD_PLACES); i++) {
        if (list->places[i].stalls && contains(&read, &list->places[i]))
            return true;
    }
    return false;
}

void bad_places_forget(struct bad_places *list, uint64_t file)
{
    for (unsigned i = 0; i < MIN(list->count, BAD_PLACES); i++) {
        if (list->places[i].file == file)
            list->places[i] = (struct bad_place){0};
    }
}
