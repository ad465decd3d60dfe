#include "members/discover.h"

#include "members/election.h"
#include "members/media.h"
#include "members/members.h"

#include <stdio.h>
#include <unistd.h>

#define MAX_CANDIDATES (4 * MAX_DISKS)

struct candidate {
    struct disk *disk;
    struct survey *survey;
    int result;
    bool seated;
};

struct search {
    const struct pool_options *options;
    const struct label *chosen;
    const struct label *rival;
    const struct label *doubter;
    uint64_t pool_seed;
    size_t given;
    size_t surveyed;
    size_t count;
    struct candidate candidates[MAX_CANDIDATES];
    /* If the pool has been moved or copied: recorded paths under `from` now lie under `to`. */
    char from[DISK_PATH_MAX];
    char to[DISK_PATH_MAX];
    bool moved;
};

static struct candidate *consider(struct search *search, const char *path)
{
    for (size_t i = 0; i < search->count; i++) {
        if (strcmp(search->candidates[i].disk->path, path) == 0)
            return &search->candidates[i];
    }
    if (search->count == MAX_CANDIDATES)
        return NULL;
    struct candidate *candidate = &search->candidates[search->count++];
    candidate->disk = disk_new(path, search->options);
    candidate->disk->pool_seed = search->pool_seed;
    candidate->survey = survey_start(candidate->disk, false);
    return candidate;
}

static void await_surveys(struct search *search)
{
    for (; search->surveyed < search->count; search->surveyed++) {
        struct candidate *candidate = &search->candidates[search->surveyed];

        candidate->result = op_wait(&candidate->survey->op);
    }
}

/* The candidate's label, if it has one and it is this pool's. */
static const struct label *label_of(const struct search *search, const struct candidate *candidate)
{
    const struct label *label =
        candidate && candidate->result == 0 ? candidate->survey->label : NULL;

    return label && (!search->chosen || label_same_pool(label, search->chosen)) ? label : NULL;
}

/* Where a member should be now. */
static void locate(const struct search *search, const struct member *member,
                   char path[DISK_PATH_MAX])
{
    size_t length = strlen(search->from);
    bool moved =
        search->moved && strncmp(member->path, search->from, length) == 0 &&
        member->path[length] == '/' &&
        snprintf(path, DISK_PATH_MAX, "%s%s", search->to, member->path + length) < DISK_PATH_MAX;

    if (!moved)
        memcpy(path, member->path, DISK_PATH_MAX);
}

/*
 * If a directory is not where its label says, and others are found displaced in the same way, the
 * pool was moved or copied. The recorded paths may then be the original's, and must not be used.
 */
static void detect_move(struct search *search, const struct candidate *given)
{
    const struct label *label = given->survey->label;
    char path[DISK_PATH_MAX];
    bool confirmed = false;

    snprintf(search->from, DISK_PATH_MAX, "%s", label_member(label, label->disk_id)->path);
    snprintf(search->to, DISK_PATH_MAX, "%s", given->disk->path);
    if (strcmp(search->from, search->to) == 0)
        return;
    search->moved = true;
    while (!confirmed && *search->from && *search->to) {
        char *old_name = strrchr(search->from, '/');
        char *new_name = strrchr(search->to, '/');

        if (strcmp(old_name, new_name) != 0)
            break;
        *old_name = *new_name = '\0';
        for (unsigned i = 0; i < label->member_count; i++) {
            locate(search, &label->members[i], path);
            if (label->members[i].id == label->disk_id || strcmp(path, label->members[i].path) == 0)
                continue;
            const struct candidate *sibling = consider(search, path);
            await_surveys(search);
            confirmed |= label_of(search, sibling) != NULL;
        }
    }
    search->moved = confirmed;
}

static int survey_given(struct search *search, const char *const paths[], size_t count,
                        struct reason *why)
{
    const struct candidate *first = NULL;
    char path[DISK_PATH_MAX];

    for (size_t i = 0; i < count; i++) {
        int rc = path_resolve(paths[i], path);

        if (rc < 0)
            return fail(why, rc, "%s: %s", paths[i], strerror(-rc));
        consider(search, path);
    }
    await_surveys(search);
    search->given = search->count;
    for (size_t i = 0; i < search->given; i++) {
        const struct candidate *candidate = &search->candidates[i];

        if (candidate->result < 0 || !candidate->survey->label)
            continue;
        if (!first)
            first = candidate;
        if (!label_same_pool(candidate->survey->label, first->survey->label))
            return fail(why, -EXDEV, "%s belongs to another pool than %s; leave one of them out",
                        candidate->disk->path, first->disk->path);
    }
    if (!first)
        return -ENOENT;
    search->chosen = first->survey->label;
    search->pool_seed = label_pool_seed(search->chosen);
    for (size_t i = 0; i < search->given && !search->moved; i++) {
        if (label_of(search, &search->candidates[i]))
            detect_move(search, &search->candidates[i]);
    }
    return 0;
}

