/*
 * Pools too large to build, from the real placement code and the real schema.
 *
 *     large DATABASE SHRINK
 *
 * Prints a measure and its value on each line. DATABASE is a scratch file to make. SHRINK divides
 * every size, for a quick look.
 */
#include "meta/meta.h"
#include "stripe/placement.h"

#include <err.h>
#include <fcntl.h>
#include <sqlite3.h>
#include <stdio.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#define TB ((uint64_t)1000 * 1000 * 1000 * 1000)
#define DATA 4
#define WIDTH 6
#define CHUNK_BYTES (DEFAULT_STRIPE_SIZE / DATA)

/* In ascending order. */
static const unsigned DISK_TERABYTES[] = {1, 1, 2, 2, 4, 4, 8, 8};
#define DISKS ((unsigned)COUNT_OF(DISK_TERABYTES))

/* A petabyte at 4+2 takes about this many disks of 16 TB. The database holds a hundredth of it. */
#define LARGE_POOL_DISKS 96
#define LARGE_POOL_BYTES (10 * TB)

/* Leave out the j largest disks, and the rest must still take WIDTH - j chunks of every stripe. */
static uint64_t most_stripes(const struct place places[DISKS])
{
    uint64_t most = UINT64_MAX;

    for (unsigned j = 0; j < WIDTH; j++) {
        uint64_t chunks = 0;

        for (unsigned i = 0; i < DISKS - j; i++)
            chunks += places[i].free / CHUNK_BYTES;
        most = MIN(most, chunks / (WIDTH - j));
    }
    return most;
}

static void fill_mixed_disks(uint64_t shrink)
{
    struct placer *placer = placer_new(1);
    struct place places[DISKS];
    unsigned chosen[WIDTH];
    uint64_t stripes = 0;

    for (unsigned i = 0; i < DISKS; i++)
        places[i] = (struct place){.free = DISK_TERABYTES[i] * TB / shrink, .domain = i};
    uint64_t most = most_stripes(places);

    while (placement_choose(placer, places, DISKS, WIDTH, CHUNK_BYTES, chosen) == WIDTH) {
        for (unsigned i = 0; i < WIDTH; i++)
            places[chosen[i]].free -= CHUNK_BYTES;
        stripes++;
    }
    printf("placement %.3f\n", 100 * (double)stripes / (double)most);
    free(placer);
}

static sqlite3 *open_database(const char *path)
{
    sqlite3 *database;

    if (sqlite3_open(path, &database) != SQLITE_OK)
        errx(1, "%s: %s", path, sqlite3_errmsg(database));
    return database;
}

static int count_row(void *rows, int columns, char **values, char **names)
{
    (void)columns, (void)values, (void)names;
    ++*(uint64_t *)rows;
    return 0;
}

/* Returns the number of rows. */
static uint64_t execute(sqlite3 *database, const char *sql)
{
    uint64_t rows = 0;

    if (sqlite3_exec(database, sql, count_row, &rows, NULL) != SQLITE_OK)
        errx(1, "%s", sqlite3_errmsg(database));
    return rows;
}

/* Each stripe holds one file, and its chunks go to the next disks in turn. */
static void fill_database(const char *path, uint64_t stripes)
{
    sqlite3 *database = open_database(path);
    char *sql = sqlite3_mprintf(
        "CREATE TEMP TABLE number AS WITH RECURSIVE up(n) AS"
        "  (VALUES (1) UNION ALL SELECT n + 1 FROM up WHERE n < %llu) SELECT n FROM up;"
        "CREATE TEMP TABLE shape AS"
        "  SELECT %llu AS bytes, %d AS width, %d AS disks, unixepoch() AS now, 500000000 AS ns;"
        "BEGIN;"
        "INSERT INTO stripe (id, size, code, digits, row_size)"
        "  SELECT n, bytes, 1, 5, bytes / 128 FROM number, shape;"
        "INSERT INTO chunk SELECT id, n - 1, 1 + (id * width + n) %% disks, 0, random()"
        "  FROM shape CROSS JOIN stripe CROSS JOIN (SELECT n FROM number LIMIT %d);"
        "INSERT INTO inode SELECT n, 33188, 1000, 1000, 1, 0, bytes, bytes, 1, 0,"
        "  now, ns, now, ns, now, ns, NULL, 0, now, ns, 0 FROM number, shape;"
        "INSERT INTO entry SELECT n / 1000, hex(randomblob(10)), n, n, 0 FROM number;"
        "INSERT INTO extent SELECT n, 0, bytes, n, 0, 0 FROM number, shape;"
        "COMMIT;",
        (unsigned long long)stripes, (unsigned long long)DEFAULT_STRIPE_SIZE, WIDTH,
        LARGE_POOL_DISKS, WIDTH);

    if (!sql)
        errx(1, "out of memory");
    execute(database, meta_first_schema());
    execute(database, meta_upgrade());
    execute(database, sql);
    sqlite3_free(sql);
    sqlite3_close(database);
}

/* Drops the file from the page cache, and returns its size. */
static off_t evict(const char *path)
{
    struct stat attr;
    int fd = open(path, O_RDONLY);

    if (fd < 0 || fstat(fd, &attr) < 0 || fsync(fd) < 0 ||
        posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED) != 0 || close(fd) < 0)
        err(1, "%s", path);
    return attr.st_size;
}

/* The query is that of stripe_list_on_disk. */
static void find_lost_stripes(const char *path)
{
    sqlite3 *database = open_database(path);
    struct timespec start, end;

    clock_gettime(CLOCK_MONOTONIC, &start);
    uint64_t found =
        execute(database, "SELECT stripe FROM chunk WHERE disk = 7 AND stripe > 0 ORDER BY stripe");
    clock_gettime(CLOCK_MONOTONIC, &end);

    printf("lost-stripes %" PRIu64 "\n", found);
    printf("lost-query %.3f\n",
           (double)(end.tv_sec - start.tv_sec) * 1e3 + (double)(end.tv_nsec - start.tv_nsec) / 1e6);
    sqlite3_close(database);
}

int main(int argc, char **argv)
{
    uint64_t shrink = argc == 3 ? strtoull(argv[2], NULL, 10) : 0;

    if (shrink == 0 || shrink > 1000)
        errx(2, "usage: large DATABASE SHRINK, where SHRINK is from 1 to 1000");
    fill_mixed_disks(shrink);
    fill_database(argv[1], LARGE_POOL_BYTES / shrink / DEFAULT_STRIPE_SIZE);
    printf("database %.3f\n", (double)evict(argv[1]) / 1e6);
    find_lost_stripes(argv[1]);
    return 0;
}
