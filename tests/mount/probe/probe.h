/*
 * The system calls that shell tests cannot make. `probe COMMAND [ARGUMENT...]` works in the current
 * directory, and exits at the first expectation that fails. The commands assume nothing of mendfs,
 * so a doubtful one can be tried on ext4.
 */
#ifndef MENDFS_TESTS_PROBE_H
#define MENDFS_TESTS_PROBE_H

#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <unistd.h>

#define BLOCK 4096L
#define MEBIBYTE (1L << 20)
#define USER 4242
#define UNUSED __attribute__((unused))

struct command {
    const char *name;
    int argument_count;
    void (*run)(char **arguments);
};

/* Each ends with an entry that has no name. */
extern const struct command name_commands[];
extern const struct command attribute_commands[];
extern const struct command flag_commands[];
extern const struct command data_commands[];
extern const struct command model_commands[];
extern const struct command crash_commands[];
extern const struct command durability_commands[];

_Noreturn void unexpected(const char *file, int line, const char *what);

#define EXPECT(condition) ((condition) ? (void)0 : unexpected(__FILE__, __LINE__, #condition))
#define EXPECT_ERROR(call, error) EXPECT((call) == -1 && errno == (error))

/* Random numbers that follow from the SEED environment variable. */
uint64_t random_below(uint64_t limit);
/* Bytes that depend on `key` alone. */
void fill_noise(void *data, size_t length, uint64_t key);
long number(const char *text);

/* Opens for reading and writing, and creates if need be. */
int open_file(const char *name, int flags);
void write_text(const char *name, const char *text);
bool holds_text(const char *name, const char *text);
/* Asks the filesystem, not the kernel's cache, and follows no link. */
struct statx status_of(const char *name);
void *map_shared(int fd, size_t length);
/* Makes the next read of the file go to the filesystem. */
void drop_cache(int fd);

/* Runs `action` in a child that has this number as its user and only group. */
pid_t start_as(uid_t user, void (*action)(void));
void await_child(pid_t child);

#endif
