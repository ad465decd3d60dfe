#include "members/roster.h"

#include <stdio.h>
#include <sys/random.h>

struct roster *roster_new(struct label *label, const struct pool_options *options)
{
    struct roster *roster = NEW(struct roster);

    roster->options = *options;
    /* On a 32-bit machine a larger cache would use up the address space. */
    roster->options.cache_size = MIN(options->cache_size, SIZE_MAX / 4);
    roster->shape = label->shape;
    memcpy(roster->pool_id, label->pool_id, POOL_ID_BYTES);
    roster->pool_seed = label_pool_seed(label);
    roster->label = label;
    roster->settled = label_copy(label);
    return roster;
}

struct seat *roster_seat(struct roster *roster, struct disk *disk, uint32_t id)
{
    struct seat *seat = NEW(struct seat);

    disk->id = id;
    disk->pool_seed = roster->pool_seed;
    seat->disk = disk;
    GUARD(&roster->lock);
    seat->next = roster->seats;
    roster->seats = seat;
    return seat;
}

void roster_close(struct roster *roster)
{
    if (!roster)
        return;
    while (roster->seats) {
        struct seat *seat = roster->seats;

        roster->seats = seat->next;
        op_drop((struct disk_op *)seat->glance);
        op_drop((struct disk_op *)seat->survey);
        op_drop(seat->relabel);
        disk_close(seat->disk);
        free(seat);
    }
    free(roster->label);
    free(roster->settled);
    free(roster);
}

static struct seat *find_seat(const struct roster *roster, uint32_t id)
{
    struct seat *seat = roster->seats;

    while (seat && seat->disk->id != id)
        seat = seat->next;
    return seat;
}

static struct disk *find_disk(const struct roster *roster, uint32_t id)
{
    const struct seat *seat = find_seat(roster, id);

    return seat ? seat->disk : NULL;
}

struct seat *roster_find_seat(struct roster *roster, uint32_t id)
{
    GUARD(&roster->lock);
    return find_seat(roster, id);
}

