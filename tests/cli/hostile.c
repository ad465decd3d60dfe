/* `extract`'s tree copy, reading a filesystem that says whatever a forged database could. */
#include "cli/extract/tree_copy.h"

#include <criterion/criterion.h>
#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#define FILE_BYTES (3 * MIB)
#define BAD_START (MIB - 8192)
#define BAD_BYTES 20480

enum {
    SMALL = FS_FIRST_INODE,
    LINKED,
    ROTTEN,
    TO_OUTSIDE,
    TO_VICTIM,
    DIRECTORY,
    ENDLESS,    /* a directory whose listing never advances */
    BOTTOMLESS, /* from here up, each is a directory that holds the next */
};

struct entry {
    uint64_t parent;
    const char *name;
    uint64_t ino;
};

struct fs {
    const struct entry *entries;
    size_t count;
    long references;
};

struct fs_file {
    uint64_t ino;
};

int fs_describe(struct fs *fs, uint64_t ino, struct fs_description *description)
{
    *description = (struct fs_description){0};
    return fs_getattr(fs, ino, &description->attr);
}

int fs_getattr(struct fs *fs, uint64_t ino, struct stat *attr)
{
    (void)fs;
    *attr = (struct stat){.st_ino = ino, .st_uid = getuid(), .st_gid = getgid(), .st_nlink = 1};
    if (ino == FS_ROOT || ino >= DIRECTORY)
        attr->st_mode = S_IFDIR | 0755;
    else
        attr->st_mode = ino >= TO_OUTSIDE ? S_IFLNK | 0777 : S_IFREG | 0644;
    attr->st_nlink += ino == LINKED || ino == TO_VICTIM;
    attr->st_size = ino == ROTTEN ? FILE_BYTES : 10;
    return 0;
}

int fs_lookup(struct fs *fs, uint64_t parent, const char *name, struct fs_entry *entry)
{
    fs->references++;
    return fs_getattr(fs, strcmp(name, ".") == 0 ? parent : DIRECTORY, &entry->attr);
}

void fs_forget(struct fs *fs, uint64_t ino, uint64_t count)
{
    (void)ino;
    fs->references -= (long)count;
}

int fs_readdir(struct fs *fs, uint64_t ino, uint64_t offset, enum fs_detail detail,
               fs_dir_visitor visit, void *context)
{
    cr_assert_eq(detail, FS_LIST_NAMES);
    if (offset == 0) {
        visit(context, ".", &(struct stat){.st_ino = ino}, 1);
        visit(context, "..", &(struct stat){.st_ino = FS_ROOT}, 2);
    }
    if (ino == ENDLESS)
        visit(context, "again", &(struct stat){.st_ino = SMALL}, 3);
    if (ino >= BOTTOMLESS && offset == 0)
        visit(context, "d", &(struct stat){.st_ino = ino + 1}, 3);
    for (size_t i = excess(offset, 2); i < fs->count; i++) {
        const struct entry *entry = &fs->entries[i];

        if (entry->parent == ino &&
            !visit(context, entry->name, &(struct stat){.st_ino = entry->ino}, i + 3))
            break;
    }
    return 0;
}

int fs_readlink(struct fs *fs, uint64_t ino, char *target, size_t capacity)
{
    (void)fs;
    snprintf(target, capacity, "%s", ino == TO_OUTSIDE ? "../outside" : "../outside/victim");
    return 0;
}

ssize_t fs_listxattr(struct fs *fs, uint64_t ino, char *names, size_t capacity)
{
    (void)fs, (void)ino, (void)names, (void)capacity;
    return 0;
}

ssize_t fs_getxattr(struct fs *fs, uint64_t ino, const char *name, void *value, size_t capacity)
{
    (void)fs, (void)ino, (void)name, (void)value, (void)capacity;
    return -ENODATA;
}

int fs_open(struct fs *fs, uint64_t ino, struct fs_file **file)
{
    (void)fs;
    *file = malloc(sizeof(**file));
    if (!*file)
        return -ENOMEM;
    (*file)->ino = ino;
    return 0;
}

void fs_release(struct fs_file *file)
{
    free(file);
}

int64_t fs_seek(struct fs_file *file, uint64_t offset, int whence)
{
    (void)file, (void)offset, (void)whence;
    return -EIO;
}

static uint8_t byte_at(uint64_t offset)
{
    return (uint8_t)(offset % 251 + 1);
}

ssize_t fs_read(struct fs_file *file, void *data, size_t length, uint64_t offset)
{
    if (file->ino == ROTTEN && offset < BAD_START + BAD_BYTES && offset + length > BAD_START)
        return -EIO;
    for (size_t i = 0; i < length; i++)
        ((uint8_t *)data)[i] = byte_at(offset + i);
    return (ssize_t)length;
}

static char scratch[] = "/tmp/mendfs-hostile.XXXXXX";
static char last_loss[256];
static struct stat victim;

static void set_up(void)
{
    cr_assert(mkdtemp(scratch) && chdir(scratch) == 0 && mkdir("outside", 0700) == 0);
    cr_assert(mknod("outside/victim", S_IFREG | 0600, 0) == 0);
    cr_assert(stat("outside/victim", &victim) == 0);
}

