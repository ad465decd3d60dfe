/*
 * How long a small write with fsync waits, in a pool with more stripes than could be written.
 *
 *     waits forge DIRECTORY STRIPES   adds rows of stripes to the unmounted pool
 *     waits probe FILE SECONDS        appends and syncs, and prints the longest that took, in ms
 *
 * Each forged stripe is full, 90 to 98% live, and has the row of one chunk, on the disk at
 * DIRECTORY. That disk must then be lost for good, since it has no such files.
 */
#include "admin/admin.h"
#include "meta/sql.h"
#include "pool/pool.h"

#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#define STRIPES_PER_COMMIT 20000
#define PAUSE_US 5000

static uint32_t disk_at(struct pool *pool, const char *path)
{
    struct roster_view view;

    roster_view(pool->roster, &view);
    for (unsigned i = 0; i < view.count; i++) {
        if (strcmp(view.members[i].disk->path, path) == 0)
            return view.members[i].disk->id;
    }
    errx(1, "%s is not the full path of a disk", path);
}

static int add_stripes(struct pool *pool, uint32_t disk, uint64_t first, uint64_t count)
{
    const struct geometry *full = shelf_full(pool->shelf);

    meta_lock(pool->meta);
    CHANGE(pool->meta,
           "WITH RECURSIVE n(i) AS (SELECT ?1 UNION ALL SELECT i + 1 FROM n WHERE i + 1 < ?1 + ?2)"
           " INSERT INTO stripe (id, live, size, short, code, digits, row_size)"
           " SELECT i, ?3 / 10 * 9 + i * 7919 % (?3 / 12),"
           " ?3, 0, ?4, ?5, ?6 FROM n",
           INT(first), INT(count), INT(geometry_data_size(full)), INT(full->code.kind),
           INT(full->code.digits), INT(full->row_size));
    CHANGE(pool->meta, "INSERT INTO chunk SELECT id, 0, ?, 0, random() FROM stripe WHERE id >= ?",
           INT(disk), INT(first));
    int rc = meta_end_and_unlock(pool->meta, 0);
    return rc < 0 ? rc : fs_sync(pool->fs);
}

static void forge(const char *path, uint64_t stripes)
{
    struct pool_options options = POOL_OPTIONS_DEFAULT;
    struct reason why;
    struct pool *pool;

    /* No job must look for the chunks. */
    options.stepped = true;
    if (pool_open(&path, 1, &options, &pool, &why) < 0)
        errx(1, "%s", why.text);
    uint32_t disk = disk_at(pool, path);
    int rc = 0;
    for (uint64_t done = 0; done < stripes && rc == 0; done += STRIPES_PER_COMMIT)
        rc = add_stripes(pool, disk, first_of_generation(1) + done,
                         MIN(stripes - done, STRIPES_PER_COMMIT));
    if (pool_close(pool) < 0 || rc < 0)
        errx(1, "cannot add the stripes");
}

static double seconds_now(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static void probe(const char *path, uint64_t seconds)
{
    static const char record[100];
    int fd = open(path, O_WRONLY | O_CREAT | O_APPEND, 0600);
    double longest = 0;

    if (fd < 0)
        err(1, "%s", path);
    for (double end = seconds_now() + (double)seconds, start; (start = seconds_now()) < end;) {
        if (write(fd, record, sizeof(record)) != sizeof(record) || fsync(fd) < 0)
            err(1, "%s", path);
        double wait = seconds_now() - start;
        longest = MAX(longest, wait);
        usleep(PAUSE_US);
    }
    if (close(fd) < 0)
        err(1, "%s", path);
    printf("%.3f\n", longest * 1e3);
}

int main(int argc, char **argv)
{
    uint64_t number = argc == 4 ? strtoull(argv[3], NULL, 10) : 0;

    if (number > 0 && strcmp(argv[1], "forge") == 0)
        forge(argv[2], number);
    else if (number > 0 && strcmp(argv[1], "probe") == 0)
        probe(argv[2], number);
    else
        errx(2, "usage: waits forge DIRECTORY STRIPES, or waits probe FILE SECONDS");
    return 0;
}
