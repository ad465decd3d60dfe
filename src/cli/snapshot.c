#include "cli/command.h"
#include "cli/prune.h"
#include "cli/target.h"
#include "control/control_line.h"
#include "control/timed_name.h"
#include "util/memory.h"
#include "util/text.h"

#include <time.h>

struct request {
    struct target target;
    char **names; /* the operands after POOL, ending in NULL */
    bool json;
    bool dry_run;
    bool has_keep;
    uint64_t keep[PERIODS];
};

static int send_line(const struct target *target, const char *verb, const char *name,
                     struct reason *why)
{
    char line[CONTROL_LINE_MAX];

    /* The daemon refuses a name that is too long, but could not be sent one of any length. */
    char *shortened = strndup(name, FS_NAME_MAX + 1);
    char *quoted = shortened ? control_quote(shortened) : NULL;
    if (quoted)
        snprintf(line, sizeof(line), "snapshot %s %s", verb, quoted);
    int rc = quoted ? target_send(target, line, why) : fail(why, -ENOMEM, "out of memory");
    free(quoted);
    free(shortened);
    return rc;
}

static int send_create(void *target, const char *name, struct reason *why)
{
    return send_line(target, "create", name, why);
}

static int create(struct request *request, struct reason *why)
{
    char timed[TIMED_NAME_BYTES];
    const char *name = request->names[0];
    int rc = name ? send_create(&request->target, name, why)
                  : timed_name_take("", timed, send_create, &request->target, why);

    if (rc == 0)
        puts(name ? name : timed);
    return rc;
}

/* One that cannot be deleted does not save the others. */
static int delete_all(const struct target *target, const char *const names[], size_t count,
                      bool prints, struct reason *why)
{
    int error = 0;

    for (size_t i = 0; i < count; i++) {
        struct reason reason;
        int rc = send_line(target, "delete", names[i], &reason);

        if (rc == 0 && prints)
            printf("Deleted %s\n", names[i]);
        if (rc < 0 && error < 0)
            complain("%s", why->text);
        if (rc < 0)
            error = fail(why, rc, "%s", reason.text);
    }
    if (target->pool)
        pool_purge_snapshots(target->pool);
    return error;
}

static int delete (struct request *request, struct reason *why)
{
    size_t count = 0;

    while (request->names[count])
        count++;
    return delete_all(&request->target, (const char *const *)request->names, count, false, why);
}

static int read_list(const struct target *target, json_t **list, struct reason *why)
{
    if (!target->pool)
        return client_read_snapshots(target->mount.mountpoint, list, why);
    int rc = report_snapshots(target->pool, list);
    return rc < 0 ? fail(why, rc, "cannot list the snapshots: %s", strerror(-rc)) : 0;
}

static void print_table(const json_t *list)
{
    int width = (int)strlen("NAME");
    const json_t *snapshot;
    size_t i;

    json_array_foreach(list, i, snapshot) width =
        MAX(width, (int)strlen(report_string(snapshot, "name")));
    if (json_array_size(list) > 0)
        printf("%-*s  %-19s  %s\n", width, "NAME", "CREATED (UTC)", "DELETING FREES");
    json_array_foreach(list, i, snapshot)
    {
        time_t created = (time_t)report_number(snapshot, "created");
        char when[32] = "";
        struct tm parts;

        if (gmtime_r(&created, &parts))
            strftime(when, sizeof(when), "%F %T", &parts);
        printf("%-*s  %-19s  %s\n", width, report_string(snapshot, "name"), when,
               size_format(report_number(snapshot, "unique_bytes")).text);
    }
}

static int list(struct request *request, struct reason *why)
{
    json_t *snapshots;
    int rc = read_list(&request->target, &snapshots, why);

    if (rc < 0)
        return rc;
    if (request->json)
        report_print_json(stdout, snapshots);
    else
        print_table(snapshots);
    json_decref(snapshots);
    return 0;
}

