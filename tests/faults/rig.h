/*
 * A small pool on memfs, with a model of what it holds. Disk N is the directory /memfs/dN/pool, on
 * a device of its own. Functions that return bool say in `why` what went wrong.
 */
#ifndef MENDFS_TESTS_FAULTS_RIG_H
#define MENDFS_TESTS_FAULTS_RIG_H

#include "admin/status.h"
#include "memfs.h"
#include "model.h"

#define RIG_TOP "/memfs"
#define RIG_DEVICES 10
#define RIG_DEVICE_BYTES (256 * MIB)
/* Of a 4+2 pool. A chunk has four rows of one block. */
#define RIG_STRIPE (64 * KIB)

struct layout {
    unsigned data;
    unsigned parity;
    unsigned disks;
    unsigned spares;       /* these come after the others */
    unsigned metas;        /* and these after those; they never rotate */
    bool halves;           /* r is, or becomes, half of the disks */
    bool one_device;       /* that holds all the directories */
    uint64_t device_bytes; /* 0 for RIG_DEVICE_BYTES */
    uint64_t stripe_size;  /* 0 for RIG_STRIPE */
    uint64_t unit_size;    /* 0 for stripes that are not dealt, unless the devices rotate */
    struct quirks quirks;  /* of every device */
    unsigned helpers;      /* for the Clay code; 0 for the default */
    bool is_hasty;         /* it commits after each step of a long change */
};

#define SIX_DISKS ((struct layout){.data = 4, .parity = 2, .disks = 6})

struct rig {
    struct layout layout;
    struct pool_options options; /* stepped, with a short log and tail, unless changed */
    struct pool *pool;           /* NULL while closed */
    struct history history;
    struct reason why;
};

/* Resets memfs and makes the pool, but does not open it. */
bool rig_create(struct rig *rig, struct layout layout, uint64_t seed);
void rig_destroy(struct rig *rig);
/* Names every directory that is there. Returns as pool_open does. */
int rig_open(struct rig *rig);
bool rig_close(struct rig *rig);
/* Ends the pool as `kill -9` would have when the image was taken, and frees the image. */
void rig_kill(struct rig *rig, struct image *image);

/* As history_perform. */
int rig_do(struct rig *rig, struct action action);
/* Makes the file if need be, and writes bytes that no other call has written. */
int rig_write(struct rig *rig, const char *path, uint64_t offset, size_t length);
int rig_sync(struct rig *rig);

/* Whether the pool holds the state after `least` to `most` calls. If so, `found` may receive it. */
bool rig_holds(struct rig *rig, size_t least, size_t most, struct model *found);
/* Whether it holds exactly what the model does. */
bool rig_is_intact(struct rig *rig);
/* Whether the database's tables agree with each other, and it needs no chunk that was deleted. */
bool rig_is_consistent(struct rig *rig);
/* Whether a closed pool is intact, and is not written to, with these disks unplugged. */
bool rig_survives(struct rig *rig, unsigned disks);
/* The same with each set of r disks. */
bool rig_survives_any(struct rig *rig);
/* Makes the FORK of a closed pool: a copy that was then mounted and written to, several times. */
bool rig_fork(struct rig *rig);
/* Does what the monitor thread would. A hook may call it. */
void rig_look_at_disks(struct rig *rig);
/* Rebuilds, and says whether the pool is healthy afterwards. */
bool rig_heal(struct rig *rig);

struct health {
    enum pool_state state;
    unsigned tolerates;
    unsigned parity;  /* of new stripes */
    unsigned absent;  /* missing or failed */
    unsigned mirrors; /* a set, like `absent` */
    unsigned metas;   /* likewise */
    size_t damaged;
};

struct health rig_health(struct rig *rig);

/* Disks. A set of them is a bit mask. */

struct rig_path {
    char text[MEMFS_PATH_MAX];
};

/* The path of a file on a disk, or with "" of the disk. */
struct rig_path disk_file(unsigned disk, const char *name);
const char *disk_path(unsigned disk);
struct rig_path disk_device(unsigned disk);
/* The disk that a path lies on, or RIG_DEVICES. */
unsigned disk_of(const char *path);
/* The disks that are plugged in and have such a file. */
unsigned disks_having(const char *name);
/* Takes the devices away. Those that are away already stay so. */
void disks_unplug(unsigned disks);
void disks_plug(unsigned disks);
/* As `rm -rf`. */
void disks_wipe(unsigned disks);
/* Replaces them all by a pool of format 1 from tests/format/small, which `make check` unpacks. */
bool disks_load_released(const char *name);
/* Makes some sectors unreadable in most files, but for one of the labels. */
void disks_scratch(unsigned disks);
/* Chooses `count` of the set, or all if there are fewer. */
unsigned disks_choose(unsigned disks, unsigned count, uint64_t *random);

/* Copies, which lie beside each directory on its device. */

enum copy {
    BACKUP,
    FORK,
    COPIES,
};

enum restoring {
    RESTORE_WHOLE,        /* the copy takes the directory's place */
    RESTORE_IN_PLACE,     /* each file is overwritten, and newer files stay */
    RESTORE_SOME_FILES,   /* the same, but cut short */
    RESTORE_SOME_BY_NAME, /* as rsync does it: descriptors stay with the files that are replaced */
    RESTORINGS,
};

void disks_back_up(unsigned disks);
/* What happens to the disks between these two becomes their FORK. */
void disks_begin_fork(void);
void disks_end_fork(void);
/* Does nothing to a disk that has no such copy. The seed chooses the files. */
void disks_restore(unsigned disks, enum copy copy, enum restoring how, uint64_t seed);
/* Restores the whole BACKUP. */
void disks_roll_back(unsigned disks);

#define ALL_DISKS ((1U << RIG_DEVICES) - 1)
#define DISK(number) (1U << (number))

#endif
