#include "cli/command.h"

#include "util/memory.h"
#include "util/text.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

void usage_error(const struct command *command, const char *format, ...)
{
    struct reason why;
    va_list args;

    va_start(args, format);
    vsnprintf(why.text, sizeof(why.text), format, args);
    va_end(args);
    complain("%s; see 'mendfs %s --help'", why.text, command->name);
    exit(command->usage_status ? command->usage_status : EXIT_USAGE);
}

uint64_t option_number(const struct command *command, const char *option, uint64_t least,
                       uint64_t most)
{
    char *rest;

    errno = 0;
    uint64_t value = strtoull(optarg, &rest, 10);
    if (!isdigit((unsigned char)*optarg) || *rest || errno || value < least || value > most)
        usage_error(command, "%s takes a number from %" PRIu64 " to %" PRIu64 ", not '%s'", option,
                    least, most, optarg);
    return value;
}

int next_option(const struct command *command, int argc, char **argv, const char *letters,
                const struct option *options)
{
    int option = getopt_long(argc, argv, letters, options, NULL);

    if (option == ':')
        usage_error(command, "%s needs a value", argv[optind - 1]);
    if (option == '?' && optopt && strncmp(argv[optind - 1], "--", 2) != 0)
        usage_error(command, "unknown option -%c", optopt);
    if (option == '?')
        usage_error(command, "unknown option %s", argv[optind - 1]);
    return option;
}

char **take_operands(const struct command *command, int argc, char **argv, int least, int most)
{
    if (argc - optind < least || argc - optind > most)
        usage_error(command, "usage: mendfs %s %s", command->name, command->arguments);
    return argv + optind;
}

void print_escaped(const char *prefix, const char *raw)
{
    size_t capacity = 4 * strlen(raw) + 1;
    char *escaped = must_alloc(capacity);

    text_escape(raw, escaped, capacity);
    printf("%s%s\n", prefix, escaped);
    free(escaped);
}

bool stdout_is_terminal(void)
{
    const char *terminal = getenv("TERM");

    return isatty(STDOUT_FILENO) && !(terminal && strcmp(terminal, "dumb") == 0);
}
