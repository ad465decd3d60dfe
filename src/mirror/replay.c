#include "mirror/replay.h"

#include "mirror/map_search.h"
#include "mirror/scan.h"

/* An error that passes must not cost a mirror. */
#define SCAN_TRIES 3

/* The mirrors that have a state worth considering. */
struct scans {
    struct quest quest;
    struct scan list[MAX_MIRRORS];
    unsigned count;
    bool met_other_history;
    const struct scan *best; /* the one that gets furthest */
};

static void scans_clear(struct mirrors *mirrors, struct scans *scans)
{
    while (scans->count > 0)
        scan_free(mirrors, &scans->list[--scans->count]);
    scans->best = NULL;
}

/* For any history, it also tries the disks that the label does not list. */
static void scan_members(struct mirrors *mirrors, struct quest quest, struct scans *scans)
{
    struct roster_view view;

    scans_clear(mirrors, scans);
    scans->quest = quest;
    roster_view(mirrors->roster, &view);
    for (unsigned i = 0; i < view.count && scans->count < MAX_MIRRORS; i++) {
        struct scan *scan = &scans->list[scans->count];

        if (!view.members[i].online || !(quest.any_history || view.members[i].mirror))
            continue;
        int rc = scan_mirror(mirrors, view.members[i].disk, quest, scan);
        for (unsigned tries = 1; rc == -EIO && tries < SCAN_TRIES; tries++) {
            scan_free(mirrors, scan);
            rc = scan_mirror(mirrors, view.members[i].disk, quest, scan);
        }
        scans->met_other_history |= rc == -ESTALE;
        if (rc < 0) {
            scan_free(mirrors, scan);
            continue;
        }
        scans->count++;
        if (!scans->best || scan->mirror.last.sequence > scans->best->mirror.last.sequence)
            scans->best = scan;
    }
}

/* Whether the label, or a damaged log, shows that the history went on beyond the best mirror. */
static bool is_behind(struct mirrors *mirrors, struct scans *scans, uint64_t floor)
{
    uint64_t furthest = scans->best->mirror.last.sequence;
    uint64_t reached = floor;
    unsigned witnesses = 0;

    for (unsigned i = 0; i < scans->count; i++)
        witnesses += scans->list[i].mirror.last.sequence == furthest;
    for (unsigned i = 0; i < scans->count; i++) {
        /* Two mirrors that end at the same record are not both damaged there. */
        if (witnesses == 1)
            scan_beyond_break(mirrors, &scans->list[i], floor);
        reached = MAX(reached, scans->list[i].reached);
    }
    return furthest < reached;
}

static bool all_databases_are_old(const struct scans *scans)
{
    for (unsigned i = 0; i < scans->count; i++) {
        if (!scans->list[i].has_old_database)
            return false;
    }
    return true;
}

/*
 * Whether the best mirror can bring `other` up to date. If a failed write left them on different
 * branches, `other` first steps back to the fork, so that crashes alone never cost a mirror.
 */
static bool can_catch_up(struct mirrors *mirrors, const struct scans *scans, struct scan *other)
{
    struct quest quest = scans->quest;
    struct disk *disk = other->mirror.disk;

    quest.stop_at = scan_common_state(scans->best, other);
    if (quest.stop_at == 0 || quest.stop_at == state_hash(&other->mirror.last))
        return quest.stop_at != 0;
    scan_free(mirrors, other);
    return scan_mirror(mirrors, disk, quest, other) == 0 &&
           state_hash(&other->mirror.last) == quest.stop_at;
}

/* Lists the mirrors, and gathers the pages that any of their database files lacks. */
static void adopt(struct mirrors *mirrors, struct scans *scans, struct map *logged)
{
    struct roster_view view;

    for (unsigned i = 0; i < scans->count; i++) {
        struct scan *scan = &scans->list[i];

        if (scan != scans->best && !can_catch_up(mirrors, scans, scan))
            continue;
        MAP_EACH (slot, &scan->pages) {
            const uint8_t *held = map_pointer(logged, slot->key);

            if (!held || page_stamp(held) < page_stamp(slot->pointer))
                pages_put(logged, (uint32_t)slot->key, slot->pointer);
        }
        mirrors_put(mirrors, NULL, &scan->mirror);
    }
    /*
     * Those that are away keep their place until the label is next written. A salvage cannot wait.
     */
    roster_view(mirrors->roster, &view);
    for (unsigned i = 0; i < view.count && mirrors->count < MAX_MIRRORS; i++) {
        if (view.members[i].mirror && !view.members[i].online && !mirrors->options->salvage)
            mirrors_put(mirrors, NULL, &(struct mirror){.disk = view.members[i].disk});
    }
}

