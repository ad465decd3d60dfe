#include "mirror/resilver.h"

#include "members/monitor.h"
#include "members/quorum.h"
#include "members/sleep.h"
#include "mirror/journal.h"
#include "mirror/replay.h"
#include "mirror/siting.h"
#include "mirror/verify.h"

#include <fcntl.h>

/* How long to wait before another try at pages that could not be had. */
#define RETRY_MS 10000
/* A mirror that is read but cannot be written would be verified for ever. */
#define MOST_PASSES 3
/* A fallback is copied whole, so it is renewed seldom, and for at most this part of the time. */
#define FALLBACK_REST_MS 30000
#define FALLBACK_REST_FACTOR 50
/* A pool that is closing keeps its older fallback, if a mirror would take longer than this. */
#define FINISH_MS 30000
#define FINISH_TRIES 3

/* Under the mirrors' `write_lock`. */
struct resilver {
    struct mirrors *mirrors;
    uint32_t copied_pages; /* to the mirror that is joining */
    bool joins_as_fallback;
    bool finishing;

    struct disk *fallback; /* NULL if it is not known to have one */
    uint64_t fallback_sequence;
    uint64_t copy_began_ms;
    uint64_t next_fallback_ms;    /* for one that is merely old */
    uint64_t soonest_fallback_ms; /* for any */

    /* The verification of suspects that is under way. */
    bool verifying;
    unsigned passes; /* in a row, that have left a suspect */
    uint32_t verified_pages;
    unsigned suspicions; /* as it began */
    struct mirror_faults faults;

    /* After a setback, nothing is tried until this time or a change in the disks. */
    uint64_t retry_ms;
    uint64_t retry_epoch;
    uint64_t tidied_epoch;
};

struct resilver *resilver_new(struct mirrors *mirrors)
{
    struct resilver *resilver = NEW(struct resilver);

    resilver->mirrors = mirrors;
    return resilver;
}

static void put_off(struct resilver *resilver)
{
    resilver->retry_ms = clock_ms() + RETRY_MS;
    resilver->retry_epoch = roster_epoch(resilver->mirrors->roster);
}

static bool is_put_off(const struct resilver *resilver)
{
    return clock_ms() < resilver->retry_ms && !resilver->mirrors->options->stepped &&
           resilver->retry_epoch == roster_epoch(resilver->mirrors->roster);
}

/* Suspects */

static bool any_suspect(const struct mirrors *mirrors)
{
    for (unsigned i = 0; i < mirrors->count; i++) {
        if (mirror_is_usable(&mirrors->list[i]) && mirrors->list[i].suspect)
            return true;
    }
    return false;
}

/* The head remembers a suspicion, and a checkpoint makes the log's part in it moot. */
static int acquit(struct mirrors *mirrors)
{
    int rc = journal_checkpoint(mirrors);

    for (unsigned i = 0; i < mirrors->count && rc == 0; i++) {
        struct mirror *mirror = &mirrors->list[i];

        if (mirror_is_usable(mirror) && atomic_exchange(&mirror->suspect, false) &&
            journal_write_head(mirrors, mirror) < 0)
            mirror_close(mirrors, mirror);
    }
    return rc;
}

/* Returns whether it got anywhere. */
static bool verify_step(struct resilver *resilver)
{
    struct mirrors *mirrors = resilver->mirrors;

    if (!resilver->verifying) {
        resilver->verifying = true;
        resilver->verified_pages = 0;
        resilver->suspicions = mirrors_suspicions(mirrors);
        resilver->faults = (struct mirror_faults){0};
    }
    if (resilver->verified_pages < pager_file_pages(mirrors->pager)) {
        verify_slice(mirrors, resilver->verified_pages, &resilver->faults);
        resilver->verified_pages += SLICE_PAGES;
        return true;
    }
    resilver->verifying = false;
    /* A mirror that was away may have had a page that seemed to be lost. */
    bool conclusive = resilver->faults.lost <= mirrors_lost_pages(mirrors);
    /* A fault that turned up meanwhile may lie in the part that was done. */
    if (conclusive &&
        (resilver->suspicions != mirrors_suspicions(mirrors) || acquit(mirrors) == 0) &&
        ++resilver->passes < MOST_PASSES)
        return true;
    resilver->passes = 0;
    put_off(resilver);
    return false;
}

/* Joining */

static void note_fallback(struct resilver *resilver, const struct mirror *copy)
{
    if (resilver->fallback != copy->disk)
        resilver->tidied_epoch = 0;
    resilver->fallback = copy->disk;
    resilver->fallback_sequence = copy->last.sequence;
    resilver->next_fallback_ms = clock_ms() + FALLBACK_REST_MS;
}

