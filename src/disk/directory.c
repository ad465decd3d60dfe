#include "disk/directory.h"

#include "disk/strays.h"
#include "util/checksum.h"

#include <limits.h>
#include <stdio.h>

#define LABEL_DRAFT "label.new"

static const char *const OWN_FILES[] = {
    "label",    "label.copy", LABEL_DRAFT,  MIRROR_DATABASE, MIRROR_NEW_DATABASE,
    MIRROR_MAP, MIRROR_LOG,   BALLAST_NAME, SCRATCH_NAME,    LOCK_NAME};

uint64_t stamp_of(const struct stat *status, uint64_t seed)
{
    int64_t facts[] = {status->st_size, status->st_ctim.tv_sec, status->st_ctim.tv_nsec};

    return checksum(facts, sizeof(facts), seed);
}

/* Cuts off the last component, leaving at least "/". */
static void go_up(char *path)
{
    char *slash = strrchr(path, '/');

    if (slash)
        slash[slash == path] = '\0';
}

int path_resolve(const char *path, char resolved[DISK_PATH_MAX])
{
    char rest[PATH_MAX];
    char sofar[PATH_MAX + NAME_MAX + 2];
    char real[PATH_MAX];
    char *position;

    if (!*path)
        return -ENOENT;
    if (snprintf(rest, sizeof(rest), "%s", path) >= (int)sizeof(rest))
        return -ENAMETOOLONG;
    if (!realpath(*path == '/' ? "/" : ".", sofar))
        return -errno;
    for (char *name = strtok_r(rest, "/", &position); name; name = strtok_r(NULL, "/", &position)) {
        size_t length = strlen(sofar);

        if (length >= DISK_PATH_MAX || strlen(name) > NAME_MAX)
            return -ENAMETOOLONG;
        if (strcmp(name, "..") == 0)
            go_up(sofar);
        else if (strcmp(name, ".") != 0)
            snprintf(sofar + length, sizeof(sofar) - length, "%s%s", length > 1 ? "/" : "", name);
        if (realpath(sofar, real))
            snprintf(sofar, sizeof(sofar), "%s", real);
    }
    return snprintf(resolved, DISK_PATH_MAX, "%s", sofar) < DISK_PATH_MAX ? 0 : -ENAMETOOLONG;
}

bool path_within(const char *inner, const char *outer)
{
    size_t length = strlen(outer);

    return strncmp(inner, outer, length) == 0 &&
           (inner[length] == '\0' || inner[length] == '/' || length == 1);
}

/* Survey */

static int read_label(struct disk_op *op, int dir, const char *name, struct label **label)
{
    struct stat status;
    int fd = sys_open(dir, name, O_RDONLY | O_NONBLOCK);

    if (fd < 0)
        return fd;
    int rc = sys_stat(fd, "", &status);
    if (rc == 0) {
        size_t length = MIN((uint64_t)status.st_size, LABEL_MAX_BYTES);
        uint8_t *bytes = must_alloc(length);

        rc = op_read(op, fd, bytes, length, 0);
        if (rc == 0)
            rc = label_decode(bytes, length, label);
        free(bytes);
    }
    sys_close(fd);
    return rc;
}

static bool is_newer(const struct label *a, const struct label *b)
{
    return label_version(a) > label_version(b) ||
           (label_version(a) == label_version(b) && a->generation > b->generation);
}

/* Fails only if there is a label that could not even be read, and no sound one. */
static int read_labels(struct survey *survey)
{
    int error = 0;

    for (size_t i = 0; i < LABEL_COPIES; i++) {
        struct label *label = NULL;
        int rc = read_label(&survey->op, survey->root->fd, LABEL_NAMES[i], &label);

        survey->label_files += rc != -ENOENT;
        survey->sound_labels += rc == 0;
        survey->newer_format |= rc == -EPROTONOSUPPORT;
        if (rc < 0 && rc != -ENOENT && rc != -EBADMSG && rc != -EPROTONOSUPPORT && rc != -EISDIR)
            error = rc;
        if (rc == 0 && (!survey->label || is_newer(label, survey->label))) {
            free(survey->label);
            survey->label = label;
        } else {
            free(label);
        }
    }
    return survey->label ? 0 : error;
}

/* NFS and FUSE keep a file that is removed while open under a name of their own. */
static bool is_the_filesystems_own(const char *name)
{
    return strcmp(name, "lost+found") == 0 || strncmp(name, ".nfs", strlen(".nfs")) == 0 ||
           strncmp(name, ".fuse_hidden", strlen(".fuse_hidden")) == 0;
}

