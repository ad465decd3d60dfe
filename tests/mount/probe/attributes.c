/* Times, extended attributes, and the rules for modes and owners. */
#include "probe.h"

#include <linux/capability.h>
#include <sys/xattr.h>

#define OTHER_USER 4343

static bool is_later(struct statx_timestamp a, struct statx_timestamp b)
{
    return a.tv_sec > b.tv_sec || (a.tv_sec == b.tv_sec && a.tv_nsec > b.tv_nsec);
}

/* Sets mtime far back, and waits out the tick of a coarse clock so that a new ctime differs. */
static struct statx make_old(const char *name)
{
    const struct timespec times[] = {{1000, 0}, {1000, 0}};

    EXPECT(utimensat(AT_FDCWD, name, times, 0) == 0);
    struct statx status = status_of(name);
    usleep(20000);
    return status;
}

static void expect_change(const char *name, struct statx before, bool modified)
{
    struct statx after = status_of(name);

    EXPECT(is_later(after.stx_ctime, before.stx_ctime));
    EXPECT(is_later(after.stx_mtime, before.stx_mtime) == modified);
}

#define EXPECT_CHANGE(name, action, modified)  \
    do {                                       \
        struct statx before = make_old(name);  \
        EXPECT(action);                        \
        expect_change(name, before, modified); \
    } while (0)

static void file_times(char **arguments UNUSED)
{
    int fd = open_file("f", 0);

    EXPECT(mkdir("d", 0755) == 0);
    EXPECT_CHANGE("f", write(fd, "text", 4) == 4, true);
    EXPECT_CHANGE("f", ftruncate(fd, 2) == 0, true);
    EXPECT_CHANGE("f", close(open_file("f", O_TRUNC)) == 0, true);
    EXPECT_CHANGE("f", chmod("f", 0600) == 0, false);
    EXPECT_CHANGE("f", setxattr("f", "user.a", "", 0, 0) == 0, false);
    EXPECT_CHANGE("f", link("f", "g") == 0, false);
    EXPECT_CHANGE("d", rename("g", "d/g") == 0, true);
    EXPECT_CHANGE("d", unlink("d/g") == 0, true);
    EXPECT_CHANGE("d", mkdir("d/e", 0755) == 0, true);

    /* Before 1970 and past 2262, where 64 bits of nanoseconds end. */
    const struct timespec exact[] = {{-1000000, 999999999}, {10000000000, 123456789}};
    EXPECT(write(fd, "late", 4) == 4 && futimens(fd, exact) == 0 && close(fd) == 0);
    struct statx status = status_of("f");
    EXPECT(status.stx_atime.tv_sec == -1000000 && status.stx_atime.tv_nsec == 999999999);
    EXPECT(status.stx_mtime.tv_sec == 10000000000 && status.stx_mtime.tv_nsec == 123456789);
    const struct timespec only_access[] = {{0, UTIME_NOW}, {0, UTIME_OMIT}};
    EXPECT(utimensat(AT_FDCWD, "f", only_access, 0) == 0);
    EXPECT(status_of("f").stx_atime.tv_sec > 0 && status_of("f").stx_mtime.tv_nsec == 123456789);
}

static void xattrs(char **arguments UNUSED)
{
    char value[3000];
    char found[sizeof(value)];

    fill_noise(value, sizeof(value), 1);
    write_text("f", "");
    EXPECT(listxattr("f", NULL, 0) == 0);
    EXPECT_ERROR(getxattr("f", "user.a", found, sizeof(found)), ENODATA);
    EXPECT_ERROR(setxattr("f", "user.a", "x", 1, XATTR_REPLACE), ENODATA);
    EXPECT(setxattr("f", "user.a", "x", 1, XATTR_CREATE) == 0);
    EXPECT_ERROR(setxattr("f", "user.a", "x", 1, XATTR_CREATE), EEXIST);
    EXPECT(setxattr("f", "user.a", value, sizeof(value), XATTR_REPLACE) == 0);
    EXPECT(getxattr("f", "user.a", NULL, 0) == sizeof(value));
    EXPECT_ERROR(getxattr("f", "user.a", found, 10), ERANGE);
    EXPECT(getxattr("f", "user.a", found, sizeof(found)) == sizeof(value));
    EXPECT(memcmp(found, value, sizeof(value)) == 0);

    EXPECT(setxattr("f", "user.empty", "", 0, 0) == 0 &&
           getxattr("f", "user.empty", found, 1) == 0);
    EXPECT(listxattr("f", NULL, 0) == sizeof("user.a\0user.empty"));
    EXPECT_ERROR(listxattr("f", found, 3), ERANGE);
    EXPECT(removexattr("f", "user.a") == 0);
    EXPECT_ERROR(removexattr("f", "user.a"), ENODATA);
    EXPECT(listxattr("f", found, sizeof(found)) == sizeof("user.empty"));
    EXPECT(strcmp(found, "user.empty") == 0);
    EXPECT_ERROR(setxattr("f", "unknown.a", "x", 1, 0), EOPNOTSUPP);
}

static void list_as_user(void)
{
    EXPECT(listxattr("f", NULL, 0) == 0);
    EXPECT_ERROR(getxattr("f", "trusted.a", NULL, 0), ENODATA);
}

static void trusted_xattrs(char **arguments UNUSED)
{
    write_text("f", "");
    EXPECT(setxattr("f", "trusted.a", "x", 1, 0) == 0);
    EXPECT(listxattr("f", NULL, 0) == sizeof("trusted.a"));
    await_child(start_as(USER, list_as_user));
}

