#include "cli/extract/naming.h"

#include "cli/extract/gather.h"
#include "cli/extract/item_copy.h"

#include <stdio.h>
#include <unistd.h>

struct naming {
    struct catalog *catalog;
    int scratch;
    const struct item *folder; /* whose files are being named */
    uint64_t suffix;           /* the last that was added to a name */
};

/* An item, with room for the name that it ends up with. */
struct named {
    struct item item;
    char name[NAME_MAX + 1];
};

static void named_init(struct named *named, const struct item *parent,
                       const struct catalog_item *found, mode_t type)
{
    struct timespec mtime = {(time_t)found->mtime, (long)found->mtime_ns};

    snprintf(named->name, sizeof(named->name), "%s", found->name);
    named->item = (struct item){
        .copy = parent->copy,
        .parent = parent,
        .name = named->name,
        .attr = {.st_mode = type | (found->mode & ALLPERMS),
                 .st_uid = found->uid,
                 .st_gid = found->gid,
                 .st_atim = mtime,
                 .st_mtim = mtime},
        .fd = -1,
    };
}

static void try_another_name(struct naming *naming, struct named *named, const char *wanted)
{
    char suffix[32];
    int length = snprintf(suffix, sizeof(suffix), ".~%" PRIu64 "~", ++naming->suffix);

    snprintf(named->name, sizeof(named->name), "%.*s", NAME_MAX - length, wanted);
    memcpy(named->name + strlen(named->name), suffix, (size_t)length + 1);
}

/* Files */

/* Never replaces. NFS cannot promise that of a rename, and FAT has no links. */
static int move(int from_dir, const char *from, int to_dir, const char *to)
{
    if (renameat2(from_dir, from, to_dir, to, RENAME_NOREPLACE) == 0)
        return 0;
    if (errno != EINVAL && errno != ENOSYS)
        return -errno;
    return linkat(from_dir, from, to_dir, to, 0) < 0 || unlinkat(from_dir, from, 0) < 0 ? -errno
                                                                                        : 0;
}

/* Adjacent losses with the same cause are reported as one. */
static void add_loss(const struct item *item, struct catalog_piece *last, struct catalog_piece loss)
{
    if (loss.start == last->end && loss.error == last->error) {
        last->end = loss.end;
        return;
    }
    item_lost_range(item, last->error == PIECE_LOST ? 0 : -last->error, last->start, last->end);
    *last = loss;
}

/* In a file that had holes, what no stripe covers may be one of them, so only the sum can tell. */
static void report_losses(const struct naming *naming, const struct item *item,
                          const struct catalog_item *file)
{
    struct catalog_piece loss = {0};
    uint64_t gaps = 0;

    for (uint64_t at = 0; at < file->size;) {
        struct catalog_piece piece = catalog_next_piece(naming->catalog, file->id, at);
        uint64_t start = MIN(piece.start, file->size);

        gaps += start - at;
        if (start > at && file->holes == 0)
            add_loss(item, &loss, (struct catalog_piece){at, start, PIECE_LOST});
        if (piece.error < 0)
            add_loss(item, &loss, piece);
        else
            item->copy->bytes += piece.end - piece.start;
        at = piece.end;
    }
    add_loss(item, &loss, (struct catalog_piece){0});
    if (file->holes > 0 && gaps > file->holes)
        item_lost(item, 0, "lost %" PRIu64 " bytes, which cannot be told from its holes",
                  gaps - file->holes);
    if (gaps < file->holes)
        item_lost(item, 0, "has %" PRIu64 " bytes of old data where it should have holes",
                  file->holes - gaps);
}

static void name_file(void *context, const struct catalog_item *file)
{
    struct naming *naming = context;
    struct number_name id = number_name(file->id);
    struct named named;
    struct item *item = &named.item;
    int rc;

    named_init(&named, naming->folder, file, S_IFREG);
    item->fd = openat(naming->scratch, id.text, O_WRONLY | O_NOFOLLOW | O_CLOEXEC);
    if (item->fd < 0) {
        item_lost(item, errno, "cannot make the copy");
        return;
    }
    while ((rc = move(naming->scratch, id.text, item->parent->fd, named.name)) == -EEXIST)
        try_another_name(naming, &named, file->name);
    if (rc < 0)
        item_lost(item, -rc, "left as %s in the scratch directory", id.text);
    else if (strcmp(named.name, file->name) != 0)
        item_remark(item, "its own name was taken");
    if (ftruncate(item->fd, (off_t)file->size) < 0)
        item_lost(item, errno, "cannot set the size");
    report_losses(naming, item, file);
    if (file->mode != 0)
        item_copy_attributes(item);
    if (close(item->fd) < 0)
        item_lost(item, errno, "cannot write the copy");
    item->copy->files++;
}

/* Folders */

static void fill_folder(struct naming *naming, const struct item *directory, uint64_t id);

/* Goes round a name that is taken by anything but a directory. Returns whether it made one. */
static bool open_folder(struct naming *naming, struct named *named, const char *wanted)
{
    struct item *item = &named->item;

    for (;; try_another_name(naming, named, wanted)) {
        bool made = mkdirat(item->parent->fd, named->name, S_IRWXU) == 0;

        if (made || errno == EEXIST)
            item->fd = openat(item->parent->fd, named->name, DIRECTORY_FLAGS);
        if (item->fd >= 0 || (errno != ENOTDIR && errno != ELOOP))
            return made;
    }
}

/* A directory that was there already is filled, but keeps its own attributes. */
static void name_folder(struct naming *naming, const struct item *parent,
                        const struct catalog_item *folder)
{
    struct named named;

    named_init(&named, parent, folder, S_IFDIR);
    bool made = open_folder(naming, &named, folder->name);
    if (named.item.fd < 0) {
        item_lost(&named.item, errno, "cannot make the directory, so its files go one level up");
        fill_folder(naming, parent, folder->id);
        return;
    }
    if (strcmp(named.name, folder->name) != 0)
        item_remark(&named.item, "its own name was taken");
    fill_folder(naming, &named.item, folder->id);
    if (made && folder->mode != 0)
        item_copy_attributes(&named.item);
    close(named.item.fd);
}

static void fill_folder(struct naming *naming, const struct item *directory, uint64_t id)
{
    struct catalog_item folder = {0};

    while (catalog_next_folder(naming->catalog, id, folder.id, &folder))
        name_folder(naming, directory, &folder);
    naming->folder = directory;
    catalog_list_files(naming->catalog, id, name_file, naming);
    naming->folder = NULL;
}

void name_files(struct catalog *catalog, const struct destination *destination,
                struct tree_copy *copy)
{
    struct naming naming = {.catalog = catalog, .scratch = destination->scratch};
    struct item top = {.copy = copy, .name = "", .fd = destination->fd};

    fill_folder(&naming, &top, CATALOG_TOP);
    if (catalog_has_items_in(catalog, CATALOG_NOWHERE))
        name_folder(&naming, &top,
                    &(struct catalog_item){.id = CATALOG_NOWHERE, .name = LOST_AND_FOUND});
}
