/*
 * Modelled hard disks, for loop devices to sit on.
 *
 *     spindle DISK_MIB STOCK_MIB MOUNTPOINT...
 *
 * Each mount has two files. `disk` is the medium. `control` reads as the seconds that the disk has
 * been busy and its count of seeks, and takes a line: `on` or `off` for the model, or `erase`.
 * STOCK_MIB of memory is made ready for all the disks together. The program goes into the
 * background, and ends when the last disk is unmounted.
 */
#define FUSE_USE_VERSION 34

#include "drive.h"
#include "medium.h"

#include <err.h>
#include <fuse_lowlevel.h>
#include <pthread.h>
#include <stdio.h>

#define MAX_SPINDLES 64
/* So a request lies in two pages at most. */
#define MAX_REQUEST_BYTES MEDIUM_PAGE_BYTES
#define MAX_REQUESTS 256
#define FOR_EVER 1e6

enum {
    DISK_INODE = FUSE_ROOT_ID + 1,
    CONTROL_INODE
};

/* Each has one thread for its requests, so that they reach the drive in the order they were sent.
 */
struct spindle {
    uint64_t size;
    struct medium *medium;
    struct drive *drive;
    struct fuse_session *session;
    pthread_t thread;
};

static void answer_read(struct spindle *spindle, const struct command *read)
{
    struct iovec parts[2];
    int count = 0;

    for (size_t done = 0; done < read->length; done += parts[count++].iov_len)
        parts[count] = medium_look(spindle->medium, read->offset + done, read->length - done);
    fuse_reply_iov(read->request, parts, count);
}

static void answer(void *spindle, const struct command *command)
{
    if (command->kind == COMMAND_READ)
        answer_read(spindle, command);
    else if (command->kind == COMMAND_WRITE)
        fuse_reply_write(command->request, command->length);
    else
        fuse_reply_err(command->request, 0);
}

static bool is_on_disk(const struct spindle *spindle, off_t offset, size_t length)
{
    return length > 0 && length <= MAX_REQUEST_BYTES && (uint64_t)offset + length <= spindle->size;
}

static struct stat attributes(fuse_req_t request, fuse_ino_t inode)
{
    const struct spindle *spindle = fuse_req_userdata(request);

    return (struct stat){
        .st_ino = inode,
        .st_nlink = 1,
        .st_mode = inode == FUSE_ROOT_ID ? S_IFDIR | 0700 : S_IFREG | 0600,
        .st_size = inode == DISK_INODE ? (off_t)spindle->size : 0,
    };
}

static void on_init(void *spindle, struct fuse_conn_info *connection)
{
    (void)spindle;
    connection->max_write = MAX_REQUEST_BYTES;
    connection->max_background = connection->congestion_threshold = MAX_REQUESTS;
}

static void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    fuse_ino_t inode = strcmp(name, "disk") == 0      ? DISK_INODE
                       : strcmp(name, "control") == 0 ? CONTROL_INODE
                                                      : 0;

    (void)parent;
    fuse_reply_entry(request, &(struct fuse_entry_param){inode, 0, attributes(request, inode),
                                                         FOR_EVER, FOR_EVER});
}

static void on_getattr(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
    struct stat found = attributes(request, inode);

    (void)file;
    fuse_reply_attr(request, &found, FOR_EVER);
}

static void on_open(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
    file->direct_io = inode == CONTROL_INODE;
    fuse_reply_open(request, file);
}

static void report_work(struct spindle *spindle, fuse_req_t request, size_t length, off_t offset)
{
    struct drive_work work = drive_work(spindle->drive);
    char line[64];

    snprintf(line, sizeof(line), "%.6f %" PRIu64 "\n", work.busy_seconds, work.seeks);
    fuse_reply_buf(request, line, offset == 0 ? MIN(length, strlen(line)) : 0);
}

static void on_read(fuse_req_t request, fuse_ino_t inode, size_t length, off_t offset,
                    struct fuse_file_info *file)
{
    struct spindle *spindle = fuse_req_userdata(request);

