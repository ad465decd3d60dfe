/* Immutable and append-only files and directories. */
#include "probe.h"

#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/xattr.h>

#define REFUSED(call) EXPECT_ERROR(call, EPERM)

static int set_flags(const char *name, int flags)
{
    int fd = open(name, O_RDONLY);
    int rc = ioctl(fd, FS_IOC_SETFLAGS, &flags);

    EXPECT(fd >= 0 && close(fd) == 0);
    return rc;
}

static int rename_as(const char *from, const char *to, unsigned flags)
{
    return renameat2(AT_FDCWD, from, AT_FDCWD, to, flags);
}

/* What both flags forbid, of a file or a directory. */
static void expect_fixed(const char *name, const char *sibling)
{
    const struct timespec times[] = {{1000, 0}, {1000, 0}};

    REFUSED(chmod(name, 0700));
    REFUSED(chown(name, USER, USER));
    REFUSED(utimensat(AT_FDCWD, name, times, 0));
    REFUSED(setxattr(name, "user.new", "", 0, 0));
    REFUSED(removexattr(name, "user.old"));
    REFUSED(link(name, "twin"));
    REFUSED(remove(name));
    REFUSED(rename(name, "moved"));
    REFUSED(rename(sibling, name));
    REFUSED(rename_as(sibling, name, RENAME_EXCHANGE));
    REFUSED(rename_as(name, "moved", RENAME_WHITEOUT));
}

static void protect_file(const char *name, int flag)
{
    bool appends = flag == FS_APPEND_FL;
    int early = open_file(name, 0);
    int source = open_file("source", 0);

    /* The write may still be in the daemon's memory. */
    EXPECT(setxattr(name, "user.old", "", 0, 0) == 0 && write(early, "text", 4) == 4);
    EXPECT(set_flags(name, flag) == 0);
    expect_fixed(name, "source");
    REFUSED(open(name, O_WRONLY));
    REFUSED(open(name, O_WRONLY | O_APPEND | O_TRUNC));
    REFUSED(truncate(name, 9));
    REFUSED(ftruncate(early, 0));
    REFUSED(pwrite(early, "xx", 2, 3));
    REFUSED(fallocate(early, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, 2));
    REFUSED(fallocate(early, FALLOC_FL_ZERO_RANGE, 0, 2));
    REFUSED(copy_file_range(source, &(off64_t){0}, early, &(off64_t){0}, 2, 0));
    EXPECT((fallocate(early, FALLOC_FL_KEEP_SIZE, 0, BLOCK) == 0) == appends);
    EXPECT((utimensat(AT_FDCWD, name, NULL, 0) == 0) == appends);
    EXPECT((write(early, "+", 1) == 1) == appends);
    EXPECT((write(open(name, O_WRONLY | O_APPEND), "+", 1) == 1) == appends);
    EXPECT(holds_text(name, appends ? "text++" : "text"));
    EXPECT(set_flags(name, 0) == 0 && pwrite(early, "n", 1, 0) == 1 && set_flags(name, flag) == 0);
}

static void protect_directory(const char *name, int flag)
{
    bool appends = flag == FS_APPEND_FL;

    EXPECT(mkdir(name, 0755) == 0 && setxattr(name, "user.old", "", 0, 0) == 0);
    EXPECT(set_flags(name, flag) == 0);
    expect_fixed(name, "empty");
    EXPECT(set_flags(name, 0) == 0 && chdir(name) == 0 && mkdir("old", 0755) == 0);
    write_text("file", "");
    write_text("../stray", "");
    EXPECT(set_flags(".", flag) == 0);
    write_text("file", "still writable");
    REFUSED(unlink("file"));
    REFUSED(rmdir("old"));
    REFUSED(rename("file", "renamed"));
    REFUSED(rename("file", "../escaped"));
    REFUSED(rename("../stray", "file"));
    EXPECT((creat("created", 0644) >= 0) == appends);
    EXPECT((open(".", O_TMPFILE | O_RDWR, 0644) >= 0) == appends);
    EXPECT((mkdir("directory", 0755) == 0) == appends);
    EXPECT((symlink("file", "symbolic") == 0) == appends);
    EXPECT((link("file", "hard") == 0) == appends);
    EXPECT((rename("../stray", "moved") == 0) == appends);
    EXPECT(chdir("..") == 0);
}

static void set_as_owner(void)
{
    int flags = 0;

    REFUSED(set_flags("owned", FS_NODUMP_FL));
    REFUSED(set_flags("owned", FS_IMMUTABLE_FL | FS_APPEND_FL));
    REFUSED(set_flags("source", FS_NODUMP_FL));
    /* The kernel does not know the other word size's command for what it is. */
    EXPECT(ioctl(open("owned", O_RDONLY), FS_IOC32_SETFLAGS, &flags) < 0);
    EXPECT(set_flags("owned", FS_APPEND_FL | FS_NODUMP_FL) == 0);
}

static void protection(char **arguments UNUSED)
{
    write_text("source", "other");
    EXPECT(mkdir("empty", 0755) == 0);
    protect_file("immutable", FS_IMMUTABLE_FL);
    protect_file("log", FS_APPEND_FL);
    protect_directory("sealed", FS_IMMUTABLE_FL);
    protect_directory("logs", FS_APPEND_FL);
    write_text("owned", "");
    EXPECT(chown("owned", USER, USER) == 0 && set_flags("owned", FS_APPEND_FL) == 0);
    await_child(start_as(USER, set_as_owner));
    EXPECT_ERROR(set_flags("source", FS_COMPR_FL), EOPNOTSUPP);
}

/* A store from before the flag is kept. Soon after it, stores are refused. */
static void protected_mapping(char **arguments UNUSED)
{
    write_text("mapped", "old.");
    char *map = map_shared(open_file("mapped", 0), BLOCK);
    char seen[4];

    memcpy(map, "new", 3); // NOLINT(bugprone-not-null-terminated-result)
    EXPECT(set_flags("mapped", FS_IMMUTABLE_FL) == 0);
    for (int tries = 0; (map[3] = '.', msync(map, BLOCK, MS_SYNC) == 0); tries++)
        EXPECT(tries < 1000 && usleep(20000) == 0);
    map[0] = 'X';
    REFUSED(msync(map, BLOCK, MS_SYNC));
    EXPECT(read(open("mapped", O_RDONLY), seen, 4) == 4 && memcmp(seen, "new.", 4) == 0);
}

const struct command flag_commands[] = {
    {"protection", 0, protection},
    {"protected-mapping", 0, protected_mapping},
    {0},
};
