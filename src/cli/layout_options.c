#include "cli/layout_options.h"

#include "util/text.h"

struct layout_options layout_options_default(void)
{
    return (struct layout_options){"coupled", .digits = NOT_GIVEN,
                                   .stripe_size = DEFAULT_STRIPE_SIZE};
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
    else if (option == 'c')
        layout->code = optarg;
    else if (option == 'z' &&
             (size_parse(optarg, &layout->stripe_size) < 0 || layout->stripe_size == 0))
        usage_error(command, "--stripe-size takes a size such as 64M, not '%s'", optarg);
}

int layout_options_shape(const struct layout_options *layout, struct pool_shape *shape)
{
    *shape = (struct pool_shape){
        .data = layout->data, .parity = layout->parity, .stripe_size = layout->stripe_size};
    if (mendcode_kind_parse(layout->code, &shape->kind) < 0)
        return -EINVAL;
    /* With one parity no code can read less than Reed-Solomon. */
    if (layout->parity == 1)
        shape->kind = MENDCODE_RS;
    else if (layout->digits != NOT_GIVEN)
        shape->digits = layout->digits;
    else
        shape->digits = mendcode_default_digits(shape->kind, shape->data, shape->parity);
    return 0;
}
