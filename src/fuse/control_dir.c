#include "fuse/control_dir.h"

#include "control/client.h"
#include "control/control.h"
#include "control/report.h"
#include "fuse/diff_file.h"

#include <unistd.h>

enum {
    INO_DIR = FS_ROOT + 1,
    INO_CONTROL,
    INO_STATUS,
    INO_STATUS_JSON,
    INO_METRICS,
    INO_SNAPSHOTS,
    INO_SNAPSHOTS_JSON,
    INO_DIFF,
    INO_END,
};

/* The offsets in a listing of the snapshots are their ids, after "." and "..". */
#define AFTER_DOTS 2

static const struct control_entry {
    const char *name;
    fuse_ino_t ino;
} ENTRIES[] = {
    {".", INO_DIR},
    {"..", FS_ROOT},
    {"control", INO_CONTROL},
    {"status", INO_STATUS},
    {"status.json", INO_STATUS_JSON},
    {"metrics", INO_METRICS},
    {"snapshots", INO_SNAPSHOTS},
    {"snapshots.json", INO_SNAPSHOTS_JSON},
    {"diff", INO_DIFF},
};

bool is_snapshot_root(fuse_ino_t ino)
{
    return fs_is_in_snapshot(ino) && fs_present_number(ino) == FS_ROOT;
}

bool is_control_name(fuse_ino_t parent, const char *name)
{
    return is_control_inode(parent) || (parent == FS_ROOT && strcmp(name, CONTROL_DIR_NAME) == 0) ||
           (is_snapshot_root(parent) && strcmp(name, "..") == 0);
}

/* A diff names files whatever their permissions. */
static mode_t mode_of(fuse_ino_t ino)
{
    if (ino == INO_DIR || ino == INO_SNAPSHOTS)
        return S_IFDIR | 0555;
    return S_IFREG | (ino == INO_CONTROL ? 0200 : ino == INO_DIFF ? 0400 : 0444);
}

/* The files have no size, as in /proc: they are opened for direct I/O and read to the end. */
struct stat control_dir_attributes(struct adapter *adapter, fuse_ino_t ino)
{
    struct stat attr = {
        .st_ino = ino,
        .st_mode = mode_of(ino),
        /* Of a directory, 1 says that its subdirectories are not counted. */
        .st_nlink = ino == INO_DIR ? 3 : 1,
        .st_uid = getuid(),
        .st_gid = getgid(),
        .st_blksize = 64 * KIB,
        .st_atim = adapter->mounted,
        .st_mtim = adapter->mounted,
        .st_ctim = adapter->mounted,
    };

    /* Any command may change the snapshots, and a new mtime has the kernel list them again. */
    if (ino == INO_SNAPSHOTS)
        attr.st_mtim = attr.st_ctim = adapter_last_command_time(adapter);
    return ino == FS_ROOT ? adapter_root(adapter).attr : attr;
}

/* The name lasts for this one lookup. */
static void look_up_writeback(fuse_req_t request)
{
    struct adapter *adapter = adapter_of(request);
    fuse_ino_t ino = writeback_target(adapter->writeback, fuse_req_ctx(request)->pid);
    struct fs_entry found;
    int rc = ino ? fs_lookup(adapter->fs, ino, ".", &found) : -ENOENT;

    if (rc < 0) {
        reply_status(request, rc);
        return;
    }
    struct fuse_entry_param entry = {.ino = ino, .attr = found.attr, .attr_timeout = CACHE_SECONDS};
    if (fuse_reply_entry(request, &entry) != 0)
        fs_forget(adapter->fs, ino, 1);
}

