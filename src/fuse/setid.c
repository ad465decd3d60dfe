/*
 * Before a write that must clear these bits, the kernel sends a SETATTR that sets nothing. Under
 * overlayfs that is the only sign, since the write itself comes as from root. But chown(-1, -1)
 * looks the same, and anyone may call that. So it is obeyed from root and the owner, and the writes
 * of others clear the bits themselves.
 *
 * The kernel still removes file capabilities.
 */
#include "fuse/setid.h"

#include <limits.h>
#include <linux/capability.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Another user may have CAP_FSETID in a namespace of its own, where it counts for nothing. */
static bool is_privileged(fuse_req_t request)
{
    const struct fuse_ctx *caller = fuse_req_ctx(request);
    struct __user_cap_header_struct asked = {_LINUX_CAPABILITY_VERSION_3, caller->pid};
    struct __user_cap_data_struct held[_LINUX_CAPABILITY_U32S_3] = {0};

    /* A caller outside our namespace has no pid. */
    if (caller->uid != 0 || caller->pid == 0)
        return caller->uid == 0;
    return syscall(SYS_capget, &asked, held) == 0 &&
           held[CAP_TO_INDEX(CAP_FSETID)].effective & CAP_TO_MASK(CAP_FSETID);
}

static bool may_act_for_group(fuse_req_t request, gid_t group)
{
    if (fuse_req_ctx(request)->gid == group || is_privileged(request))
        return true;

    gid_t *groups = must_alloc(NGROUPS_MAX * sizeof(gid_t));
    int count = fuse_req_getgroups(request, NGROUPS_MAX, groups);
    bool member = false;
    for (int i = 0; i < MIN(count, NGROUPS_MAX); i++)
        member |= groups[i] == group;
    free(groups);
    return member;
}

/* Setgid on a file that its group cannot run gives no privilege, so members leave it. */
static unsigned bits_to_clear(fuse_req_t request, const struct stat *attr)
{
    bool setgid = attr->st_mode & S_ISGID &&
                  (attr->st_mode & S_IXGRP || !may_act_for_group(request, attr->st_gid));

    return (attr->st_mode & S_ISUID ? FS_CLEAR_SETUID : 0) | (setgid ? FS_CLEAR_SETGID : 0);
}

int setid_add_to_setattr(fuse_req_t request, fuse_ino_t ino, unsigned *fields)
{
    uid_t caller = fuse_req_ctx(request)->uid;
    bool gives_away = *fields & (FS_SET_UID | FS_SET_GID);
    struct stat attr;

    if (*fields != 0 && !gives_away && !(*fields & FS_SET_SIZE))
        return 0;
    int rc = fs_getattr(adapter_of(request)->fs, ino, &attr);
    if (rc < 0 || S_ISDIR(attr.st_mode) || !(attr.st_mode & (S_ISUID | S_ISGID)))
        return rc;
    if (*fields == 0 ? caller == 0 || caller == attr.st_uid : gives_away || !is_privileged(request))
        *fields |= bits_to_clear(request, &attr);
    return 0;
}

int setid_clear_for_write(fuse_req_t request, fuse_ino_t ino, const struct fs_file *file)
{
    struct adapter *adapter = adapter_of(request);
    struct stat attr;

    if (fs_is_plain(file) || is_privileged(request))
        return 0;
    int rc = fs_getattr(adapter->fs, ino, &attr);
    unsigned fields = rc == 0 ? bits_to_clear(request, &attr) : 0;
    if (fields == 0)
        return rc;
    rc = fs_setattr(adapter->fs, ino, fields, &attr);
    /* The kernel must not run the file under the mode that it has cached. */
    return rc < 0 ? rc : adapter_expire_attributes(adapter, ino);
}

bool setid_survives_acl(fuse_req_t request, fuse_ino_t ino)
{
    struct stat attr;

    return fs_getattr(adapter_of(request)->fs, ino, &attr) == 0 &&
           (!(attr.st_mode & S_ISGID) || may_act_for_group(request, attr.st_gid));
}
