#include "store/ledger.h"

#include "meta/named.h"

#define EXTENT_BATCH 256
/* A path is cut off above this many names. It also ends a cycle in a damaged database. */
#define MAX_DEPTH 2048
/* Room for the better ledger's sizes and longer names: for each inode, and once more for all. */
#define INODE_SLACK 16
#define LEDGER_SLACK 256

struct learned {
    struct summary_inode note;
    struct learned *parent; /* never forms a cycle */
    size_t number;          /* 0 until it has a note */
    char name[];
};

struct ledger {
    struct notes notes;
    struct map inodes;
    bool is_final;      /* no write will follow, so sizes stay true */
    bool has_inherited; /* what it has learned came from the last ledger */
    bool has_failed;
};

struct ledger *ledger_new(void)
{
    return NEW(struct ledger);
}

static void forget_inodes(struct ledger *ledger)
{
    MAP_EACH (slot, &ledger->inodes)
        free(slot->pointer);
    map_clear(&ledger->inodes);
}

void ledger_free(struct ledger *ledger)
{
    if (!ledger)
        return;
    forget_inodes(ledger);
    free(ledger->notes.bytes);
    free(ledger);
}

static struct learned *remember(struct ledger *ledger, const struct summary_inode *note)
{
    struct learned *learned = must_alloc(sizeof(*learned) + note->name_length);

    learned->note = *note;
    learned->note.name = memcpy(learned->name, note->name, note->name_length);
    map_insert(&ledger->inodes, note->id)->pointer = learned;
    return learned;
}

struct ledger *ledger_new_after(const struct ledger *full, uint64_t inode)
{
    struct ledger *ledger = ledger_new();
    struct learned *first;
    struct learned **link = &first;

    for (const struct learned *old = map_pointer(&full->inodes, inode); old; old = old->parent) {
        *link = remember(ledger, &old->note);
        link = &(*link)->parent;
    }
    ledger->has_inherited = true;
    return ledger;
}

/* Gives the directory that it is in, or 0. */
static struct learned *learn_one(struct ledger *ledger, struct meta *meta, uint64_t id,
                                 uint64_t *directory)
{
    struct named_inode inode;
    int rc = named_inode_get(meta, id, &inode);
    bool has_size = rc == 0 && ledger->is_final;

    /* The failure must not stick to the caller's queries. */
    if (rc < 0 && rc != -ENOENT) {
        meta_end(meta, 0);
        ledger->has_failed = true;
    }
    *directory = inode.directory;
    return remember(ledger, &(struct summary_inode){
                                .id = id,
                                .mode = inode.mode,
                                .uid = inode.uid,
                                .gid = inode.gid,
                                .mtime_ns = inode.mtime_ns,
                                .mtime = inode.mtime,
                                .size = has_size ? inode.size : SIZE_UNKNOWN,
                                .holes = has_size ? excess(inode.size, inode.stored) : 0,
                                .name = inode.name,
                                .name_length = strlen(inode.name),
                            });
}

static bool descends_from(const struct learned *learned, const struct learned *ancestor)
{
    while (learned && learned != ancestor)
        learned = learned->parent;
    return learned != NULL;
}

void ledger_learn(struct ledger *ledger, struct meta *meta, uint64_t inode)
{
    struct learned *first = NULL;
    struct learned **link = &first;

    /* Or a file that is written without end would never be seen to have been renamed. */
    if (ledger->has_inherited)
        forget_inodes(ledger);
    ledger->has_inherited = false;
    for (unsigned depth = 0; inode != 0 && depth < MAX_DEPTH; depth++) {
        struct learned *known = map_pointer(&ledger->inodes, inode);

        if (known) {
            *link = descends_from(first, known) ? NULL : known;
            return;
        }
        *link = learn_one(ledger, meta, inode, &inode);
        link = &(*link)->parent;
    }
}

/* Gives an inode a note, after those of the directories above it. Returns its number. */
static size_t enter(struct ledger *ledger, struct learned *learned)
{
    if (learned && learned->number == 0) {
        learned->note.parent = enter(ledger, learned->parent);
        learned->number = notes_add_inode(&ledger->notes, &learned->note);
    }
    return learned ? learned->number : 0;
}

void ledger_add(struct ledger *ledger, const struct extent *extent)
{
    struct learned *learned = map_pointer(&ledger->inodes, extent->inode);

    if (extent->inode == NO_INODE)
        return;
    if (!learned)
        learned = remember(
            ledger, &(struct summary_inode){.id = extent->inode, .size = SIZE_UNKNOWN, .name = ""});
    notes_add_extent(&ledger->notes, &(struct summary_extent){enter(ledger, learned), extent->start,
                                                              extent->length, extent->position});
}

void ledger_add_stripe(struct ledger *ledger, struct meta *meta, uint64_t stripe)
{
    struct extent extents[EXTENT_BATCH];
    size_t count = EXTENT_BATCH;

    for (struct extent after = {.stripe = stripe}; count == EXTENT_BATCH;) {
        /* Whatever is written over an extent meanwhile lies in a later stripe. */
        if (after.died != 0 && ledger->is_final)
            meta_yield(meta);
        count = extent_list_in_stripe(meta, after, extents, EXTENT_BATCH);
        ledger->has_failed |= meta_end(meta, 0) < 0;
        for (size_t i = 0; i < count; i++) {
            after = extents[i];
            if (extents[i].inode == 0 || extents[i].died != ALIVE)
                continue;
            ledger_learn(ledger, meta, extents[i].inode);
            ledger_add(ledger, &extents[i]);
        }
    }
}

struct ledger *ledger_draw_up(struct meta *meta, uint64_t stripe)
{
    struct ledger *ledger = ledger_new();

    ledger->is_final = true;
    ledger_add_stripe(ledger, meta, stripe);
    if (!ledger->has_failed)
        return ledger;
    ledger_free(ledger);
    return NULL;
}

void ledger_add_next(struct ledger *ledger, struct meta *meta, uint64_t next, uint64_t room)
{
    struct extent extents[EXTENT_BATCH];
    size_t count =
        extent_list_in_stripe(meta, (struct extent){.stripe = next}, extents, EXTENT_BATCH);

    meta_end(meta, 0);
    for (size_t i = 0; i < count && ledger->notes.length + NOTE_MAX_BYTES <= room; i++) {
        const struct learned *learned = map_pointer(&ledger->inodes, extents[i].inode);

        extents[i].position = POSITION_LATER;
        if (learned && learned->number > 0 && extents[i].died == ALIVE)
            ledger_add(ledger, &extents[i]);
    }
}

const struct notes *ledger_notes(const struct ledger *ledger)
{
    return &ledger->notes;
}

uint64_t ledger_room(const struct ledger *ledger, uint64_t inode)
{
    uint64_t room = ledger->notes.length + INODE_SLACK * ledger->notes.inode_count + LEDGER_SLACK;

    if (inode == 0)
        return room;
    const struct learned *learned = map_pointer(&ledger->inodes, inode);
    room += NOTE_MAX_BYTES + (learned ? 0 : NOTE_MAX_BYTES + INODE_SLACK);
    for (; learned && learned->number == 0; learned = learned->parent)
        room += NOTE_MAX_BYTES + INODE_SLACK + learned->note.name_length;
    return room;
}
