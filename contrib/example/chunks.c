/*
 * Splits a file into 4+2 chunk files with libmendcode, repairs one from half of each of the others,
 * and joins them again.
 *
 *   cc chunks.c $(pkg-config --cflags --libs mendcode) -o chunks
 *   ./chunks split FILE PREFIX       writes PREFIX.0 to PREFIX.5
 *   ./chunks repair PREFIX N         writes PREFIX.N again
 *   ./chunks join PREFIX FILE        needs any four of them
 *
 * The whole file is one stripe in memory, and starts with its own length. A real system would use
 * stripes of a fixed size, and would checksum what it reads: the code cannot tell a wrong byte.
 */
#include <endian.h>
#include <err.h>
#include <limits.h>
#include <mendcode.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum {
    DATA = 4,
    PARITY = 2,
    CHUNKS = DATA + PARITY,
};

static struct mendcode *code;
static unsigned rows;
static size_t row_size;
static uint8_t *chunks[CHUNKS];

static void check(int result, const char *action)
{
    if (result < 0)
        errx(1, "cannot %s: %s", action, strerror(-result));
}

static const char *chunk_path(const char *prefix, unsigned chunk)
{
    static char path[PATH_MAX];

    if (snprintf(path, sizeof(path), "%s.%u", prefix, chunk) >= (int)sizeof(path))
        errx(1, "the prefix is too long");
    return path;
}

static size_t file_size(const char *path)
{
    struct stat status;

    if (stat(path, &status) < 0)
        err(1, "%s", path);
    return (size_t)status.st_size;
}

static void read_range(const char *path, size_t offset, uint8_t *bytes, size_t size)
{
    FILE *file = fopen(path, "rb");

    if (!file || setvbuf(file, NULL, _IONBF, 0) != 0 || fseeko(file, (off_t)offset, SEEK_SET) < 0)
        err(1, "%s", path);
    if (fread(bytes, 1, size, file) != size || fclose(file) != 0)
        errx(1, "%s: cannot read %zu bytes at %zu", path, size, offset);
}

static void write_file(const char *path, const uint8_t *bytes, size_t size)
{
    FILE *file = fopen(path, "wb");

    if (!file || fwrite(bytes, 1, size, file) != size || fclose(file) != 0)
        err(1, "%s", path);
}

/* The chunks lie end to end, so the data chunks are simply the padded file. */
static void allocate_stripe(size_t size_of_row)
{
    row_size = size_of_row;
    if (row_size == 0)
        errx(1, "the chunk files are too short");
    chunks[0] = calloc((size_t)CHUNKS * rows, row_size);
    if (!chunks[0])
        err(1, "calloc");
    for (unsigned chunk = 1; chunk < CHUNKS; chunk++)
        chunks[chunk] = chunks[chunk - 1] + rows * row_size;
}

static void split(const char *path, const char *prefix)
{
    size_t size = file_size(path);
    uint64_t header = htole64(size);

    allocate_stripe((sizeof(header) + size) / DATA / rows + 1);
    memcpy(chunks[0], &header, sizeof(header));
    read_range(path, 0, chunks[0] + sizeof(header), size);
    check(mendcode_encode(code, chunks, row_size), "encode");
    for (unsigned chunk = 0; chunk < CHUNKS; chunk++)
        write_file(chunk_path(prefix, chunk), chunks[chunk], rows * row_size);
}

/* Reads each run of planned rows as one byte range, packed, and returns the bytes read. */
static size_t read_plan(const char *prefix, unsigned lost, unsigned helper)
{
    size_t filled = 0;

    for (unsigned row = 0; row < rows; row++) {
        unsigned first = row;

        while (mendcode_repair_reads(code, lost, helper, row))
            row++;
        if (row > first)
            read_range(chunk_path(prefix, helper), first * row_size, chunks[helper] + filled,
                       (row - first) * row_size);
        filled += (row - first) * row_size;
    }
    return filled;
}

static void repair(const char *prefix, const char *number)
{
    unsigned lost = (unsigned)(number[0] - '0');
    size_t total = 0;

    if (lost >= CHUNKS || number[1])
        errx(2, "chunks are numbered from 0 to %d", CHUNKS - 1);
    allocate_stripe(file_size(chunk_path(prefix, lost == 0)) / rows);
    for (unsigned helper = 0; helper < CHUNKS; helper++)
        total += read_plan(prefix, lost, helper);
    check(mendcode_repair_packed(code, lost, chunks, row_size), "repair");
    write_file(chunk_path(prefix, lost), chunks[lost], rows * row_size);
    printf("rebuilt %zu bytes from %zu\n", rows * row_size, total);
}

static void join(const char *prefix, const char *path)
{
    uint64_t lost = 0;
    uint64_t header;

    for (unsigned chunk = 0; chunk < CHUNKS; chunk++) {
        struct stat status;

        if (stat(chunk_path(prefix, chunk), &status) < 0) {
            lost |= 1U << chunk;
            continue;
        }
        if (!chunks[0])
            allocate_stripe((size_t)status.st_size / rows);
        read_range(chunk_path(prefix, chunk), 0, chunks[chunk], rows * row_size);
    }
    if (!chunks[0] || __builtin_popcountll(lost) > PARITY)
        errx(1, "more than %d chunks are missing", PARITY);
    check(mendcode_decode(code, lost, lost, chunks, row_size), "decode");
    memcpy(&header, chunks[0], sizeof(header));
    if (le64toh(header) > DATA * rows * row_size - sizeof(header))
        errx(1, "the chunks are damaged");
    write_file(path, chunks[0] + sizeof(header), le64toh(header));
}

int main(int argc, char **argv)
{
    struct mendcode_params params = {
        .kind = MENDCODE_COUPLED,
        .data = DATA,
        .parity = PARITY,
        .digits = mendcode_default_digits(MENDCODE_COUPLED, DATA, PARITY),
        .flags = MENDCODE_GRAY_ORDER,
    };
    const char *verb = argc == 4 ? argv[1] : "";

    check(mendcode_self_test(), "pass the self-test");
    check(mendcode_new(&params, &code), "make the code");
    rows = mendcode_rows(code);
    if (strcmp(verb, "split") == 0)
        split(argv[2], argv[3]);
    else if (strcmp(verb, "repair") == 0)
        repair(argv[2], argv[3]);
    else if (strcmp(verb, "join") == 0)
        join(argv[2], argv[3]);
    else
        errx(2, "usage: chunks split FILE PREFIX | repair PREFIX N | join PREFIX FILE");
    free(chunks[0]);
    mendcode_free(code);
    return 0;
}