/* Returns whether the map is proved. One of format 1 cannot be, and is taken on trust. */
static bool load_pager(struct mirrors *mirrors, struct scans *scans)
{
    struct state state = scans->best->mirror.last;
    bool files_disagree = all_databases_are_old(scans);
    struct page_map map = {0};
    struct map logged = {0};
    uint8_t first_page[PAGE_BYTES];

    adopt(mirrors, scans, &logged);
    /* The old database is whole by itself, and the newer log would only spoil it. */
    if (files_disagree)
        pages_clear(&logged);
    if (files_disagree || state.history == 0 || !map_from_files(mirrors, &state, &logged, &map))
        map_from_pages(mirrors, &state, &logged, &map);
    bool proved = state.history == 0 || map.root == state.root;
    pager_load(mirrors->pager, state, &map, &logged);
    if (mirrors_read_page(mirrors, 1, first_page) == 0)
        pager_load_first_page(mirrors->pager, first_page);
    return proved;
}

static int refuse_as_old(const struct disk *disk, struct reason *why)
{
    return fail(why, -ESTALE,
                "the metadata%s%s is damaged or older than the pool; put the newer meta.* files "
                "back, save the files with mendfs extract, or accept it with mendfs fsck --accept",
                disk ? " on " : "", disk ? disk->path : "");
}

static bool lists_only_meta_disks(struct roster *roster)
{
    struct roster_view view;
    unsigned listed = 0;

    roster_view(roster, &view);
    for (unsigned i = 0; i < view.count; i++) {
        const struct member_view *member = &view.members[i];

        if (member->mirror && !member->meta_only)
            return false;
        listed += member->mirror;
    }
    return listed > 0;
}

static int choose_and_load(struct mirrors *mirrors, const struct label *label, struct scans *scans,
                           struct reason *why)
{
    bool lenient = mirrors->options->salvage || mirrors->options->accept_outdated;

    scan_members(mirrors, (struct quest){.history = label->history}, scans);
    mirrors->outdated =
        !scans->best || is_behind(mirrors, scans, label->floor) || all_databases_are_old(scans);
    mirrors->needs_fallback =
        !scans->best && !scans->met_other_history && lists_only_meta_disks(mirrors->roster);
    if (!scans->best && lenient)
        scan_members(mirrors, (struct quest){.any_history = true}, scans);
    if (mirrors->needs_fallback && !lenient)
        return fail(why, -ENXIO,
                    "the meta disks had every copy of the metadata; bring one back, or if all are "
                    "lost, go on from an older copy with mendfs extract or mendfs fsck --accept");
    if (!scans->best && !scans->met_other_history)
        return fail(why, -ENXIO, "no copy of the metadata can be read; bring back a disk with one");
    const struct disk *disk = scans->best ? scans->best->mirror.disk : NULL;
    if (scans->best && (lenient || !mirrors->outdated))
        mirrors->outdated |= !load_pager(mirrors, scans);
    return !disk || (mirrors->outdated && !lenient) ? refuse_as_old(disk, why) : 0;
}

int replay_open(struct roster *roster, struct mirrors **opened, struct reason *why)
{
    struct mirrors *mirrors = *opened = mirrors_new(roster);
    struct label *label = roster_label(roster);
    struct scans scans = {0};

    GUARD(&mirrors->write_lock);
    int rc = choose_and_load(mirrors, label, &scans, why);
    scans_clear(mirrors, &scans);
    free(label);
    return rc;
}

void replay_reattach(struct mirrors *mirrors, struct mirror *mirror)
{
    struct state state = pager_state(mirrors->pager);
    struct quest quest = {.history = state.history, .stop_at = state_hash(&state)};
    struct scan scan;

    lock_assert_held(&mirrors->write_lock);
    if (mirror_is_usable(mirror))
        return;
    mirror_close(mirrors, mirror);
    if (!disk_is_online(mirror->disk))
        return;
    if (scan_mirror(mirrors, mirror->disk, quest, &scan) == 0 &&
        state_hash(&scan.mirror.last) == quest.stop_at && scan.mirror.files[MIRROR_PART_LOG] &&
        (scan.mirror.files[MIRROR_PART_MAP] || !mirrors->started)) {
        /* What it was last given may have failed to sync, and be there only in the page cache. */
        if (!mirrors->options->read_only)
            mirror_suspect(mirrors, &scan.mirror);
        pager_merge_logged(mirrors->pager, &scan.pages);
        mirrors_put(mirrors, mirror, &scan.mirror);
    } else {
        mirror->dropped |= disk_is_online(mirror->disk);
    }
    scan_free(mirrors, &scan);
}

bool replay_is_overtaken(struct mirrors *mirrors)
{
    struct state state = pager_state(mirrors->pager);
    struct roster_view view;
    struct scan scan;
    bool overtaken = false;

    roster_view(mirrors->roster, &view);
    for (unsigned i = 0; i < view.count && !overtaken; i++) {
        struct disk *disk = view.members[i].disk;

        if (!view.members[i].mirror || !view.members[i].online || !disk->is_remote)
            continue;
        overtaken =
            scan_mirror(mirrors, disk, (struct quest){.history = state.history}, &scan) == 0 &&
            scan.mirror.last.sequence > state.sequence;
        scan_free(mirrors, &scan);
    }
    return overtaken;
}
