#include "cli/command.h"

#include <ctype.h>
#include <fcntl.h>
#include <malloc.h>
#include <stdio.h>
#include <sys/resource.h>
#include <unistd.h>

#define MAX_TYPO_LENGTH 16

static int run_code(const struct command *command, int argc, char **argv)
{
    (void)command;
    return command_code(argc, argv);
}

static const struct command COMMAND_CODE = {
    .name = "code",
    .run = run_code,
    .summary = "Explain and verify an erasure code",
};

static const struct command *const COMMANDS[] = {
    &COMMAND_CREATE,    &COMMAND_MOUNT,    &COMMAND_UNMOUNT, &COMMAND_STATUS,  &COMMAND_REBUILD,
    &COMMAND_REPLACE,   &COMMAND_ADD,      &COMMAND_REMOVE,  &COMMAND_SET,     &COMMAND_RESHAPE,
    &COMMAND_REBALANCE, &COMMAND_SCRUB,    &COMMAND_CLEAN,   &COMMAND_PAUSE,   &COMMAND_RESUME,
    &COMMAND_THROTTLE,  &COMMAND_SNAPSHOT, &COMMAND_FSCK,    &COMMAND_EXTRACT, &COMMAND_CODE,
};

static void print_overview(FILE *out)
{
    fputs("Usage: mendfs COMMAND [ARGUMENT...]\n"
          "\n"
          "A filesystem over several directories that outlives the loss of some of them,\n"
          "and rebuilds a lost one from a fraction of each of the others.\n"
          "\n"
          "Commands:\n",
          out);
    for (size_t i = 0; i < COUNT_OF(COMMANDS); i++)
        fprintf(out, "  %-10s %s\n", COMMANDS[i]->name, COMMANDS[i]->summary);
    fputs("\n"
          "POOL is a mount point or a backing directory. DIRS is one backing directory, or\n"
          "several joined by ':'. 'mendfs COMMAND --help' says more, as does mendfs(8).\n"
          "\n"
          "Example:\n"
          "  mendfs create --data 4 --parity 2 d0 d1 d2 d3 d4 d5\n"
          "  mendfs mount d0 mnt\n"
          "  mendfs status mnt\n"
          "  mendfs unmount mnt\n",
          out);
}

static const struct command *find_command(const char *name)
{
    if (strcmp(name, "umount") == 0)
        return &COMMAND_UNMOUNT;
    for (size_t i = 0; i < COUNT_OF(COMMANDS); i++) {
        if (strcmp(name, COMMANDS[i]->name) == 0)
            return COMMANDS[i];
    }
    return NULL;
}

/* How many letters must be added, dropped, changed or swapped. Both words are short. */
static unsigned edit_distance(const char *typed, const char *name)
{
    unsigned cost[MAX_TYPO_LENGTH + 1][MAX_TYPO_LENGTH + 1] = {0};
    size_t rows = strnlen(typed, MAX_TYPO_LENGTH);
    size_t columns = strnlen(name, MAX_TYPO_LENGTH);

    for (size_t i = 0; i <= rows; i++) {
        for (size_t j = 0; j <= columns; j++) {
            unsigned best = (unsigned)(i + j);

            if (i > 0 && j > 0) {
                best = cost[i - 1][j - 1] + (tolower((unsigned char)typed[i - 1]) != name[j - 1]);
                best = MIN(best, MIN(cost[i - 1][j], cost[i][j - 1]) + 1);
            }
            if (i > 1 && j > 1 && typed[i - 1] == name[j - 2] && typed[i - 2] == name[j - 1])
                best = MIN(best, cost[i - 2][j - 2] + 1);
            cost[i][j] = best;
        }
    }
    return cost[rows][columns];
}

static int refuse_unknown(const char *typed)
{
    const char *nearest = NULL;
    unsigned least = 3;

    for (size_t i = 0; i < COUNT_OF(COMMANDS); i++) {
        const char *name = COMMANDS[i]->name;
        bool abbreviates = strlen(typed) >= 3 && strncmp(name, typed, strlen(typed)) == 0;
        unsigned distance = abbreviates ? 1 : edit_distance(typed, name);

        if (distance < least) {
            least = distance;
            nearest = name;
        }
    }
    if (nearest)
        complain("unknown command '%s'; did you mean '%s'?", typed, nearest);
    else
        complain("unknown command '%s'; 'mendfs --help' lists them", typed);
    return EXIT_USAGE;
}

static bool is_help(const char *word)
{
    return strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0;
}

static int run(const struct command *command, int argc, char **argv)
{
    for (int i = 1; command->help && i < argc && strcmp(argv[i], "--") != 0; i++) {
        if (is_help(argv[i])) {
            printf("Usage: mendfs %s %s\n\n%s.\n%s", command->name, command->arguments,
                   command->summary, command->help);
            return EXIT_SUCCESS;
        }
    }
    return command->run(command, argc, argv);
}

/* mount.fuse3 runs `mendfs DIRS MOUNTPOINT -o OPTIONS`. */
static bool looks_like_mount(int argc, char **argv)
{
    return argc > 2 && (strpbrk(argv[1], "/:") || access(argv[1], F_OK) == 0 ||
                        strncmp(argv[1], "-o", 2) == 0 || strcmp(argv[1], "-f") == 0);
}

static int dispatch(int argc, char **argv)
{
    if (strcmp(program_invocation_short_name, UMOUNT_HELPER) == 0)
        return run_umount_helper(argc, argv);
    if (argc < 2) {
        print_overview(stderr);
        return EXIT_USAGE;
    }
    if (strcmp(argv[1], "--version") == 0 || strcmp(argv[1], "-V") == 0) {
        puts(PACKAGE_STRING);
        return EXIT_SUCCESS;
    }
    bool wants_help = is_help(argv[1]) || strcmp(argv[1], "help") == 0;
    if (wants_help && argc == 2) {
        print_overview(stdout);
        return EXIT_SUCCESS;
    }

    const struct command *command = find_command(argv[1 + wants_help]);
    if (command && wants_help)
        return run(command, 2, (char *[]){argv[2], "--help", NULL});
    if (command)
        return run(command, argc - 1, argv + 1);
    if (looks_like_mount(argc, argv))
        return run(&COMMAND_MOUNT, argc, argv);
    return refuse_unknown(argv[1 + wants_help]);
}

/* A pool of many disks needs more than the usual 1024 descriptors, as does a deep extract. */
static void raise_file_limit(void)
{
    struct rlimit limit;

    if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
        limit.rlim_cur = MAX(limit.rlim_cur, MIN(limit.rlim_max, 65536));
        setrlimit(RLIMIT_NOFILE, &limit);
    }
}

/*
 * The C library keeps up to eight heaps for each processor. The threads take turns to fill the
 * caches, so in time every one of those heaps would grow to the size of the caches.
 */
static void use_one_heap(void)
{
    (void)mallopt(M_ARENA_MAX, 1);
}

/* A file of the pool must never become descriptor 0, 1 or 2, and be written to or replaced. */
static int fill_standard_descriptors(void)
{
    int fd;

    do
        fd = open("/dev/null", O_RDWR);
    while (fd >= 0 && fd <= STDERR_FILENO);
    return fd < 0 ? -1 : close(fd);
}

int main(int argc, char **argv)
{
    if (fill_standard_descriptors() < 0) {
        complain("cannot open /dev/null: %s", strerror(errno));
        return EXIT_FAILURE;
    }
    raise_file_limit();
    use_one_heap();
    int status = dispatch(argc, argv);

    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    complain("cannot write the output: %s", strerror(errno));
    return status ? status : EXIT_FAILURE;
}
