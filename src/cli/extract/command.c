#include "cli/command.h"
#include "cli/extract/tree_copy.h"
#include "cli/target.h"
#include "util/text.h"

static void print_loss(void *context, const char *path, const char *what)
{
    (void)context;
    complain("%s: %s", path, what);
}

static int extract(struct pool *pool, const char *destination, const char *const paths[],
                   size_t count, struct reason *why)
{
    struct tree_copy copy = {.fs = pool_fs(pool), .report = print_loss};
    char resolved[PATH_MAX];
    int rc = path_locate(destination, resolved, why);

    if (rc == 0)
        rc = path_check_outside(pool, resolved, "destination", why);
    if (rc == 0)
        rc = tree_copy_run(&copy, resolved, paths, count, why);
    if (rc < 0)
        return rc;
    printf("Extracted %" PRIu64 " files with %s of data.\n", copy.files,
           size_format(copy.bytes).text);
    fflush(stdout);
    if (pool_is_outdated(pool))
        return fail(why, -ESTALE,
                    "only an old copy of the metadata is left, so later changes are missing");
    if (copy.losses > 0)
        return fail(why, -EIO, "not everything was saved: see the %" PRIu64 " listed above",
                    copy.losses);
    return 0;
}

static int run_extract(const struct command *command, int argc, char **argv)
{
    struct target target;
    struct reason why;

    next_option(command, argc, argv, ":", (const struct option[]){{0}});
    char **operands = take_operands(command, argc, argv, 2, INT_MAX);
    int rc = target_open_unmounted(&target, operands[0], TARGET_INSPECT, &why);
    if (rc == 0) {
        rc = extract(target.pool, operands[1], (const char *const *)operands + 2,
                     (size_t)(argc - optind - 2), &why);
        target_close(&target, &why);
    }
    if (rc == 0)
        return EXIT_SUCCESS;
    complain("%s", why.text);
    return EXIT_FAILURE;
}

const struct command COMMAND_EXTRACT = {
    .name = "extract",
    .run = run_extract,
    .arguments = "DIRS DEST [PATH...]",
    .summary = "Copy files out of an unmounted pool, however damaged",
    .help = "It needs no FUSE, writes nothing to the pool and overwrites nothing in DEST.\n"
            "Each PATH, or else the whole pool, is copied to the same path under DEST. A\n"
            "range that cannot be read is left as a hole and listed, and the exit status\n"
            "is then 1.\n"
            "\n"
            "Examples:\n"
            "  mendfs extract /srv/d0 /backup/all\n"
            "  mendfs extract /srv/d0:/srv/d1 /backup photos/2020 notes.txt\n",
};
