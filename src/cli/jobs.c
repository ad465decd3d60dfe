/* The commands that come down to a line of the control file. */
#include "cli/command.h"
#include "cli/follow.h"
#include "control/control_line.h"
#include "control/shape_words.h"

struct action {
    const char *verb;
    const char *options; /* the letters in OPTIONS that apply */
    int paths;           /* operands after POOL */
    bool takes_size;
    bool needs_mount;
    unsigned jobs; /* a bit for each kind that it may start */
};

#define SHAPE_LETTERS "krctHzM"

static const struct option OPTIONS[] = {
    {"wait", no_argument, NULL, 'w'},          {"spare", no_argument, NULL, 's'},
    {"domain", required_argument, NULL, 'd'},  {"no-mirror", no_argument, NULL, 'n'},
    {"mirror", no_argument, NULL, 'm'},        {"meta", no_argument, NULL, 'e'},
    {"data", required_argument, NULL, 'k'},    {"parity", required_argument, NULL, 'r'},
    {"code", required_argument, NULL, 'c'},    {"digits", required_argument, NULL, 't'},
    {"helpers", required_argument, NULL, 'H'}, {"stripe-size", required_argument, NULL, 'z'},
    {"media", required_argument, NULL, 'M'},
};

struct request {
    const char *pool;
    bool wait;
    char line[CONTROL_LINE_MAX];
};

static void add_word(const struct command *command, struct request *request, const char *prefix,
                     const char *word)
{
    size_t used = strlen(request->line);
    size_t room = sizeof(request->line) - used;
    char *quoted = control_quote(word);
    bool fits =
        quoted && (size_t)snprintf(request->line + used, room, " %s%s", prefix, quoted) < room;

    free(quoted);
    if (!fits)
        usage_error(command, "the arguments are too long");
}

/* The option just read, which the control line calls by the same name. */
static void add_shape_word(const struct command *command, struct request *request, int letter)
{
    const struct option *option = OPTIONS;
    char word[CONTROL_LINE_MAX];
    struct reason why;

    while (option->val != letter)
        option++;
    snprintf(word, sizeof(word), "%s=%s", option->name, optarg);
    if (shape_word_parse(word, &(struct shape_change){0}, &why) < 0)
        usage_error(command, "--%s", why.text);
    add_word(command, request, "", word);
}

static void parse_request(const struct command *command, const struct action *action, int argc,
                          char **argv, struct request *request)
{
    struct option options[COUNT_OF(OPTIONS) + 1] = {0};
    int count = 1 + action->paths + action->takes_size;
    struct reason why;

    for (size_t i = 0, used = 0; i < COUNT_OF(OPTIONS); i++) {
        if (strchr(action->options, OPTIONS[i].val))
            options[used++] = OPTIONS[i];
    }
    snprintf(request->line, sizeof(request->line), "%s", action->verb);
    for (int option; (option = next_option(command, argc, argv, ":", options)) != -1;) {
        if (option == 'w')
            request->wait = true;
        else if (strchr(SHAPE_LETTERS, option))
            add_shape_word(command, request, option);
        else if (option == 'd')
            add_word(command, request, "domain=", optarg);
        else if (option == 's' || option == 'e')
            add_word(command, request, "", option == 's' ? "spare" : "meta");
        else
            add_word(command, request, "", option == 'm' ? "mirror" : "no-mirror");
    }

    char **operands = take_operands(command, argc, argv, count, count);
    request->pool = operands[0];
    for (int i = 1; i <= action->paths; i++) {
        char path[PATH_MAX];

        if (path_absolute(operands[i], path, &why) < 0)
            usage_error(command, "%s", why.text);
        add_word(command, request, "", path);
    }
    if (action->takes_size)
        add_word(command, request, "", operands[1]);
}

static int carry_out(const struct target *target, const struct action *action,
                     const struct request *request)
{
    json_t *before = NULL;
    struct reason why;
    int status = EXIT_SUCCESS;

    if (target_report(target, &before, &why) < 0 || target_send(target, request->line, &why) < 0) {
        complain("%s", why.text);
        status = EXIT_FAILURE;
    } else if (action->jobs && (request->wait || target->pool)) {
        status = follow_jobs(target, action->jobs, before);
    } else if (action->jobs) {
        puts("Started. 'mendfs status' shows how it goes.");
    }
    json_decref(before);
    return status;
}

