/* The figures of a layout, for people and as JSON. Repair costs are shown in whole chunks. */
#include "cli/code/layout.h"
#include "util/text.h"

#include <jansson.h>
#include <stdio.h>

static double in_chunks(const struct layout *layout, size_t rows)
{
    return (double)rows / (double)layout->rows;
}

static double cut_set_bound(const struct layout *layout)
{
    return (double)(layout->shape.data + layout_base(layout) - 1) / layout_base(layout);
}

static double usable_share(const struct layout *layout)
{
    return (double)layout->shape.data / layout_chunks(layout);
}

static const char *outcome(bool holds)
{
    return holds ? "holds" : "FAILS";
}

static void print_cost(const char *label, double access, double bandwidth)
{
    printf("  %-20s %6.2f %6.2f\n", label, access, bandwidth);
}

static void print_costs(const struct layout *layout)
{
    const struct repair_cost *costs = layout->repair;
    unsigned data = layout->shape.data;
    unsigned chunks = layout_chunks(layout);
    struct repair_cost total = {0};

    printf("\n%-22s %6s %6s\n", "Chunks to rebuild one", "read", "sent");
    for (unsigned first = 0, last = 0; first < chunks; first = ++last) {
        char label[48];

        while (last + 1 < chunks && last + 1 != data &&
               memcmp(&costs[last + 1], &costs[first], sizeof(*costs)) == 0)
            last++;
        snprintf(label, sizeof(label), first == last ? "%s %u" : "%s %u to %u",
                 first < data ? "data" : "parity", first, last);
        print_cost(label, in_chunks(layout, costs[first].access),
                   in_chunks(layout, costs[first].bandwidth));
        total.access += (last - first + 1) * costs[first].access;
        total.bandwidth += (last - first + 1) * costs[first].bandwidth;
    }
    print_cost("mean", in_chunks(layout, total.access) / chunks,
               in_chunks(layout, total.bandwidth) / chunks);
    print_cost("lower bound", cut_set_bound(layout), cut_set_bound(layout));
    print_cost("Reed-Solomon", data, data);
}

static void print_forecast(const struct layout *layout, const struct forecast *forecast)
{
    printf("%c %-27s %6u %10s %6.2f %10.2f\n", forecast == &layout->forecast ? '*' : ' ',
           forecast_options(forecast).text, forecast->rows, size_format(forecast->stripe_size).text,
           forecast->chunks_read, forecast->disk_time);
}

static void print_forecasts(const struct layout *layout)
{
    const struct pool_shape *chosen = &layout->forecast.shape;

    printf("\n%-29s %6s %10s %6s %10s\n", "A rebuild on hard disks", "rows", "stripe", "read",
           "disk time");
    print_forecast(layout, &layout->forecast);
    for (size_t i = 0; i < layout->choice_count; i++) {
        const struct pool_shape *other = &layout->choices[i].shape;

        if (other->kind != chosen->kind || other->digits != chosen->digits)
            print_forecast(layout, &layout->choices[i]);
    }
    puts(
        "Disk time is the survivors' in all, over Reed-Solomon's, by a model of a 7,200 rpm disk.");
}

void layout_print_text(const struct layout *layout)
{
    const struct tensor_shape *shape = &layout->shape;
    const struct verdict *verdict = &layout->verdict;

    printf("Code      %s, %u data + %u parity", layout->name, shape->data, shape->parity);
    if (layout->verified)
        printf(", in GF(2^%u)", layout->matrices.bits);
    printf("\nCapacity  %.1f%% usable; any %u of %u disks may be lost\n",
           100 * usable_share(layout), shape->parity, layout_chunks(layout));
    printf("Rows      %zu to a chunk, from %u digit%s\n", layout->rows, shape->digits,
           shape->digits == 1 ? "" : "s");
    if (layout->helpers)
        printf("Helpers   %u of the other %u chunks, each giving 1/%u of its rows\n",
               layout->helpers, layout_chunks(layout) - 1, layout_base(layout));
    if (layout->fast) {
        printf("Stripe    %s of data, in chunks of %s and rows of %s\n",
               size_format(geometry_data_size(&layout->stripe)).text,
               size_format(geometry_chunk_size(&layout->stripe)).text,
               size_format(layout->stripe.row_size).text);
        printf("Memory    %s for each stripe being coded\n",
               size_format(geometry_memory(&layout->stripe)).text);
    } else {
        puts("Stripe    none: pools do not use this code");
    }
    if (layout->verified)
        printf("Verified  by rank: MDS %s, alignment %s, reconstruction %s\n",
               outcome(verdict->mds), outcome(verdict->aligned), outcome(verdict->reconstructs));
    else
        puts("Verified  no: too large, so the costs below are counted from the repair plan\n"
             "          (" CODE_VERIFY_LIMIT ")");
    print_costs(layout);
    if (layout->choice_count > 0)
        print_forecasts(layout);
    if (shape->parity == 1)
        puts("\nWith one parity no code can save reads in a rebuild.");
}

