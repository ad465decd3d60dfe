#include "cli/code/forecast.h"
#include "cli/layout_options.h"
#include "control/paths.h"
#include "stripe/geometry.h"
#include "util/text.h"

#include <stdio.h>

#define MAX_DEFAULT_DATA 8
/* Another code is mentioned if its rebuild costs at most this share of the chosen one's. */
#define MUCH_CHEAPER 0.8
/* But not if its stripes would exceed the chosen ones by half, and be larger than this. */
#define MODEST_STRIPE (128 * MIB)

/* What the command line asks for. */
struct request {
    struct layout_options layout;
    struct pool_shape shape;
    struct disk_spec disks[MAX_DISKS];
    size_t count;
    unsigned members; /* disks that are neither spares nor meta disks */
};

static void add_disk(const struct command *command, struct request *request, struct disk_spec disk)
{
    if (request->count == MAX_DISKS)
        usage_error(command, "a pool has at most %d directories", MAX_DISKS);
    request->disks[request->count++] = disk;
    request->members += !disk.spare && !disk.meta_only;
}

/* Gives the listed disks a domain or, with none, bars them from holding a mirror. */
static void mark_disks(const struct command *command, struct request *request, const char *dirs,
                       const char *domain)
{
    struct dir_list list;
    struct reason why;

    if (dir_list_split(dirs, &list, &why) < 0)
        usage_error(command, "%s", why.text);
    for (size_t i = 0; i < list.count; i++) {
        struct disk_spec *disk = request->disks;

        while (disk < request->disks + request->count && !path_same(disk->path, list.paths[i]))
            disk++;
        if (disk == request->disks + request->count)
            usage_error(command, "%s is not among the pool's directories", list.paths[i]);
        if (domain && disk->domain)
            usage_error(command, "%s is given a domain twice", list.paths[i]);
        if (domain)
            disk->domain = domain;
        else
            disk->no_mirror = true;
    }
    dir_list_free(&list);
}

static void parse_request(const struct command *command, int argc, char **argv,
                          struct request *request)
{
    static const struct option options[] = {
        LAYOUT_OPTIONS,
        {"spare", required_argument, NULL, 's'},
        {"meta", required_argument, NULL, 'e'},
        {"domain", required_argument, NULL, 'd'},
        {"no-mirror", required_argument, NULL, 'm'},
        {0},
    };

    /* The leading dash yields each operand in its place, as option 1. */
    for (int option; (option = next_option(command, argc, argv, "-:", options)) != -1;) {
        layout_options_take(command, option, MENDCODE_MAX_PARITY, &request->layout);
        if (option == 's' || option == 'e' || option == 1)
            add_disk(
                command, request,
                (struct disk_spec){optarg, .spare = option == 's', .meta_only = option == 'e'});
    }
    for (int i = optind; i < argc; i++)
        add_disk(command, request, (struct disk_spec){.path = argv[i]});

    /* A second pass, for the options that refer to directories. */
    optind = 0;
    for (int option; (option = next_option(command, argc, argv, "-:", options)) != -1;) {
        if (option == 'm')
            mark_disks(command, request, optarg, NULL);
        if (option != 'd')
            continue;
        char *equals = strchr(optarg, '=');
        if (!equals || equals == optarg)
            usage_error(command, "--domain takes NAME=DIR[:DIR...], not '%s'", optarg);
        *equals = '\0';
        mark_disks(command, request, equals + 1, optarg);
    }
}

static void choose_shape(const struct command *command, struct request *request)
{
    struct layout_options *layout = &request->layout;
    unsigned members = request->members;

    if (layout->parity == 0)
        layout->parity = members < 4 ? 1 : 2;
    if (layout->data == 0 && members <= layout->parity)
        usage_error(command, "a pool with %u parity needs at least %u directories, not %u",
                    layout->parity, layout->parity + 1, members);
    if (layout->data == 0)
        layout->data = MIN(members - layout->parity, MAX_DEFAULT_DATA);
    layout_options_check(command, layout);
    if (layout_options_shape(layout, &request->shape) < 0)
        usage_error(command, "--code takes coupled, clay, plain or rs, not '%s'", layout->code);
    if (layout->digits == 0)
        usage_error(command, "--digits takes a number from 1 to %d, not '0'", MENDCODE_MAX_DATA);
    if (layout->digits != NOT_GIVEN && request->shape.kind == MENDCODE_RS)
        usage_error(command, "--digits needs two or more parities, and a code other than rs");
}

