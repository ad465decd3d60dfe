/* Directories, links and renames. */
#include "probe.h"

#include <dirent.h>
#include <sys/socket.h>
#include <sys/sysmacros.h>
#include <sys/un.h>
#include <sys/xattr.h>

#define LISTED 10000

static void hard_links(char **arguments UNUSED)
{
    write_text("a", "one");
    EXPECT(mkdir("d", 0755) == 0 && link("a", "d/b") == 0);
    EXPECT(status_of("a").stx_ino == status_of("d/b").stx_ino && status_of("a").stx_nlink == 2);
    write_text("d/b", "two");
    EXPECT(holds_text("a", "two"));
    EXPECT(rename("a", "d/b") == 0 && status_of("a").stx_nlink == 2);
    EXPECT(unlink("a") == 0 && status_of("d/b").stx_nlink == 1 && holds_text("d/b", "two"));
    EXPECT_ERROR(link("d", "e"), EPERM);
}

static void special_files(char **arguments UNUSED)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX, .sun_path = "socket"};
    int listener = socket(AF_UNIX, SOCK_STREAM, 0);
    char byte = 0;

    EXPECT(bind(listener, (struct sockaddr *)&address, sizeof(address)) == 0);
    EXPECT(S_ISSOCK(status_of("socket").stx_mode));
    EXPECT(mknod("character", S_IFCHR | 0600, makedev(4000, 70000)) == 0);
    struct statx device = status_of("character");
    EXPECT(S_ISCHR(device.stx_mode));
    EXPECT(device.stx_rdev_major == 4000 && device.stx_rdev_minor == 70000);
    EXPECT(mknod("block", S_IFBLK | 0600, makedev(4000, 1)) == 0);
    EXPECT(S_ISBLK(status_of("block").stx_mode));
    EXPECT(mkfifo("fifo", 0600) == 0 && S_ISFIFO(status_of("fifo").stx_mode));
    int fifo = open_file("fifo", 0);
    EXPECT(write(fifo, "x", 1) == 1 && read(fifo, &byte, 1) == 1 && byte == 'x');
}

static void symbolic_links(char **arguments UNUSED)
{
    char target[PATH_MAX] = "";
    char found[PATH_MAX] = "";

    memset(target, 0xfe, PATH_MAX - 1);
    EXPECT(symlink(target, "long") == 0 && status_of("long").stx_size == PATH_MAX - 1);
    EXPECT(readlink("long", found, PATH_MAX) == PATH_MAX - 1 && strcmp(found, target) == 0);
    write_text("file", "text");
    EXPECT(symlink("file", "short") == 0 && holds_text("short", "text"));
    EXPECT_ERROR(symlink("other", "short"), EEXIST);
}

static void open_after_unlink(char **arguments UNUSED)
{
    static char written[3 * MEBIBYTE], found[sizeof(written)];
    int files[] = {open_file("unlinked", 0), open_file("replaced", 0)};
    struct stat status;

    fill_noise(written, sizeof(written), 1);
    write_text("new", "new");
    for (int i = 0; i < 2; i++) {
        EXPECT(write(files[i], written, MEBIBYTE) == MEBIBYTE);
        EXPECT((i == 0 ? unlink("unlinked") : rename("new", "replaced")) == 0);
        EXPECT(write(files[i], written + MEBIBYTE, 2 * MEBIBYTE) == 2 * MEBIBYTE);
        EXPECT(fchmod(files[i], 0600) == 0 && fsync(files[i]) == 0);
        EXPECT(fstat(files[i], &status) == 0 && status.st_nlink == 0);
        drop_cache(files[i]);
        EXPECT(pread(files[i], found, sizeof(found), 0) == sizeof(found));
        EXPECT(memcmp(found, written, sizeof(found)) == 0);
    }
    EXPECT(holds_text("replaced", "new"));

    EXPECT(mkdir("gone", 0755) == 0);
    int directory = open("gone", O_DIRECTORY);
    EXPECT(rmdir("gone") == 0 && fstat(directory, &status) == 0 && status.st_nlink == 0);
    EXPECT_ERROR(mkdirat(directory, "child", 0755), ENOENT);
}

/* Reads to the end, so that the kernel may keep the listing. */
static uint64_t listed_parent(const char *name)
{
    DIR *directory = opendir(name);
    uint64_t parent = 0;

    EXPECT(directory);
    for (const struct dirent *entry; (entry = readdir(directory));)
        parent = strcmp(entry->d_name, "..") == 0 ? entry->d_ino : parent;
    EXPECT(closedir(directory) == 0);
    return parent;
}