/* A copy that the mirrors can do without is left as the fallback. */
static int finish_joining(struct resilver *resilver)
{
    struct mirrors *mirrors = resilver->mirrors;
    struct mirror *joining = &mirrors->joining;
    int rc = journal_checkpoint(mirrors);

    /* The copy has been given the logged pages, even if the mirrors had no room for them. */
    if (rc == 0 || rc == -ENOSPC)
        rc = mirror_is_usable(joining) ? 0 : -EIO;
    if (rc == 0)
        rc = file_rename(joining->disk, MIRROR_NEW_DATABASE, MIRROR_DATABASE);
    if (rc == 0)
        rc = journal_equip(mirrors, joining);
    if (rc < 0)
        return rc;
    if (resilver->joins_as_fallback && !resilver->finishing && mirrors_are_all_meta(mirrors) &&
        mirrors_count_usable(mirrors) == mirrors->count) {
        resilver->soonest_fallback_ms =
            clock_ms() + FALLBACK_REST_FACTOR * (clock_ms() - resilver->copy_began_ms);
        note_fallback(resilver, joining);
        mirror_close(mirrors, joining);
        return 0;
    }
    mirrors_put(mirrors, NULL, joining);
    return mirrors_publish(mirrors);
}

static bool join_step(struct resilver *resilver, struct disk *disk)
{
    struct mirrors *mirrors = resilver->mirrors;
    struct mirror *joining = &mirrors->joining;
    int rc;

    if (!joining->files[MIRROR_PART_DATABASE]) {
        assert(disk);
        /* Only what is copied is read back, so there should be little else. */
        if (mirrors->count > 0)
            (void)journal_checkpoint(mirrors);
        *joining = (struct mirror){.disk = disk, .arrival = disk->arrivals};
        resilver->copied_pages = 0;
        rc = file_open(disk, MIRROR_NEW_DATABASE, O_RDWR | O_CREAT | O_TRUNC,
                       &joining->files[MIRROR_PART_DATABASE], NULL);
    } else if (resilver->copied_pages < pager_file_pages(mirrors->pager)) {
        rc = verify_copy_slice(mirrors, resilver->copied_pages);
        resilver->copied_pages += (uint32_t)MAX(rc, 0);
    } else {
        rc = finish_joining(resilver);
    }
    if (rc < 0)
        mirror_close(mirrors, joining);
    return rc >= 0;
}

/* Deciding */

/* Notices files that were removed, replaced or changed under us, and mirrors that are back. */
static void check_mirrors(struct mirrors *mirrors)
{
    for (unsigned i = 0; i < mirrors->count; i++) {
        struct mirror *mirror = &mirrors->list[i];

        for (enum mirror_part file = 0; file < MIRROR_PARTS && mirror_is_usable(mirror); file++) {
            if (!mirror_check_file(mirrors, mirror, file))
                mirror_close(mirrors, mirror);
        }
        replay_reattach(mirrors, mirror);
    }
}

/* Removes the files of former mirrors, but for those on `kept`, which may be NULL. */
static void tidy(struct resilver *resilver, const struct roster_view *view, const struct disk *kept)
{
    static const char *const names[] = {MIRROR_DATABASE, MIRROR_NEW_DATABASE, MIRROR_MAP,
                                        MIRROR_LOG};
    struct mirrors *mirrors = resilver->mirrors;
    uint64_t epoch = roster_epoch(mirrors->roster);

    if (resilver->tidied_epoch == epoch)
        return;
    resilver->tidied_epoch = epoch;
    for (unsigned i = 0; i < view->count; i++) {
        const struct member_view *member = &view->members[i];

        if (member->mirror || member->disk == kept || siting_mirror_on(mirrors, member->disk) ||
            disk_is_avoided(member->disk))
            continue;
        for (size_t j = 0; j < COUNT_OF(names); j++)
            (void)op_finish(file_remove_start(member->disk, names[j]));
    }
}

/* NULL if there is no room. Older copies are given up only if they may be what is in the way. */
static struct disk *place_fallback(struct resilver *resilver, const struct roster_view *view)
{
    struct mirrors *mirrors = resilver->mirrors;
    const struct member_view *place = siting_fallback(mirrors, view);

    if (!place && !(resilver->fallback && siting_is_cramped(mirrors, resilver->fallback))) {
        if (resilver->fallback)
            resilver->tidied_epoch = 0;
        resilver->fallback = NULL;
        tidy(resilver, view, NULL);
        monitor_measure_space(mirrors->roster, MEASURE);
        place = siting_fallback(mirrors, view);
    }
    return place ? place->disk : NULL;
}

/*
 * A fallback that does not know where the chunks lie loses even old files, if the cleaner has moved
 * them. So that one is renewed as soon as the disks fall idle; any other waits for them to work.
 */
