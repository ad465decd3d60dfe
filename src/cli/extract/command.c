#include "cli/command.h"
#include "admin/status.h"
#include "cli/extract/scavenge.h"
#include "cli/target.h"
#include "meta/snapshots.h"
#include "util/text.h"

/* umount(8) does not wait for the daemon's last commit. */
#define LOCK_WAIT_MS 3000

static void print_loss(void *context, const char *path, const char *what)
{
    (void)context;
    complain("%s: %s", path, what);
}

static void print_total(const char *verb, const struct tree_copy *copy)
{
    printf("%s %" PRIu64 " files with %s of data.\n", verb, copy->files,
           size_format(copy->bytes).text);
}

static int check_losses(const struct tree_copy *copy, struct reason *why)
{
    if (copy->losses == 0)
        return 0;
    return fail(why, -EIO, "not everything was saved: see the %" PRIu64 " listed above",
                copy->losses);
}

/*
 * Whether a PATH that was given and a path from the root are one, or either lies beneath the
 * other.
 */
static bool paths_meet(const char *a, const char *b)
{
    for (;;) {
        while (a[0] == '/' || (a[0] == '.' && (a[1] == '/' || !a[1])))
            a++;
        b += strspn(b, "/");
        size_t length = strcspn(a, "/");
        if (!*a || !*b)
            return true;
        if (length != strcspn(b, "/") || memcmp(a, b, length) != 0)
            return false;
        a += length;
        b += length;
    }
}

/* What went with lost pages of the metadata leaves no trace that the copying could meet. */
static void report_lost_metadata(struct pool *pool, const char *const paths[], size_t count,
                                 struct tree_copy *copy)
{
    struct damage_list damage = health_damage(pool);

    for (size_t at = 0; at < damage.count; at++) {
        const struct damaged_range *range = &damage.ranges[at];
        bool wanted = count == 0;

        for (size_t i = 0; i < count; i++)
            wanted |= paths_meet(paths[i], range->path);
        if (copy->root || strcmp(range->path, SNAPSHOTS_PATH) == 0)
            wanted = copy->root && strcmp(range->path, SNAPSHOTS_PATH) == 0;
        if (wanted && range->loss) {
            print_loss(NULL, range->path, range->loss);
            copy->losses++;
        }
    }
    damage_list_free(&damage);
}

static int extract(struct pool *pool, uint64_t root, const char *destination,
                   const char *const paths[], size_t count, struct reason *why)
{
    struct tree_copy copy = {.fs = pool_fs(pool), .root = root, .report = print_loss};
    char resolved[PATH_MAX];
    int rc = path_locate(destination, resolved, why);

    if (rc == 0)
        rc = path_check_outside(pool, resolved, "destination", why);
    if (rc == 0)
        rc = tree_copy_run(&copy, resolved, paths, count, why);
    if (rc < 0)
        return rc;
    report_lost_metadata(pool, paths, count, &copy);
    print_total("Extracted", &copy);
    fflush(stdout);
    if (pool_is_outdated(pool))
        return fail(why, -ESTALE,
                    "only an old copy of the metadata is left, so later changes are missing");
    return check_losses(&copy, why);
}

static int open_and_extract(const char *name, char **operands, size_t count, struct reason *why)
{
    struct fs_snapshot snapshot = {0};
    struct target target;
    int rc = target_open_unmounted(&target, operands[0], TARGET_INSPECT, why);

    if (rc < 0)
        return rc;
    if (name)
        rc = fs_snapshot_find(pool_fs(target.pool), name, &snapshot, why);
    if (rc == 0)
        rc = extract(target.pool, snapshot.root, operands[1], (const char *const *)operands + 2,
                     count - 2, why);
    target_close(&target, why);
    return rc;
}

static void print_doubts(const struct scavenge *scavenge)
{
    puts("Chunk files cannot tell of later renames, deletions, truncations or changes of mode,\n"
         "nor of bytes that were still in the database: up to the last 1 MiB written.\n"
         "Empty files, links, special files and extended attributes are not in them.");
    if (scavenge->silent_stripes > 0)
        printf("Nothing is known of %" PRIu64 " stripes. If they held changes to a file, it may be "
               "out of date\nor cut short, with no loss listed.\n",
               scavenge->silent_stripes);
    fflush(stdout);
}

static int open_and_scavenge(const char *dirs, const char *destination, struct reason *why)
{
    struct scavenge scavenge = {.copy.report = print_loss};
    struct pool_options options = POOL_OPTIONS_DEFAULT;
    char resolved[PATH_MAX];
    struct sources sources;
    struct dir_list list;
    int rc = path_locate(destination, resolved, why);

    if (rc != 0)
        return rc;
    rc = dir_list_split(dirs, &list, why);
    if (rc < 0)
        return rc;
    options.read_only = options.salvage = true;
    options.lock_wait_ms = LOCK_WAIT_MS;
    silence_pool();
    rc = sources_open(&sources, list.paths, list.count, &options, &scavenge.copy, why);
    for (size_t i = 0; i < sources.count && rc == 0; i++)
        rc = path_check_apart(sources.directories[i]->path, resolved, "destination", why);
    if (rc == 0)
        rc = scavenge_run(&scavenge, &sources, resolved, why);
    sources_close(&sources);
    dir_list_free(&list);
    if (rc < 0)
        return rc;
    print_total("Scavenged", &scavenge.copy);
    print_doubts(&scavenge);
    return check_losses(&scavenge.copy, why);
}

static int run_extract(const struct command *command, int argc, char **argv)
{
    static const struct option options[] = {
        {"scavenge", no_argument, NULL, 's'}, {"snapshot", required_argument, NULL, 'n'}, {0}};
    const char *snapshot = NULL;
    bool scavenge = false;
    struct reason why;

    for (int option; (option = next_option(command, argc, argv, ":", options)) != -1;) {
        scavenge |= option == 's';
        snapshot = option == 'n' ? optarg : snapshot;
    }
    char **operands = take_operands(command, argc, argv, 2, INT_MAX);
    size_t count = (size_t)(argc - optind);
    if (scavenge && (count > 2 || snapshot))
        usage_error(command, "--scavenge takes no PATH, and no --snapshot");
    int rc = scavenge ? open_and_scavenge(operands[0], operands[1], &why)
                      : open_and_extract(snapshot, operands, count, &why);
    if (rc == 0)
        return EXIT_SUCCESS;
    complain("%s", why.text);
    return EXIT_FAILURE;
}

const struct command COMMAND_EXTRACT = {
    .name = "extract",
    .run = run_extract,
    .arguments = "[--snapshot NAME|--scavenge] DIRS DEST [PATH...]",
    .summary = "Copy files out of an unmounted pool, however damaged",
    .help = "It needs no FUSE, writes nothing to the pool and overwrites nothing in DEST.\n"
            "Each PATH, or else the whole pool, is copied to the same path under DEST. A\n"
            "range that cannot be read is left as a hole and listed, and the exit status\n"
            "is then 1.\n"
            "\n"
            "  --snapshot NAME  copy from that snapshot, and not from the present\n"
            "  --scavenge       for when the metadata is lost: recover all files from the\n"
            "                   chunk files alone, under the paths that they had when\n"
            "                   written. If the labels are lost too, DIRS must name every\n"
            "                   directory that is left.\n"
            "\n"
            "Examples:\n"
            "  mendfs extract /srv/d0 /backup/all\n"
            "  mendfs extract /srv/d0:/srv/d1 /backup photos/2020 notes.txt\n"
            "  mendfs extract --scavenge /srv/d0 /backup/found\n",
};