static void renames(char **arguments UNUSED)
{
    EXPECT(mkdir("p", 0755) == 0 && mkdir("q", 0755) == 0 && mkdir("q/d", 0755) == 0);
    write_text("p/a", "a");
    write_text("q/b", "b");
    EXPECT_ERROR(renameat2(AT_FDCWD, "p/a", AT_FDCWD, "q/b", RENAME_NOREPLACE), EEXIST);
    EXPECT_ERROR(renameat2(AT_FDCWD, "p/a", AT_FDCWD, "q/c", RENAME_EXCHANGE), ENOENT);
    EXPECT(renameat2(AT_FDCWD, "p/a", AT_FDCWD, "q/b", RENAME_EXCHANGE) == 0);
    EXPECT(holds_text("p/a", "b") && holds_text("q/b", "a"));
    EXPECT(renameat2(AT_FDCWD, "q/b", AT_FDCWD, "q/d/c", RENAME_NOREPLACE) == 0);

    EXPECT(renameat2(AT_FDCWD, "p/a", AT_FDCWD, "q/d", RENAME_EXCHANGE) == 0);
    EXPECT(holds_text("p/a/c", "a") && holds_text("q/d", "b"));
    EXPECT(status_of("p").stx_nlink == 3 && status_of("q").stx_nlink == 2);

    EXPECT_ERROR(rename("p", "p/a/p"), EINVAL);
    EXPECT_ERROR(rename("q", "p/a"), ENOTEMPTY);
    EXPECT_ERROR(rmdir("p/a"), ENOTEMPTY);
    EXPECT(unlink("p/a/c") == 0 && rename("q", "p/a") == 0 && holds_text("p/a/d", "b"));
    EXPECT(status_of("p").stx_nlink == 3);

    EXPECT(renameat2(AT_FDCWD, "p/a", AT_FDCWD, "p/b", RENAME_WHITEOUT | RENAME_NOREPLACE) == 0);
    struct statx whiteout = status_of("p/a");
    EXPECT(whiteout.stx_mode == S_IFCHR && whiteout.stx_rdev_major + whiteout.stx_rdev_minor == 0);
    EXPECT(holds_text("p/b/d", "b") && status_of("p").stx_nlink == 3);

    EXPECT(listed_parent("p/b") == status_of("p").stx_ino && rename("p/b", "b") == 0);
    EXPECT(listed_parent("b") == status_of(".").stx_ino);
}

static int give_name(int fd, const char *name)
{
    return linkat(fd, "", AT_FDCWD, name, AT_EMPTY_PATH);
}

static void nameless_files(char **arguments UNUSED)
{
    int named = open(".", O_TMPFILE | O_RDWR, 0666);
    int dropped = open(".", O_TMPFILE | O_RDWR | O_EXCL, 0600);
    struct stat status;

    EXPECT(write(named, "kept", 4) == 4 && write(dropped, "gone", 4) == 4 && fsync(named) == 0);
    EXPECT(fstat(named, &status) == 0 && status.st_nlink == 0);
    EXPECT(status.st_mode == (S_IFREG | 0644));
    EXPECT_ERROR(give_name(dropped, "dropped"), ENOENT);
    EXPECT(give_name(named, "first") == 0 && give_name(named, "second") == 0);
    EXPECT(close(named) == 0 && close(dropped) == 0 && unlink("first") == 0);
    EXPECT(status_of("second").stx_nlink == 1 && holds_text("second", "kept"));
}

static void byte_names(char **arguments UNUSED)
{
    char name[NAME_MAX + 2] = "";

    for (int i = 0; i < NAME_MAX; i++)
        name[i] = (char)(i + 1 == '/' ? '%' : i + 1);
    write_text(name, "every byte");
    EXPECT(holds_text(name, "every byte"));
    name[NAME_MAX] = 'x';
    EXPECT_ERROR(mkdir(name, 0755), ENAMETOOLONG);
    EXPECT_ERROR(access(name, F_OK), ENAMETOOLONG);

    /* Names that a database might take for equal. */
    const char *const alike[] = {"a", "A", "a ", "1", "01", "1.0", "\xff", "\xfe", "'", NULL};
    for (int i = 0; alike[i]; i++)
        write_text(alike[i], alike[i]);
    for (int i = 0; alike[i]; i++)
        EXPECT(holds_text(alike[i], alike[i]));
}

