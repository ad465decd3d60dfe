/*
 * Makes sync(2) wait for a commit. The kernel does not pass it to a plain FUSE mount, but it does
 * visit every fuseblk filesystem, even one that is mounted nowhere. So the daemon keeps an empty
 * one beside the pool's mount, whose type and source stay as scripts know them.
 */
#ifndef MENDFS_FUSE_SYNC_WATCH_H
#define MENDFS_FUSE_SYNC_WATCH_H

/* The kernel's minor protocol version in Linux 6.18, the first to do so. */
#define SYNC_WATCH_PROTOCOL 45

struct sync_watch;

/* `commit` is called for each sync, on a thread of its own. This fails for all but root. */
int sync_watch_start(int (*commit)(void *context), void *context, struct sync_watch **result);
/* Waits for a call in progress and allows no other. From now on a sync waits for the stop. */
void sync_watch_hold(struct sync_watch *watch);
/* Follows sync_watch_hold, on the same thread. Both accept NULL. */
void sync_watch_stop(struct sync_watch *watch);

#endif
