/* File contents: holes, mappings, locks, and the less usual ways to read and write. */
#include "probe.h"

#include <sys/file.h>

#define APPENDERS 4
#define RECORDS 500
#define RECORD 100L
#define PIECE (4 * BLOCK)

static _Alignas(BLOCK) char written[4 * MEBIBYTE];
static _Alignas(BLOCK) char found[sizeof(written)];

static int noise_file(const char *name, int flags)
{
    int fd = open_file(name, flags);

    fill_noise(written, sizeof(written), 1);
    EXPECT(write(fd, written, sizeof(written)) == sizeof(written));
    return fd;
}

static void expect_written(int fd)
{
    drop_cache(fd);
    EXPECT(pread(fd, found, sizeof(found), 0) == sizeof(found));
    EXPECT(memcmp(found, written, sizeof(found)) == 0);
}

static void holes(char **arguments UNUSED)
{
    const off_t far = MEBIBYTE * MEBIBYTE;
    int fd = noise_file("sparse", 0);

    EXPECT(pwrite(fd, written, BLOCK, far) == BLOCK && ftruncate(fd, 2 * far) == 0);
    /* Once while the data may be buffered, and once after it is stored. */
    for (int pass = 0; pass < 2; pass++) {
        EXPECT(lseek(fd, 5, SEEK_DATA) == 5 && lseek(fd, 5, SEEK_HOLE) == sizeof(written));
        EXPECT(lseek(fd, sizeof(written), SEEK_DATA) == far);
        EXPECT(lseek(fd, far - 5, SEEK_HOLE) == far - 5 &&
               lseek(fd, far, SEEK_HOLE) == far + BLOCK);
        EXPECT_ERROR(lseek(fd, far + BLOCK, SEEK_DATA), ENXIO);
        EXPECT_ERROR(lseek(fd, 2 * far, SEEK_HOLE), ENXIO);
        EXPECT(fsync(fd) == 0);
    }
    uint64_t stored = status_of("sparse").stx_blocks * 512;
    EXPECT(stored >= sizeof(written) && stored < sizeof(written) + MEBIBYTE);
    memset(written, 0, sizeof(written));
    EXPECT(pread(fd, found, sizeof(found), far / 2) == sizeof(found));
    EXPECT(memcmp(found, written, sizeof(found)) == 0);
    EXPECT(unlink("sparse") == 0);
}

static void allocation(char **arguments UNUSED)
{
    const off_t size = sizeof(written);
    int fd = noise_file("f", 0);

    EXPECT(fsync(fd) == 0);
    EXPECT(fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, MEBIBYTE, MEBIBYTE) == 0);
    memset(written + MEBIBYTE, 0, MEBIBYTE);
    EXPECT(lseek(fd, 0, SEEK_HOLE) == MEBIBYTE && lseek(fd, MEBIBYTE, SEEK_DATA) == 2 * MEBIBYTE);
    EXPECT(status_of("f").stx_blocks * 512 < sizeof(written));
    EXPECT(fallocate(fd, FALLOC_FL_ZERO_RANGE, 1001, 70001) == 0);
    memset(written + 1001, 0, 70001);
    EXPECT(fallocate(fd, FALLOC_FL_KEEP_SIZE, 0, 2 * size) == 0);
    EXPECT(status_of("f").stx_size == sizeof(written));
    EXPECT(fallocate(fd, 0, 0, size + 1) == 0 && status_of("f").stx_size == sizeof(written) + 1);
    EXPECT(fallocate(fd, FALLOC_FL_ZERO_RANGE, size - 1, 3) == 0);
    written[size - 1] = 0;
    EXPECT(status_of("f").stx_size == sizeof(written) + 2);
    expect_written(fd);
}

static void direct_io(char **arguments UNUSED)
{
    int direct = noise_file("f", O_DIRECT);
    int cached = open_file("f", 0);

    expect_written(cached);
    fill_noise(written + BLOCK, BLOCK, 2);
    EXPECT(pwrite(direct, written + BLOCK, BLOCK, BLOCK) == BLOCK);
    EXPECT(pread(cached, found, BLOCK, BLOCK) == BLOCK);
    EXPECT(memcmp(found, written + BLOCK, BLOCK) == 0);
    fill_noise(written, 100, 3);
    EXPECT(pwrite(cached, written, 100, 0) == 100);
    expect_written(direct);
}

static void copy_range(char **arguments UNUSED)
{
    int source = noise_file("source", 0);
    int target = open_file("target", 0);
    off_t from = 1001;
    off_t to = 77;

    for (ssize_t copied = 1; copied > 0;) {
        copied = copy_file_range(source, &from, target, &to, sizeof(written), 0);
        EXPECT(copied >= 0);
    }
    EXPECT(from == sizeof(written) && status_of("target").stx_size == sizeof(written) - 924);
    EXPECT(ftruncate(source, 0) == 0 && ftruncate(target, sizeof(written)) == 0);
    memmove(written + 77, written + 1001, sizeof(written) - 1001);
    memset(written, 0, 77);
    memset(written + to, 0, sizeof(written) - to);
    expect_written(target);
}

static void append_records(void)
{
    int fd = open_file("log", O_APPEND);

    fill_noise(written, RECORD, getpid());
    for (int i = 0; i < RECORDS; i++)
        EXPECT(write(fd, written, RECORD) == RECORD);
}

