/* Finding out what each mirror holds, and which of them to believe. */
#ifndef MENDFS_MIRROR_REPLAY_H
#define MENDFS_MIRROR_REPLAY_H

#include "mirror/mirrors.h"

/*
 * Finds the newest history and reads its log into memory. Writes nothing. Close it even on
 * failure.
 */
int replay_open(struct roster *roster, struct mirrors **mirrors, struct reason *why);
/* After the claim: whether a host that our locks did not stop has committed since the opening. */
bool replay_is_overtaken(struct mirrors *mirrors);
/*
 * Takes a mirror that was out of use back, if it has missed nothing; or else, if its disk
 * is there, has it dropped. Needs `write_lock`.
 */
void replay_reattach(struct mirrors *mirrors, struct mirror *mirror);

#endif