/* A snapshot comes and goes unknown to the kernel, so its name lasts for one lookup too. */
static void look_up_snapshot(fuse_req_t request, const char *name)
{
    struct fs *fs = adapter_of(request)->fs;
    struct fuse_entry_param entry = {.attr_timeout = CACHE_SECONDS};
    struct fs_snapshot snapshot;
    struct reason ignored;
    int rc = fs_snapshot_find(fs, name, &snapshot, &ignored);

    if (rc == 0)
        rc = fs_getattr(fs, snapshot.root, &entry.attr);
    if (rc < 0) {
        reply_status(request, rc);
        return;
    }
    entry.ino = snapshot.root;
    entry.generation = fs_generation(fs, snapshot.root);
    fuse_reply_entry(request, &entry);
}

void control_dir_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    struct fuse_entry_param entry = {.entry_timeout = CACHE_SECONDS};

    if (parent == INO_DIR && strcmp(name, WRITEBACK_NAME) == 0) {
        look_up_writeback(request);
        return;
    }
    if (parent == FS_ROOT || (parent == INO_SNAPSHOTS && strcmp(name, "..") == 0))
        entry.ino = INO_DIR;
    else if (is_snapshot_root(parent))
        entry.ino = INO_SNAPSHOTS;
    else if (strcmp(name, ".") == 0 && parent < INO_END)
        entry.ino = parent;
    for (size_t i = 0; i < COUNT_OF(ENTRIES) && parent == INO_DIR; i++) {
        if (strcmp(name, ENTRIES[i].name) == 0)
            entry.ino = ENTRIES[i].ino;
    }
    if (entry.ino == 0) {
        if (parent == INO_SNAPSHOTS)
            look_up_snapshot(request, name);
        else
            reply_status(request, -ENOENT);
        return;
    }
    entry.attr = control_dir_attributes(adapter_of(request), entry.ino);
    fuse_reply_entry(request, &entry);
}

/* The shell's > truncates. */
int control_dir_check_setattr(fuse_ino_t ino, int fields)
{
    const int fixed = FUSE_SET_ATTR_MODE | FUSE_SET_ATTR_UID | FUSE_SET_ATTR_GID;

    return ino == INO_CONTROL && !(fields & fixed) ? 0 : -EPERM;
}

static int list_snapshots(struct adapter *adapter, uint64_t offset, fs_dir_visitor visit,
                          void *context)
{
    struct fs_snapshot snapshot = {.id = excess(offset, AFTER_DOTS)};
    struct stat attr = {.st_ino = INO_SNAPSHOTS, .st_mode = S_IFDIR};
    int rc;

    for (; offset < AFTER_DOTS; offset++, attr.st_ino = INO_DIR) {
        if (!visit(context, offset == 0 ? "." : "..", &attr, offset + 1))
            return 0;
    }
    while ((rc = fs_snapshot_next(adapter->fs, snapshot.id, &snapshot)) == 0) {
        attr.st_ino = snapshot.root;
        if (!visit(context, snapshot.name, &attr, AFTER_DOTS + snapshot.id))
            break;
    }
    return rc == -ENOENT ? 0 : rc;
}

int control_dir_list(struct adapter *adapter, fuse_ino_t ino, uint64_t offset, fs_dir_visitor visit,
                     void *context)
{
    if (ino == INO_SNAPSHOTS)
        return list_snapshots(adapter, offset, visit, context);
    for (; offset < COUNT_OF(ENTRIES); offset++) {
        struct stat attr = control_dir_attributes(adapter, ENTRIES[offset].ino);

        if (!visit(context, ENTRIES[offset].name, &attr, offset + 1))
            break;
    }
    return 0;
}

static int render(struct adapter *adapter, fuse_ino_t ino, struct open_file *opened)
{
    json_t *report = NULL;
    int rc = ino == INO_SNAPSHOTS_JSON ? report_snapshots(adapter->pool, &report) : 0;

    if (rc < 0)
        return rc;
    if (!report)
        report = report_take(adapter->pool, getpid(), adapter_last_error(adapter).text);
    FILE *out = report ? open_memstream(&opened->text, &opened->length) : NULL;
    rc = -ENOMEM;
    if (out) {
        if (ino == INO_STATUS)
            report_print_text(out, report, false);
        else if (ino == INO_METRICS)
            report_print_metrics(out, report);
        else
            report_print_json(out, report);
        rc = ferror(out) | fclose(out) ? -ENOMEM : 0;
    }
    json_decref(report);
    return rc;
}

