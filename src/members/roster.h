/*
 * Who belongs to the pool: the current label, and a disk for each member that it lists. The other
 * files here find the disks, watch them, and agree on changes to the label.
 */
#ifndef MENDFS_MEMBERS_ROSTER_H
#define MENDFS_MEMBERS_ROSTER_H

#include "disk/directory.h"
#include "util/log.h"

/* Fixed while the pool is open. Each part is private to the file of its name. */
struct roster {
    struct pool_options options;
    unsigned first_data; /* these two are of the stripes whose rows do not say */
    unsigned first_parity;
    uint8_t pool_id[POOL_ID_BYTES];
    uint64_t pool_seed;
    bool in_doubt; /* too few disks agree on the label, and the options accept it all the same */

    struct roll *roll; /* this file's */
    struct quorum *quorum;
    struct monitor *monitor;
    struct former *former;
};

/* A member as of one moment. */
struct member_view {
    struct disk *disk;
    enum member_role role;
    uint32_t successor;
    bool online;
    bool mirror;
    bool no_mirror;
    bool meta_only;
    bool displaced;
    unsigned domain; /* the index of the first member of its domain */
};

struct roster_view {
    unsigned count;
    struct member_view members[MAX_DISKS];
};

/* Takes over `label`. */
struct roll *roll_new(struct label *label) NEVER_NULL;
/* Closes the disks. */
void roll_free(struct roll *roll);

/*
 * Takes over a disk, which stays until the close even if it is retired. It hides any with its id.
 */
void roster_add_disk(struct roster *roster, struct disk *disk, uint32_t id);
/* For the quorum. Takes over `label`, each of whose members must have a disk. */
void roster_set_label(struct roster *roster, struct label *label);

void roster_view(struct roster *roster, struct roster_view *view);
const struct member_view *view_find(const struct roster_view *view, uint32_t id);
/* Whether the disk may be given a mirror, unless it is barred from that. */
bool is_active(const struct member_view *member);
/* Whether it may be given new chunks. */
bool is_in_service(const struct member_view *member);
/* A spare or a meta disk holds none. */
bool holds_chunks(const struct member_view *member);
/* Whether the pool misses its chunks. */
bool is_absent(const struct member_view *member);
unsigned view_count(const struct roster_view *view, bool (*matches)(const struct member_view *));
/* NULL if no disk has had this id since the pool was opened. */
struct disk *roster_disk(struct roster *roster, uint32_t id);
/* The member at this path, or NULL. If another has moved into a lost one's place, the lost one. */
struct disk *roster_disk_at(struct roster *roster, const char *path);
/* The caller frees the copy. */
struct label *roster_label(struct roster *roster) NEVER_NULL;
/* These are as the current label has them, and a reshape may change them at any time. */
struct pool_shape roster_shape(struct roster *roster);
struct shape_bounds roster_bounds(struct roster *roster);
bool roster_is_reshaping(struct roster *roster);
uint64_t roster_label_version(struct roster *roster);
/* Grows whenever the label changes, or the health of any member but a spare does. */
uint64_t roster_epoch(struct roster *roster);
/* Lists the paths of the members that are not online, and returns how many there are. */
unsigned roster_list_absent(struct roster *roster, char *text, size_t capacity);

#endif