struct disk *roster_disk(struct roster *roster, uint32_t id)
{
    GUARD(&roster->lock);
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
    GUARD(&roster->lock);
    view->count = roster->label->member_count;
    for (unsigned i = 0; i < view->count; i++) {
        const struct member *member = &roster->label->members[i];
        struct disk *disk = find_disk(roster, member->id);

        assert(disk);
        view->members[i] = (struct member_view){
            .disk = disk,
            .role = member->role,
            .successor = member->successor,
            .online = disk_is_online(disk),
            .mirror = member->mirror,
            .no_mirror = member->no_mirror,
            .displaced = member->displaced,
            .domain = domain_of(roster->label, i),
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

bool is_in_service(const struct member_view *member)
{
    return member->online && member->role == ROLE_ACTIVE;
}

unsigned view_count_in_service(const struct roster_view *view)
{
    unsigned count = 0;

    for (unsigned i = 0; i < view->count; i++)
        count += is_in_service(&view->members[i]);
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
    GUARD(&roster->lock);
    return label_copy(roster->label);
}

uint64_t roster_epoch(struct roster *roster)
{
    GUARD(&roster->lock);
    uint64_t epoch = (uint64_t)roster->edits << 32;
    for (unsigned i = 0; i < roster->label->member_count; i++) {
        const struct member *member = &roster->label->members[i];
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

struct votes {
    int present;
    int absent;
    int may_be_absent;
};

static struct votes count_votes(const struct roster *roster, const struct label *label)
{
    struct votes votes = {0};

    for (unsigned i = 0; i < label->member_count; i++) {
        if (label->members[i].role != ROLE_ACTIVE)
            continue;
        if (disk_is_online(find_disk(roster, label->members[i].id)))
            votes.present++;
        else
            votes.absent++;
    }
    votes.may_be_absent = MAX((int)roster->shape.parity, (votes.present + votes.absent - 1) / 2);
    return votes;
}

int roster_margin(struct roster *roster, const struct label *label)
{
    GUARD(&roster->lock);
    struct votes votes = count_votes(roster, label ? label : roster->label);
    return votes.may_be_absent - votes.absent;
}

int roster_quorum(struct roster *roster)
{
    GUARD(&roster->lock);
    struct votes now = count_votes(roster, roster->label);
    struct votes before = count_votes(roster, roster->settled);
    if (now.absent > now.may_be_absent)
        return -EIO;
    return now.present > now.may_be_absent && before.present > before.may_be_absent ? 0 : -EROFS;
}

/* Writes the current label everywhere. The caller holds `edit_lock`. */
static int broadcast(struct roster *roster)
{
    struct disk_op *writes[MAX_DISKS];
    struct roster_view view;

    /* Under `watch_lock`, so that a disk now coming back gets this label one way or the other. */
    pthread_mutex_lock(&roster->watch_lock);
    roster->broadcasting = true;
    roster->edits++;
    roster_view(roster, &view);
    for (unsigned i = 0; i < view.count; i++) {
        struct disk *disk = view.members[i].disk;

        view.members[i].online = disk_is_online(disk);
        writes[i] = label_write_start(disk, roster->label);
    }
    pthread_mutex_unlock(&roster->watch_lock);
    for (unsigned i = 0; i < view.count; i++) {
        int rc = op_finish(writes[i]);

        /* Being online is what counts as having the label. */
        if (rc < 0 && rc != -ENODEV && view.members[i].online)
            disk_set_offline(view.members[i].disk, DISK_FAILED, strerrordesc_np(-rc));
    }
    roster->broadcasting = false;
    int rc = roster_quorum(roster);
    if (rc == 0)
        roster_override(roster, roster->label);
    return rc;
}

void roster_override(struct roster *roster, const struct label *label)
{
    struct label *copy = label_copy(label);

    GUARD(&roster->lock);
    free(roster->settled);
    roster->settled = copy;
}

int roster_claim(struct roster *roster)
{
    GUARD(&roster->edit_lock);
    int rc = roster_quorum(roster);
    if (rc < 0)
        return rc;
    pthread_mutex_lock(&roster->lock);
    uint32_t generation = ++roster->label->generation;
    pthread_mutex_unlock(&roster->lock);
    rc = broadcast(roster);
    if (rc == 0)
        roster->generation = generation;
    return rc;
}

struct label *roster_edit(struct roster *roster)
{
    pthread_mutex_lock(&roster->edit_lock);
    return roster_label(roster);
}

void roster_abandon(struct roster *roster, struct label *label)
{
    free(label);
    pthread_mutex_unlock(&roster->edit_lock);
}

static void advance_lineage(struct label *label, const struct label *parent, uint32_t generation)
{
    struct ancestor next = {MAX(label_version(label) + 1, first_of_generation(generation)), 0};

    if (getrandom(&next.tag, sizeof(next.tag), 0) < 0)
        next.tag = clock_ms();
    label->lineage_length = MIN(parent->lineage_length + 1, LINEAGE_LENGTH);
    memcpy(&label->lineage[1], parent->lineage, (label->lineage_length - 1) * sizeof(next));
    label->lineage[0] = next;
}

int roster_publish(struct roster *roster, struct label *label)
{
    advance_lineage(label, roster->settled, label->generation);
    pthread_mutex_lock(&roster->lock);
    for (unsigned i = 0; i < label->member_count; i++) {
        struct member *member = &label->members[i];
        const struct disk *disk = find_disk(roster, member->id);

        assert(disk);
        snprintf(member->path, sizeof(member->path), "%s", disk->path);
        member->filesystem = disk->filesystem;
    }
    roster->broadcasting = true;
    roster->edits++;
    free(roster->label);
    roster->label = label;
    pthread_mutex_unlock(&roster->lock);

    int rc = broadcast(roster);
    pthread_mutex_unlock(&roster->edit_lock);
    return rc;
}

int roster_settle(struct roster *roster)
{
    GUARD(&roster->edit_lock);
    int rc = roster_quorum(roster);
    if (rc < 0 || label_version(roster->label) == label_version(roster->settled))
        return rc;
    return broadcast(roster);
}