static mode_t mode_of(const char *name)
{
    return status_of(name).stx_mode & ALLPERMS;
}

static void modify_as_user(void)
{
    EXPECT(write(open_file("written", 0), "x", 1) == 1);
    EXPECT(write(open_file("direct", O_DIRECT), aligned_alloc(BLOCK, BLOCK), BLOCK) == BLOCK);
    EXPECT(truncate("truncated", 1) == 0);
    EXPECT(close(open_file("emptied", O_TRUNC)) == 0);
    EXPECT(fallocate(open_file("allocated", 0), 0, 0, BLOCK) == 0);
    EXPECT(copy_file_range(open_file("written", 0), NULL, open_file("cloned", 0), NULL, 1, 0) == 1);
    /* Whether or not this fails, it must clear nothing. */
    EXPECT(chown("kept", -1, -1) == 0 || errno == EPERM);
}

/* Asks the kernel's cache, which is what exec goes by. */
static mode_t cached_mode_of(const char *name)
{
    struct statx status;

    EXPECT(statx(AT_FDCWD, name, 0, STATX_MODE, &status) == 0);
    return status.stx_mode & ALLPERMS;
}

static void expect_clearing(mode_t before, gid_t group, mode_t after)
{
    const char *const names[] = {"kept",    "written",   "direct", "truncated",
                                 "emptied", "allocated", "cloned", NULL};

    for (int i = 0; names[i]; i++) {
        EXPECT(close(open_file(names[i], 0)) == 0 && chown(names[i], 0, group) == 0);
        EXPECT(chmod(names[i], before) == 0);
        write_text(names[i], "text");
        EXPECT(mode_of(names[i]) == before);
    }
    await_child(start_as(USER, modify_as_user));
    for (int i = 0; names[i]; i++) {
        printf("%s %o\n", names[i], before);
        EXPECT(fflush(stdout) == 0 && cached_mode_of(names[i]) == (i == 0 ? before : after));
    }
}

/* The kernel remembers that a file had nothing to clear, so each is given after a write. */
static void expect_clearing_when_open(void)
{
    const struct vfs_cap_data capability = {.magic_etc = VFS_CAP_REVISION_2, .data = {{1, 0}}};
    int fd = open_file("open", 0);

    for (int way = 0; way < 3; way++) {
        EXPECT(write(fd, "x", 1) == 1);
        EXPECT(fsetxattr(fd, "security.capability", &capability, sizeof(capability), 0) == 0);
        EXPECT(way == 0 ? write(fd, "x", 1) == 1
                        : (way == 1 ? ftruncate(fd, 0) : fchown(fd, 1, 1)) == 0);
        EXPECT_ERROR(fgetxattr(fd, "security.capability", NULL, 0), ENODATA);
    }
    EXPECT(write(fd, "x", 1) == 1 && fchmod(fd, 04755) == 0);
    EXPECT(seteuid(USER) == 0 && write(fd, "x", 1) == 1 && seteuid(0) == 0);
    EXPECT(cached_mode_of("open") == 0755);
}

static void setuid_bits(char **arguments UNUSED)
{
    expect_clearing(06777, USER, 0777);
    expect_clearing(06766, USER, 02766);
    expect_clearing(02766, OTHER_USER, 0766);
    EXPECT(chmod("kept", 06777) == 0 && chown("kept", USER, USER) == 0 && mode_of("kept") == 0777);
    expect_clearing_when_open();
}

static void create_as_user(void)
{
    write_text("shared/file", "");
    EXPECT(mkdir("shared/directory", 0755) == 0 && symlink("file", "shared/link") == 0);
}

static void setgid_directory(char **arguments UNUSED)
{
    EXPECT(mkdir("shared", 0) == 0 && chown("shared", 0, OTHER_USER) == 0);
    EXPECT(chmod("shared", 02777) == 0);
    await_child(start_as(USER, create_as_user));
    EXPECT(status_of("shared/file").stx_uid == USER && mode_of("shared/file") == 0644);
    EXPECT(status_of("shared/file").stx_gid == OTHER_USER);
    EXPECT(status_of("shared/link").stx_gid == OTHER_USER);
    EXPECT(status_of("shared/directory").stx_gid == OTHER_USER);
    EXPECT(mode_of("shared/directory") == 02755);
}

static void act_as_stranger(void)
{
    EXPECT_ERROR(open("shared/file", O_WRONLY), EACCES);
    EXPECT_ERROR(open("private", O_RDONLY), EACCES);
    EXPECT_ERROR(mkdir("new", 0755), EACCES);
    EXPECT_ERROR(chmod("shared/file", 0777), EPERM);
    EXPECT_ERROR(chown("shared/file", OTHER_USER, OTHER_USER), EPERM);
    EXPECT_ERROR(unlink("shared/file"), EPERM);
    EXPECT_ERROR(rename("shared/file", "shared/mine"), EPERM);
    write_text("shared/mine", "");
    EXPECT(unlink("shared/mine") == 0);
}

static void permissions(char **arguments UNUSED)
{
    write_text("private", "");
    EXPECT(chmod("private", 0600) == 0 && mkdir("shared", 0) == 0 && chmod("shared", 01777) == 0);
    await_child(start_as(USER, create_as_user));
    await_child(start_as(OTHER_USER, act_as_stranger));
}

const struct command attribute_commands[] = {
    {"times", 0, file_times},
    {"xattrs", 0, xattrs},
    {"trusted-xattrs", 0, trusted_xattrs},
    {"setuid-bits", 0, setuid_bits},
    {"setgid-directory", 0, setgid_directory},
    {"permissions", 0, permissions},
    {0},
};
