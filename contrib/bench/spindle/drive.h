/*
 * The timing of one 7,200 rpm disk, in real time. It moves no bytes, and only decides when each
 * command is answered.
 *
 * Modelled: seeks by distance, rotation, a queue that joins neighbours and serves the nearest
 * first, look-ahead while idle, a cache of the last reads, and a write cache with its flush. A
 * short skip costs as much as reading, because the platter must still turn. Any thread may make any
 * call.
 */
#ifndef MENDFS_BENCH_DRIVE_H
#define MENDFS_BENCH_DRIVE_H

#include "util/base.h"

struct command {
    enum {
        COMMAND_READ,
        COMMAND_WRITE,
        COMMAND_FLUSH
    } kind;
    uint64_t offset;
    size_t length;
    void *request; /* the caller's, and not NULL */
};

struct drive_work {
    double busy_seconds;
    uint64_t seeks;
};

/* Called once for each command, on any thread. It must not call the drive. */
typedef void (*drive_answer)(void *context, const struct command *command);

/* Its size stands for a full stroke. It starts with the model off, and lasts as the process does.
 */
struct drive *drive_new(uint64_t size, drive_answer answer, void *context);
void drive_submit(struct drive *drive, struct command command);
/* With the model off, commands take no time and are not counted as work. */
void drive_switch(struct drive *drive, bool modelled);
struct drive_work drive_work(struct drive *drive);

#endif
