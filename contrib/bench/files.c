/*
 * Makes, looks at or removes many small files, and prints the microseconds that each took.
 *
 *     files make|stat|remove ROOT DIRECTORIES FIRST STEP END [MEAN_SIZE]
 *
 * Files are numbered, and dealt in turn to the directories below ROOT. A file's name and size
 * follow from its number; the names are in no order, as in a real directory.
 */
#include "util/base.h"

#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

static char content[64 * KIB];

/* A bijection, so no two files get one name. */
static uint64_t scramble(uint64_t number)
{
    number *= 0x9e3779b97f4a7c15;
    return number ^ (number >> 32);
}

static uint64_t parse(const char *text)
{
    char *end;
    uint64_t value = strtoull(text, &end, 10);

    if (end == text || *end)
        errx(2, "%s is not a number", text);
    return value;
}

static double microseconds(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec * 1e6 + (double)now.tv_nsec / 1e3;
}

static int make_file(const char *path, size_t size)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL, 0644);
    if (fd < 0)
        return -1;

    bool whole = write(fd, content, size) == (ssize_t)size;
    return close(fd) == 0 && whole ? 0 : -1;
}

static void make_directory(const char *path)
{
    if (mkdir(path, 0755) < 0 && errno != EEXIST)
        err(1, "%s", path);
}

static void enter_tree(const char *root, uint64_t directories)
{
    char name[24];

    make_directory(root);
    if (chdir(root) < 0)
        err(1, "%s", root);
    for (uint64_t i = 0; i < directories; i++) {
        snprintf(name, sizeof(name), "%" PRIu64, i);
        make_directory(name);
    }
}

int main(int argc, char **argv)
{
    if (argc != 7 && argc != 8)
        errx(2, "usage: files make|stat|remove ROOT DIRECTORIES FIRST STEP END [MEAN_SIZE]");

    const char *verb = argv[1];
    uint64_t directories = parse(argv[3]), first = parse(argv[4]);
    uint64_t step = parse(argv[5]), end = parse(argv[6]);
    uint64_t largest = argc == 8 ? 2 * parse(argv[7]) : 0;
    if (directories == 0 || step == 0 || first >= end || largest > sizeof(content))
        errx(2, "a number is out of range");

    for (size_t i = 0; i < sizeof(content); i++)
        content[i] = (char)scramble(i);
    enter_tree(argv[2], directories);

    double start = microseconds();
    for (uint64_t i = first; i < end; i += step) {
        char path[48];
        struct stat attr;
        int result;

        snprintf(path, sizeof(path), "%" PRIu64 "/%016" PRIx64, i % directories, scramble(i));
        if (strcmp(verb, "make") == 0)
            result = make_file(path, scramble(i) % (largest + 1));
        else if (strcmp(verb, "stat") == 0)
            result = stat(path, &attr);
        else if (strcmp(verb, "remove") == 0)
            result = unlink(path);
        else
            errx(2, "cannot %s files", verb);
        if (result < 0)
            err(1, "%s %s", verb, path);
    }
    printf("%.1f\n", (microseconds() - start) / (double)div_up(end - first, step));
    return 0;
}
