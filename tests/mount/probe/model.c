/* Random I/O on one file, compared with a copy in memory. */
#include "probe.h"

#define MAX_SIZE (12 * MEBIBYTE)

static char model[MAX_SIZE]; /* zero beyond `size` */
static char buffer[MAX_SIZE];
static off_t size;
static const char *name;
static int fd;

static void grow_to(off_t end)
{
    size = MAX(size, end);
}

static void do_write(off_t offset, off_t length)
{
    fill_noise(model + offset, length, random_below(UINT64_MAX));
    EXPECT(pwrite(fd, model + offset, length, offset) == length);
    grow_to(offset + length);
}

static void do_read(off_t offset, off_t length)
{
    ssize_t count = pread(fd, buffer, length, offset);

    EXPECT(count >= 0 && count == MAX(0, MIN(length, size - offset)));
    EXPECT(memcmp(buffer, model + offset, count) == 0);
}

static void do_cold_read(off_t offset, off_t length)
{
    drop_cache(fd);
    do_read(offset, length);
}

static void do_truncate(off_t offset, off_t length UNUSED)
{
    EXPECT(ftruncate(fd, offset) == 0);
    if (offset < size)
        memset(model + offset, 0, size - offset);
    size = offset;
}

static void do_punch(off_t offset, off_t length)
{
    EXPECT(fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, length) == 0);
    memset(model + offset, 0, length);
}

static void do_zero(off_t offset, off_t length)
{
    EXPECT(fallocate(fd, FALLOC_FL_ZERO_RANGE, offset, length) == 0);
    memset(model + offset, 0, length);
    grow_to(offset + length);
}

static void do_map(off_t offset, off_t length)
{
    if (offset + length > size)
        do_truncate(offset + length, 0);
    char *map = map_shared(fd, size);
    EXPECT(memcmp(map + offset, model + offset, length) == 0);
    fill_noise(model + offset, length, random_below(UINT64_MAX));
    memcpy(map + offset, model + offset, length);
    EXPECT(munmap(map, size) == 0);
}

static void do_copy(off_t offset, off_t length)
{
    off_t from = (off_t)random_below(MAX_SIZE);

    if (from + length > size || labs(from - offset) < length)
        return;
    memcpy(model + offset, model + from, length);
    grow_to(offset + length);
    for (ssize_t copied; length > 0; length -= copied) {
        copied = copy_file_range(fd, &from, fd, &offset, length, 0);
        EXPECT(copied > 0);
    }
}

/* What SEEK_DATA skips must be zeros. */
static void do_seek(off_t offset, off_t length UNUSED)
{
    off_t data = lseek(fd, offset, SEEK_DATA);

    EXPECT(data < 0 ? errno == ENXIO : data >= offset && data < size);
    off_t gap = (data < 0 ? size : data) - offset;
    EXPECT(gap <= 0 || (!model[offset] && !memcmp(model + offset, model + offset + 1, gap - 1)));
}

static void do_reopen(off_t offset UNUSED, off_t length UNUSED)
{
    EXPECT((random_below(2) || fsync(fd) == 0) && close(fd) == 0);
    EXPECT((off_t)status_of(name).stx_size == size);
    fd = open_file(name, 0);
}

static void (*const operations[])(off_t offset, off_t length) = {
    do_write,    do_write, do_write, do_write, do_read, do_cold_read, do_cold_read, do_cold_read,
    do_truncate, do_punch, do_zero,  do_map,   do_map,  do_copy,      do_seek,      do_reopen,
};

/* model NAME REFERENCE COUNT: the model starts from the reference file, and is saved to it. */
static void run_model(char **arguments)
{
    int reference = open_file(arguments[1], 0);

    name = arguments[0];
    fd = open_file(name, 0);
    size = read(reference, model, MAX_SIZE);
    for (long left = number(arguments[2]); left > 0; left--) {
        off_t length = 1 + (off_t)random_below(1L << random_below(22));
        off_t offset = (off_t)random_below(MAX_SIZE - length);

        if (random_below(3) == 0)
            offset -= offset % BLOCK;
        operations[random_below(sizeof(operations) / sizeof(*operations))](offset, length);
    }
    do_cold_read(0, MAX_SIZE);
    EXPECT(pwrite(reference, model, size, 0) == size && ftruncate(reference, size) == 0);
}

const struct command model_commands[] = {
    {"model", 3, run_model},
    {0},
};
