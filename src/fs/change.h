/* Making a change that can be started again, when a page of the database is slow or lost. */
#ifndef MENDFS_FS_CHANGE_H
#define MENDFS_FS_CHANGE_H

#include "fs/commit.h"

/*
 * Not locked. `begin` takes the lock unless it fails, as change_begin does. `call` makes the change
 * under the rules of meta_allow_miss, and ends with meta_end_and_unlock. A miss goes back to
 * `begin`, since the room and the ids that it found may be gone.
 */
#define CHANGE_PAST_SLOW_PAGES(fs, begin, call)                          \
    ({                                                                   \
        int outcome_;                                                    \
        for (unsigned tries_ = 0; (outcome_ = (begin)) == 0; tries_++) { \
            meta_allow_miss((fs)->meta, tries_);                         \
            outcome_ = (call);                                           \
            if (outcome_ != -ERESTART)                                   \
                break;                                                   \
        }                                                                \
        outcome_;                                                        \
    })
/* The same, and past lost pages too. */
#define CHANGE_PAST_PAGES(fs, begin, call) \
    PAST_LOST_PAGES(fs, CHANGE_PAST_SLOW_PAGES(fs, begin, call))

#endif
