#include "members/enlist.h"

#include "members/media.h"
#include "members/members.h"
#include "members/monitor.h"
#include "members/quorum.h"

#include <stdio.h>
#include <sys/random.h>
#include <unistd.h>

#define LOCK_TRIES 100
#define LOCK_RETRY_US 20000

/* Surveys the disk's path, and on success returns the survey. */
static int inspect(struct disk *disk, bool lock, struct survey **survey, struct reason *why)
{
    *survey = survey_start(disk, lock);
    int rc = op_wait(&(*survey)->op);
    if (rc == 0)
        return 0;
    op_drop(&(*survey)->op);
    *survey = NULL;
    return fail(why, rc < 0 ? rc : -EIO, "cannot use %s: %s", disk->path, strerror(-rc));
}

/* A lock that the monitor has just dropped is held until the disk's thread closes the file. */
static int inspect_locked(struct disk *disk, struct survey **survey, struct reason *why)
{
    for (unsigned tries = 1;; tries++) {
        int rc = inspect(disk, true, survey, why);

        if (rc < 0 || (*survey)->locked || tries == LOCK_TRIES || disk->options.stepped)
            return rc;
        op_drop(&(*survey)->op);
        usleep(LOCK_RETRY_US);
    }
}

/* Makes, locks and labels the directory, and brings it online. */
static int take_over(struct roster *roster, struct disk *disk, struct label *label,
                     struct reason *why)
{
    struct survey *survey;
    int rc = directory_make(disk);

    if (rc < 0)
        return fail(why, rc, "cannot make %s: %s", disk->path, strerror(-rc));
    rc = inspect_locked(disk, &survey, why);
    if (rc < 0)
        return rc;
    if (survey->locked) {
        label_member(label, disk->id)->filesystem = survey->filesystem.identity;
        rc = op_finish(directory_adopt_start(survey, label));
        if (rc < 0)
            reason_set(why, "cannot write to %s: %s", disk->path, strerror(-rc));
    } else {
        rc = fail(why, -EBUSY, "%s is in use, or is given twice by different paths", disk->path);
    }
    /* The caller is editing the label, so its version cannot change. */
    if (rc == 0)
        (void)quorum_admit(roster, survey, roster_label_version(roster));
    op_drop(&survey->op);
    return rc;
}

static int check_path(const struct label *label, const char *path, struct reason *why)
{
    for (unsigned i = 0; i < label->member_count; i++) {
        const char *other = label->members[i].path;

        if (strcmp(path, other) == 0)
            return fail(why, -EEXIST, "%s is given twice or is already in the pool", path);
        if (path_within(path, other) || path_within(other, path))
            return fail(why, -EINVAL, "%s and %s are one inside the other", path, other);
    }
    return 0;
}

/* A disk that this pool retired while it was away may be used again as it is. */
static int check_vacant(const struct label *label, const struct survey *survey, struct reason *why)
{
    const struct label *found = survey->label;

    if (found && !label_same_pool(found, label))
        return fail(why, -ENOTEMPTY, "%s is not empty: it is a disk of another pool", survey->path);
    if (found && label_diverges(label, found))
        return fail(why, -ENOTEMPTY, "%s is not empty: it is a disk of a copy of this pool",
                    survey->path);
    if (found && label_member(label, found->disk_id))
        return fail(why, -EEXIST, "%s is already in the pool", survey->path);
    if (survey->has_stranger || (!survey->empty && !found && !survey->has_chunk_folder))
        return fail(why, -ENOTEMPTY, "%s is not empty", survey->path);
    return 0;
}

int member_set_domain(struct member *member, const char *domain, struct reason *why)
{
    if (domain && strlen(domain) > DOMAIN_NAME_MAX)
        return fail(why, -EINVAL, "a domain's name has at most %d bytes", DOMAIN_NAME_MAX);
    if (domain)
        snprintf(member->domain, sizeof(member->domain), "%s", domain);
    return 0;
}

/* Checks a directory, without changing it, and adds it to the label. `identity` may be NULL. */
static int nominate(struct roster *roster, struct label *label, const struct disk_spec *spec,
                    struct stat *identity, struct reason *why)
{
    struct member member = {
        .id = label->next_disk_id,
        .role = spec->spare ? ROLE_SPARE : ROLE_ACTIVE,
        .no_mirror = spec->no_mirror,
        .meta_only = spec->meta_only,
    };
    struct survey *survey;

