/* Writes that do not reach a filesystem by the usual way: asynchronous ones, and mapped ones. */
#include "probe.h"

#include <linux/aio_abi.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/syscall.h>
#include <sys/uio.h>

#define PIECES 8
#define PIECE (16 * BLOCK)
#define ROUNDS 300

static _Alignas(BLOCK) char written[PIECES * PIECE];
static char found[sizeof(written)];
static atomic_bool reading;

/* Writes all the pieces at once, and waits for them. */
static void write_async(int fd, int flags)
{
    static aio_context_t context;
    struct iocb writes[PIECES];
    struct iocb *list[PIECES];
    struct io_event results[PIECES];

    EXPECT(context || syscall(SYS_io_setup, PIECES, &context) == 0);
    for (long i = 0; i < PIECES; i++) {
        writes[i] = (struct iocb){
            .aio_lio_opcode = IOCB_CMD_PWRITE,
            .aio_fildes = fd,
            .aio_rw_flags = flags,
            .aio_buf = (uintptr_t)(written + i * PIECE),
            .aio_nbytes = PIECE,
            .aio_offset = i * PIECE,
        };
        list[i] = &writes[i];
    }
    EXPECT(syscall(SYS_io_submit, context, PIECES, list) == PIECES);
    EXPECT(syscall(SYS_io_getevents, context, PIECES, PIECES, results, NULL) == PIECES);
    for (int i = 0; i < PIECES; i++)
        EXPECT(results[i].res == PIECE);
}

/* FILE HOW: overwrites it with 512 KiB of input. HOW is O_DSYNC, RWF_DSYNC or plain. */
static void async_write(char **arguments)
{
    int fd = open_file(arguments[0], O_DIRECT | (strcmp(arguments[1], "O_DSYNC") ? 0 : O_DSYNC));

    EXPECT(fread(written, sizeof(written), 1, stdin) == 1);
    write_async(fd, strcmp(arguments[1], "RWF_DSYNC") ? 0 : RWF_DSYNC);
}

static void *keep_reading(void *fd)
{
    while (reading)
        EXPECT(pread(*(int *)fd, found, sizeof(found), 0) == sizeof(found));
    return NULL;
}

static void read_beside_direct_writes(char **arguments UNUSED)
{
    int direct = open_file("raced", O_DIRECT);
    int cached = open_file("raced", 0);

    write_async(direct, 0);
    for (int round = 1; round <= ROUNDS; round++) {
        pthread_t reader;

        memset(written, round, sizeof(written));
        reading = true;
        EXPECT(pthread_create(&reader, NULL, keep_reading, &cached) == 0);
        write_async(direct, 0);
        reading = false;
        EXPECT(pthread_join(reader, NULL) == 0);
        EXPECT(pread(cached, found, sizeof(found), 0) == sizeof(found));
        EXPECT(memcmp(found, written, sizeof(found)) == 0);
    }
}

/* FILE: stores the input in it through a mapping, prints a line, and keeps only the mapping. */
static void hold_mapping(char **arguments)
{
    size_t size = status_of(arguments[0]).stx_size;
    int fd = open_file(arguments[0], 0);
    char *map = map_shared(fd, size);

    EXPECT(close(fd) == 0);
    EXPECT(fread(map, size, 1, stdin) == 1);
    EXPECT(puts("stored") >= 0 && fflush(stdout) == 0);
    pause();
}

/* FILE: unlike fallocate(1), this does not sync. */
static void punch_hole(char **arguments)
{
    const int mode = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;

    EXPECT(fallocate(open_file(arguments[0], 0), mode, 0, BLOCK) == 0);
}

const struct command durability_commands[] = {
    {"async-write", 2, async_write},
    {"read-beside-direct-writes", 0, read_beside_direct_writes},
    {"hold-mapping", 1, hold_mapping},
    {"punch-hole", 1, punch_hole},
    {0},
};
