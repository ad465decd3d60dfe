/*
 * How `mendfs unmount` learns whether the last commit worked. By then the mount is gone, and the
 * daemon is not its child. So the daemon keeps the outcome in an anonymous file, which the command
 * opens beforehand through /proc.
 */
#ifndef MENDFS_CONTROL_EXIT_STATUS_H
#define MENDFS_CONTROL_EXIT_STATUS_H

#include <sys/types.h>

/* Any other value is the result of closing the pool: 0 or a negative errno. */
enum {
    DAEMON_SERVING = 1,
    DAEMON_CLOSING,
};

/* Both return a descriptor, or -1, which the other two accept. */
int exit_status_create(void);
int exit_status_open(pid_t daemon);

void exit_status_set(int fd, int value);
/* With no descriptor there is no news, and the result is 0. */
int exit_status_get(int fd);

#endif