static json_t *checked(const struct layout *layout, bool holds)
{
    return layout->verified ? json_boolean(holds) : json_null();
}

static json_t *integer_if(bool known, uint64_t value)
{
    return known ? json_integer((json_int_t)value) : json_null();
}

static json_t *predicted(const struct layout *layout, double disk_time)
{
    return layout->choice_count > 0 ? json_real(disk_time) : json_null();
}

static json_t *choices_json(const struct layout *layout)
{
    json_t *list = layout->choice_count > 0 ? json_array() : json_null();

    for (size_t i = 0; i < layout->choice_count; i++) {
        const struct forecast *choice = &layout->choices[i];
        json_t *item = json_pack(
            "{ss so si sI sf sf}", "code", mendcode_kind_name(choice->shape.kind), "helpers",
            integer_if(choice->shape.kind == MENDCODE_CLAY, choice->shape.digits), "rows",
            choice->rows, "stripe_size", (json_int_t)choice->stripe_size, "access",
            choice->chunks_read, "disk_time", choice->disk_time);

        if (json_array_append_new(list, item) < 0) {
            json_decref(list);
            return NULL;
        }
    }
    return list;
}

static json_t *costs_json(const struct layout *layout)
{
    json_t *list = json_array();

    for (unsigned chunk = 0; chunk < layout_chunks(layout); chunk++) {
        json_t *cost = json_pack("{si sf sf so}", "chunk", chunk, "bandwidth",
                                 in_chunks(layout, layout->repair[chunk].bandwidth), "access",
                                 in_chunks(layout, layout->repair[chunk].access), "disk_time",
                                 predicted(layout, layout->forecast.disk_time_of[chunk]));

        if (json_array_append_new(list, cost) < 0) {
            json_decref(list);
            return NULL;
        }
    }
    return list;
}

int layout_print_json(const struct layout *layout)
{
    const struct geometry *stripe = &layout->stripe;
    const struct {
        const char *key;
        json_t *value;
    } members[] = {
        {"code", json_string(layout->name)},
        {"data", json_integer(layout->shape.data)},
        {"parity", json_integer(layout->shape.parity)},
        {"digits", json_integer(layout->shape.digits)},
        {"helpers", integer_if(layout->helpers, layout->helpers)},
        {"rows", json_integer((json_int_t)layout->rows)},
        {"field_bits", integer_if(layout->fast || layout->verified, MAX(layout->matrices.bits, 8))},
        {"usable", json_real(usable_share(layout))},
        {"row_size", integer_if(layout->fast, stripe->row_size)},
        {"stripe_size", integer_if(layout->fast, geometry_data_size(stripe))},
        {"memory", integer_if(layout->fast, geometry_memory(stripe))},
        {"mds", checked(layout, layout->verdict.mds)},
        {"aligned", checked(layout, layout->verdict.aligned)},
        {"reconstructs", checked(layout, layout->verdict.reconstructs)},
        {"bound", json_real(cut_set_bound(layout))},
        {"reed_solomon", json_integer(layout->shape.data)},
        {"repair", costs_json(layout)},
        {"disk_time", predicted(layout, layout->forecast.disk_time)},
        {"choices", choices_json(layout)},
    };
    json_t *object = json_object();
    bool failed = false;

    for (size_t i = 0; i < COUNT_OF(members); i++)
        failed |= json_object_set_new(object, members[i].key, members[i].value) < 0;

    char *text = failed ? NULL : json_dumps(object, JSON_INDENT(2) | JSON_REAL_PRECISION(12));
    json_decref(object);
    if (!text)
        return -ENOMEM;
    puts(text);
    free(text);
    return 0;
}
