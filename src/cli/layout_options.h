/* The options that describe a layout, which `create` and `code` both take. */
#ifndef MENDFS_CLI_LAYOUT_OPTIONS_H
#define MENDFS_CLI_LAYOUT_OPTIONS_H

#include "cli/command.h"
#include "disk/options.h"

/* For a table of long options. */
/* clang-format off */
#define LAYOUT_OPTIONS \
    {"data", required_argument, NULL, 'k'}, \
    {"parity", required_argument, NULL, 'r'}, \
    {"code", required_argument, NULL, 'c'}, \
    {"digits", required_argument, NULL, 't'}, \
    {"helpers", required_argument, NULL, 'H'}, \
    {"stripe-size", required_argument, NULL, 'z'}, \
    {"media", required_argument, NULL, 'M'}
/* clang-format on */

#define NOT_GIVEN UINT32_MAX

struct layout_options {
    const char *code;
    unsigned digits; /* or NOT_GIVEN */
    unsigned data;   /* these four are 0 if they were not given */
    unsigned parity;
    unsigned helpers;
    uint64_t stripe_size;
    enum media media;
};

struct layout_options layout_options_default(void);
/* Takes the option just read, if it is one of those. A bad value is a usage error. */
void layout_options_take(const struct command *command, int option, unsigned most_parity,
                         struct layout_options *layout);
/* Once the data and parity are known: a usage error unless --helpers and --digits suit the code. */
void layout_options_check(const struct command *command, const struct layout_options *layout);
/* Fills in what the options leave to the code. -EINVAL if pools have no code of that name. */
int layout_options_shape(const struct layout_options *layout, struct pool_shape *shape);

#endif