static int run_action(const struct command *command, const struct action *action, int argc,
                      char **argv)
{
    struct request request = {0};
    struct target target;
    struct reason why;

    parse_request(command, action, argc, argv, &request);
    if (target_open(&target, request.pool, action->needs_mount ? TARGET_INSPECT : TARGET_CHANGE,
                    &why) < 0) {
        complain("%s", why.text);
        return EXIT_FAILURE;
    }

    int status = EXIT_FAILURE;
    if (action->needs_mount && target.pool)
        complain("%s applies only to a mounted pool; mount it first", command->name);
    else
        status = carry_out(&target, action, &request);
    if (target_close(&target, &why) == 0)
        return status;
    complain("%s", why.text);
    return EXIT_FAILURE;
}

static const struct {
    const struct command *command;
    struct action action;
} ACTIONS[] = {
    {&COMMAND_REBUILD, {"rebuild", "w", .jobs = BIT(JOB_REBUILD)}},
    {&COMMAND_REPLACE, {"replace", "wdn", .paths = 2, .jobs = BIT(JOB_REBUILD) | BIT(JOB_DRAIN)}},
    {&COMMAND_ADD, {"add", "sedn", .paths = 1}},
    {&COMMAND_REMOVE, {"remove", "w", .paths = 1, .jobs = BIT(JOB_REBUILD) | BIT(JOB_DRAIN)}},
    {&COMMAND_SET, {"set", "dnm", .paths = 1}},
    {&COMMAND_RESHAPE, {"reshape", "w" SHAPE_LETTERS, .jobs = BIT(JOB_RESHAPE)}},
    {&COMMAND_REBALANCE, {"rebalance", "w", .jobs = BIT(JOB_REBALANCE)}},
    {&COMMAND_SCRUB, {"scrub", "w", .jobs = BIT(JOB_SCRUB)}},
    {&COMMAND_CLEAN, {"clean", "w", .jobs = BIT(JOB_CLEAN)}},
    {&COMMAND_PAUSE, {"pause", "", .needs_mount = true}},
    {&COMMAND_RESUME, {"resume", "", .needs_mount = true}},
    {&COMMAND_THROTTLE, {"rebuild_rate", "", .takes_size = true, .needs_mount = true}},
};

static int run_job(const struct command *command, int argc, char **argv)
{
    size_t i = 0;

    while (ACTIONS[i].command != command)
        i++;
    return run_action(command, &ACTIONS[i].action, argc, argv);
}

#define OPTIONS_HELP "\nOptions:\n"
#define WAIT_HELP                                                              \
    "  --wait         follow the job, and exit 0 only if it fully succeeded\n" \
    "                 (on an unmounted pool it always runs in the foreground)\n"
#define DISK_HELP                                                  \
    "  --domain NAME  the host or enclosure that the disk is in\n" \
    "  --no-mirror    keep no metadata on the disk\n"
#define EXAMPLE "\nExample:\n  mendfs "

const struct command COMMAND_REBUILD = {
    .name = "rebuild",
    .run = run_job,
    .arguments = "[--wait] POOL",
    .summary = "Rebuild what lost disks held, now",
    .help = "The chunks go to a spare; or else to the same path, if its filesystem is still\n"
            "there; or else to free space on the other disks.\n" OPTIONS_HELP WAIT_HELP EXAMPLE
            "rebuild --wait /mnt/pool\n",
};

const struct command COMMAND_REPLACE = {
    .name = "replace",
    .run = run_job,
    .arguments = "[--wait] [--domain NAME] [--no-mirror] POOL OLD NEW",
    .summary = "Rebuild a lost disk, or move a live one, onto another",
    .help = "NEW must be empty, and may be the path that a lost OLD had. It inherits OLD's\n"
            "domain, and is a meta disk if OLD was.\n" OPTIONS_HELP WAIT_HELP DISK_HELP EXAMPLE
            "replace --wait /mnt/pool /srv/d2 /srv/d6\n",
};