    (void)file;
    if (inode == CONTROL_INODE)
        report_work(spindle, request, length, offset);
    else if (is_on_disk(spindle, offset, length))
        drive_submit(spindle->drive, (struct command){COMMAND_READ, offset, length, request});
    else
        fuse_reply_err(request, EINVAL);
}

/* Returns whether it knew the line. */
static bool obey(struct spindle *spindle, const char *bytes, size_t length)
{
    char line[16] = "";

    memcpy(line, bytes, MIN(length, sizeof(line) - 1));
    if (strcmp(line, "on\n") == 0)
        drive_switch(spindle->drive, true);
    else if (strcmp(line, "off\n") == 0)
        drive_switch(spindle->drive, false);
    else if (strcmp(line, "erase\n") == 0)
        medium_erase(spindle->medium);
    else
        return false;
    return true;
}

static void on_write(fuse_req_t request, fuse_ino_t inode, const char *bytes, size_t length,
                     off_t offset, struct fuse_file_info *file)
{
    struct spindle *spindle = fuse_req_userdata(request);

    (void)file;
    if (inode == CONTROL_INODE && obey(spindle, bytes, length)) {
        fuse_reply_write(request, length);
    } else if (inode == DISK_INODE && is_on_disk(spindle, offset, length)) {
        medium_write(spindle->medium, offset, bytes, length);
        drive_submit(spindle->drive, (struct command){COMMAND_WRITE, offset, length, request});
    } else {
        fuse_reply_err(request, EINVAL);
    }
}

static void on_fsync(fuse_req_t request, fuse_ino_t inode, int data_only,
                     struct fuse_file_info *file)
{
    struct spindle *spindle = fuse_req_userdata(request);

    (void)inode, (void)data_only, (void)file;
    drive_submit(spindle->drive, (struct command){.kind = COMMAND_FLUSH, .request = request});
}

static void mount_spindle(struct spindle *spindle, char *program, const char *mountpoint)
{
    static const struct fuse_lowlevel_ops operations = {
        .init = on_init,
        .lookup = on_lookup,
        .getattr = on_getattr,
        .open = on_open,
        .read = on_read,
        .write = on_write,
        .fsync = on_fsync,
    };
    struct fuse_args arguments = FUSE_ARGS_INIT(1, &program);

    spindle->session = fuse_session_new(&arguments, &operations, sizeof(operations), spindle);
    fuse_opt_free_args(&arguments);
    if (!spindle->session || fuse_session_mount(spindle->session, mountpoint) != 0)
        errx(1, "cannot mount %s", mountpoint);
}

static void *serve(void *argument)
{
    struct spindle *spindle = argument;

    spindle->medium = medium_new(spindle->size);
    spindle->drive = drive_new(spindle->size, answer, spindle);
    fuse_session_loop(spindle->session);
    return NULL;
}

static uint64_t parse_mib(const char *text)
{
    char *end;
    uint64_t mib = strtoull(text, &end, 10);

    if (*end || mib == 0 || mib > UINT32_MAX)
        errx(2, "%s is not a number of MiB", text);
    return mib * MIB;
}

int main(int argc, char **argv)
{
    static struct spindle spindles[MAX_SPINDLES];
    int count = argc - 3;

    if (count < 1 || count > MAX_SPINDLES)
        errx(2, "usage: spindle DISK_MIB STOCK_MIB MOUNTPOINT... (at most %d)", MAX_SPINDLES);
    uint64_t size = parse_mib(argv[1]), stock = parse_mib(argv[2]);
    for (int i = 0; i < count; i++) {
        spindles[i].size = size;
        mount_spindle(&spindles[i], argv[0], argv[3 + i]);
    }
    if (fuse_daemonize(0) != 0)
        return 1;
    /* After the fork, which would make each page fault once more. The first request waits. */
    medium_stock_up(stock);
    for (int i = 0; i < count; i++) {
        if (pthread_create(&spindles[i].thread, NULL, serve, &spindles[i]) != 0)
            errx(1, "no thread for a disk");
    }
    for (int i = 0; i < count; i++)
        pthread_join(spindles[i].thread, NULL);
    return 0;
}
