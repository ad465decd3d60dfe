/* Directories joining and leaving a pool. */
#ifndef MENDFS_MEMBERS_ENLIST_H
#define MENDFS_MEMBERS_ENLIST_H

#include "members/roster.h"

/*
 * Checks, makes and locks the directories, and gives each a first label, which lists no mirror. The
 * roster must be closed even if this fails.
 */
int enlist_founders(const struct pool_shape *shape, const struct disk_spec *specs, size_t count,
                    const struct pool_options *options, struct roster **roster, struct reason *why);
/* Empties the directories of a pool that could not be made. */
void enlist_undo_founding(struct roster *roster);

/* NULL leaves the domain as it is. */
int member_set_domain(struct member *member, const char *domain, struct reason *why);
/* Adds a new, empty directory to a label being edited, and brings it online. */
int enlist_member(struct roster *roster, struct label *label, const struct disk_spec *spec,
                  struct member **member, struct reason *why);
/*
 * Makes a missing member's directory again, if the filesystem that held it is still there; or takes
 * it back from another history.
 */
int enlist_again(struct roster *roster, struct disk *disk, bool any_filesystem, struct reason *why);
/*
 * Drops a member that holds nothing any more, and wipes it; or, if it is standing down, makes it a
 * spare. -EBUSY unless it is still leaving.
 */
int enlist_retire(struct roster *roster, struct disk *disk);

#endif