static int prune(struct request *request, struct reason *why)
{
    json_t *snapshots;
    int rc = read_list(&request->target, &snapshots, why);

    if (rc < 0)
        return rc;
    size_t count = json_array_size(snapshots);
    const char **names = (const char **)must_alloc((count + 1) * sizeof(*names));
    for (size_t i = 0; i < count; i++)
        names[i] = report_string(json_array_get(snapshots, i), "name");
    count = prune_choose(names, count, request->keep);
    for (size_t i = 0; i < count && request->dry_run; i++)
        printf("Would delete %s\n", names[i]);
    if (!request->dry_run)
        rc = delete_all(&request->target, names, count, true, why);
    free((void *)names);
    json_decref(snapshots);
    return rc;
}

/* Each is the sign and then the path. */
struct lines {
    char **items;
    size_t count;
};

static void add_line(void *context, char change, const char *path)
{
    struct lines *lines = context;
    char *line = must_alloc(strlen(path) + 2);

    line[0] = change;
    memcpy(line + 1, path, strlen(path) + 1);
    APPEND(lines->items, lines->count, line);
}

static int compare_paths(const void *left, const void *right)
{
    return strcmp(*(char *const *)left + 1, *(char *const *)right + 1);
}

static int diff_unmounted(struct pool *pool, char **names, struct lines *lines, struct reason *why)
{
    struct fs_diff *diff;
    int rc = fs_diff_start(pool_fs(pool), names[0], names[1], &diff, why);

    if (rc < 0)
        return rc;
    while ((rc = fs_diff_step(diff, add_line, lines)) > 0)
        ;
    fs_diff_free(diff);
    return rc < 0 ? fail(why, rc, "cannot compare: %s", strerror(-rc)) : 0;
}

static int diff(struct request *request, struct reason *why)
{
    const struct target *target = &request->target;
    struct lines lines = {0};
    int rc = target->pool ? diff_unmounted(target->pool, request->names, &lines, why)
                          : client_diff(target->mount.mountpoint, request->names[0],
                                        request->names[1], add_line, &lines, why);

    if (lines.count > 1)
        qsort((void *)lines.items, lines.count, sizeof(*lines.items), compare_paths);
    for (size_t i = 0; i < lines.count; i++) {
        if (rc == 0)
            print_escaped((char[]){lines.items[i][0], '\t', '\0'}, lines.items[i] + 1);
        free(lines.items[i]);
    }
    free((void *)lines.items);
    return rc;
}

static int roll_back_keeping(void *context, const char *keeping, struct reason *why)
{
    const struct request *request = context;

    return pool_roll_back(request->target.pool, request->names[0], keeping, why);
}

/* The prefix saves the old present from being pruned. */
static int roll_back(struct request *request, struct reason *why)
{
    char keeping[TIMED_NAME_BYTES];

    if (!request->target.pool)
        return fail(why, -EBUSY, "the pool is mounted on %s; unmount it first",
                    request->target.mount.mountpoint);
    int rc = timed_name_take("before-rollback-", keeping, roll_back_keeping, request, why);
    if (rc == 0)
        printf("Rolled back. What the pool held until now is the snapshot %s\n", keeping);
    return rc;
}

static const struct action {
    const char *name;
    int (*run)(struct request *request, struct reason *why);
    const char *arguments;
    const char *options; /* the letters in OPTIONS that apply */
    int least_names;
    int most_names;
    enum target_access access;
} ACTIONS[] = {
    {"create", create, "create POOL [NAME]", "", 0, 1, TARGET_CHANGE},
    {"list", list, "list [--json] POOL", "j", 0, 0, TARGET_INSPECT},
    {"delete", delete, "delete POOL NAME...", "", 1, INT_MAX - 1, TARGET_CHANGE},
    {"diff", diff, "diff POOL OLD [NEW]", "", 1, 2, TARGET_INSPECT},
    {"prune", prune, "prune [--dry-run] [--keep-hourly N] [--keep-daily N] [--keep-monthly N] POOL",
     "nHDM", 0, 0, TARGET_CHANGE},
    {"rollback", roll_back, "rollback POOL NAME", "", 1, 1, TARGET_CHANGE},
};

