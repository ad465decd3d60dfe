/* What shows only when disks are compared: that one is slow, or that two are one filesystem. */
#ifndef MENDFS_MEMBERS_PEERS_H
#define MENDFS_MEMBERS_PEERS_H

#include "members/roster.h"

/* Marks those that are far slower than the rest, and those that no longer are. Never waits. */
void peers_find_slow(struct roster *roster);
/*
 * Gives the same `device` to remote directories that prove to share their room. It writes to those
 * that have come online since it last ran. For one thread at a time.
 */
void peers_find_shared(struct roster *roster);

#endif
