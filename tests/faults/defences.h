/* Takes a defence out of the pool, by the linker's --wrap, to show that a test depends on it. */
#ifndef MENDFS_TESTS_FAULTS_DEFENCES_H
#define MENDFS_TESTS_FAULTS_DEFENCES_H

#include <stdbool.h>

enum defence {
    DEFENCE_NONE,
    DEFENCE_PAGE_MAP,  /* without it, any page with a sound checksum is believed */
    DEFENCE_ELECTION,  /* without it, the label with the highest version wins */
    DEFENCE_SUSPICION, /* without it, a mirror that was found at fault still counts */
    DEFENCE_STRAYS,    /* without it, unknown chunks are deleted */
    DEFENCE_EVIDENCE,  /* without it, the chunks say nothing of the metadata's age */
};

/* It lasts until the next call. */
void defence_take_out(enum defence defence);
/* Likewise. Leaves the pool no backlog, so that a crash can find a long change half made. */
void commit_hastily(bool hastily);

#endif
