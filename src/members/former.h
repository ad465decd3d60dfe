/*
 * Disks that were retired while they were away. They are surveyed now and then, only to tell the
 * user that one has turned up, and are never written to.
 */
#ifndef MENDFS_MEMBERS_FORMER_H
#define MENDFS_MEMBERS_FORMER_H

#include "members/roster.h"

struct former *former_new(void) NEVER_NULL;
void former_free(struct former *former);

/* Looks out for a former member, or with a NULL path stops. */
void former_watch_for(struct roster *roster, uint32_t id, const char *path);
/* Acts on the answers so far, and asks again. With `eager`, waits a little for the new ones. */
void former_look(struct roster *roster, bool eager);
/* Lists those that have turned up, and returns how many there are. Never waits. */
unsigned former_list_turned_up(struct roster *roster, struct disk *disks[], unsigned capacity);

#endif
