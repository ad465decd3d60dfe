#include "fuse/sync_flags.h"

#include "control/mount_table.h"
#include "util/memory.h"
#include "util/thread.h"

#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

struct sync_flags {
    const char *device;
    struct lock lock;
    int table; /* polls as urgent once after each change to the mounts */
    unsigned value;
};

/* A filesystem that was detached while in use is in no table, and keeps the flags it had. */
static void read_flags(struct sync_flags *flags)
{
    struct mount_entry mount;

    if (mount_table_find_device(0, flags->device, &mount))
        flags->value = mount.sync_flags;
}

struct sync_flags *sync_flags_new(const char *device)
{
    struct sync_flags *flags = NEW(struct sync_flags);

    flags->device = device;
    lock_init(&flags->lock, RANK_STATE);
    flags->table = open("/proc/self/mountinfo", O_RDONLY | O_CLOEXEC);
    if (flags->table < 0)
        log_line(LOG_WARNING, "cannot read the mount table, so 'sync' and 'dirsync' are lost: %s",
                 strerror(errno));
    read_flags(flags);
    return flags;
}

void sync_flags_free(struct sync_flags *flags)
{
    if (!flags)
        return;
    if (flags->table >= 0)
        close(flags->table);
    free(flags);
}

unsigned sync_flags_get(struct sync_flags *flags)
{
    struct pollfd table = {flags->table, POLLPRI, 0};

    GUARD(&flags->lock);
    if (poll(&table, 1, 0) != 0)
        read_flags(flags);
    return flags->value;
}