static void elect(struct search *search)
{
    const struct label *labels[MAX_CANDIDATES];
    size_t count = 0;

    for (size_t i = 0; i < search->count; i++) {
        labels[count] = label_of(search, &search->candidates[i]);
        count += labels[count] != NULL;
    }
    struct election election = election_hold(labels, count);
    search->chosen = election.chosen;
    search->rival = election.rival;
    search->doubter = election.doubter;
}

/*
 * Visits the members of the chosen label until they lead to no new directory. Only that label is
 * followed, since a foreign one may lead to all the disks of a copy.
 */
static void follow_labels(struct search *search)
{
    char path[DISK_PATH_MAX];
    const struct label *followed = NULL;

    elect(search);
    for (size_t known = 0; known < search->count || followed != search->chosen; elect(search)) {
        known = search->count;
        followed = search->chosen;
        for (unsigned i = 0; i < followed->member_count; i++) {
            locate(search, &followed->members[i], path);
            consider(search, path);
        }
        await_surveys(search);
    }
}

static int check_labels(const struct search *search, struct reason *why)
{
    for (size_t i = 0; i < search->count; i++) {
        const struct candidate *candidate = &search->candidates[i];
        const struct label *label = label_of(search, candidate);

        if (candidate->result == 0 && candidate->survey->newer_format)
            return fail(
                why, -EPROTONOSUPPORT,
                "%s has a newer format than version %d, which this mendfs reads; upgrade it",
                candidate->disk->path, FORMAT_VERSION);
        if (label && label == search->rival)
            return fail(why, -ESTALE,
                        "the pool has two histories: %s was written apart from the others; "
                        "move the disks of one history away",
                        candidate->disk->path);
        if (label && label == search->doubter && !search->options->salvage &&
            !search->options->accept_outdated)
            return fail(why, -ESTALE,
                        "too few disks agree to tell whether %s is out of date, or the others are "
                        "from a copy of the pool; bring back any that are missing, or if none is "
                        "from a copy that was mounted, run mendfs fsck --accept",
                        candidate->disk->path);
    }
    if (search->chosen && search->chosen->needed_to_write && !search->options->read_only)
        return fail(why, -EPROTONOSUPPORT,
                    "the pool uses a feature of a newer mendfs; upgrade it, or open it read-only");
    return 0;
}

static int explain_no_pool(const struct search *search, struct reason *why)
{
    const struct candidate *first = &search->candidates[0];
    int rc = check_labels(search, why);

    if (rc < 0)
        return rc;
    if (search->count == 0)
        return fail(why, -EINVAL, "no backing directory given");
    const char *cause = first->result < 0            ? strerror(-first->result)
                        : !first->survey->root       ? "no such directory"
                        : first->survey->label_files ? "its label is damaged"
                                                     : "it has no label";
    return fail(why, -ENOENT, "no mendfs pool at %s: %s; name another of its directories",
                first->disk->path, cause);
}

/* A foreign label is worth less than the oldest of our own. */
static uint64_t worth(const struct search *search, const struct label *label)
{
    return label_diverges(search->chosen, label) ? 0 : label_version(label);
}

/* Of several directories that claim to be this member, the newest; then the one in its place. */
static struct candidate *find_member(struct search *search, const struct member *member,
                                     const char *path)
{
    struct candidate *best = NULL;

    for (size_t i = 0; i < search->count; i++) {
        struct candidate *candidate = &search->candidates[i];
        const struct label *label = label_of(search, candidate);

        if (!label || label->disk_id != member->id)
            continue;
        uint64_t to_beat = best ? worth(search, best->survey->label) : 0;
        if (!best || worth(search, label) > to_beat ||
            (worth(search, label) == to_beat && strcmp(candidate->disk->path, path) == 0))
            best = candidate;
    }
    if (best)
        return best;
    best = consider(search, path);
    await_surveys(search);
    return best && !best->seated && !label_of(search, best) ? best : NULL;
}

/* Whoever names a copy of a disk does not mean the original to be opened in its place. */
static int check_not_passed_over(struct search *search, const struct candidate *given,
                                 struct reason *why)
{
    const struct label *label = label_of(search, given);
    const struct member *member = label ? label_member(search->chosen, label->disk_id) : NULL;
    char path[DISK_PATH_MAX];

    if (!member)
        return 0;
    locate(search, member, path);
    const struct candidate *chosen = find_member(search, member, path);
    if (!chosen || chosen < search->candidates + search->given)
        return 0;
    const struct stat *ours = &given->survey->identity;
    const struct stat *theirs = &chosen->survey->identity;
    if (ours->st_dev == theirs->st_dev && ours->st_ino == theirs->st_ino)
        return 0;
    return fail(why, -ENOTUNIQ,
                "%s is a copy of %s, which is still in its place; name that one, or move the "
                "original disks away",
                given->disk->path, chosen->disk->path);
}