static int note_name(void *context, const char *name)
{
    struct survey *survey = context;
    bool own = strcmp(name, chunk_folder(survey->op.disk->pool_seed).name) == 0;

    if (is_the_filesystems_own(name))
        return 0;
    survey->has_chunk_folder |= own;
    own |= strcmp(name, stray_folder(survey->op.disk->pool_seed).name) == 0;
    for (size_t i = 0; i < COUNT_OF(OWN_FILES); i++)
        own |= strcmp(name, OWN_FILES[i]) == 0;
    survey->has_stranger |= !own;
    survey->empty = false;
    return 0;
}

static int identify(struct survey *survey, int fd)
{
    int rc = sys_stat(fd, "", &survey->identity);

    return rc < 0 ? rc : sys_identify(fd, &survey->filesystem);
}

static int identify_ancestor(struct survey *survey)
{
    char path[DISK_PATH_MAX];
    int fd = -ENOENT;

    memcpy(path, survey->path, sizeof(path));
    while (fd == -ENOENT && path[1] != '\0') {
        go_up(path);
        fd = sys_open(AT_FDCWD, path, O_RDONLY | O_DIRECTORY);
    }
    if (fd == -EACCES)
        fd = sys_open(AT_FDCWD, path, O_PATH | O_DIRECTORY);
    if (fd < 0)
        return fd;
    int rc = identify(survey, fd);
    sys_close(fd);
    return rc;
}

/*
 * A lock on a directory stays on this host, whereas one on a file reaches an NFS or SMB server. It
 * is a file of its own, since an SMB lock bars writes. Returns false only if another holds it.
 */
static bool lock_file(struct handle *root, int create)
{
    bool reading = root->disk->options.read_only;
    int fd = sys_open(root->fd, LOCK_NAME, (reading ? O_RDONLY : O_RDWR) | O_NONBLOCK | create);

    if (fd < 0)
        return true;
    bool locked = sys_lock(fd, reading ? SYS_LOCK_SHARED : SYS_LOCK_EXCLUSIVE) == 0;
    if (locked)
        root->lock_fd = fd;
    else
        sys_close(fd);
    return locked;
}

/* What a glance looks at. A name that cannot be pinned is only looked up more often. */
static void pin_names(struct handle *root)
{
    struct folder_name chunks = chunk_folder(root->disk->pool_seed);

    for (size_t i = 0; i <= LABEL_COPIES; i++) {
        int fd = sys_open(root->fd, i < LABEL_COPIES ? LABEL_NAMES[i] : chunks.name, O_PATH);

        if (fd >= 0)
            root->pins.fds[root->pins.count++] = fd;
    }
}

static int run_survey(struct disk_op *op)
{
    struct survey *survey = (struct survey *)op;
    int fd = sys_open(AT_FDCWD, survey->path, O_RDONLY | O_DIRECTORY);

    survey->empty = true;
    if (fd < 0)
        return fd == -ENOENT ? identify_ancestor(survey) : fd;
    survey->root = op_wrap_fd(op, fd);
    survey->locked =
        survey->lock && sys_lock(fd, SYS_LOCK_EXCLUSIVE) == 0 && lock_file(survey->root, 0);
    int rc = identify(survey, fd);
    if (rc == 0)
        rc = sys_list(fd, ".", note_name, survey);
    if (rc == 0)
        rc = read_labels(survey);
    /* A network filesystem may open, from its cache, a directory that is gone from the server. */
    if ((rc == -ENOENT || rc == -ESTALE) && survey->empty) {
        handle_drop(survey->root);
        survey->root = NULL;
        survey->locked = false;
        return identify_ancestor(survey);
    }
    if (rc == 0 && survey->locked && survey->filesystem.spindle)
        pin_names(survey->root);
    return rc < 0 ? rc : sys_space(fd, &survey->space);
}

static void release_survey(struct disk_op *op)
{
    struct survey *survey = (struct survey *)op;

    handle_drop(survey->root);
    free(survey->label);
}

struct survey *survey_start(struct disk *disk, bool lock)
{
    struct survey *survey = op_new(sizeof(*survey), OP_PROBE, run_survey, release_survey);

    snprintf(survey->path, sizeof(survey->path), "%s", disk->path);
    survey->lock = lock;
    survey->op.may_be_cached = true;
    op_submit(&survey->op, disk);
    return survey;
}

