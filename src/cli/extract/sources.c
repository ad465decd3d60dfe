#include "cli/extract/sources.h"

#include "disk/probe.h"
#include "members/discover.h"
#include "members/members.h"
#include "stripe/chunk.h"

#include <stdio.h>

#define SEED_DIGITS 16

struct opening {
    struct sources *sources;
    const struct pool_options *options;
    struct tree_copy *copy;
    struct reason *why;
    const char *first_with_seed; /* the path at which the pool was recognised */
    size_t needed;               /* with fewer directories, a stripe may have left no trace */
};

static void close_survey(struct survey *survey)
{
    struct disk *disk = survey->op.disk;

    op_drop(&survey->op);
    disk_close(disk);
}

void sources_close(struct sources *sources)
{
    for (size_t i = 0; i < sources->count; i++)
        close_survey(sources->directories[i]);
    free(sources->directories);
}

static bool is_open(const struct sources *sources, const struct survey *survey)
{
    for (size_t i = 0; i < sources->count; i++) {
        const struct stat *other = &sources->directories[i]->identity;

        if (other->st_dev == survey->identity.st_dev && other->st_ino == survey->identity.st_ino)
            return true;
    }
    return false;
}

/* A label that cannot be read fails a survey, but the chunk files may be readable still. */
static bool has_directory(struct survey *survey)
{
    return op_wait(&survey->op) != -ENODEV && survey->root;
}

static int open_directory(struct opening *opening, const char *path)
{
    struct sources *sources = opening->sources;
    struct survey *survey = survey_start(disk_new(path, opening->options), true);
    int rc = 0;

    if (!has_directory(survey)) {
        rc = op_wait(&survey->op);
        opening->copy->report(opening->copy->context, path, strerror(rc < 0 ? -rc : ENOENT));
        rc = 0;
    } else if (survey->newer_format) {
        rc = fail(opening->why, -EPROTONOSUPPORT,
                  "%s has a newer format than this mendfs reads; upgrade it", path);
    } else if (!is_open(sources, survey)) {
        if (survey->locked) {
            APPEND(sources->directories, sources->count, survey);
            return 0;
        }
        rc =
            fail(opening->why, -EBUSY, "the pool is in use: another mendfs process holds %s", path);
    }
    close_survey(survey);
    return rc;
}

static bool parse_seed(const char *name, uint64_t *seed)
{
    *seed = strtoull(name + excess(strlen(name), SEED_DIGITS), NULL, 16);
    return strcmp(name, chunk_folder(*seed).name) == 0 ||
           strcmp(name, stray_folder(*seed).name) == 0;
}

static int recognise_pool(struct opening *opening, const struct survey *survey)
{
    struct file_name *names;
    size_t count;
    uint64_t seed;
    int rc = 0;

    /* A failure is reported when the chunk files are listed. */
    (void)probe_list(survey->root, ".", &names, &count);
    for (size_t i = 0; i < count && rc == 0; i++) {
        if (!parse_seed(names[i].text, &seed))
            continue;
        if (!opening->first_with_seed) {
            opening->first_with_seed = survey->path;
            opening->sources->pool_seed = seed;
        } else if (seed != opening->sources->pool_seed) {
            rc = fail(opening->why, -EXDEV,
                      "%s has chunk files of another pool than %s; leave one of them out",
                      survey->path, opening->first_with_seed);
        }
    }
    free(names);
    return rc;
}

/* Gives the paths of the members, if the labels can tell. */
static int ask_labels(struct opening *opening, const char *const paths[], size_t count,
                      char ***members, size_t *member_count)
{
    struct roster_view view;
    struct roster *roster;
    struct reason why;
    int rc = discover_pool(paths, count, opening->options, &roster, &why);

    if (rc == -EBUSY || rc == -EXDEV)
        return fail(opening->why, rc, "%s", why.text);
    if (rc < 0) {
        opening->copy->report(opening->copy->context, "only the directories named are read",
                              rc == -ENOENT ? "none has a sound label" : why.text);
        return 0;
    }
    opening->sources->pool_seed = roster->pool_seed;
    roster_view(roster, &view);
    for (unsigned i = 0; i < view.count; i++)
        APPEND(*members, *member_count, must_strdup(view.members[i].disk->path));
    opening->needed = excess(view_count(&view, is_in_service) + view_count(&view, is_absent),
                             roster_bounds(roster).least_parity);
    members_close(roster);
    return 0;
}

