#include "mirror/mirrors.h"

#include "members/monitor.h"
#include "members/quorum.h"

#include <fcntl.h>

/* A sector that fails is given longer to recover than bytes that are simply wrong. */
#define TRIES_FOR_WRONG_BYTES 2
#define TRIES_FOR_ERRORS 5

const char *const MIRROR_PART_NAMES[MIRROR_PARTS] = {MIRROR_DATABASE, MIRROR_MAP, MIRROR_LOG};

struct mirrors *mirrors_new(struct roster *roster)
{
    struct mirrors *mirrors = NEW(struct mirrors);

    mirrors->roster = roster;
    mirrors->options = &roster->options;
    mirrors->seed = roster->pool_seed;
    mirrors->pager = pager_new(roster->pool_seed);
    lock_init(&mirrors->write_lock, RANK_MIRRORS);
    lock_init(&mirrors->list_lock, RANK_STATE);
    return mirrors;
}

void mirror_close(struct mirrors *mirrors, struct mirror *mirror)
{
    struct handle *files[MIRROR_PARTS];

    lock_take(&mirrors->list_lock);
    memcpy(files, mirror->files, sizeof(files));
    memset(mirror->files, 0, sizeof(files));
    lock_release(&mirrors->list_lock);
    for (unsigned i = 0; i < MIRROR_PARTS; i++)
        handle_drop(files[i]);
}

void mirrors_close(struct mirrors *mirrors)
{
    if (!mirrors)
        return;
    for (unsigned i = 0; i < mirrors->count; i++)
        mirror_close(mirrors, &mirrors->list[i]);
    mirror_close(mirrors, &mirrors->joining);
    map_clear(&mirrors->lost_pages);
    pager_free(mirrors->pager);
    free(mirrors);
}

void mirrors_put(struct mirrors *mirrors, struct mirror *place, struct mirror *mirror)
{
    GUARD(&mirrors->list_lock);
    *(place ? place : &mirrors->list[mirrors->count++]) = *mirror;
    *mirror = (struct mirror){0};
}

unsigned mirrors_count_usable(const struct mirrors *mirrors)
{
    unsigned count = 0;

    for (unsigned i = 0; i < mirrors->count; i++)
        count += mirror_is_usable(&mirrors->list[i]);
    return count;
}

unsigned mirrors_holders(struct mirrors *mirrors, struct disk *disks[MAX_MIRRORS])
{
    unsigned count = 0;

    GUARD(&mirrors->list_lock);
    for (unsigned i = 0; i < mirrors->count && mirrors->lost_pages.count == 0; i++) {
        if (mirror_is_usable(&mirrors->list[i]) && !mirrors->list[i].suspect)
            disks[count++] = mirrors->list[i].disk;
    }
    return count;
}

bool mirrors_any_away(struct mirrors *mirrors)
{
    GUARD(&mirrors->list_lock);
    return mirrors_count_usable(mirrors) < mirrors->count;
}

bool mirrors_any_usable(struct mirrors *mirrors)
{
    GUARD(&mirrors->list_lock);
    return mirrors_count_usable(mirrors) > 0;
}

bool mirrors_are_all_meta(struct mirrors *mirrors)
{
    GUARD(&mirrors->list_lock);
    for (unsigned i = 0; i < mirrors->count; i++) {
        if (!mirrors->list[i].disk->meta_only)
            return false;
    }
    return mirrors->count > roster_bounds(mirrors->roster).most_parity;
}

/* Suspicion */

void mirror_suspect(struct mirrors *mirrors, struct mirror *mirror)
{
    mirror->suspect = true;
    mirrors->suspicions++;
}

unsigned mirrors_suspicions(const struct mirrors *mirrors)
{
    return mirrors->suspicions;
}

bool mirror_check_file(struct mirrors *mirrors, struct mirror *mirror, enum mirror_part file)
{
    if (!mirror->files[file] || disk_is_avoided(mirror->disk))
        return true;
    struct file_op *check = file_check_start(mirror->files[file], MIRROR_PART_NAMES[file]);
    int rc = op_wait_briefly(&check->op);
    bool in_place =
        rc == -EAGAIN || (rc == 0 && (file != MIRROR_PART_LOG || check->size >= mirror->log_end));

    if (rc == 0 && mirror->stamps[file] != 0 && mirror->stamps[file] != check->stamp)
        mirror_suspect(mirrors, mirror);
    if (rc == 0)
        mirror->stamps[file] = check->stamp;
    op_drop(&check->op);
    return in_place;
}