void survey_bring_online(struct survey *survey)
{
    struct disk *disk = survey->op.disk;

    disk->filesystem = survey->filesystem.identity;
    disk->device = survey->filesystem.device;
    disk->is_remote = survey->filesystem.is_remote;
    disk->spindle = survey->filesystem.spindle;
    if (survey->label)
        disk->generation = MAX(disk->generation, survey->label->generation);
    disk->arrival_version = survey->label ? label_version(survey->label) : 0;
    room_arrive(&disk->room, survey->space, survey->filesystem.reports_late);
    disk_set_online(disk, handle_hold(survey->root));
}

/* Glance */

/* An open descriptor outlives `rm -rf` and `umount -l`, so this goes by path. */
static int look(struct disk_op *op, const char *path, unsigned *label_files, uint64_t *stamp)
{
    struct stat held;
    struct stat found;
    int rc = sys_stat(op->root->fd, "", &held);

    if (rc == 0)
        rc = sys_stat(AT_FDCWD, path, &found);
    if (rc == 0 && (held.st_dev != found.st_dev || held.st_ino != found.st_ino))
        rc = -ENOENT;
    if (rc == 0)
        rc = sys_stat(op->root->fd, chunk_folder(op->disk->pool_seed).name, &found);
    for (size_t i = 0; i < LABEL_COPIES && rc == 0; i++) {
        rc = sys_stat(op->root->fd, LABEL_NAMES[i], &found);
        if (rc == 0) {
            *stamp = stamp_of(&found, *stamp);
            ++*label_files;
        } else if (rc == -ENOENT) {
            rc = 0;
        }
    }
    return rc == -ENOENT || rc == -ENOTDIR || (rc == 0 && *label_files == 0) ? -ENODEV : rc;
}

int directory_check(struct disk_op *op, const char *path)
{
    unsigned label_files = 0;
    uint64_t stamp = 0;

    return look(op, path, &label_files, &stamp);
}

int directory_check_ours(struct disk_op *op)
{
    struct label *found = NULL;

    /* A label that cannot be read is the monitor's to judge. */
    if (read_label(op, op->root->fd, LABEL_NAMES[0], &found) < 0)
        return 0;
    bool taken = found && found->generation > op->disk->generation;
    free(found);
    return taken ? -ETAKEN : 0;
}

/* ext4 that has shut itself down still answers stat from memory, but refuses to open a file. */
static int check_alive(struct disk_op *op)
{
    int fd = sys_open(op->root->fd, LABEL_NAMES[0], O_RDONLY);

    if (fd >= 0)
        sys_close(fd);
    return fd == -EIO ? fd : 0;
}

static int run_glance(struct disk_op *op)
{
    struct glance *glance = (struct glance *)op;
    int rc = look(op, glance->path, &glance->label_files, &glance->stamp);

    return rc < 0 ? rc : check_alive(op);
}

struct glance *glance_start(struct disk *disk, enum measuring how)
{
    /* A disk that cannot answer this much is as bad as one that cannot write. */
    struct glance *glance = op_new(sizeof(*glance), OP_WRITE, run_glance, NULL);

    snprintf(glance->path, sizeof(glance->path), "%s", disk->path);
    glance->op.measuring = how;
    op_submit(&glance->op, disk);
    return glance;
}

/* Changes */

struct change {
    struct disk_op op;
    char path[DISK_PATH_MAX];
    struct buffer *label;
    size_t label_length;
    uint32_t generation;
    uint64_t ticket;
    bool is_foreign;
    uint32_t shared_generation;
};

static void release_change(struct disk_op *op)
{
    buffer_drop(((struct change *)op)->label);
}

/* `survey` is of an offline disk, or NULL. */
static struct disk_op *change_start(struct disk *disk, const struct survey *survey,
                                    enum op_kind kind, int (*run)(struct disk_op *),
                                    const struct label *label)
{
    struct change *change = op_new(sizeof(*change), kind, run, release_change);

    snprintf(change->path, sizeof(change->path), "%s", disk->path);
    if (label) {
        change->label = label_encode(label, disk->id, &change->label_length);
        change->generation = label->generation;
        change->ticket = ++disk->label_ticket;
    }
    if (survey)
        change->op.root = handle_hold(survey->root);
    if (survey && survey->label && label && label_is_forgotten(label, survey->label))
        disk->is_unproved = true;
    if (survey && survey->label && label && label->lineage_length > 1 &&
        label_is_foreign(label, survey->label)) {
        change->is_foreign = true;
        change->shared_generation = label_common_generation(label, survey->label);
    }
    op_submit(&change->op, disk);
    return &change->op;
}

static int write_file(struct change *change, int fd)
{
    int rc = op_write(&change->op, fd, change->label->data, change->label_length, 0);

    return rc < 0 ? rc : sys_sync(fd);
}

