/* The calls of sys.h that ask about a whole filesystem. Each kind answers in a way of its own. */
#include "disk/sys.h"

#include "util/checksum.h"
#include "util/text.h"

#include <limits.h>
#include <linux/btrfs.h>
#include <linux/magic.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/statvfs.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>
#include <unistd.h>

/* The kernel's headers on Debian 12 lack the following. */

#define ZFS_MAGIC 0x2fc12fc1
#define BCACHEFS_MAGIC 0xca451a4e
#define UNIQUE_MOUNT_ID 0x4000U

struct vfs_uuid {
    uint8_t length;
    uint8_t bytes[16];
};

struct xfs_geometry {
    uint32_t small_sizes[8];
    uint64_t large_sizes[4];
    uint8_t uuid[16];
    uint32_t features[7];
};

#define GET_VFS_UUID _IOR(0x15, 0, struct vfs_uuid)
#define GET_XFS_GEOMETRY _IOR('X', 100, struct xfs_geometry)

/* Elsewhere f_fsid is 0, or a device number that another filesystem may have after a reboot. */
static bool has_lasting_fsid(uint32_t kind)
{
    return kind == EXT4_SUPER_MAGIC || kind == BTRFS_SUPER_MAGIC || kind == TMPFS_MAGIC ||
           kind == ZFS_MAGIC || kind == BCACHEFS_MAGIC;
}

static bool is_remote(uint32_t kind)
{
    return kind == FUSE_SUPER_MAGIC || kind == NFS_SUPER_MAGIC || kind == CIFS_SUPER_MAGIC ||
           kind == SMB2_SUPER_MAGIC || kind == CEPH_SUPER_MAGIC || kind == V9FS_MAGIC;
}

/* 0 if the filesystem does not tell its UUID. */
static uint64_t hash_uuid(int fd, uint32_t kind)
{
    static const uint8_t none[16];
    struct xfs_geometry geometry = {0};
    struct vfs_uuid uuid = {0};

    if (kind == XFS_SUPER_MAGIC && ioctl(fd, GET_XFS_GEOMETRY, &geometry) == 0)
        memcpy(uuid.bytes, geometry.uuid, sizeof(uuid.bytes));
    else if (is_remote(kind) || ioctl(fd, GET_VFS_UUID, &uuid) < 0)
        return 0;
    return memcmp(uuid.bytes, none, sizeof(none)) ? checksum(uuid.bytes, sizeof(none), 0) : 0;
}

/* Stands for one mount during one boot. Where /proc is absent, for one process. */
static uint64_t hash_mount(const struct statx *status, uint32_t kind)
{
    uint64_t facts[] = {kind, status->stx_dev_major, status->stx_dev_minor, status->stx_mnt_id};
    char boot[36];
    int fd = sys_open(AT_FDCWD, "/proc/sys/kernel/random/boot_id", O_RDONLY);
    bool known = fd >= 0 && sys_read(fd, boot, sizeof(boot), 0) == 0;

    if (fd >= 0)
        sys_close(fd);
    return checksum(facts, sizeof(facts),
                    known ? checksum(boot, sizeof(boot), 0) : (uintptr_t)&hash_mount ^ getpid());
}

/* `device` is a block device's folder in /sys. A partition has no queue, but its parent does. */
static uint64_t find_spindle(const char *device)
{
    static const char *const flags[] = {"queue/rotational", "../queue/rotational"};
    int folder = sys_open(AT_FDCWD, device, O_RDONLY | O_DIRECTORY);
    struct stat status;
    uint64_t spindle = 0;
    char flag;
    int fd = -ENOENT;

    if (folder < 0)
        return 0;
    for (size_t i = 0; i < COUNT_OF(flags) && fd < 0; i++)
        fd = sys_open(folder, flags[i], O_RDONLY);
    if (fd >= 0 && sys_read(fd, &flag, 1, 0) == 0 && flag == '1' && fstat(fd, &status) == 0)
        spindle = status.st_ino;
    if (fd >= 0)
        sys_close(fd);
    sys_close(folder);
    return spindle;
}

static int append_name(void *path, const char *name)
{
    size_t used = strlen(path);

    snprintf((char *)path + used, PATH_MAX - used, "/%s", name);
    return 1;
}

/* The device numbers of btrfs are made up, so this asks of one of the devices that it lists. */
static uint64_t find_btrfs_spindle(const uint8_t id[BTRFS_FSID_SIZE])
{
    char hex[2 * BTRFS_FSID_SIZE + 1];
    char path[PATH_MAX];

    text_hex(id, BTRFS_FSID_SIZE, hex);
    snprintf(path, sizeof(path), "/sys/fs/btrfs/%.8s-%.4s-%.4s-%.4s-%.12s/devices", hex, hex + 8,
             hex + 12, hex + 16, hex + 20);
    return sys_list(AT_FDCWD, path, append_name, path) == 1 ? find_spindle(path) : 0;
}

int sys_identify(int fd, struct sys_filesystem *filesystem)
{
    struct btrfs_ioctl_fs_info_args btrfs = {0};
    struct statx status;
    struct statvfs space;
    struct statfs about;
    char device[64];

    if (fstatfs(fd, &about) < 0 || fstatvfs(fd, &space) < 0 ||
        statx(fd, "", AT_EMPTY_PATH, STATX_MNT_ID | UNIQUE_MOUNT_ID, &status) < 0)
        return -errno;
    uint32_t kind = (uint32_t)about.f_type;
    snprintf(device, sizeof(device), "/sys/dev/block/%u:%u", status.stx_dev_major,
             status.stx_dev_minor);
    *filesystem = (struct sys_filesystem){
        .identity = has_lasting_fsid(kind) ? space.f_fsid : hash_uuid(fd, kind),
        .device = makedev(status.stx_dev_major, status.stx_dev_minor),
        .reports_late = kind == BTRFS_SUPER_MAGIC,
        .is_remote = is_remote(kind),
        .spindle = find_spindle(device),
    };
    if (filesystem->identity == 0)
        filesystem->identity = hash_mount(&status, kind);
    /* Each subvolume has a device number of its own. */
    if (kind == BTRFS_SUPER_MAGIC && ioctl(fd, BTRFS_IOC_FS_INFO, &btrfs) == 0) {
        filesystem->device = checksum(btrfs.fsid, sizeof(btrfs.fsid), 0);
        filesystem->spindle = find_btrfs_spindle(btrfs.fsid);
    }
    return 0;
}

int sys_space(int fd, struct sys_space *space)
{
    struct statvfs report;

    if (fstatvfs(fd, &report) < 0)
        return -errno;
    bool counts_files = report.f_files > 0 && report.f_files < SYS_UNLIMITED;
    *space = (struct sys_space){
        .total_bytes = (uint64_t)report.f_blocks * report.f_frsize,
        .free_bytes = (uint64_t)report.f_bavail * report.f_frsize,
        .total_files = counts_files ? report.f_files : SYS_UNLIMITED,
        .free_files = counts_files ? MIN(report.f_ffree, report.f_files) : SYS_UNLIMITED,
    };
    return 0;
}

/*
 * This also waits for what other programs have written. BTRFS_IOC_START_SYNC would not, but now and
 * then it sleeps until the next periodic commit, which is as long as a disk may take to answer.
 */
int sys_settle_space(int fd)
{
    return ioctl(fd, BTRFS_IOC_SYNC) < 0 ? -errno : 0;
}