static const char *numbered(const char *prefix, long index)
{
    static char name[64];

    snprintf(name, sizeof(name), "%s%ld", prefix, index);
    return name;
}

/* Lists entries that stay, while others come and go and the stream is reopened. */
static void listing(char **arguments UNUSED)
{
    static int seen[LISTED];
    long count = 0;

    for (long i = 0; i < LISTED; i++) {
        EXPECT(mknod(numbered("stays", i), S_IFREG | 0644, 0) == 0);
        EXPECT(i % 10 || mknod(numbered("goes", i / 10), S_IFREG | 0644, 0) == 0);
    }
    DIR *stream = opendir(".");
    EXPECT(stream);
    for (const struct dirent *entry; (entry = readdir(stream));) {
        if (strncmp(entry->d_name, "stays", 5) != 0)
            continue;
        seen[number(entry->d_name + 5)]++;
        if (count++ % 10)
            continue;
        EXPECT(unlink(numbered("goes", count / 10 * 7 % (LISTED / 10))) == 0);
        EXPECT(mknod(numbered("comes", count), S_IFREG | 0644, 0) == 0);
        if (count % 100 == 1) {
            long position = telldir(stream);

            EXPECT(closedir(stream) == 0 && (stream = opendir(".")));
            seekdir(stream, position);
        }
    }
    EXPECT(closedir(stream) == 0);
    for (long i = 0; i < LISTED; i++)
        EXPECT(seen[i] == 1);
}

/* make-files COUNT LARGEST: files of 1 to LARGEST bytes. Prints their total size. */
static void make_files(char **arguments)
{
    static char data[MEBIBYTE];
    long total = 0;

    for (long i = 0; i < number(arguments[0]); i++) {
        long size = 1 + (long)random_below(MIN(number(arguments[1]), MEBIBYTE));
        int fd = open_file(numbered("f", i), O_EXCL);

        fill_noise(data, size, i);
        EXPECT(write(fd, data, size) == size && close(fd) == 0);
        total += size;
    }
    printf("%ld\n", total);
}

/* make-attributes: empty files with large attributes, until one is refused. */
static void make_attributes(char **arguments UNUSED)
{
    static char value[3000];

    for (long i = 0;; i++) {
        EXPECT(mknod(numbered("f", i), S_IFREG | 0644, 0) == 0);
        EXPECT(setxattr(numbered("f", i), "user.large", value, sizeof(value), 0) == 0);
    }
}

/* What an NFS server gives its clients. */
union handle {
    struct file_handle header;
    char space[sizeof(struct file_handle) + MAX_HANDLE_SZ];
};

/* save-handle NAME: prints the handle. */
static void save_handle(char **arguments)
{
    union handle handle = {.space = ""};
    int mount_id;

    handle.header.handle_bytes = MAX_HANDLE_SZ;
    EXPECT(name_to_handle_at(AT_FDCWD, arguments[0], &handle.header, &mount_id, 0) == 0);
    EXPECT(write(STDOUT_FILENO, &handle, sizeof(handle)) == sizeof(handle));
}

/* with-handle SHELL-COMMAND: reads a handle, and runs the command with its file as input. */
static void with_handle(char **arguments)
{
    union handle handle;

    EXPECT(read(STDIN_FILENO, &handle, sizeof(handle)) == sizeof(handle));
    int fd = open_by_handle_at(open(".", O_DIRECTORY), &handle.header, O_RDONLY);
    EXPECT(fd >= 0 && dup2(fd, STDIN_FILENO) >= 0);
    EXPECT(execlp("sh", "sh", "-c", arguments[0], NULL) == 0);
}

const struct command name_commands[] = {
    {"hard-links", 0, hard_links},
    {"special-files", 0, special_files},
    {"symbolic-links", 0, symbolic_links},
    {"open-after-unlink", 0, open_after_unlink},
    {"renames", 0, renames},
    {"nameless-files", 0, nameless_files},
    {"byte-names", 0, byte_names},
    {"listing", 0, listing},
    {"make-files", 2, make_files},
    {"make-attributes", 0, make_attributes},
    {"save-handle", 1, save_handle},
    {"with-handle", 1, with_handle},
    {0},
};