/* nftw could not reach the bottom of the deepest tree. */
static void tear_down(void)
{
    if (fork() == 0)
        _exit(execlp("rm", "rm", "-rf", scratch, NULL));
    wait(NULL);
}

TestSuite(hostile, .init = set_up, .fini = tear_down);

static void note_loss(void *context, const char *path, const char *what)
{
    (void)context;
    snprintf(last_loss, sizeof(last_loss), "%.100s: %.100s", path, what);
}

static int check_outsider(const char *path, const struct stat *attr, int type, struct FTW *where)
{
    (void)attr, (void)type, (void)where;
    if (strcmp(path, "./dest") == 0)
        return FTW_SKIP_SUBTREE;
    cr_expect(!strcmp(path, ".") || !strcmp(path, "./outside") || !strcmp(path, "./outside/victim"),
              "%s was made", path);
    return FTW_CONTINUE;
}

/* Checks that nothing outside the destination changed, and returns the number of losses. */
static uint64_t extract(const struct entry *entries, size_t count, const char *path)
{
    struct fs fs = {entries, count, 0};
    struct tree_copy copy = {.fs = &fs, .report = note_loss};
    struct reason why;
    struct stat now;

    cr_assert_eq(tree_copy_run(&copy, "dest", &path, path != NULL, &why), 0, "%s", why.text);
    cr_assert_eq(fs.references, 0);
    cr_assert_eq(nftw(".", check_outsider, 8, FTW_PHYS | FTW_ACTIONRETVAL), 0);
    cr_assert_eq(stat("outside/victim", &now), 0);
    cr_assert(now.st_size == 0 && now.st_mode == victim.st_mode && now.st_nlink == 1 &&
              now.st_mtime == victim.st_mtime);
    cr_assert(stat("outside", &now) == 0 && (now.st_mode & ALLPERMS) == 0700);
    return copy.losses;
}

Test(hostile, names_cannot_leave_the_destination)
{
    char absolute[64];

    snprintf(absolute, sizeof(absolute), "%s/escaped", scratch);
    const struct entry entries[] = {
        {FS_ROOT, "../escaped", SMALL},
        {FS_ROOT, absolute, SMALL},
        {FS_ROOT, "..", DIRECTORY},
        {FS_ROOT, ".", DIRECTORY},
        {FS_ROOT, "", SMALL},
        {FS_ROOT, "link", TO_OUTSIDE},
        {FS_ROOT, "link/victim", SMALL},
        {DIRECTORY, "escaped", SMALL},
        {FS_ROOT, "honest", SMALL},
    };
    cr_assert_eq(extract(entries, COUNT_OF(entries), NULL), 6);
    cr_assert_eq(access("dest/honest", F_OK), 0);
}

Test(hostile, a_repeated_name_is_not_written_through_a_symbolic_link)
{
    static const struct entry entries[] = {
        {FS_ROOT, "a", TO_OUTSIDE}, {FS_ROOT, "a", DIRECTORY}, {DIRECTORY, "escaped", SMALL},
        {FS_ROOT, "b", TO_VICTIM},  {FS_ROOT, "b", SMALL},     {FS_ROOT, "b", LINKED},
        {FS_ROOT, "c", TO_VICTIM},
    };

    cr_assert_eq(extract(entries, COUNT_OF(entries), NULL), 3);
}

Test(hostile, a_requested_path_cannot_climb)
{
    static const struct entry entries[] = {{DIRECTORY, "escaped", SMALL}};

    cr_assert_eq(extract(entries, COUNT_OF(entries), "a/../../outside"), 1);
}

Test(hostile, cycles_end)
{
    static const struct entry entries[] = {
        {FS_ROOT, "dir", DIRECTORY},
        {DIRECTORY, "self", DIRECTORY},
        {DIRECTORY, "root", FS_ROOT},
        {FS_ROOT, "endless", ENDLESS},
    };

    cr_assert_eq(extract(entries, COUNT_OF(entries), NULL), 4);
    cr_assert_neq(access("dest/dir/self", F_OK), 0);
}

Test(hostile, depth_is_bounded)
{
    static const struct entry entries[] = {{FS_ROOT, "d", BOTTOMLESS}, {FS_ROOT, "after", SMALL}};

    cr_assert_eq(extract(entries, COUNT_OF(entries), NULL), 1);
    cr_assert_eq(access("dest/after", F_OK), 0);
}

Test(hostile, all_but_the_unreadable_range_is_saved)
{
    static const struct entry entries[] = {{FS_ROOT, "dir", DIRECTORY}, {DIRECTORY, "f", ROTTEN}};
    static uint8_t saved[FILE_BYTES + 1];

    cr_assert_eq(extract(entries, COUNT_OF(entries), NULL), 1);
    cr_assert_str_eq(last_loss, "/dir/f: lost 20480 bytes at offset 1040384");
    int fd = open("dest/dir/f", O_RDONLY);
    cr_assert_eq(read(fd, saved, sizeof(saved)), FILE_BYTES);
    close(fd);
    size_t wrong = 0;
    for (uint64_t i = 0; i < FILE_BYTES; i++)
        wrong += saved[i] != (i >= BAD_START && i < BAD_START + BAD_BYTES ? 0 : byte_at(i));
    cr_assert_eq(wrong, 0);
}