void mirror_note_own_change(struct mirrors *mirrors, struct mirror *mirror, enum mirror_part file)
{
    mirror->stamps[file] = 0;
    /* The log changes too often, and is left to the next look. */
    if (file != MIRROR_PART_LOG)
        (void)mirror_check_file(mirrors, mirror, file);
}

/* Lost pages */

unsigned mirrors_lost_pages(struct mirrors *mirrors)
{
    GUARD(&mirrors->list_lock);
    return (unsigned)mirrors->lost_pages.count;
}

uint32_t *mirrors_list_lost(struct mirrors *mirrors, size_t *count)
{
    GUARD(&mirrors->list_lock);
    *count = mirrors->lost_pages.count;
    return pages_numbers(&mirrors->lost_pages);
}

void mirrors_note_found(struct mirrors *mirrors, uint32_t number)
{
    GUARD(&mirrors->list_lock);
    map_remove(&mirrors->lost_pages, number);
}

/* Reading */

/* One try of the mirrors that are in use. */
struct search {
    uint32_t number;
    uint8_t *page;
    bool wary;       /* passes over a mirror that is suspect or slow */
    bool tentative;  /* the page may be rewritten meanwhile, so a wrong one proves nothing */
    bool incomplete; /* a listed mirror had no say */
    bool met_error;
    unsigned wrong_count;
    struct disk *wrong[MAX_MIRRORS];
};

static bool read_from_mirror(struct mirrors *mirrors, struct handle *database,
                             struct search *search)
{
    struct file_op *op = file_op_new(sizeof(*op), NULL, database);
    struct buffer *buffer = buffer_new(PAGE_BYTES);

    file_op_add(op, buffer, 0, page_position(search->number), PAGE_BYTES);
    op->op.may_be_cached = true;
    file_read(op, database->disk);
    int rc = search->wary ? op_wait_briefly(&op->op) : op_wait(&op->op);
    op_drop(&op->op);
    if (rc == 0 && !pager_accepts(mirrors->pager, search->number, buffer->data)) {
        database->disk->checksum_errors += !search->tentative;
        rc = -EBADMSG;
    }
    if (rc == 0)
        memcpy(search->page, buffer->data, PAGE_BYTES);
    else if ((rc == -EBADMSG || rc == -ENODATA || rc == -EIO) && disk_is_online(database->disk))
        search->wrong[search->wrong_count++] = database->disk;
    else
        search->incomplete = true;
    search->met_error |= rc == -EIO;
    buffer_drop(buffer);
    return rc == 0;
}

/* Those of meta disks come first, so that the others may sleep. */
static unsigned hold_databases(struct mirrors *mirrors, struct search *search,
                               struct handle *held[MAX_MIRRORS])
{
    unsigned count = 0;

    GUARD(&mirrors->list_lock);
    for (unsigned i = 0; i < mirrors->count; i++) {
        const struct mirror *mirror = &mirrors->list[i];

        if (!mirror_is_usable(mirror) ||
            (search->wary && (mirror->suspect || disk_is_avoided(mirror->disk))))
            continue;
        unsigned at = count++;
        for (; at > 0 && mirror->disk->meta_only; at--)
            held[at] = held[at - 1];
        held[at] = handle_hold(mirror->files[MIRROR_PART_DATABASE]);
    }
    search->incomplete = count < mirrors->count || count == 0;
    return count;
}

/* A page that is known to be lost gives no reason to verify the mirrors again. */
static void blame(struct mirrors *mirrors, const struct search *search, bool found)
{
    GUARD(&mirrors->list_lock);
    if (found)
        map_remove(&mirrors->lost_pages, search->number);
    for (unsigned i = 0; i < mirrors->count && !map_find(&mirrors->lost_pages, search->number);
         i++) {
        for (unsigned j = 0; j < search->wrong_count; j++) {
            if (mirrors->list[i].disk == search->wrong[j])
                mirror_suspect(mirrors, &mirrors->list[i]);
        }
    }
}

static bool search_mirrors(struct mirrors *mirrors, struct search *search)
{
    struct handle *databases[MAX_MIRRORS];
    unsigned count = hold_databases(mirrors, search, databases);
    bool found = false;

    for (unsigned i = 0; i < count; i++) {
        found = found || read_from_mirror(mirrors, databases[i], search);
        handle_drop(databases[i]);
    }
    if (search->tentative && search->wrong_count > 0)
        return false;
    blame(mirrors, search, found);
    return found;
}

/*
 * Any copy with the checksum that the map expects is the page, also in a mirror that was dropped.
 */
