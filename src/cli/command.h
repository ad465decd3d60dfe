/* What the commands share. */
#ifndef MENDFS_CLI_COMMAND_H
#define MENDFS_CLI_COMMAND_H

#include "util/log.h"

#include <getopt.h>

#define EXIT_USAGE 2

struct command {
    const char *name;
    /* argv[0] is the command's name. Returns the exit status. */
    int (*run)(const struct command *command, int argc, char **argv);
    const char *arguments;
    const char *summary;
    const char *help; /* what follows the summary; NULL if `run` answers --help itself */
    int usage_status; /* if not EXIT_USAGE */
};

extern const struct command COMMAND_CREATE, COMMAND_MOUNT, COMMAND_UNMOUNT, COMMAND_STATUS,
    COMMAND_REBUILD, COMMAND_REPLACE, COMMAND_ADD, COMMAND_REMOVE, COMMAND_SET, COMMAND_RESHAPE,
    COMMAND_REBALANCE, COMMAND_SCRUB, COMMAND_CLEAN, COMMAND_PAUSE, COMMAND_RESUME,
    COMMAND_THROTTLE, COMMAND_FSCK, COMMAND_EXTRACT, COMMAND_SNAPSHOT;

int command_code(int argc, char **argv);

/* umount(8) runs the program under this name, with the mount point and then its own flags. */
#define UMOUNT_HELPER "umount.fuse.mendfs"
int run_umount_helper(int argc, char **argv);

/* Prints the one line that explains a failure, even after silence_pool. */
#define complain(...) log_line(LOG_CRIT, __VA_ARGS__)

/* For commands that report on a pool themselves. */
static inline void silence_pool(void)
{
    log_set_threshold(LOG_CRIT);
}

_Noreturn void usage_error(const struct command *command, const char *format, ...)
    PRINTF_LIKE(2, 3);
/* The argument of the option just read. Anything but a number in range is a usage error. */
uint64_t option_number(const struct command *command, const char *option, uint64_t least,
                       uint64_t most);
/* As getopt_long, but a bad option is a usage error. `letters` starts with a colon. */
int next_option(const struct command *command, int argc, char **argv, const char *letters,
                const struct option *options);
/* After the options: returns the operands, or exits unless there are from `least` to `most`. */
char **take_operands(const struct command *command, int argc, char **argv, int least, int most);

/* Prints a line that may hold any bytes. */
void print_escaped(const char *prefix, const char *raw);
/* Whether stdout is a terminal that takes escape sequences. */
bool stdout_is_terminal(void);

#endif