static const struct option OPTIONS[] = {
    {"json", no_argument, NULL, 'j'},
    {"dry-run", no_argument, NULL, 'n'},
    {"keep-hourly", required_argument, NULL, 'H'},
    {"keep-daily", required_argument, NULL, 'D'},
    {"keep-monthly", required_argument, NULL, 'M'},
};

static void parse_options(const struct command *command, const struct action *action, int argc,
                          char **argv, struct request *request)
{
    struct option options[COUNT_OF(OPTIONS) + 1] = {0};

    for (size_t i = 0, used = 0; i < COUNT_OF(OPTIONS); i++) {
        if (strchr(action->options, OPTIONS[i].val))
            options[used++] = OPTIONS[i];
    }
    for (int option; (option = next_option(command, argc, argv, ":", options)) != -1;) {
        enum period period = option == 'H'   ? PERIOD_HOUR
                             : option == 'D' ? PERIOD_DAY
                                             : PERIOD_MONTH;

        request->json |= option == 'j';
        request->dry_run |= option == 'n';
        if (option != 'j' && option != 'n') {
            request->keep[period] = option_number(command, "each --keep option", 0, UINT32_MAX);
            request->has_keep = true;
        }
    }
}

static const struct action *find_action(const struct command *command, int argc, char **argv)
{
    for (size_t i = 0; i < COUNT_OF(ACTIONS) && argc > 1; i++) {
        if (strcmp(argv[1], ACTIONS[i].name) == 0)
            return &ACTIONS[i];
    }
    usage_error(command, "snapshot takes create, list, delete, diff, prune or rollback");
}

static int run_snapshot(const struct command *command, int argc, char **argv)
{
    const struct action *action = find_action(command, argc, argv);
    struct command own = {.name = command->name, .arguments = action->arguments};
    struct request request = {0};
    struct reason why;

    parse_options(&own, action, argc - 1, argv + 1, &request);
    char **operands =
        take_operands(&own, argc - 1, argv + 1, 1 + action->least_names, 1 + action->most_names);
    request.names = operands + 1;
    if (action->run == prune && !request.has_keep)
        usage_error(command, "prune needs --keep-hourly, --keep-daily or --keep-monthly");
    int rc = target_open(&request.target, operands[0],
                         request.dry_run ? TARGET_INSPECT : action->access, &why);
    if (rc == 0) {
        rc = action->run(&request, &why);
        int closed = target_close(&request.target, &why);
        rc = closed < 0 ? closed : rc;
    }
    if (rc == 0)
        return EXIT_SUCCESS;
    complain("%s", why.text);
    return EXIT_FAILURE;
}

const struct command COMMAND_SNAPSHOT = {
    .name = "snapshot",
    .run = run_snapshot,
    .arguments = "create|list|delete|diff|prune|rollback [OPTION...] POOL [NAME...]",
    .summary = "Take, compare and delete snapshots, or go back to one",
    .help = "A snapshot is the whole pool as it was, read-only, in .mendfs/snapshots/NAME\n"
            "under the mount point. It copies no data.\n"
            "\n"
            "  create POOL [NAME]   take one, and print its name; by default the time in UTC\n"
            "  list [--json] POOL   show each, with the room that deleting it would free\n"
            "  delete POOL NAME...  delete them; the room comes free in the background\n"
            "  diff POOL OLD [NEW]  list the paths that were added (+), removed (-) or\n"
            "                       modified (M); NEW defaults to the present\n"
            "  prune [--dry-run] [--keep-hourly N] [--keep-daily N] [--keep-monthly N] POOL\n"
            "                       of those with a default name, keep only the newest in\n"
            "                       each of the last N hours, days and months that have one\n"
            "  rollback POOL NAME   make an unmounted pool as it was, after taking a\n"
            "                       snapshot of the present\n"
            "\n"
            "Examples:\n"
            "  mendfs snapshot create /mnt/pool before-upgrade\n"
            "  mendfs snapshot diff /mnt/pool before-upgrade\n"
            "  cp -a /mnt/pool/.mendfs/snapshots/before-upgrade/notes.txt /mnt/pool\n",
};
