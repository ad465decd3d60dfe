/* Putting a roster and its parts together, and taking them apart. */
#ifndef MENDFS_MEMBERS_MEMBERS_H
#define MENDFS_MEMBERS_MEMBERS_H

#include "members/roster.h"

/*
 * Takes over `label`, which is `unanimous` if no disk at hand has another. Each member has yet to
 * be given its disk.
 */
struct roster *members_new(struct label *label, bool unanimous,
                           const struct pool_options *options) NEVER_NULL;
/* Accepts NULL. */
void members_close(struct roster *roster);

#endif
