/*
 * Commits, and keeping changes in step with them.
 *
 * A commit is of one moment: under the lock it drains all file data to stripes or to the
 * database and freezes the changed pages. The mirrors are then written outside the lock.
 */
#ifndef MENDFS_FS_COMMIT_H
#define MENDFS_FS_COMMIT_H

#include "fs/context.h"
#include "store/space.h"

/* Not locked. Free it with free(). */
struct commits *commits_new(void) NEVER_NULL;
/* Gives a new database its first inode number. */
void commits_format(struct meta *meta);
/* Not locked. Gives back the ids that were reserved and not used. */
int commit_last(struct fs *fs);
/* Not locked. Commits, and deletes the chunk files which that lets go. */
int commit_and_reap(struct fs *fs);

/* Not locked. Checks that the pool can be written and keeps up with commits; locks on success. */
int change_begin_freeing(struct fs *fs);
/* The same, for a change whose old rows a snapshot may keep. -ENOSPC if the metadata cannot grow.
 */
int change_begin(struct fs *fs);
/*
 * The same, for a change that needs room: `length` bytes of data, or none for a name. -EAGAIN if
 * there is none as things stand.
 */
int change_begin_if_room(struct fs *fs, enum claimant claimant, uint64_t length);
/* Between the steps of a long change: lets others in, and commits if much has piled up. */
void change_pause(struct fs *fs);
/* Not locked. Whether the database has been mended since `mends`, if need be by this call. */
bool change_is_unblocked(struct fs *fs, uint64_t mends);
/*
 * Makes a call, and makes it again if it failed for want of a page that mending has done without.
 */
#define PAST_LOST_PAGES(fs, call)                                       \
    ({                                                                  \
        uint64_t mends_ = meta_mends((fs)->meta);                       \
        int rc_ = (call);                                               \
        rc_ == -EIO &&change_is_unblocked((fs), mends_) ? (call) : rc_; \
    })
/* An inode number or a directory cookie. */
uint64_t new_id(struct fs *fs);

#endif
