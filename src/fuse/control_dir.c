#include "fuse/control_dir.h"

#include "control/client.h"
#include "control/control.h"
#include "control/report.h"

#include <unistd.h>

enum {
    INO_DIR = FS_ROOT + 1,
    INO_CONTROL,
    INO_STATUS,
    INO_STATUS_JSON,
    INO_METRICS,
};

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
};

bool is_control_name(fuse_ino_t parent, const char *name)
{
    return is_control_inode(parent) || (parent == FS_ROOT && strcmp(name, CONTROL_DIR_NAME) == 0);
}

/* The files have no size, as in /proc: they are opened for direct I/O and read to the end. */
static struct stat attributes_of(struct adapter *adapter, fuse_ino_t ino)
{
    struct stat attr = {
        .st_ino = ino,
        .st_mode = ino == INO_DIR       ? S_IFDIR | 0555
                   : ino == INO_CONTROL ? S_IFREG | 0200
                                        : S_IFREG | 0444,
        .st_nlink = ino == INO_DIR ? 2 : 1,
        .st_uid = getuid(),
        .st_gid = getgid(),
        .st_blksize = 64 * KIB,
        .st_atim = adapter->mounted,
        .st_mtim = adapter->mounted,
        .st_ctim = adapter->mounted,
    };

    return ino == FS_ROOT ? adapter_root(adapter) : attr;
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

void control_dir_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    struct fuse_entry_param entry = {.entry_timeout = CACHE_SECONDS};

    if (parent == INO_DIR && strcmp(name, WRITEBACK_NAME) == 0) {
        look_up_writeback(request);
        return;
    }
    if (parent == FS_ROOT)
        entry.ino = INO_DIR;
    else if (strcmp(name, ".") == 0 && parent <= INO_METRICS)
        entry.ino = parent;
    for (size_t i = 0; i < COUNT_OF(ENTRIES) && parent == INO_DIR; i++) {
        if (strcmp(name, ENTRIES[i].name) == 0)
            entry.ino = ENTRIES[i].ino;
    }
    if (entry.ino == 0) {
        reply_status(request, -ENOENT);
        return;
    }
    entry.attr = attributes_of(adapter_of(request), entry.ino);
    fuse_reply_entry(request, &entry);
}

void control_dir_getattr(fuse_req_t request, fuse_ino_t ino)
{
    struct stat attr = attributes_of(adapter_of(request), ino);

    fuse_reply_attr(request, &attr, 0);
}

void control_dir_setattr(fuse_req_t request, fuse_ino_t ino, int fields)
{
    /* The shell's > truncates. */
    if (ino == INO_CONTROL &&
        !(fields & (FUSE_SET_ATTR_MODE | FUSE_SET_ATTR_UID | FUSE_SET_ATTR_GID)))
        control_dir_getattr(request, ino);
    else
        reply_status(request, -EPERM);
}

void control_dir_list(struct adapter *adapter, uint64_t offset, fs_dir_visitor visit, void *context)
{
    for (; offset < COUNT_OF(ENTRIES); offset++) {
        struct stat attr = attributes_of(adapter, ENTRIES[offset].ino);

        if (!visit(context, ENTRIES[offset].name, &attr, offset + 1))
            break;
    }
}

static int render(struct adapter *adapter, fuse_ino_t ino, struct open_file *opened)
{
    json_t *report = report_take(adapter->pool, getpid(), adapter_last_error(adapter).text);
    FILE *out = report ? open_memstream(&opened->text, &opened->length) : NULL;
    int rc = -ENOMEM;

    if (out) {
        if (ino == INO_STATUS)
            report_print_text(out, report, false);
        else if (ino == INO_STATUS_JSON)
            report_print_json(out, report);
        else
            report_print_metrics(out, report);
        rc = ferror(out) | fclose(out) ? -ENOMEM : 0;
    }
    json_decref(report);
    return rc;
}

int control_dir_open(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *info)
{
    struct adapter *adapter = adapter_of(request);
    uid_t caller = fuse_req_ctx(request)->uid;

    /* Modes alone would let root read the control file and write the others. */
    if ((info->flags & O_ACCMODE) != (ino == INO_CONTROL ? O_WRONLY : O_RDONLY))
        return -EACCES;
    if (ino == INO_CONTROL && caller != 0 && caller != getuid())
        return -EACCES;

    struct open_file *opened = open_file_new(adapter, info);
    info->direct_io = true;
    int rc = ino == INO_CONTROL ? 0 : render(adapter, ino, opened);
    if (rc < 0)
        open_file_put(adapter, opened);
    return rc;
}

static int write_back(void *adapter)
{
    return adapter_write_back(adapter);
}

/* Runs the command now, not at close, where nobody would see it fail. */
ssize_t control_dir_write(struct adapter *adapter, struct open_file *opened, const char *data,
                          size_t size)
{
    bool ends_line = size > 0 && data[size - 1] == '\n';
    const struct control_mount mount = {adapter->mountpoint, write_back, adapter};
    struct reason why = {""};

    /* The tail of an overlong line must not be taken for a command. */
    if (opened->mid_line) {
        opened->mid_line = !ends_line;
        return -E2BIG;
    }
    int rc = control_run(adapter->pool, &mount, data, size, &why);
    opened->mid_line = rc == -E2BIG && !ends_line;
    adapter_set_last_error(adapter, rc < 0 ? why.text : "");
    return rc < 0 ? rc : (ssize_t)size;
}
