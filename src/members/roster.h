/*
 * The pool's disks as a group: who is a member, who is present, and whether enough are.
 *
 * Active members vote. Of N voters, F = max(r, (N - 1) / 2) may be absent. A new label counts once
 * F + 1 voters have it, so whoever opens the pool with at most F absent sees the newest one, and
 * two parts of a pool can never both be written.
 */
#ifndef MENDFS_MEMBERS_ROSTER_H
#define MENDFS_MEMBERS_ROSTER_H

#include "disk/directory.h"
#include "util/log.h"

/* A disk and what the monitor remembers of it. It stays, even once retired, until the close. */
struct seat {
    struct disk *disk;
    struct seat *next;

    /* Under the roster's `watch_lock`. */
    struct glance *glance;
    struct survey *survey;
    struct disk_op *relabel;
    uint64_t stamp;        /* of the label files, or the version being written to them */
    unsigned edits;        /* the count of edits when the survey began */
    uint64_t odd_since_ms; /* since when part of the directory has been absent */
    uint64_t retry_ms;
    unsigned retries;
    bool set_aside;
    atomic_uint bad_labels;

    atomic_bool watched_for; /* it was retired while away, and may yet turn up */
    atomic_bool turned_up;
    unsigned compared_at; /* its count of arrivals when roster_find_shared last looked */
};

struct roster {
    struct pool_options options;
    struct pool_shape shape;
    uint8_t pool_id[POOL_ID_BYTES];
    uint64_t pool_seed;
    uint32_t generation; /* 0 until claimed */

    /* Lock order: edit_lock, watch_lock, lock. Only edit_lock is held while waiting for disks. */
    pthread_mutex_t edit_lock;
    pthread_mutex_t watch_lock;
    pthread_mutex_t lock;
    struct label *label;   /* the newest */
    struct label *settled; /* the newest that a quorum has; usually the same */
    struct seat *seats;
    atomic_uint edits; /* counts the labels sent out */
    atomic_bool broadcasting;
};

/* A member as of one moment. */
struct member_view {
    struct disk *disk;
    enum member_role role;
    uint32_t successor;
    bool online;
    bool mirror;
    bool no_mirror;
    bool displaced;
    unsigned domain; /* the index of the first member of its domain */
};

struct roster_view {
    unsigned count;
    struct member_view members[MAX_DISKS];
};

/* Making (enlist.c) and opening (discover.c) */

/* Checks, makes and locks the directories. They have no labels until the first publication. */
int roster_create(const struct pool_shape *shape, const struct disk_spec *specs, size_t count,
                  const struct pool_options *options, struct roster **roster, struct reason *why);
/* Finds and locks the disks. Writes nothing. */
int roster_open(const char *const paths[], size_t count, const struct pool_options *options,
                struct roster **roster, struct reason *why);
int roster_identify(const char *path, uint8_t pool_id[POOL_ID_BYTES]);
/* Takes over `label`. */
struct roster *roster_new(struct label *label, const struct pool_options *options) NEVER_NULL;
struct seat *roster_seat(struct roster *roster, struct disk *disk, uint32_t id) NEVER_NULL;
void roster_close(struct roster *roster);

/* Questions */

/* NULL if there is none. The newest hides any other with the same id. */
struct seat *roster_find_seat(struct roster *roster, uint32_t id);
void roster_view(struct roster *roster, struct roster_view *view);
const struct member_view *view_find(const struct roster_view *view, uint32_t id);
/* Whether the disk may be given new chunks. */
bool is_in_service(const struct member_view *member);
unsigned view_count_in_service(const struct roster_view *view);
/* NULL if no disk has had this id since the pool was opened. */
struct disk *roster_disk(struct roster *roster, uint32_t id);
/* The member at this path, or NULL. If another has moved into a lost one's place, the lost one. */
struct disk *roster_disk_at(struct roster *roster, const char *path);
/* The caller frees the copy. */
struct label *roster_label(struct roster *roster) NEVER_NULL;
/* Grows whenever the members change, or the health of any but a spare does. */
uint64_t roster_epoch(struct roster *roster);
/*
 * How many more voters may go before the pool cannot be opened; negative if too many have. It is
 * judged by `label`, or with NULL by the current one.
 */
int roster_margin(struct roster *roster, const struct label *label);
/* 0 if there is a quorum; -EIO if too many are absent; -EROFS if too few are left. */
int roster_quorum(struct roster *roster);
/* Lists the paths of the members that are not online, and returns how many there are. */
unsigned roster_list_absent(struct roster *roster, char *text, size_t capacity);

/* Changing the label */

/* Starts a new generation: from now on no earlier opening's numbers can be mistaken for ours. */
int roster_claim(struct roster *roster);
/* Returns a copy of the label to change. Follow with roster_publish or roster_abandon. */
struct label *roster_edit(struct roster *roster) NEVER_NULL;
/*
 * Makes the label current and writes it to every disk. If it misses a quorum it stays current, as
 * some disks may have it, and nothing may be committed until roster_settle succeeds.
 */
int roster_publish(struct roster *roster, struct label *label);
void roster_abandon(struct roster *roster, struct label *label);
int roster_settle(struct roster *roster);
/*
 * Lets the next publication do without a quorum of the old voters. For a user who rebuilds a pool
 * that is down to r disks or fewer, and so vouches that the others are gone for good.
 */
void roster_override(struct roster *roster, const struct label *label);

/* Joining and leaving (enlist.c) */

/* NULL leaves the domain as it is. */
int member_set_domain(struct member *member, const char *domain, struct reason *why);
/* Adds a new, empty directory to a label being edited, and brings it online. */
int roster_enlist(struct roster *roster, struct label *label, const struct disk_spec *spec,
                  struct member **member, struct reason *why);
/* Makes a missing member's directory again, if the filesystem that held it is still there. */
int roster_recreate(struct roster *roster, struct disk *disk, bool any_filesystem,
                    struct reason *why);
/*
 * Drops a member that holds nothing any more, and wipes it; or, if it is standing down, makes it a
 * spare. -EBUSY unless it is still leaving.
 */
int roster_retire(struct roster *roster, struct disk *disk);

/* Watching (monitor.c) */

/* Notices disks that have gone or come back, and mends labels. Never waits for a disk. */
void roster_watch(struct roster *roster);
/* Looks at every disk now, failed ones too, and waits for the answers unless a disk is slow. */
void roster_refresh(struct roster *roster);
/* While a disk is set aside the monitor leaves it alone, and so does not hold its lock. */
void roster_set_aside(struct roster *roster, struct disk *disk, bool aside);
/* Reads every label again. Returns the number of bad copies, which are mended unless read-only. */
unsigned roster_verify_labels(struct roster *roster);
/* Waits for the answers, unless a disk is slow. */
void roster_measure_space(struct roster *roster, enum measuring how);
/* Looks out for a former member, or with a NULL path stops. It is never written to. */
void roster_watch_for(struct roster *roster, uint32_t id, const char *path);
/* Does that now, and waits a little for the answers. */
void roster_look_for_former_members(struct roster *roster);
/* Lists the former members that have turned up, and returns how many there are. */
unsigned roster_list_turned_up(struct roster *roster, struct disk *disks[], unsigned capacity);

/* Comparing the disks (peers.c) */

/* Marks those that are far slower than the rest, and those that no longer are. Never waits. */
void roster_find_slow(struct roster *roster);
/*
 * Gives the same `device` to remote directories that prove to share their room. It writes to those
 * that have come online since it last ran. For one thread at a time.
 */
void roster_find_shared(struct roster *roster);

#endif