static bool tend_fallback(struct resilver *resilver, const struct roster_view *view)
{
    struct mirrors *mirrors = resilver->mirrors;
    const struct member_view *holder =
        resilver->fallback ? view_find(view, resilver->fallback->id) : NULL;
    bool exists = holder && is_in_service(holder);
    uint64_t now_ms = mirrors->options->stepped ? UINT64_MAX : clock_ms();

    if (exists)
        tidy(resilver, view, resilver->fallback);
    if (now_ms < resilver->soonest_fallback_ms ||
        (exists && resilver->fallback_sequence == pager_state(mirrors->pager).sequence))
        return false;
    const struct member_view *place = siting_fallback(mirrors, view);
    bool is_due = place && !disk_is_idle(place->disk, 0)
                      ? now_ms >= resilver->next_fallback_ms
                      : !exists || resilver->fallback_sequence < pager_last_placing(mirrors->pager);
    if (!is_due)
        return false;
    resilver->joins_as_fallback = true;
    resilver->copy_began_ms = clock_ms();
    resilver->soonest_fallback_ms = clock_ms() + FALLBACK_REST_MS;
    struct disk *disk = place_fallback(resilver, view);
    return disk && join_step(resilver, disk);
}

/* Adds, moves and drops mirrors. Those that are away are the worst placed. */
static bool arrange(struct resilver *resilver)
{
    struct mirrors *mirrors = resilver->mirrors;
    unsigned wanted = roster_bounds(mirrors->roster).most_parity + 1;
    unsigned usable = mirrors_count_usable(mirrors);
    bool whole = !any_suspect(mirrors) && mirrors_lost_pages(mirrors) == 0;
    struct roster_view view;

    roster_view(mirrors->roster, &view);
    if (mirrors->count == MAX_MIRRORS || (mirrors->count > wanted && usable >= wanted && whole)) {
        struct mirror *worst = siting_worst(mirrors, &view);

        if (mirror_is_usable(worst) && !worst->disk->meta_only)
            note_fallback(resilver, worst);
        worst->dropped = true;
        return mirrors_publish(mirrors) == 0;
    }
    const struct member_view *candidate = siting_candidate(mirrors, &view);
    if (candidate && usable > 0 &&
        (usable < wanted || (whole && siting_would_improve(mirrors, &view, candidate)))) {
        sleep_wake_all(mirrors->roster);
        resilver->joins_as_fallback = false;
        return join_step(resilver, candidate->disk);
    }
    if (usable != wanted || !whole)
        return false;
    if (mirrors_are_all_meta(mirrors))
        return tend_fallback(resilver, &view);
    resilver->fallback = NULL;
    tidy(resilver, &view, NULL);
    return false;
}

bool resilver_step(struct resilver *resilver)
{
    struct mirrors *mirrors = resilver->mirrors;

    GUARD(&mirrors->write_lock);
    check_mirrors(mirrors);
    if (!mirrors->started || quorum_settle(mirrors->roster) < 0)
        return false;
    /* A mirror may also be back after a label that dropped it had missed its quorum. */
    if (!mirrors_match_label(mirrors) && mirrors_publish(mirrors) < 0)
        return false;
    if (!any_suspect(mirrors))
        resilver->passes = 0;
    else if (!is_put_off(resilver) && verify_step(resilver))
        return true;
    if (mirrors_lost_pages(mirrors) > 0 && !is_put_off(resilver)) {
        verify_seek_lost(mirrors);
        put_off(resilver);
    }
    if (mirrors->joining.files[MIRROR_PART_DATABASE])
        return join_step(resilver, mirrors->joining.disk);
    return arrange(resilver);
}

void resilver_finish(struct resilver *resilver)
{
    struct mirrors *mirrors = resilver->mirrors;
    uint64_t deadline = clock_ms() + FINISH_MS;
    struct roster_view view;

    GUARD(&mirrors->write_lock);
    resilver->finishing = true;
    /* A disk that fails is then full or offline, so the next try goes to another. */
    for (unsigned failures = 0; failures < FINISH_TRIES && mirrors_are_all_meta(mirrors) &&
                                mirrors->count < MAX_MIRRORS && clock_ms() < deadline;) {
        struct disk *disk = mirrors->joining.disk;

        if (!mirrors->joining.files[MIRROR_PART_DATABASE]) {
            monitor_measure_space(mirrors->roster, MEASURE);
            roster_view(mirrors->roster, &view);
            disk = place_fallback(resilver, &view);
        }
        if (!disk)
            return;
        failures += !join_step(resilver, disk);
    }
}

int resilver_create(struct mirrors *mirrors)
{
    struct resilver resilver = {.mirrors = mirrors};
    struct roster_view view;
    const struct member_view *first;

    mirrors->history = quorum_claim_tag(mirrors->roster);
    pager_note_logged(mirrors->pager,
                      pager_stamp_frozen(mirrors->pager, 1, mirrors->history, true));
    mirrors->started = true;
    lock_take(&mirrors->write_lock);
    roster_view(mirrors->roster, &view);
    while (mirrors->count == 0 && (first = siting_candidate(mirrors, &view)) &&
           join_step(&resilver, first->disk))
        ;
    lock_release(&mirrors->write_lock);
    while (resilver_step(&resilver))
        ;
    resilver_finish(&resilver);
    return mirrors->count > roster_bounds(mirrors->roster).most_parity ? 0 : -ENOSPC;
}
