#include "cli/code/layout.h"
#include "cli/layout_options.h"
#include "code/general/clay.h"
#include "code/general/instances.h"
#include "code/params.h"
#include "members/media.h"
#include "util/text.h"

#include <stdio.h>

static const struct command COMMAND = {
    .name = "code",
    .arguments = "--data K --parity R [OPTION...]",
    .summary = "Explain a layout and verify its code, touching no pool",
    .help = "\n"
            "Options:\n"
            "  --data K            data chunks in a stripe, up to 32\n"
            "  --parity R          parity chunks: up to 4, or 16 for diagonal and random\n"
            "  --code NAME         coupled (the default), clay, plain or rs, which pools use;\n"
            "                      or diagonal or random, from the paper\n"
            "  --digits T          fewer digits give fewer rows, and a dearer repair\n"
            "  --helpers D         for clay: how many chunks a repair reads (K + R - 1)\n"
            "  --stripe-size SIZE  as for create\n"
            "  --media hdd         also predict each code's disk time in a rebuild\n"
            "  --seed N            where the search for random coefficients starts\n"
            "  --lose N            draw what the repair of chunk N reads; the first is 0\n"
            "  --svg               print only that picture, as SVG\n"
            "  --json              print the figures as JSON\n"
            "\n"
            "Examples:\n"
            "  mendfs code --data 6 --parity 3 --media hdd\n"
            "  mendfs code --data 6 --parity 3 --code clay --helpers 7 --lose 2\n"
            "  mendfs code --data 3 --parity 2 --code plain --lose 0\n"
            "  mendfs code --data 4 --parity 2 --lose 1 --svg >repair.svg\n"
            "  mendfs code --data 3 --parity 5 --code random --seed 7 --json\n",
};

struct request {
    struct layout_options layout;
    uint64_t seed;
    unsigned lost;
    bool svg;
    bool json;
};