static double rebuild_cost(const struct forecast *forecast)
{
    return forecast->shape.unit_size > 0 ? forecast->disk_time : forecast->chunks_read;
}

static void advise(const struct pool_shape *shape)
{
    struct forecast choices[MAX_CHOICES];
    struct forecast chosen;

    if (forecast_make(shape, &chosen) < 0)
        return;
    size_t count = forecast_choices(shape, choices);
    uint64_t largest = MAX(chosen.stripe_size / 2 * 3, MODEST_STRIPE);
    const struct forecast *best = &chosen;
    for (size_t i = 0; i < count; i++) {
        if (choices[i].stripe_size <= largest && rebuild_cost(&choices[i]) < rebuild_cost(best))
            best = &choices[i];
    }
    double share = rebuild_cost(best) / rebuild_cost(&chosen);
    if (share <= MUCH_CHEAPER)
        printf("With %s a rebuild would %s %.0f%% less%s.\n", forecast_options(best).text,
               shape->unit_size > 0 ? "take" : "read", 100 * (1 - share),
               shape->unit_size > 0 ? " of the other disks' time" : " from the other disks");
}

static void describe(const struct request *request)
{
    const struct pool_shape *shape = &request->shape;
    struct geometry full;

    printf("Created a %u+%u pool on %zu directories", shape->data, shape->parity, request->count);
    printf(": %s code", mendcode_kind_name(shape->kind));
    if (shape->kind == MENDCODE_CLAY)
        printf(" with %u helpers", shape->digits);
    if (geometry_full(shape, &full) == 0)
        printf(", stripes of %s", size_format(geometry_data_size(&full)).text);
    puts(shape->unit_size > 0 ? ", laid out for hard disks." : ".");
    if (shape->parity == 1)
        puts("With one parity no code can save reads in a rebuild, so this pool uses rs.");
}

static int run_create(const struct command *command, int argc, char **argv)
{
    struct request request = {.layout = layout_options_default()};
    struct reason why;

    parse_request(command, argc, argv, &request);
    choose_shape(command, &request);
    log_set_threshold(LOG_WARNING);
    if (pool_create(&request.shape, request.disks, request.count, &why) < 0) {
        complain("%s", why.text);
        return EXIT_FAILURE;
    }
    describe(&request);
    advise(&request.shape);
    return EXIT_SUCCESS;
}

const struct command COMMAND_CREATE = {
    .name = "create",
    .run = run_create,
    .arguments = "[OPTION...] DIR...",
    .summary = "Make a pool on empty directories",
    .help = "Put each on a disk of its own. They are made if need be.\n"
            "\n"
            "Options:\n"
            "  --data K            data chunks in a stripe (the rest of the DIRs, up to 8)\n"
            "  --parity R          how many DIRs may be lost (2, or 1 with fewer than four)\n"
            "  --code CODE         coupled (the default), clay, plain or rs\n"
            "  --digits T          fewer digits give fewer rows and a costlier rebuild\n"
            "  --helpers D         for clay: how many disks a rebuild reads (K + R - 1)\n"
            "  --stripe-size SIZE  the least data in a full stripe (32M; up to 256M on hdd)\n"
            "  --media MEDIA       hdd, flash, or auto (the default) to ask the kernel\n"
            "  --spare DIR         a further directory, kept empty until one is lost\n"
            "  --meta DIR          a further, fast one, for a copy of the metadata alone\n"
            "  --domain NAME=DIRS  these directories share a host or an enclosure\n"
            "  --no-mirror DIRS    keep no metadata on these directories\n"
            "The last four may be repeated. DIRS is joined by ':'.\n"
            "\n"
            "Examples:\n"
            "  mendfs create --data 4 --parity 2 /srv/d{0..5}\n"
            "  mendfs create --domain left=a:b --domain right=c:d --spare e a b c d\n",
};