const struct command COMMAND_ADD = {
    .name = "add",
    .run = run_job,
    .arguments = "[--spare|--meta] [--domain NAME] [--no-mirror] POOL DIR",
    .summary = "Add a disk to a pool",
    .help = "New stripes use it at once; 'mendfs rebalance' moves old ones.\n" OPTIONS_HELP
            "  --spare        keep the disk empty until another is lost\n"
            "  --meta         a fast disk, to hold a copy of the metadata and no chunks\n" DISK_HELP
                EXAMPLE "add /mnt/pool /srv/d6\n",
};

const struct command COMMAND_REMOVE = {
    .name = "remove",
    .run = run_job,
    .arguments = "[--wait] POOL DIR",
    .summary = "Drain a disk and take it out of the pool",
    .help =
        "It is refused if the other disks cannot hold the data.\n" OPTIONS_HELP WAIT_HELP EXAMPLE
        "remove --wait /mnt/pool /srv/d3\n",
};

const struct command COMMAND_SET = {
    .name = "set",
    .run = run_job,
    .arguments = "[--domain NAME] [--mirror|--no-mirror] POOL DIR",
    .summary = "Change a disk's failure domain, or whether it holds metadata",
    .help = "An empty NAME puts the disk in a domain of its own.\n" OPTIONS_HELP DISK_HELP
            "  --mirror       let the disk hold metadata again\n" EXAMPLE
            "set --domain attic --no-mirror /mnt/pool /net/attic/d5\n",
};

const struct command COMMAND_RESHAPE = {
    .name = "reshape",
    .run = run_job,
    .arguments = "[--wait] [OPTION...] POOL",
    .summary = "Rewrite a pool in another layout, while it is in use",
    .help =
        "What is not given stays. It is refused if the disks are too few, or the result\n"
        "would not fit. It takes the place of a reshape that is under way.\n" OPTIONS_HELP
        "  --data K            data chunks in a stripe\n"
        "  --parity R          how many disks may be lost\n"
        "  --code CODE         coupled, clay, plain or rs\n"
        "  --digits T          fewer digits give fewer rows and a costlier rebuild\n"
        "  --helpers D         for clay: how many disks a rebuild reads\n"
        "  --stripe-size SIZE  the least data in a full stripe\n"
        "  --media MEDIA       hdd for large stripes that suit hard disks, flash, or auto\n"
        "  --wait              follow the job, and exit 0 only if it fully succeeded\n"
        "                      (on an unmounted pool it always runs in the foreground)\n" EXAMPLE
        "reshape --wait --data 4 --parity 2 /mnt/pool\n",
};

const struct command COMMAND_REBALANCE = {
    .name = "rebalance",
    .run = run_job,
    .arguments = "[--wait] POOL",
    .summary = "Move chunks until the disks are evenly full",
    .help = OPTIONS_HELP WAIT_HELP EXAMPLE "rebalance --wait /mnt/pool\n",
};

const struct command COMMAND_SCRUB = {
    .name = "scrub",
    .run = run_job,
    .arguments = "[--wait] POOL",
    .summary = "Read and verify everything, and repair what can be repaired",
    .help = OPTIONS_HELP WAIT_HELP EXAMPLE "scrub --wait /mnt/pool\n",
};

const struct command COMMAND_CLEAN = {
    .name = "clean",
    .run = run_job,
    .arguments = "[--wait] POOL",
    .summary = "Reclaim the space of deleted and overwritten data, now",
    .help =
        "It also defragments files. A mounted pool does both by itself.\n" OPTIONS_HELP WAIT_HELP
            EXAMPLE "clean --wait /mnt/pool\n",
};

const struct command COMMAND_PAUSE = {
    .name = "pause",
    .run = run_job,
    .arguments = "POOL",
    .summary = "Hold the jobs of a mounted pool",
    .help = EXAMPLE "pause /mnt/pool\n",
};

const struct command COMMAND_RESUME = {
    .name = "resume",
    .run = run_job,
    .arguments = "POOL",
    .summary = "Let paused jobs carry on",
    .help = EXAMPLE "resume /mnt/pool\n",
};

const struct command COMMAND_THROTTLE = {
    .name = "throttle",
    .run = run_job,
    .arguments = "POOL SIZE",
    .summary = "Change the rebuild_rate of a mounted pool",
    .help = "SIZE is the bytes to rebuild each second, or 0 for no limit.\n" EXAMPLE
            "throttle /mnt/pool 50M\n",
};
