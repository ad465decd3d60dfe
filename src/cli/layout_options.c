#include "cli/layout_options.h"

#include "control/shape_words.h"
#include "util/text.h"

struct layout_options layout_options_default(void)
{
    return (struct layout_options){"coupled", .digits = NOT_GIVEN};
}

void layout_options_take(const struct command *command, int option, unsigned most_parity,
                         struct layout_options *layout)
{
    if (option == 'k')
        layout->data = (unsigned)option_number(command, "--data", 1, MENDCODE_MAX_DATA);
    else if (option == 'r')
        layout->parity = (unsigned)option_number(command, "--parity", 1, most_parity);
    else if (option == 't')
        layout->digits = (unsigned)option_number(command, "--digits", 0, MENDCODE_MAX_DATA);
    else if (option == 'H')
        layout->helpers = (unsigned)option_number(command, "--helpers", 2, MENDCODE_MAX_CHUNKS - 1);
    else if (option == 'M' && media_parse(optarg, &layout->media) < 0)
        usage_error(command, "--media takes auto, hdd or flash, not '%s'", optarg);
    else if (option == 'c')
        layout->code = optarg;
    else if (option == 'z' &&
             (size_parse(optarg, &layout->stripe_size) < 0 || layout->stripe_size == 0))
        usage_error(command, "--stripe-size takes a size such as 64M, not '%s'", optarg);
}

void layout_options_check(const struct command *command, const struct layout_options *layout)
{
    bool clay = strcmp(layout->code, mendcode_kind_name(MENDCODE_CLAY)) == 0;
    unsigned most = layout->data + layout->parity - 1;

    if (clay && layout->digits != NOT_GIVEN)
        usage_error(command, "clay takes --helpers, and no --digits");
    if (layout->helpers == 0)
        return;
    if (!clay || layout->parity == 1)
        usage_error(command, "--helpers needs two or more parities, and --code clay");
    if (layout->helpers <= layout->data || layout->helpers > most)
        usage_error(command, "at %u+%u --helpers takes a number from %u to %u, not '%u'",
                    layout->data, layout->parity, layout->data + 1, most, layout->helpers);
}

int layout_options_shape(const struct layout_options *layout, struct pool_shape *shape)
{
    *shape = (struct pool_shape){.data = layout->data,
                                 .parity = layout->parity,
                                 .stripe_size = layout->stripe_size,
                                 .media = layout->media};
    if (mendcode_kind_parse(layout->code, &shape->kind) < 0)
        return -EINVAL;
    /* With one parity no code can read less than Reed-Solomon. */
    if (layout->parity == 1)
        shape->kind = MENDCODE_RS;
    else if (layout->helpers > 0)
        shape->digits = layout->helpers;
    else if (layout->digits != NOT_GIVEN)
        shape->digits = layout->digits;
    else
        shape->digits = mendcode_default_digits(shape->kind, shape->data, shape->parity);
    return 0;
}