    if (label->member_count == MAX_DISKS)
        return fail(why, -E2BIG, "a pool has at most %d disks", MAX_DISKS);
    int rc = member_set_domain(&member, spec->domain, why);
    if (rc < 0)
        return rc;
    rc = path_resolve(spec->path, member.path);
    if (rc < 0)
        return fail(why, rc, "cannot use %s: %s", spec->path, strerror(-rc));
    rc = check_path(label, member.path, why);
    if (rc < 0)
        return rc;

    struct disk *disk = disk_new(member.path, &roster->options);
    disk->pool_seed = roster->pool_seed;
    rc = inspect(disk, false, &survey, why);
    if (rc == 0) {
        rc = check_vacant(label, survey, why);
        if (identity)
            *identity = survey->root ? survey->identity : (struct stat){0};
        op_drop(&survey->op);
    }
    if (rc < 0) {
        disk_close(disk);
        return rc;
    }
    /* It hides any that an attempt which failed has left with this id. */
    roster_add_disk(roster, disk, label->next_disk_id++);
    label->members[label->member_count++] = member;
    return 0;
}

/* One line, however many there are. */
static void warn_of_shared_devices(struct roster *roster, const struct label *label)
{
    for (unsigned i = label->member_count; i-- > 0;) {
        const struct disk *disk = roster_disk(roster, label->members[i].id);

        for (unsigned j = 0; j < i; j++) {
            const struct disk *other = roster_disk(roster, label->members[j].id);

            if (disk_is_online(other) && other->device == disk->device) {
                log_line(LOG_WARNING, "warning: %s and %s share a device, and would fail together",
                         other->path, disk->path);
                return;
            }
        }
    }
}

static int nominate_all(struct roster *roster, struct label *label, const struct disk_spec *specs,
                        size_t count, struct reason *why)
{
    struct stat *seen = must_alloc(count * sizeof(*seen));
    int rc = 0;

    for (size_t i = 0; i < count && rc == 0; i++) {
        rc = nominate(roster, label, &specs[i], &seen[i], why);
        for (size_t j = 0; j < i && rc == 0 && seen[i].st_mode; j++) {
            if (seen[i].st_dev == seen[j].st_dev && seen[i].st_ino == seen[j].st_ino)
                rc = fail(why, -EEXIST, "%s and %s are the same directory, given twice",
                          specs[j].path, specs[i].path);
        }
    }
    free(seen);
    return rc;
}

int enlist_founders(const struct pool_shape *shape, const struct disk_spec *specs, size_t count,
                    const struct pool_options *options, struct roster **made, struct reason *why)
{
    struct label *label = label_new(count);

    if (getrandom(label->pool_id, POOL_ID_BYTES, 0) != POOL_ID_BYTES) {
        free(label);
        return fail(why, -EIO, "cannot get random bytes for the pool's id");
    }
    label->shape = *shape;
    label->next_disk_id = 1;
    label->lineage_length = 1;
    label->lineage[0].version = 1;
    struct roster *roster = members_new(label_copy(label), true, options);
    *made = roster;

    int rc = nominate_all(roster, label, specs, count, why);
    roster_set_label(roster, label);
    for (unsigned i = 0; i < label->member_count && rc == 0; i++)
        rc = take_over(roster, roster_disk(roster, label->members[i].id), label, why);
    if (rc == 0) {
        media_suit_shape(roster, &label->shape);
        quorum_override(roster, label);
        warn_of_shared_devices(roster, label);
    }
    return rc;
}

void enlist_undo_founding(struct roster *roster)
{
    struct roster_view view;

    roster_view(roster, &view);
    for (unsigned i = 0; i < view.count; i++)
        (void)directory_wipe(view.members[i].disk);
}

int enlist_member(struct roster *roster, struct label *label, const struct disk_spec *spec,
                  struct member **member, struct reason *why)
{
    int rc = nominate(roster, label, spec, NULL, why);

    if (rc < 0)
        return rc;
    *member = &label->members[label->member_count - 1];
    /* Version 1 loses to every other: if we crash now, this label cannot speak for the pool. */
    struct label *first = label_copy(label);
    first->lineage_length = 1;
    first->lineage[0] = (struct ancestor){.version = 1};
    rc = take_over(roster, roster_disk(roster, (*member)->id), first, why);
    free(first);
    if (rc == 0)
        warn_of_shared_devices(roster, label);
    return rc;
}