/* Surveys a seated disk again under its lock. -EAGAIN if it is in use or has changed meanwhile. */
static int lock_disk(struct disk *disk, const struct candidate *seen)
{
    const struct label *label = seen->survey->label;
    struct survey *survey = survey_start(disk, true);
    int rc = op_wait(&survey->op);

    if (rc < 0) {
        disk_set_offline(disk, DISK_FAILED, strerror(-rc));
        rc = 0;
    } else if (!survey->locked || !label != !survey->label ||
               (label && label_version(label) != label_version(survey->label))) {
        rc = -EAGAIN;
    } else if (survey->has_chunk_folder) {
        survey_bring_online(survey);
    } else {
        disk_set_offline(disk, DISK_MISSING, "its chunks are gone");
    }
    op_drop(&survey->op);
    return rc;
}

static int seat_member(struct search *search, struct roster *roster, const struct member *member)
{
    char path[DISK_PATH_MAX];

    locate(search, member, path);
    struct candidate *found = find_member(search, member, path);
    struct disk *disk = found ? found->disk : disk_new(path, search->options);
    roster_add_disk(roster, disk, member->id);
    disk->filesystem = member->filesystem;
    if (found)
        found->seated = true;
    if (label_of(search, found))
        disk->is_unproved = label_is_forgotten(search->chosen, found->survey->label);

    if (found && found->result == -ENODEV)
        return 0;
    if (found && found->result < 0)
        disk_set_offline(disk, DISK_FAILED, strerror(-found->result));
    else if (label_of(search, found) && label_diverges(search->chosen, found->survey->label))
        disk_set_offline(disk, DISK_MISSING, TROUBLE_TAKEN);
    else if (found && found->survey->label_files > 0 &&
             (!found->survey->label || label_of(search, found)))
        return lock_disk(disk, found);
    else
        disk_set_offline(disk, DISK_MISSING,
                         found && found->survey->label ? "another pool's disk is in its place"
                                                       : "the directory is gone");
    return 0;
}

static int seat_members(struct search *search, struct roster **made, struct reason *why)
{
    struct label *label = label_copy(search->chosen);
    bool unanimous = true;

    for (size_t i = 0; i < search->count; i++) {
        const struct label *other = label_of(search, &search->candidates[i]);

        if (!other || label_diverges(label, other))
            continue;
        label->generation = MAX(label->generation, other->generation);
        unanimous &= label_version(other) == label_version(label) &&
                     other->lineage[0].tag == label->lineage[0].tag;
    }
    *made = members_new(label, unanimous, search->options);
    (*made)->in_doubt = search->doubter != NULL;
    for (unsigned i = 0; i < label->member_count; i++) {
        if (seat_member(search, *made, &label->members[i]) < 0)
            return fail(why, -EBUSY, "the pool is in use: another mendfs process holds %s",
                        roster_disk(*made, label->members[i].id)->path);
    }
    return 0;
}

static int try_open(const char *const paths[], size_t count, const struct pool_options *options,
                    struct roster **roster, struct reason *why)
{
    struct search *search = NEW(struct search);

    *roster = NULL;
    search->options = options;
    int rc = survey_given(search, paths, count, why);
    if (rc == -ENOENT && search->given == search->count)
        rc = explain_no_pool(search, why);
    if (rc == 0) {
        follow_labels(search);
        rc = check_labels(search, why);
    }
    for (size_t i = 0; i < search->given && rc == 0; i++)
        rc = check_not_passed_over(search, &search->candidates[i], why);
    if (rc == 0)
        rc = seat_members(search, roster, why);
    if (rc == 0)
        media_judge(*roster);
    for (size_t i = 0; i < search->count; i++) {
        op_drop(&search->candidates[i].survey->op);
        if (!search->candidates[i].seated)
            disk_close(search->candidates[i].disk);
    }
    free(search);
    if (rc < 0) {
        members_close(*roster);
        *roster = NULL;
    }
    return rc;
}

int discover_pool(const char *const paths[], size_t count, const struct pool_options *options,
                  struct roster **roster, struct reason *why)
{
    uint64_t deadline = clock_ms() + options->lock_wait_ms;

    for (;;) {
        int rc = try_open(paths, count, options, roster, why);

        if (rc != -EBUSY || clock_ms() >= deadline)
            return rc;
        usleep(50000);
    }
}

int discover_id(const char *path, uint8_t pool_id[POOL_ID_BYTES])
{
    struct pool_options options = POOL_OPTIONS_DEFAULT;
    char resolved[DISK_PATH_MAX];
    int rc = path_resolve(path, resolved);

    if (rc < 0)
        return rc;
    options.stepped = true;
    struct disk *disk = disk_new(resolved, &options);
    struct survey *survey = survey_start(disk, false);
    rc = op_wait(&survey->op);
    if (rc == 0 && survey->label)
        memcpy(pool_id, survey->label->pool_id, POOL_ID_BYTES);
    else if (rc == 0)
        rc = -ENOENT;
    op_drop(&survey->op);
    disk_close(disk);
    return rc;
}