int control_dir_open(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *info)
{
    struct adapter *adapter = adapter_of(request);
    uid_t caller = fuse_req_ctx(request)->uid;
    bool is_private = ino == INO_CONTROL || ino == INO_DIFF;

    /* Modes alone would let root read the control file and write the others. */
    if ((info->flags & O_ACCMODE) != (ino == INO_CONTROL ? O_WRONLY : O_RDONLY))
        return -EACCES;
    if (is_private && caller != 0 && caller != getuid())
        return -EACCES;

    struct open_file *opened = open_file_new(adapter, info);
    info->direct_io = true;
    int rc = is_private ? 0 : render(adapter, ino, opened);
    if (rc < 0)
        open_file_put(adapter, opened);
    return rc;
}

void control_dir_read(fuse_req_t request, struct open_file *opened, size_t size, uint64_t offset)
{
    struct diff_file *diff = opened->diff;
    size_t start = MIN(offset, opened->length);

    if (!diff) {
        fuse_reply_buf(request, opened->text ? opened->text + start : "",
                       MIN(size, opened->length - start));
        return;
    }
    char *data = must_alloc(size);
    ssize_t length = diff_file_read(diff, data, size);
    if (length < 0)
        reply_status(request, length);
    else
        fuse_reply_buf(request, data, (size_t)length);
    free(data);
}

void control_dir_ioctl(fuse_req_t request, fuse_ino_t ino, unsigned command,
                       struct fuse_file_info *info, const void *data, size_t size)
{
    struct diff_request asked;
    struct diff_file *none = NULL;

    if (ino != INO_DIFF || command != DIFF_IOCTL || size != sizeof(asked)) {
        reply_status(request, -ENOTTY);
        return;
    }
    memcpy(&asked, data, sizeof(asked));
    /* If this fails, the diff lacks only what has not reached the pool. */
    (void)adapter_write_back(adapter_of(request));
    struct diff_file *diff = diff_file_new(adapter_of(request)->fs, &asked);
    if (atomic_compare_exchange_strong(&open_file_of(info)->diff, &none, diff)) {
        fuse_reply_ioctl(request, 0, &asked, sizeof(asked));
        return;
    }
    diff_file_free(diff);
    reply_status(request, -EBUSY);
}

static int write_back(void *adapter)
{
    return adapter_write_back(adapter);
}

/* The tail of an overlong line must not be taken for a command. */
static int run_lines(struct adapter *adapter, struct open_file *opened, const char *text,
                     size_t length, struct reason *why)
{
    const struct control_mount mount = {adapter->mountpoint, write_back, adapter};
    bool ends_line = length > 0 && control_ends_line(text[length - 1]);
    int rc = opened->mid_line ? control_refuse_long_line(why)
                              : control_run(adapter->pool, &mount, text, length, why);

    opened->mid_line = rc == -E2BIG && !ends_line;
    return rc;
}

/* Runs the command now, not at close, where nobody would see it fail. */
ssize_t control_dir_write(struct adapter *adapter, struct open_file *opened, const char *data,
                          size_t size)
{
    struct reason why = {""};
    char *text;
    ssize_t length = control_decode(&opened->encoding, data, size, &text, &why);
    int rc = length < 0 ? (int)length : run_lines(adapter, opened, text, (size_t)length, &why);

    opened->mid_line |= length == -E2BIG;
    free(text);
    adapter_note_command(adapter, rc < 0 ? why.text : "");
    listings_drop(adapter->listings, INO_SNAPSHOTS);
    return rc < 0 ? rc : (ssize_t)size;
}
