#include "members/roster.h"

#include <stdio.h>

struct roll {
    struct lock lock;
    struct label *label;
    unsigned edits;
    struct disk **disks; /* oldest first */
    size_t disk_count;
};

struct roll *roll_new(struct label *label)
{
    struct roll *roll = NEW(struct roll);

    lock_init(&roll->lock, RANK_ROSTER);
    roll->label = label;
    return roll;
}

void roll_free(struct roll *roll)
{
    while (roll->disk_count > 0)
        disk_close(roll->disks[--roll->disk_count]);
    free(roll->disks);
    free(roll->label);
    free(roll);
}

void roster_add_disk(struct roster *roster, struct disk *disk, uint32_t id)
{
    disk->id = id;
    disk->pool_seed = roster->pool_seed;
    GUARD(&roster->roll->lock);
    APPEND(roster->roll->disks, roster->roll->disk_count, disk);
}

void roster_set_label(struct roster *roster, struct label *label)
{
    GUARD(&roster->roll->lock);
    free(roster->roll->label);
    roster->roll->label = label;
    roster->roll->edits++;
}

static struct disk *find_disk(const struct roster *roster, uint32_t id)
{
    const struct roll *roll = roster->roll;

    lock_assert_held(&roll->lock);
    for (size_t i = roll->disk_count; i-- > 0;) {
        if (roll->disks[i]->id == id)
            return roll->disks[i];
    }
    return NULL;
}

struct disk *roster_disk(struct roster *roster, uint32_t id)
{
    GUARD(&roster->roll->lock);
    return find_disk(roster, id);
}

static unsigned domain_of(const struct label *label, unsigned index)
{
    const char *name = label->members[index].domain;

    for (unsigned i = 0; i < index && *name; i++) {
        if (strcmp(label->members[i].domain, name) == 0)
            return i;
    }
    return index;
}

void roster_view(struct roster *roster, struct roster_view *view)
{
    GUARD(&roster->roll->lock);
    view->count = roster->roll->label->member_count;
    for (unsigned i = 0; i < view->count; i++) {
        const struct member *member = &roster->roll->label->members[i];
        struct disk *disk = find_disk(roster, member->id);

        assert(disk);
        view->members[i] = (struct member_view){
            .disk = disk,
            .role = member->role,
            .successor = member->successor,
            .online = disk_is_online(disk),
            .mirror = member->mirror,
            .no_mirror = member->no_mirror,
            .meta_only = member->meta_only,
            .displaced = member->displaced,
            .domain = domain_of(roster->roll->label, i),
        };
    }
}

const struct member_view *view_find(const struct roster_view *view, uint32_t id)
{
    for (unsigned i = 0; i < view->count; i++) {
        if (view->members[i].disk->id == id)
            return &view->members[i];
    }
    return NULL;
}

bool is_active(const struct member_view *member)
{
    return member->online && member->role == ROLE_ACTIVE;
}

bool is_in_service(const struct member_view *member)
{
    return is_active(member) && !member->meta_only;
}

bool holds_chunks(const struct member_view *member)
{
    return member->role != ROLE_SPARE && !member->meta_only;
}

bool is_absent(const struct member_view *member)
{
    return !member->online && holds_chunks(member);
}

unsigned view_count(const struct roster_view *view, bool (*matches)(const struct member_view *))
{
    unsigned count = 0;

    for (unsigned i = 0; i < view->count; i++)
        count += matches(&view->members[i]);
    return count;
}

static struct disk *find_path(struct roster *roster, const char *path)
{
    const struct member_view *found = NULL;
    struct roster_view view;

    roster_view(roster, &view);
    for (unsigned i = 0; i < view.count; i++) {
        if (strcmp(view.members[i].disk->path, path) == 0 && (!found || found->online))
            found = &view.members[i];
    }
    return found ? found->disk : NULL;
}

struct disk *roster_disk_at(struct roster *roster, const char *path)
{
    char resolved[DISK_PATH_MAX];
    /* Resolving touches the disk, which may be hung. */
    struct disk *disk = find_path(roster, path);

    return disk || path_resolve(path, resolved) < 0 ? disk : find_path(roster, resolved);
}

struct label *roster_label(struct roster *roster)
{
    GUARD(&roster->roll->lock);
    return label_copy(roster->roll->label);
}

struct pool_shape roster_shape(struct roster *roster)
{
    GUARD(&roster->roll->lock);
    return roster->roll->label->shape;
}

struct shape_bounds roster_bounds(struct roster *roster)
{
    GUARD(&roster->roll->lock);
    return label_bounds(roster->roll->label);
}

bool roster_is_reshaping(struct roster *roster)
{
    GUARD(&roster->roll->lock);
    return label_is_reshaping(roster->roll->label);
}

uint64_t roster_label_version(struct roster *roster)
{
    GUARD(&roster->roll->lock);
    return label_version(roster->roll->label);
}

uint64_t roster_epoch(struct roster *roster)
{
    GUARD(&roster->roll->lock);
    uint64_t epoch = (uint64_t)roster->roll->edits << 32;
    for (unsigned i = 0; i < roster->roll->label->member_count; i++) {
        const struct member *member = &roster->roll->label->members[i];
        const struct disk *disk = find_disk(roster, member->id);

        assert(disk);
        if (member->role != ROLE_SPARE)
            epoch += 2 * disk->arrivals + !disk_is_online(disk);
    }
    return epoch;
}

unsigned roster_list_absent(struct roster *roster, char *text, size_t capacity)
{
    struct roster_view view;
    unsigned absent = 0;

    roster_view(roster, &view);
    text[0] = '\0';
    for (unsigned i = 0; i < view.count; i++) {
        size_t used = strlen(text);

        if (!view.members[i].online)
            snprintf(text + used, capacity - used, "%s%s", absent++ ? ", " : "",
                     view.members[i].disk->path);
    }
    return absent;
}