static int check_reusable(const struct label *label, const struct survey *survey,
                          bool any_filesystem, struct reason *why)
{
    const struct label *found = survey->label;
    const struct member *member = label_member(label, survey->op.disk->id);

    if (!member)
        return fail(why, -ENOENT, "%s has left the pool", survey->path);
    bool is_this_member = found && label_same_pool(found, label) && found->disk_id == member->id;
    if (survey->filesystem.identity != survey->op.disk->filesystem && !any_filesystem &&
        !is_this_member)
        return fail(why, -EXDEV,
                    "the filesystem that held %s is not there, or cannot be recognised",
                    survey->path);
    if (survey->newer_format || survey->has_stranger ||
        (found && !is_this_member &&
         (!label_same_pool(found, label) || label_is_foreign(label, found) ||
          label_member(label, found->disk_id))))
        return fail(why, -ENOTEMPTY, "%s is not empty: it now holds something else", survey->path);
    return 0;
}

/*
 * A foreign label may be that of another host, which has taken the pool. It has not if a quorum
 * still takes a label of ours. Once is enough, and each label pushes an older out of the lineage.
 */
static int prove_pool_is_ours(struct roster *roster, struct disk *disk, struct reason *why)
{
    struct label *label = roster_label(roster);
    struct survey *survey;
    int rc = inspect(disk, false, &survey, why);
    bool foreign = rc == 0 && survey->label && label_same_pool(survey->label, label) &&
                   label_is_foreign(label, survey->label) &&
                   label_version(survey->label) != disk->disowned_version;
    uint64_t version = foreign ? label_version(survey->label) : disk->disowned_version;

    op_drop((struct disk_op *)survey);
    free(label);
    if (foreign && (quorum_generation(roster) == 0 || quorum_check(roster) < 0 ||
                    quorum_publish(roster, quorum_edit(roster)) < 0))
        return fail(why, -EBUSY, "another mendfs has written to %s", disk->path);
    disk->disowned_version = version;
    return rc;
}

int enlist_again(struct roster *roster, struct disk *disk, bool any_filesystem, struct reason *why)
{
    struct survey *survey;
    int rc = prove_pool_is_ours(roster, disk, why);

    if (rc < 0)
        return rc;
    struct label *label = quorum_edit(roster);
    rc = inspect(disk, false, &survey, why);
    if (rc == 0) {
        rc = check_reusable(label, survey, any_filesystem, why);
        op_drop(&survey->op);
    }
    monitor_leave_alone(roster, disk, true);
    if (rc == 0 && !disk_is_online(disk))
        rc = take_over(roster, disk, label, why);
    monitor_leave_alone(roster, disk, false);
    if (rc == 0)
        log_line(LOG_NOTICE, "made %s again", disk->path);
    quorum_abandon(roster, label);
    return rc;
}

static int make_spare_again(struct roster *roster, struct label *label, struct member *member)
{
    log_line(LOG_NOTICE, "%s is a spare again", member->path);
    member->role = ROLE_SPARE;
    member->successor = 0;
    member->standing_down = false;
    return quorum_publish(roster, label);
}

int enlist_retire(struct roster *roster, struct disk *disk)
{
    struct label *label = quorum_edit(roster);
    struct member *member = label_member(label, disk->id);

    if (!member || member->mirror || member->role != ROLE_LEAVING) {
        quorum_abandon(roster, label);
        return member ? -EBUSY : 0;
    }
    for (unsigned i = 0; i < label->member_count; i++) {
        struct member *other = &label->members[i];

        if (other->successor == disk->id) {
            other->successor = member->successor;
            other->displaced &= member->displaced;
        }
    }
    if (member->standing_down)
        return make_spare_again(roster, label, member);
    struct member *end = &label->members[--label->member_count];
    memmove(member, member + 1, (size_t)(end - member) * sizeof(*member));
    int rc = quorum_publish(roster, label);
    if (rc < 0)
        return rc;
    log_line(LOG_NOTICE, "%s has left the pool", disk->path);
    if (disk_is_online(disk) && (rc = directory_wipe(disk)) < 0)
        log_line(LOG_WARNING, "cannot empty %s: %s", disk->path, strerror(-rc));
    disk_set_offline(disk, DISK_MISSING, NULL);
    return 0;
}
