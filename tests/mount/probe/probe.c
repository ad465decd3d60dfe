#include "probe.h"

#include <grp.h>
#include <sys/wait.h>

static uint64_t random_state;

void unexpected(const char *file, int line, const char *what)
{
    fprintf(stderr, "%s:%d: expected %s (last error: %s)\n", file, line, what, strerror(errno));
    _exit(1);
}

/* SplitMix64. */
static uint64_t next_random(uint64_t *state)
{
    uint64_t value = *state += 0x9e3779b97f4a7c15;

    value = (value ^ value >> 30) * 0xbf58476d1ce4e5b9;
    value = (value ^ value >> 27) * 0x94d049bb133111eb;
    return value ^ value >> 31;
}

uint64_t random_below(uint64_t limit)
{
    EXPECT(limit > 0);
    return next_random(&random_state) % limit;
}

void fill_noise(void *data, size_t length, uint64_t key)
{
    for (size_t done = 0; done < length; done += sizeof(key)) {
        uint64_t word = next_random(&key);

        memcpy((char *)data + done, &word, MIN(sizeof(word), length - done));
    }
}

long number(const char *text)
{
    char *end;
    long value = strtol(text, &end, 10);

    EXPECT(*text && !*end);
    return value;
}

int open_file(const char *name, int flags)
{
    int fd = open(name, O_RDWR | O_CREAT | flags, 0644);

    EXPECT(fd >= 0);
    return fd;
}

void write_text(const char *name, const char *text)
{
    int fd = open_file(name, O_TRUNC);

    EXPECT(write(fd, text, strlen(text)) == (ssize_t)strlen(text));
    EXPECT(close(fd) == 0);
}

bool holds_text(const char *name, const char *text)
{
    char found[256] = "";
    int fd = open(name, O_RDONLY);

    EXPECT(fd >= 0);
    drop_cache(fd);
    EXPECT(read(fd, found, sizeof(found) - 1) >= 0 && close(fd) == 0);
    return strcmp(found, text) == 0;
}

struct statx status_of(const char *name)
{
    struct statx status;

    EXPECT(statx(AT_FDCWD, name, AT_STATX_FORCE_SYNC | AT_SYMLINK_NOFOLLOW, STATX_BASIC_STATS,
                 &status) == 0);
    return status;
}

void *map_shared(int fd, size_t length)
{
    void *map = mmap(NULL, length, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

    EXPECT(map != MAP_FAILED);
    return map;
}

void drop_cache(int fd)
{
    EXPECT(sync_file_range(fd, 0, 0, SYNC_FILE_RANGE_WRITE_AND_WAIT) == 0);
    EXPECT(posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED) == 0);
}

pid_t start_as(uid_t user, void (*action)(void))
{
    pid_t child = fork();

    EXPECT(child >= 0);
    if (child > 0)
        return child;
    if (user != getuid())
        EXPECT(setgroups(0, NULL) == 0 && setgid(user) == 0 && setuid(user) == 0);
    action();
    _exit(0);
}

void await_child(pid_t child)
{
    int status;

    EXPECT(waitpid(child, &status, 0) == child && status == 0);
}

int main(int argc, char **argv)
{
    const struct command *const tables[] = {
        name_commands,  attribute_commands, flag_commands,       data_commands,
        model_commands, crash_commands,     durability_commands, NULL};
    const char *seed = getenv("SEED");

    random_state = seed ? number(seed) : 0;
    umask(022);
    for (size_t i = 0; tables[i]; i++) {
        for (const struct command *command = tables[i]; command->name; command++) {
            if (argc == command->argument_count + 2 && strcmp(argv[1], command->name) == 0) {
                command->run(argv + 2);
                return 0;
            }
        }
    }
    fputs("probe: no such command, or wrong number of arguments\n", stderr);
    return 2;
}
