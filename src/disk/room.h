/*
 * How much more a backing directory can take. statfs is only a start: it knows nothing of most
 * quotas, btrfs counts a write only at its next transaction, and other programs take room too.
 *
 * So while the pool is written, each directory holds *ballast*: nameless files with enough room
 * allocated for all that the pool may have accepted and not yet written. A write that is refused
 * drops the ballast and is tried again. Until the whole ballast can be had once more the directory
 * is *rationed*: its room is what could be allocated at the last try, less what was written since.
 *
 * Ballast counts as free, and shrinks as the pool's own chunks fill the filesystem. When others
 * fill it, the ballast is kept for what was accepted already.
 *
 * Directories on one filesystem may lie under one quota or under several, and nothing says which.
 * So they take their ballast together, a little each in turn, and drop it together.
 *
 * Functions that take `dir` or a group make system calls, on a thread of a disk.
 */
#ifndef MENDFS_DISK_ROOM_H
#define MENDFS_DISK_ROOM_H

#include "disk/options.h"
#include "disk/sys.h"
#include "util/thread.h"

/* A quota may limit inodes too. */
#define BALLAST_FILES 6
/* The one file that serves where there are no nameless ones. */
#define BALLAST_NAME "ballast"

enum measuring {
    MEASURE_NOT,
    MEASURE,
    MEASURE_THOROUGHLY, /* sparing no effort to find more room */
};

struct room_facts {
    struct sys_space reported;
    uint64_t ballast_bytes;
    unsigned ballast_files;
    uint64_t written_bytes;
    uint64_t unreported_bytes; /* written, but perhaps still reported as free */
    int refusal;               /* -ENOSPC or -EDQUOT while it is rationed; else 0 */
    uint64_t ration_bytes;
    uint64_t ration_files;
};

/* The fields are private to room.c. */
struct room {
    /* The leader's is held while a group takes its ballast, or tries a refused write again. */
    struct lock group_lock;
    /* Held while this ballast changes. */
    struct lock ballast_lock;
    int ballast[BALLAST_FILES];
    bool ballast_is_named;
    bool cannot_allocate;
    bool keeps_all; /* others are filling the filesystem */
    bool wants_renewal;
    uint64_t tried_ms;         /* when the ration was last measured, or 0 */
    uint64_t tried_free_bytes; /* what was reported then */
    /* When there was last more room beside the ballast than in it. */
    uint64_t roomy_free_bytes; /* with the ballast, whose growth is not the work of others */
    uint64_t roomy_written_bytes;

    _Atomic uint64_t allocated_bytes; /* for files that are being written */

    /* Never held during I/O. */
    struct lock lock;
    struct room_facts facts;
    bool reports_late;
    uint64_t wanted_bytes;
    unsigned sharers;
};

/* For a zeroed structure, which stands for a directory with no room. */
void room_init(struct room *room);
struct room_facts room_read(struct room *room);
uint64_t room_free_bytes(const struct room_facts *facts);
uint64_t room_free_files(const struct room_facts *facts);
/* Whether something other than what statfs shows is the limit. */
bool room_is_rationed(const struct room_facts *facts);

/* Starts afresh, for a directory that has just been found. */
void room_arrive(struct room *room, struct sys_space space, bool reports_late);
/* Asks for this much ballast, on a filesystem that `sharers` members of the pool lie on. */
void room_want(struct room *room, uint64_t bytes, unsigned sharers);
void room_count_written(struct room *room, uint64_t bytes);
/* From before a file is allocated in one piece until it has been written. */
void room_begin_allocation(struct room *room, uint64_t bytes);
void room_end_allocation(struct room *room, uint64_t bytes);
void room_count_new_file(struct room *room);

struct room_site {
    struct room *room;
    int dir;
};

/* The online directories on one filesystem. The first is the one that is asking. */
struct room_group {
    struct room *leader; /* the same whichever asks */
    unsigned count;
    struct room_site sites[MAX_DISKS];
    void (*made_progress)(void *context);
    void *context;
};

/* Reads statfs. Returns 1 if the ballast needs room_renew. */
int room_measure(struct room *room, int dir, enum measuring how);
/* Takes each directory's whole ballast, or else none, and then rations what could be had. */
int room_renew(const struct room_group *group);
/* After `refusal`: drops the ballast, and returns what `retry` then does. */
int room_retry(const struct room_group *group, int refusal, int (*retry)(void *context));
/* Drops the ballast of a directory that is given up. */
void room_leave(struct room *room, int dir);

static inline bool is_out_of_room(int rc)
{
    return rc == -ENOSPC || rc == -EDQUOT;
}

#endif