static bool is_among(const char *path, char *const others[], size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (strcmp(path, others[i]) == 0)
            return true;
    }
    return false;
}

static size_t count_with_chunks(const struct sources *sources)
{
    size_t count = 0;

    for (size_t i = 0; i < sources->count; i++) {
        struct file_name *names;
        size_t folders;

        count += probe_list(sources->directories[i]->root, chunk_folder(sources->pool_seed).name,
                            &names, &folders) == 0;
        free(names);
    }
    return count;
}

int sources_open(struct sources *sources, const char *const paths[], size_t count,
                 const struct pool_options *options, struct tree_copy *copy, struct reason *why)
{
    struct opening opening = {sources, options, copy, why, NULL, 0};
    char path[DISK_PATH_MAX];
    char **members = NULL;
    size_t member_count = 0;

    *sources = (struct sources){0};
    int rc = ask_labels(&opening, paths, count, &members, &member_count);
    for (size_t i = 0; i < member_count && rc == 0; i++)
        rc = open_directory(&opening, members[i]);
    /*
     * Another pool's disk may be in a member's place, but the user's own list is held to account.
     */
    size_t first_named = sources->count;
    opening.first_with_seed = member_count > 0 ? "the labels" : NULL;
    for (size_t i = 0; i < count && rc == 0; i++) {
        rc = path_resolve(paths[i], path);
        if (rc < 0)
            reason_set(why, "%s: %s", paths[i], strerror(-rc));
        else if (!is_among(path, members, member_count))
            rc = open_directory(&opening, path);
    }
    for (size_t i = first_named; i < sources->count && rc == 0; i++)
        rc = recognise_pool(&opening, sources->directories[i]);
    if (rc == 0 && !opening.first_with_seed)
        rc = fail(why, -ENOENT, "no chunk files at %s; name the pool's backing directories",
                  paths[0]);
    if (rc == 0 && count_with_chunks(sources) < opening.needed) {
        copy->report(copy->context, "more disks are gone than the pool tolerates",
                     "files may be missing or out of date with no loss listed for them");
        copy->losses++;
    }
    for (size_t i = 0; i < member_count; i++)
        free(members[i]);
    free(members);
    return rc;
}

/* Listing */

struct listing {
    struct survey *directory;
    struct catalog *catalog;
    struct tree_copy *copy;
    struct catalog_chunk chunk;
};

/* Lists the chunk files that lie `levels` below a folder. */
static void list_folder(struct listing *listing, const char *folder, unsigned levels)
{
    struct catalog_chunk *chunk = &listing->chunk;
    struct file_name *names;
    struct reason what;
    size_t count;
    int rc = probe_list(listing->directory->root, folder, &names, &count);

    if (rc < 0 && rc != -ENOENT && rc != -ENOTDIR) {
        reason_set(&what, "cannot list %s: %s", folder, strerror(-rc));
        listing->copy->report(listing->copy->context, listing->directory->path, what.text);
        listing->copy->losses++;
    }
    for (size_t i = 0; i < count; i++) {
        struct chunk_id id = {0};
        struct file_name path;

        if (snprintf(path.text, sizeof(path.text), "%s/%s", folder, names[i].text) >=
            (int)sizeof(path.text))
            continue;
        if (levels > 0) {
            list_folder(listing, path.text, levels - 1);
        } else if (chunk_parse_name(names[i].text, &id) && id.stripe < INT64_MAX) {
            chunk->stripe = id.stripe;
            chunk->index = id.index;
            chunk->name = path;
            catalog_add_chunk(listing->catalog, chunk);
        }
    }
    free(names);
}

void sources_list_chunks(const struct sources *sources, struct catalog *catalog,
                         struct tree_copy *copy)
{
    for (size_t i = 0; i < sources->count; i++) {
        struct listing listing = {sources->directories[i], catalog, copy, {.directory = i}};

        list_folder(&listing, chunk_folder(sources->pool_seed).name, 1);
        listing.chunk.is_stray = true;
        list_folder(&listing, stray_folder(sources->pool_seed).name, 1);
    }
}
