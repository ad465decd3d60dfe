#include "fuse/loop.h"

#include "util/memory.h"

#include <fcntl.h>
#include <linux/loop.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

/* Someone else may take a free device first. */
#define MAX_TRIES 64

static int attach_free_device(int control, int backing, char path[LOOP_PATH_BYTES])
{
    const struct loop_config config = {.fd = (unsigned)backing,
                                       .info.lo_flags = LO_FLAGS_AUTOCLEAR};
    int number = ioctl(control, LOOP_CTL_GET_FREE);

    if (number < 0)
        return -errno;
    snprintf(path, LOOP_PATH_BYTES, "/dev/loop%d", number);
    int loop = open(path, O_RDWR | O_CLOEXEC);
    if (loop < 0)
        return -errno;
    if (ioctl(loop, LOOP_CONFIGURE, &config) == 0)
        return loop;
    int rc = -errno;
    close(loop);
    return rc;
}

int loop_borrow(char path[LOOP_PATH_BYTES])
{
    int control = open("/dev/loop-control", O_RDWR | O_CLOEXEC);

    if (control < 0)
        return -errno;
    int backing = memfd_create("mendfs", MFD_CLOEXEC);
    int rc = backing < 0 ? -errno : -EBUSY;
    /* A device that is being freed gives ENXIO. */
    for (int tries = 0; tries < MAX_TRIES && (rc == -EBUSY || rc == -ENXIO); tries++)
        rc = attach_free_device(control, backing, path);
    if (backing >= 0)
        close(backing);
    close(control);
    return rc;
}

/* A tmpfs that is mounted nowhere leaves nothing behind, and no ".." leads out of it. */
static int open_scratch(void)
{
    int context = fsopen("tmpfs", FSOPEN_CLOEXEC);
    int root = -1;

    if (context < 0)
        return -errno;
    if (fsconfig(context, FSCONFIG_CMD_CREATE, NULL, NULL, 0) == 0)
        root = fsmount(context, FSMOUNT_CLOEXEC, 0);
    int rc = root < 0 ? -errno : root;
    close(context);
    return rc;
}

static int link_with_parents(const char *path, int root, char *alias)
{
    for (char *slash = alias; (slash = strchr(slash, '/')); *slash++ = '/') {
        *slash = '\0';
        if (mkdirat(root, alias, 0700) < 0 && errno != EEXIST)
            return -errno;
    }
    return symlinkat(path, root, alias) < 0 ? -errno : 0;
}

int loop_alias(const char *path, const char *alias)
{
    assert(alias[0] != '/');
    int root = open_scratch();

    if (root < 0)
        return root;
    char *copy = must_strdup(alias);
    int rc = link_with_parents(path, root, copy);
    free(copy);
    if (rc < 0)
        close(root);
    return rc < 0 ? rc : root;
}