static int write_new_copy(struct change *change, const char *name, const char *first_name)
{
    int dir = change->op.root->fd;
    int fd = sys_open(dir, first_name, O_WRONLY | O_CREAT | O_TRUNC);

    if (fd < 0)
        return fd;
    (void)sys_overwrite_in_place(fd);
    int rc = write_file(change, fd);
    sys_close(fd);
    if (rc == 0 && first_name != name)
        rc = sys_rename(dir, first_name, name);
    return rc < 0 ? rc : sys_sync_dir(dir, ".");
}

static int write_copy(struct change *change, const char *name)
{
    int fd = sys_open(change->op.root->fd, name, O_WRONLY);

    if (fd < 0)
        return fd == -ENOENT ? write_new_copy(change, name, name) : fd;
    /*
     * One that needs room to be overwritten would bar a full disk. Only a new file can be spared
     * that.
     */
    int rc = sys_overwrite_in_place(fd) ? write_file(change, fd)
                                        : write_new_copy(change, name, LABEL_DRAFT);
    sys_close(fd);
    return rc;
}

static int write_copies(struct change *change)
{
    struct disk *disk = change->op.disk;
    int rc = 0;

    GUARD(&disk->label_lock);
    if (change->ticket < disk->label_written)
        return 0;
    /* A pool of an earlier release has no lock file until now. */
    if (change->op.root->lock_fd < 0 && !lock_file(change->op.root, O_CREAT))
        return -ETAKEN;
    disk->generation = MAX(disk->generation, change->generation);
    for (size_t i = 0; i < LABEL_COPIES && rc == 0; i++)
        rc = write_copy(change, LABEL_NAMES[i]);
    if (rc == 0)
        disk->label_written = change->ticket;
    return rc;
}

static int run_label_write(struct disk_op *op)
{
    struct change *change = (struct change *)op;
    int rc = directory_check(op, change->path);

    if (rc == 0 && op->disk->is_remote)
        rc = directory_check_ours(op);
    return rc < 0 ? rc : write_copies(change);
}

struct disk_op *label_write_start(struct disk *disk, const struct label *label)
{
    return change_start(disk, NULL, OP_WRITE, run_label_write, label);
}

static int make_with_parents(const char *path)
{
    char parent[DISK_PATH_MAX];
    int rc = sys_mkdir(AT_FDCWD, path);

    snprintf(parent, sizeof(parent), "%s", path);
    go_up(parent);
    if (rc == -ENOENT && path[1] != '\0') {
        rc = make_with_parents(parent);
        if (rc == 0)
            rc = sys_mkdir(AT_FDCWD, path);
    }
    if (rc < 0 && rc != -EEXIST)
        return rc;
    /* One that exists may be from an attempt that failed, or was killed, before its sync. */
    int synced = sys_sync_dir(AT_FDCWD, parent);
    return rc == -EEXIST && (synced == -EACCES || synced == -EROFS) ? 0 : synced;
}

static int run_make(struct disk_op *op)
{
    return make_with_parents(((struct change *)op)->path);
}

int directory_make(struct disk *disk)
{
    return op_finish(change_start(disk, NULL, OP_PROBE, run_make, NULL));
}

static int run_adopt(struct disk_op *op)
{
    struct change *change = (struct change *)op;
    int rc = sys_mkdir(op->root->fd, chunk_folder(op->disk->pool_seed).name);

    if (rc == 0 || rc == -EEXIST)
        rc = sys_sync_dir(op->root->fd, ".");
    if (rc == 0 && change->is_foreign)
        rc = strays_put_foreign(op, change->shared_generation);
    return rc < 0 ? rc : write_copies(change);
}

struct disk_op *directory_adopt_start(struct survey *survey, const struct label *label)
{
    return change_start(survey->op.disk, survey, OP_PROBE, run_adopt, label);
}

static int run_wipe(struct disk_op *op)
{
    int rc = op->root ? 0 : -ENODEV;

    for (size_t i = 0; i < COUNT_OF(OWN_FILES) && rc == 0; i++)
        rc = remove_tree(op, OWN_FILES[i]);
    if (rc == 0)
        rc = remove_tree(op, chunk_folder(op->disk->pool_seed).name);
    if (rc == 0)
        rc = remove_tree(op, stray_folder(op->disk->pool_seed).name);
    return rc < 0 ? rc : sys_sync_dir(op->root->fd, ".");
}

int directory_wipe(struct disk *disk)
{
    return op_finish(change_start(disk, NULL, OP_PROBE, run_wipe, NULL));
}
