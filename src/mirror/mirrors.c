#include "mirror/mirrors.h"

#include "members/monitor.h"
#include "members/quorum.h"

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
    struct handle *database = mirror->database;
    struct handle *log = mirror->log;

    lock_take(&mirrors->list_lock);
    mirror->database = mirror->log = NULL;
    lock_release(&mirrors->list_lock);
    handle_drop(database);
    handle_drop(log);
}

void mirrors_close(struct mirrors *mirrors)
{
    if (!mirrors)
        return;
    for (unsigned i = 0; i < mirrors->count; i++)
        mirror_close(mirrors, &mirrors->list[i]);
    mirror_close(mirrors, &mirrors->joining);
    pager_free(mirrors->pager);
    free(mirrors);
}

void mirrors_put(struct mirrors *mirrors, struct mirror *place, struct mirror *mirror)
{
    GUARD(&mirrors->list_lock);
    *(place ? place : &mirrors->list[mirrors->count++]) = *mirror;
    *mirror = (struct mirror){0};
}

bool mirrors_any_suspect(struct mirrors *mirrors)
{
    bool any = false;

    GUARD(&mirrors->list_lock);
    for (unsigned i = 0; i < mirrors->count; i++)
        any |= mirrors->list[i].suspect;
    return any;
}

void mirrors_clear_suspicion(struct mirrors *mirrors)
{
    GUARD(&mirrors->list_lock);
    for (unsigned i = 0; i < mirrors->count; i++)
        mirrors->list[i].suspect = false;
}

unsigned mirrors_holders(struct mirrors *mirrors, struct disk *disks[MAX_MIRRORS])
{
    unsigned count = 0;

    GUARD(&mirrors->list_lock);
    for (unsigned i = 0; i < mirrors->count; i++) {
        if (mirror_is_usable(&mirrors->list[i]) && !mirrors->list[i].suspect)
            disks[count++] = mirrors->list[i].disk;
    }
    return count;
}

/* Reading */

/* With `wary`, passes over a mirror that is suspect or avoided. */
static int read_from_mirror(struct mirrors *mirrors, struct handle *database, bool wary,
                            uint32_t number, uint8_t *page)
{
    struct file_op *op = file_op_new(sizeof(*op), NULL, database);
    struct buffer *buffer = buffer_new(PAGE_BYTES);

    file_op_add(op, buffer, 0, page_position(number), PAGE_BYTES);
    file_read(op, database->disk);
    int rc = wary ? op_wait_briefly(&op->op) : op_wait(&op->op);
    op_drop(&op->op);

    if (rc == 0 && !pager_accepts(mirrors->pager, number, buffer->data)) {
        database->disk->checksum_errors++;
        rc = -EBADMSG;
    }
    lock_take(&mirrors->list_lock);
    for (unsigned i = 0; i < mirrors->count && rc < 0 && rc != -EAGAIN && rc != -ENODEV; i++)
        mirrors->list[i].suspect |= mirrors->list[i].database == database;
    lock_release(&mirrors->list_lock);
    if (rc == 0)
        memcpy(page, buffer->data, PAGE_BYTES);
    buffer_drop(buffer);
    return rc;
}

static unsigned hold_databases(struct mirrors *mirrors, bool wary, struct handle *held[MAX_MIRRORS])
{
    unsigned count = 0;

    GUARD(&mirrors->list_lock);
    for (unsigned i = 0; i < mirrors->count; i++) {
        const struct mirror *mirror = &mirrors->list[i];

        if (mirror_is_usable(mirror) &&
            !(wary && (mirror->suspect || disk_is_avoided(mirror->disk))))
            held[count++] = handle_hold(mirror->database);
    }
    return count;
}

int mirrors_read_page(struct mirrors *mirrors, uint32_t number, uint8_t *page)
{
    bool found = pager_read(mirrors->pager, number, page);

    for (int wary = 1; wary >= 0 && !found; wary--) {
        struct handle *databases[MAX_MIRRORS];
        unsigned count = hold_databases(mirrors, wary, databases);

        for (unsigned i = 0; i < count; i++) {
            found = found || read_from_mirror(mirrors, databases[i], wary, number, page) == 0;
            handle_drop(databases[i]);
        }
    }
    return found ? 0 : -EIO;
}

/* The label */

int mirrors_publish(struct mirrors *mirrors)
{
    unsigned kept = 0;

    lock_assert_held(&mirrors->write_lock);
    for (unsigned i = 0; i < mirrors->count; i++)
        kept += mirrors->list[i].database != NULL;
    /* Disks tend to go together. If too many have, the label must stay as it is. */
    if (kept < mirrors->count)
        monitor_measure_space(mirrors->roster, MEASURE);
    int rc = kept > 0 ? quorum_check(mirrors->roster) : -EIO;
    if (rc < 0)
        return rc;

    struct label *label = quorum_edit(mirrors->roster);
    label->floor = pager_sequence(mirrors->pager);
    for (unsigned i = 0; i < label->member_count; i++)
        label->members[i].mirror = false;
    for (unsigned i = 0; i < mirrors->count; i++) {
        struct member *member = label_member(label, mirrors->list[i].disk->id);

        if (member)
            member->mirror = mirrors->list[i].database != NULL;
    }
    rc = quorum_publish(mirrors->roster, label);
    if (rc < 0)
        return rc;
    GUARD(&mirrors->list_lock);
    kept = 0;
    for (unsigned i = 0; i < mirrors->count; i++) {
        if (mirrors->list[i].database)
            mirrors->list[kept++] = mirrors->list[i];
    }
    mirrors->count = kept;
    return 0;
}

bool mirrors_match_label(struct mirrors *mirrors)
{
    struct roster_view view;
    unsigned listed = 0;

    roster_view(mirrors->roster, &view);
    for (unsigned i = 0; i < view.count; i++)
        listed += view.members[i].mirror;
    for (unsigned i = 0; i < mirrors->count; i++) {
        const struct member_view *member = view_find(&view, mirrors->list[i].disk->id);

        if (!mirrors->list[i].database || !member || !member->mirror)
            return false;
    }
    return listed == mirrors->count;
}