/* False if the user asked only for help. */
static bool parse_request(int argc, char **argv, struct request *request)
{
    static const struct option options[] = {
        LAYOUT_OPTIONS,
        {"seed", required_argument, NULL, 's'},
        {"lose", required_argument, NULL, 'l'},
        {"svg", no_argument, NULL, 'v'},
        {"json", no_argument, NULL, 'j'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };

    for (int option; (option = next_option(&COMMAND, argc, argv, ":h", options)) != -1;) {
        if (option == 'h')
            return false;
        layout_options_take(&COMMAND, option, LINEAR_MAX_PARITY, &request->layout);
        if (option == 's')
            request->seed = option_number(&COMMAND, "--seed", 0, UINT64_MAX);
        else if (option == 'l')
            request->lost = (unsigned)option_number(&COMMAND, "--lose", 0, LINEAR_MAX_CHUNKS - 1);
        request->svg |= option == 'v';
        request->json |= option == 'j';
    }
    take_operands(&COMMAND, argc, argv, 0, 0);
    return true;
}

static void check_request(const struct request *request)
{
    const struct layout_options *shape = &request->layout;

    if (shape->data == 0 || shape->parity == 0)
        usage_error(&COMMAND, "give both --data and --parity");
    layout_options_check(&COMMAND, shape);
    if (shape->digits != NOT_GIVEN && shape->digits > shape->data)
        usage_error(&COMMAND, "--digits is at most the number of data chunks, %u", shape->data);
    if (shape->digits != NOT_GIVEN && (shape->digits == 0) != (strcmp(shape->code, "rs") == 0))
        usage_error(&COMMAND, "rs has no digits, and every other code has at least one");
    if (request->lost != NOT_GIVEN && request->lost >= shape->data + shape->parity)
        usage_error(&COMMAND, "--lose takes a chunk from 0 to %u", shape->data + shape->parity - 1);
    if (request->svg && request->lost == NOT_GIVEN)
        usage_error(&COMMAND, "--svg draws a repair, so it needs --lose");
    if (request->json && request->lost != NOT_GIVEN)
        usage_error(&COMMAND, "--json draws no picture, so it takes no --lose");
}

static void lay_out_stripe(struct pool_shape pool, struct geometry *stripe)
{
    const char *remedy = pool.kind == MENDCODE_CLAY ? "--data" : "--digits";
    int rc = geometry_full(&pool, stripe);

    if (rc == 0 && pool.media == MEDIA_HDD)
        media_suit_large_hdds(&pool);
    if (pool.stripe_size == 0)
        pool.stripe_size = DEFAULT_STRIPE_SIZE;
    rc = geometry_full(&pool, stripe);
    if (rc == -EOVERFLOW)
        usage_error(&COMMAND, "that stripe needs a 64-bit machine: lower %s or --stripe-size",
                    remedy);
    if (rc < 0)
        usage_error(&COMMAND, "a stripe holds at most %s: lower %s or --stripe-size",
                    size_format(MAX_STRIPE_DATA).text, remedy);
}

static int predict(struct pool_shape pool, struct layout *layout)
{
    if (pool.stripe_size > 0)
        media_suit_large_hdds(&pool);
    layout->choice_count = forecast_choices(&pool, layout->choices);
    return forecast_make(&pool, &layout->forecast);
}

/* Like build_paper_code, fills in the shape and rows even if it returns -E2BIG. */
static int build_pool_code(const struct pool_shape *pool, struct layout *layout)
{
    struct tensor_shape *shape = &layout->shape;

    if (shape->parity > MENDCODE_MAX_PARITY)
        usage_error(&COMMAND, "%s has at most %d parities, but --code random may have more",
                    layout->name, MENDCODE_MAX_PARITY);
    lay_out_stripe(*pool, &layout->stripe);
    shape->digits = mc_digits(&layout->stripe.code);
    layout->helpers = pool->kind == MENDCODE_CLAY ? pool->digits : 0;
    layout->name = mendcode_kind_name(pool->kind);
    layout->rows = layout->stripe.rows;

    int rc = mendcode_new(&layout->stripe.code, &layout->fast);
    if (rc == 0 && pool->media == MEDIA_HDD)
        rc = predict(*pool, layout);
    if (rc < 0)
        return rc;
    if (pool->kind == MENDCODE_CLAY)
        return build_clay(shape->data, shape->parity, layout->helpers, &layout->matrices);
    rc = build_permutation(*shape, &layout->matrices);
    return rc == 0 && pool->kind == MENDCODE_COUPLED ? tensor_couple(&layout->matrices) : rc;
}

static int build_paper_code(const struct request *request, struct layout *layout)
{
    struct tensor_shape *shape = &layout->shape;
    bool random = strcmp(layout->name, "random") == 0;

    if (!random && strcmp(layout->name, "diagonal") != 0)
        usage_error(&COMMAND, "--code takes coupled, clay, plain, rs, diagonal or random, not '%s'",
                    layout->name);
    if (request->layout.media == MEDIA_HDD)
        usage_error(&COMMAND, "pools do not use %s, so it takes no --media", layout->name);
    if (shape->digits == NOT_GIVEN)
        shape->digits = shape->data;
    layout->rows = tensor_rows(*shape);
    if (random && (layout->rows == 0 || !verify_fits(shape->data, shape->parity, layout->rows)))
        usage_error(&COMMAND,
                    "a random code must be verified, and this one is too large: %s; lower --digits",
                    CODE_VERIFY_LIMIT);
    if (layout->rows == 0)
        usage_error(&COMMAND, "the limit is %d rows to a chunk: lower --digits", MENDCODE_MAX_ROWS);
    return (random ? build_random : build_diagonal)(*shape, request->seed, &layout->matrices);
}

/* For a code that is too large to have its ranks taken. */
static struct repair_cost count_plan(const struct layout *layout, unsigned lost)
{
    struct repair_cost cost = {0};
    struct helpers helpers = tensor_helpers(layout->shape, lost);

    for (unsigned helper = 0; helper < layout_chunks(layout); helper++)
        for (size_t row = 0; row < layout->rows; row++)
            cost.access += layout_reads(layout, lost, helper, row);
    cost.bandwidth = layout->fast
                         ? cost.access
                         : count_bits(helpers.whole) * layout->rows +
                               count_bits(helpers.partial) * layout->rows / layout->shape.parity;
    return cost;
}

static int analyse(const struct request *request, struct layout *layout)
{
    struct pool_shape pool;
    int rc = layout_options_shape(&request->layout, &pool) == 0 ? build_pool_code(&pool, layout)
                                                                : build_paper_code(request, layout);

    if (rc == 0)
        rc = verify_code(&layout->matrices, &layout->verdict);
    if (rc < 0 && rc != -E2BIG)
        return rc;
    layout->verified = rc == 0;
    for (unsigned lost = 0; lost < layout_chunks(layout); lost++)
        layout->repair[lost] =
            layout->verified ? layout->verdict.repair[lost] : count_plan(layout, lost);
    return 0;
}

static int show(const struct request *request, const struct layout *layout)
{
    if (request->json)
        return layout_print_json(layout);
    if (request->svg) {
        layout_draw_svg(layout, request->lost);
        return 0;
    }
    layout_print_text(layout);
    if (request->lost != NOT_GIVEN)
        layout_draw_text(layout, request->lost);
    return 0;
}

int command_code(int argc, char **argv)
{
    struct request request = {
        .layout = layout_options_default(),
        .seed = 1,
        .lost = NOT_GIVEN,
    };

    if (!parse_request(argc, argv, &request)) {
        printf("Usage: mendfs code %s\n\n%s.\n%s", COMMAND.arguments, COMMAND.summary,
               COMMAND.help);
        return EXIT_SUCCESS;
    }
    check_request(&request);

    struct layout layout = {
        .name = request.layout.code,
        .shape = {.data = request.layout.data,
                  .parity = request.layout.parity,
                  .digits = request.layout.digits},
    };
    const struct verdict *verdict = &layout.verdict;
    int rc = analyse(&request, &layout);

    if (rc == 0)
        rc = show(&request, &layout);
    if (rc == -EDOM)
        complain("the search found no MDS code: try another --seed, or fewer chunks");
    else if (rc < 0)
        complain("cannot examine the code: %s", strerror(-rc));
    mendcode_free(layout.fast);
    linear_free(&layout.matrices);

    bool sound = !layout.verified || (verdict->mds && verdict->aligned && verdict->reconstructs);
    return rc == 0 && sound ? EXIT_SUCCESS : EXIT_FAILURE;
}
