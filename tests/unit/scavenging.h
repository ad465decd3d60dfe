/* For tests that scavenge the rig's pool into a real directory, and look at what came out. */
#ifndef MENDFS_TESTS_UNIT_SCAVENGING_H
#define MENDFS_TESTS_UNIT_SCAVENGING_H

#include "cli/extract/scavenge.h"
#include "fixture.h"

#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

static char scratch[] = "/tmp/mendfs-scavenge.XXXXXX";
static struct scavenge result;
static char reports[1 << 16]; /* a line for each */

static inline void enter_scratch(void)
{
    cr_assert(mkdtemp(scratch) && chdir(scratch) == 0);
}

/* nftw could not reach the bottom of the deepest tree. */
static inline void remove_all(const char *path)
{
    if (fork() == 0)
        _exit(execlp("rm", "rm", "-rf", path, NULL));
    wait(NULL);
}

static inline void leave_scratch(void)
{
    remove_all(scratch);
    stop();
}

static inline void note_report(void *context, const char *path, const char *what)
{
    size_t used = strlen(reports);

    (void)context;
    snprintf(reports + used, sizeof(reports) - used, "%s: %s\n", path, what);
}

static inline int refuse_changes(void *context, const struct call *call)
{
    (void)context;
    cr_assert(call->kind == CALL_LOOK || call->kind == CALL_READ, "%s was changed", call->path);
    return 0;
}

/* Scavenges all the directories that are there into "out", and returns the number of losses. */
static inline uint64_t scavenge_again(void)
{
    const struct pool_options options = {.read_only = true, .salvage = true, .stepped = true};
    const char *paths[RIG_DEVICES];
    struct sources sources;
    size_t count = 0;

    for (unsigned disks = disks_having(""); disks; disks &= disks - 1)
        paths[count++] = disk_path((unsigned)__builtin_ctz(disks));
    result = (struct scavenge){.copy.report = note_report};
    reports[0] = '\0';
    memfs_set_hook(refuse_changes, NULL);
    MUST(sources_open(&sources, paths, count, &options, &result.copy, &rig.why) == 0);
    MUST(scavenge_run(&result, &sources, "out", &rig.why) == 0);
    sources_close(&sources);
    memfs_set_hook(NULL, NULL);
    return result.copy.losses;
}

static inline uint64_t scavenge(void)
{
    remove_all("out");
    return scavenge_again();
}

/*
 * Whether a file under "out" has exactly these bytes, but zeros where it is reported to lack them.
 */
static inline bool came_out_as(const char *path, const uint8_t *bytes, size_t size)
{
    uint8_t *wanted = memcpy(must_alloc(size), bytes, size);
    uint8_t *found = must_alloc(size + 1);
    char text[PATH_MAX];

    snprintf(text, sizeof(text), "/%s: lost ", path);
    for (char *line = reports; (line = strstr(line, text));) {
        size_t length = (size_t)strtoull(line + strlen(text), &line, 10);

        if (strncmp(line, " bytes at offset ", strlen(" bytes at offset ")) != 0)
            continue;
        size_t offset = (size_t)strtoull(line + strlen(" bytes at offset "), NULL, 10);
        cr_assert_leq(offset + length, size, "%s", reports);
        memset(wanted + offset, 0, length);
    }
    snprintf(text, sizeof(text), "out/%s", path);
    FILE *file = fopen(text, "rb");
    bool same = file && fread(found, 1, size + 1, file) == size && memcmp(found, wanted, size) == 0;
    if (file)
        fclose(file);
    free(wanted);
    free(found);
    return same;
}

/* The same, for a file of the model. */
static inline bool came_out(const char *path)
{
    const struct item *item = model_find(&rig.history.now, path);

    return came_out_as(path, item->bytes, item->size);
}

/* Each file with data came out, and nothing was reported lost. */
static inline void expect_all(void)
{
    cr_assert_eq(scavenge(), 0, "%s", reports);
    for (size_t i = 0; i < rig.history.now.count; i++) {
        const struct name *name = &rig.history.now.names[i];

        if (S_ISREG(name->item->mode) && name->item->size > 0)
            cr_assert(came_out(name->path), "%s differs; %s", name->path, reports);
    }
}

/* Closes the pool with no tail left. */
static inline void close_with_all_landed(void)
{
    MUST(rig_close(&rig));
    rig.options.tail_size = 0;
    MUST(rig_open(&rig) == 0 && rig_close(&rig));
}

static inline void delete_files(const char *pattern)
{
    struct found_file *files;
    size_t count = memfs_find(pattern, &files);

    for (size_t i = 0; i < count; i++)
        memfs_delete(files[i].path);
    free(files);
}

#define DO(...) MUST(rig_do(&rig, (struct action){.kind = __VA_ARGS__}) == 0)
#define WRITE(path, offset, length) MUST(rig_write(&rig, path, offset, length) == 0)

#endif
