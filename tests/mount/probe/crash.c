/*
 * A writer to cut the power under, and the check of what it leaves.
 *
 * It overwrites runs of blocks in one file, and replaces another by rename. Each block and each
 * replacement is noise made from a version number, which it starts with. A ledger outside the pool
 * holds, for each, the last version synced and the last one tried: what survives must lie between.
 */
#include "probe.h"

#define BLOCKS 2048
#define REPLACED BLOCKS /* the ledger's slot for the file replaced by rename */
#define LONGEST_RUN 512

struct ledger {
    uint64_t version;
    uint64_t synced[BLOCKS + 1];
    uint64_t tried[BLOCKS + 1];
};

static struct ledger *ledger;
static char buffer[BLOCKS * BLOCK];

static void open_ledger(const char *path)
{
    int fd = open_file(path, 0);

    EXPECT(ftruncate(fd, sizeof(*ledger)) == 0);
    ledger = map_shared(fd, sizeof(*ledger));
}

static void stamp(char *data, size_t length, long slot, uint64_t version)
{
    fill_noise(data, length, version * (BLOCKS + 1) + slot);
    memcpy(data, &version, sizeof(version));
}

static size_t replaced_size(uint64_t version)
{
    return sizeof(version) + version * 7919 % 100000;
}

/* The writer stops at its first error, which is the power cut. */
static bool overwrite(int fd, long first, long count)
{
    ledger->version++;
    for (long i = 0; i < count; i++) {
        ledger->tried[first + i] = ledger->version;
        stamp(buffer + i * BLOCK, BLOCK, first + i, ledger->version);
    }
    return pwrite(fd, buffer, count * BLOCK, first * BLOCK) == count * BLOCK;
}

static bool replace(void)
{
    size_t length = replaced_size(++ledger->version);
    int fd = open("replaced.new", O_WRONLY | O_CREAT | O_TRUNC, 0644);

    ledger->tried[REPLACED] = ledger->version;
    stamp(buffer, length, REPLACED, ledger->version);
    return fd >= 0 && write(fd, buffer, length) == (ssize_t)length && close(fd) == 0 &&
           rename("replaced.new", "replaced") == 0;
}

static bool sync_all(int fd, int directory)
{
    if (fsync(fd) < 0 || fsync(directory) < 0)
        return false;
    memcpy(ledger->synced, ledger->tried, sizeof(ledger->synced));
    return true;
}

static uint64_t check_slot(const char *data, size_t length, long slot)
{
    static char expected[MEBIBYTE];
    uint64_t version;

    EXPECT(length >= sizeof(version));
    memcpy(&version, data, sizeof(version));
    EXPECT(version >= ledger->synced[slot]);
    EXPECT(version <= ledger->tried[slot]);
    EXPECT(length == (slot == REPLACED ? replaced_size(version) : BLOCK));
    stamp(expected, length, slot, version);
    EXPECT(memcmp(data, expected, length) == 0);
    return version;
}

static size_t load(const char *name)
{
    int fd = open(name, O_RDONLY);
    ssize_t length = read(fd, buffer, sizeof(buffer));

    EXPECT(length >= 0 && close(fd) == 0 && (uint64_t)length == status_of(name).stx_size);
    return length;
}

static void check_files(uint64_t versions[BLOCKS + 1])
{
    EXPECT(load("blocks") == sizeof(buffer));
    for (long i = 0; i < BLOCKS; i++)
        versions[i] = check_slot(buffer + i * BLOCK, BLOCK, i);
    versions[REPLACED] = check_slot(buffer, load("replaced"), REPLACED);
}

/* crash-check LEDGER */
static void crash_check(char **arguments)
{
    uint64_t versions[BLOCKS + 1];

    open_ledger(arguments[0]);
    check_files(versions);
}

/* crash-write LEDGER: prints a line after each sync. */
static void crash_write(char **arguments)
{
    int directory = open(".", O_DIRECTORY);
    int fd = open_file("blocks", 0);

    open_ledger(arguments[0]);
    if (ledger->version == 0)
        EXPECT(overwrite(fd, 0, BLOCKS) && replace());
    else
        check_files(ledger->tried);
    while (sync_all(fd, directory)) {
        EXPECT(puts("synced") >= 0 && fflush(stdout) == 0);
        for (long left = 1 + (long)random_below(20); left > 0; left--) {
            long count = 1 + (long)random_below(random_below(4) ? 4 : LONGEST_RUN);
            long first = (long)random_below(BLOCKS - count + 1);

            if (!(random_below(5) ? overwrite(fd, first, count) : replace()))
                return;
        }
    }
}

const struct command crash_commands[] = {
    {"crash-write", 1, crash_write},
    {"crash-check", 1, crash_check},
    {0},
};
