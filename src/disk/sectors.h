/*
 * The places where a disk has failed to read. A repair tries a bad sector many times while it
 * narrows down what is lost, and that is still one fault. Not locked.
 */
#ifndef MENDFS_DISK_SECTORS_H
#define MENDFS_DISK_SECTORS_H

#include "util/base.h"

#define BAD_PLACES 128

/* Bytes of a file, of which at least one cannot be read. */
struct bad_place {
    uint64_t file; /* a hash of its name; 0 in a free slot */
    uint64_t start;
    uint64_t end;
    unsigned stalls;     /* times that the disk took longer than its deadline to say so */
    uint64_t stalled_ms; /* when it last did */
};

/* Keeps the latest. All zeros is an empty list. */
struct bad_places {
    struct bad_place places[BAD_PLACES];
    unsigned count; /* of all that were ever added */
};

/* Returns whether it is a new place, rather than another try at one that is known. */
bool bad_places_note(struct bad_places *list, struct bad_place place);
/*
 * Whether reading these bytes would stall the disk and then fail. One stall may have been an outage
 * of the whole disk, so it takes two, and they are believed only for a while.
 */
bool bad_places_would_stall(const struct bad_places *list, struct bad_place read, uint64_t now_ms);
/* Has every place tried again. */
void bad_places_forget_stalls(struct bad_places *list);
/* Call once the file has been written again. */
void bad_places_forget(struct bad_places *list, uint64_t file);

#endif