static void appending(char **arguments UNUSED)
{
    pid_t children[APPENDERS];

    for (int i = 0; i < APPENDERS; i++)
        children[i] = start_as(getuid(), append_records);
    for (int i = 0; i < APPENDERS; i++)
        await_child(children[i]);
    int fd = open_file("log", 0);
    drop_cache(fd);
    EXPECT(read(fd, found, sizeof(found)) == APPENDERS * RECORDS * RECORD);
    for (int i = 0; i < APPENDERS; i++) {
        int whole = 0;

        fill_noise(written, RECORD, children[i]);
        for (int j = 0; j < APPENDERS * RECORDS; j++)
            whole += memcmp(found + j * RECORD, written, RECORD) == 0;
        EXPECT(whole == RECORDS);
    }
}

static void contend(void)
{
    struct flock held = {.l_type = F_RDLCK, .l_start = 5, .l_len = 1};
    struct flock beyond = {.l_type = F_WRLCK, .l_start = 10, .l_len = 10};
    int fd = open_file("f", 0);

    EXPECT_ERROR(flock(fd, LOCK_SH | LOCK_NB), EWOULDBLOCK);
    EXPECT_ERROR(fcntl(fd, F_SETLK, &held), EAGAIN);
    EXPECT(fcntl(fd, F_GETLK, &held) == 0 && held.l_type == F_WRLCK && held.l_pid == getppid());
    EXPECT(fcntl(fd, F_SETLK, &beyond) == 0);
}

static void locks(char **arguments UNUSED)
{
    struct flock range = {.l_type = F_WRLCK, .l_len = 10};
    int fd = open_file("f", 0);

    EXPECT(flock(fd, LOCK_EX) == 0 && fcntl(fd, F_SETLK, &range) == 0);
    await_child(start_as(getuid(), contend));
    EXPECT(close(fd) == 0);
    fd = open_file("f", 0);
    EXPECT(flock(fd, LOCK_EX | LOCK_NB) == 0 && fcntl(fd, F_OFD_SETLK, &range) == 0);
}

/* map-pieces SIZE COUNT: fills scattered pieces of a sparse file as a torrent client would. */
static void map_pieces(char **arguments)
{
    long size = number(arguments[0]);
    int fd = open_file("mapped", 0);

    EXPECT(ftruncate(fd, size) == 0);
    char *map = map_shared(fd, size);
    EXPECT(close(fd) == 0);
    for (long i = 0; i < number(arguments[1]); i++)
        fill_noise(map + random_below(size / PIECE) * PIECE, PIECE, i);
    EXPECT(msync(map, size, MS_SYNC) == 0 && munmap(map, size) == 0);
}

/* write-offsets SIZE: a file in which every eight bytes hold their own offset. */
static void write_offsets(char **arguments)
{
    FILE *file = fopen("offsets", "w");
    long size = number(arguments[0]);

    EXPECT(file);
    for (int64_t offset = 0; offset < size; offset += sizeof(offset))
        EXPECT(fwrite(&offset, sizeof(offset), 1, file) == 1);
    EXPECT(fclose(file) == 0);
}

/*
 * read-edges: reads of that file that start and end around every 4 KiB, and so around every row,
 * chunk and stripe. FUSE passes direct reads on just as they are; other filesystems refuse them.
 */
static void read_edges(char **arguments UNUSED)
{
    int fd = open("offsets", O_RDONLY | O_DIRECT);
    int64_t size = (int64_t)status_of("offsets").stx_size;

    EXPECT(fd >= 0 && size > BLOCK);
    /* Backwards, so that no read is answered from readahead. */
    for (int64_t edge = size / BLOCK * BLOCK; edge > 0; edge -= BLOCK) {
        for (int64_t start = edge - 1; start <= edge + 1; start++) {
            int64_t length = edge + BLOCK - 1 + (int64_t)random_below(3) - start;
            int64_t words[BLOCK / 8 + 2];

            for (int64_t i = 0; i < BLOCK / 8 + 2; i++)
                words[i] = (start / 8 + i) * 8;
            ssize_t count = pread(fd, found, length, start);
            EXPECT(count >= 0 && count == MAX(0, MIN(length, size - start)));
            EXPECT(memcmp(found, (char *)words + start % 8, count) == 0);
        }
    }
}

/*
 * list-unreadable NAME REFERENCE: prints each block's offset that gives EIO. The rest must match.
 */
static void list_unreadable(char **arguments)
{
    int fd = open(arguments[0], O_RDONLY | O_DIRECT);
    int reference = open(arguments[1], O_RDONLY);
    ssize_t length;

    EXPECT(fd >= 0 && reference >= 0);
    for (off_t offset = 0; (length = read(reference, written, BLOCK)) > 0; offset += BLOCK) {
        ssize_t count = pread(fd, found, BLOCK, offset);

        if (count < 0 && errno == EIO)
            printf("%jd\n", (intmax_t)offset);
        else
            EXPECT(count == length && memcmp(found, written, length) == 0);
    }
}

const struct command data_commands[] = {
    {"holes", 0, holes},
    {"allocation", 0, allocation},
    {"direct-io", 0, direct_io},
    {"copy-range", 0, copy_range},
    {"appending", 0, appending},
    {"locks", 0, locks},
    {"map-pieces", 2, map_pieces},
    {"write-offsets", 1, write_offsets},
    {"read-edges", 0, read_edges},
    {"list-unreadable", 2, list_unreadable},
    {0},
};
