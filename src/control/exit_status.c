#include "control/exit_status.h"

#include "util/log.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#define NAME "mendfs-exit_status"
#define LINK_TARGET "/memfd:" NAME

int exit_status_create(void)
{
    int fd = memfd_create(NAME, MFD_CLOEXEC);

    exit_status_set(fd, DAEMON_SERVING);
    return fd;
}

int exit_status_open(pid_t daemon)
{
    char path[32];
    int fd = -1;

    snprintf(path, sizeof(path), "/proc/%d/fd", daemon);
    DIR *dir = opendir(path);
    if (!dir)
        return -1;
    for (const struct dirent *entry; fd < 0 && (entry = readdir(dir));) {
        char target[sizeof(LINK_TARGET)] = "";

        if (readlinkat(dirfd(dir), entry->d_name, target, sizeof(target) - 1) > 0 &&
            strcmp(target, LINK_TARGET) == 0)
            fd = openat(dirfd(dir), entry->d_name, O_RDONLY | O_CLOEXEC);
    }
    closedir(dir);
    return fd;
}

void exit_status_set(int fd, int value)
{
    if (fd >= 0 && pwrite(fd, &value, sizeof(value), 0) < 0)
        log_line(LOG_WARNING, "cannot leave word for 'mendfs unmount': %s", strerror(errno));
}

int exit_status_get(int fd)
{
    int value;

    return fd >= 0 && pread(fd, &value, sizeof(value), 0) == sizeof(value) ? value : 0;
}