static bool search_former_mirrors(struct mirrors *mirrors, uint32_t number, uint8_t *page)
{
    struct roster_view view;
    bool found = false;

    roster_view(mirrors->roster, &view);
    for (unsigned i = 0; i < view.count && !found; i++) {
        struct handle *file = NULL;
        struct buffer *copy = NULL;

        found = view.members[i].online &&
                file_open(view.members[i].disk, MIRROR_DATABASE, O_RDONLY, &file, NULL) == 0 &&
                file_read_now(file, page_position(number), PAGE_BYTES, &copy) == 0 &&
                pager_proves(mirrors->pager, number, copy->data);
        if (found)
            memcpy(page, copy->data, PAGE_BYTES);
        buffer_drop(copy);
        handle_drop(file);
    }
    return found;
}

int mirrors_fetch_page(struct mirrors *mirrors, uint32_t number, uint8_t *page)
{
    if (search_mirrors(mirrors, &(struct search){.number = number, .page = page, .wary = true}))
        return 0;
    for (unsigned tries = 1;; tries++) {
        struct search search = {.number = number, .page = page};

        if (search_mirrors(mirrors, &search))
            return 0;
        if (search.incomplete)
            return -EIO;
        if (tries >= (search.met_error ? TRIES_FOR_ERRORS : TRIES_FOR_WRONG_BYTES))
            break;
    }
    if (search_former_mirrors(mirrors, number, page)) {
        mirrors_note_found(mirrors, number);
        return 0;
    }
    GUARD(&mirrors->list_lock);
    map_insert(&mirrors->lost_pages, number);
    return -EBADMSG;
}

bool mirrors_try_page(struct mirrors *mirrors, uint32_t number, uint8_t *page)
{
    struct search search = {.number = number, .page = page, .wary = true, .tentative = true};

    if (search_mirrors(mirrors, &search))
        return true;
    search.wary = false;
    return search.wrong_count == 0 && search_mirrors(mirrors, &search);
}

int mirrors_read_page(struct mirrors *mirrors, uint32_t number, uint8_t *page)
{
    return pager_read(mirrors->pager, number, page) ? 0 : mirrors_fetch_page(mirrors, number, page);
}

/* The label */

bool mirrors_match_label(struct mirrors *mirrors)
{
    struct roster_view view;
    unsigned listed = 0;

    roster_view(mirrors->roster, &view);
    for (unsigned i = 0; i < view.count; i++)
        listed += view.members[i].mirror;
    for (unsigned i = 0; i < mirrors->count; i++) {
        const struct member_view *member = view_find(&view, mirrors->list[i].disk->id);

        if (mirrors->list[i].dropped || !member || !member->mirror)
            return false;
    }
    return listed == mirrors->count;
}

static void forget_dropped(struct mirrors *mirrors)
{
    unsigned kept = 0;

    for (unsigned i = 0; i < mirrors->count; i++) {
        if (mirrors->list[i].dropped)
            mirror_close(mirrors, &mirrors->list[i]);
    }
    GUARD(&mirrors->list_lock);
    for (unsigned i = 0; i < mirrors->count; i++) {
        if (!mirrors->list[i].dropped)
            mirrors->list[kept++] = mirrors->list[i];
    }
    mirrors->count = kept;
}

/*
 * Disks tend to go together, and the open files of one that has gone may still take writes. If no
 * mirror that is really there would be left, the label must stay as it is.
 */
static bool keeps_a_mirror(struct mirrors *mirrors)
{
    bool drops = false;

    for (unsigned i = 0; i < mirrors->count; i++)
        drops |= mirrors->list[i].dropped;
    if (drops)
        monitor_measure_space(mirrors->roster, MEASURE);
    for (unsigned i = 0; i < mirrors->count; i++) {
        if (!mirrors->list[i].dropped && (!drops || disk_is_online(mirrors->list[i].disk)))
            return true;
    }
    return false;
}

int mirrors_publish(struct mirrors *mirrors)
{
    struct state state = pager_state(mirrors->pager);

    lock_assert_held(&mirrors->write_lock);
    int rc = keeps_a_mirror(mirrors) ? quorum_check(mirrors->roster) : -EIO;
    if (rc < 0)
        return rc;

    struct label *label = quorum_edit(mirrors->roster);
    label->history = state.history;
    label->floor = state.sequence;
    for (unsigned i = 0; i < label->member_count; i++)
        label->members[i].mirror = false;
    for (unsigned i = 0; i < mirrors->count; i++) {
        struct member *member = label_member(label, mirrors->list[i].disk->id);

        if (member)
            member->mirror = !mirrors->list[i].dropped;
    }
    rc = quorum_publish(mirrors->roster, label);
    if (rc == 0)
        forget_dropped(mirrors);
    return rc;
}
