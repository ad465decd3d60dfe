#include "cli/command.h"
#include "cli/target.h"
#include "control/exit_status.h"
#include "util/memory.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/mount.h>
#include <sys/wait.h>
#include <unistd.h>

#define POLL_MS 5
/* A monitor that reads the status keeps the mount busy for a moment. */
#define BUSY_RETRIES 10
#define BUSY_PAUSE_MS 50
/* A daemon that still serves this long after the unmount has a mount in another namespace. */
#define SERVING_LIMIT_MS 3000
/* One that cannot be asked may be making its last commit. */
#define UNKNOWN_LIMIT_MS 60000
/* As umount(8) exits when it fails. */
#define EXIT_UMOUNT_FAILED 32

/* Ordinary users need the setuid helper. What it prints becomes the reason. */
static int run_fusermount(const char *mountpoint, bool lazy, struct reason *why)
{
    char *const arguments[] = {"fusermount3", lazy ? "-uz" : "-u", "--", (char *)mountpoint, NULL};
    posix_spawn_file_actions_t files;
    char said[512] = "";
    int status = -1;
    int ends[2];
    pid_t pid = 0;

    if (pipe2(ends, O_CLOEXEC) < 0)
        return fail(why, -EIO, "cannot run fusermount3: %s", strerror(errno));
    int error = posix_spawn_file_actions_init(&files);
    if (!error) {
        error = posix_spawn_file_actions_adddup2(&files, ends[1], STDERR_FILENO);
        if (!error)
            error = posix_spawnp(&pid, arguments[0], &files, NULL, arguments, environ);
        posix_spawn_file_actions_destroy(&files);
    }
    close(ends[1]);
    if (!error && (waitpid(pid, &status, 0) < 0 || read(ends[0], said, sizeof(said) - 1) < 0))
        error = errno;
    close(ends[0]);
    if (error)
        return fail(why, -error, "cannot run fusermount3: %s; install fuse3", strerror(error));
    if (status == 0)
        return 0;
    return fail(why, strstr(said, strerror(EBUSY)) ? -EBUSY : -EPERM, "%.*s",
                (int)strcspn(said, "\n"), said);
}

static int detach_once(const char *mountpoint, int flags, struct reason *why)
{
    if (umount2(mountpoint, UMOUNT_NOFOLLOW | flags) == 0)
        return 0;

    int rc = -errno;
    if (rc == -EPERM)
        return run_fusermount(mountpoint, flags & MNT_DETACH, why);
    return fail(why, rc, "cannot unmount %s: %s", mountpoint, strerror(-rc));
}

/* The outcome of the commit that comes before the unmount. */
struct commit {
    int rc;
    struct reason why;
};

/* Each try commits anew: whoever kept the mount busy may have written, and the daemon may stay. */
static int commit_and_detach(const char *mountpoint, struct commit *commit, struct reason *why)
{
    for (int tries = 0; tries < BUSY_RETRIES; tries++) {
        if (commit->rc == 0)
            commit->rc = client_send(mountpoint, "sync\n", &commit->why);
        int rc = detach_once(mountpoint, 0, why);

        if (rc != -EBUSY)
            return rc;
        usleep(BUSY_PAUSE_MS * 1000);
    }
    return fail(why, -EBUSY, "%s is busy; 'fuser -vm' on it shows who uses it", mountpoint);
}

/* A zombie has exited too: in a container nobody may ever reap it. */
static bool has_exited(pid_t pid)
{
    char path[32];
    char line[256];

    snprintf(path, sizeof(path), "/proc/%d/stat", pid);
    FILE *file = fopen(path, "re");
    if (!file)
        return true;
    const char *after_name = fgets(line, sizeof(line), file) ? strrchr(line, ')') : NULL;
    fclose(file);
    return !after_name || strncmp(after_name, ") Z", 3) == 0 || strncmp(after_name, ") X", 3) == 0;
}

static bool is_held(int exit_status, uint64_t waited_ms)
{
    if (exit_status < 0)
        return waited_ms >= UNKNOWN_LIMIT_MS;
    return waited_ms >= SERVING_LIMIT_MS && exit_status_get(exit_status) == DAEMON_SERVING;
}

/* -EBUSY means that the daemon still serves. */
static int await_daemon(pid_t pid, int exit_status, struct reason *why)
{
    for (uint64_t waited_ms = 0; !has_exited(pid); waited_ms += POLL_MS) {
        if (is_held(exit_status, waited_ms))
            return fail(why, -EBUSY,
                        "committed and unmounted here, but another mount namespace, such as a "
                        "container's, holds the pool; daemon %d keeps the disks until it lets go",
                        pid);
        usleep(POLL_MS * 1000);
    }
    int rc = exit_status_get(exit_status);
    if (rc > 0)
        return fail(why, -EIO, "unmounted, but the daemon died before its last commit ended");
    if (rc < 0)
        return fail(why, rc, "unmounted, but the last commit failed (%s): recent changes are lost",
                    strerror(-rc));
    return 0;
}

/* After the unmount. -EBUSY means that all is committed, but the daemon still serves. */
static int see_daemon_off(const struct mount_entry *mount, pid_t pid, int exit_status,
                          const struct commit *commit, struct reason *why)
{
    struct mount_entry elsewhere;
    int rc = 0;

    if (mount_table_find_device(0, mount->device, &elsewhere))
        log_line(LOG_NOTICE, "the pool is still mounted elsewhere, so its daemon carries on");
    else
        rc = await_daemon(pid, exit_status, why);
    if ((rc == 0 || rc == -EBUSY) && commit->rc < 0 && commit->rc != -EROFS)
        return fail(why, commit->rc, "unmounted, but recent changes may be lost: %s",
                    commit->why.text);
    return rc;
}

static int find_daemon(const char *mountpoint, pid_t *pid, struct reason *why)
{
    json_t *report;
    int rc = client_read_status(mountpoint, &report, why);

    if (rc < 0)
        return rc;
    *pid = (pid_t)report_number(report, "pid");
    json_decref(report);
    return 0;
}

static int unmount(const struct mount_entry *mount, struct reason *why)
{
    struct commit commit = {0};
    pid_t pid = 0;
    int rc = find_daemon(mount->mountpoint, &pid, why);

    /* Files still open on a dead mount are of no use to anyone, so they do not hold it. */
    if (rc == -ENOTCONN)
        return detach_once(mount->mountpoint, MNT_DETACH, why);
    if (rc < 0)
        return rc;
    int exit_status = exit_status_open(pid);
    rc = commit_and_detach(mount->mountpoint, &commit, why);
    if (rc == 0)
        rc = see_daemon_off(mount, pid, exit_status, &commit, why);
    if (exit_status >= 0)
        close(exit_status);
    return rc;
}

/* The path may be a backing directory. Only the lock tells the mounted pool from a copy of it. */
static bool find_mount(const char *path, struct mount_entry *mount)
{
    struct target target;
    struct reason ignored;

    if (target_open(&target, path, TARGET_INSPECT, &ignored) < 0)
        return false;
    *mount = target.mount;
    bool mounted = !target.pool;
    target_close(&target, &ignored);
    return mounted;
}

static int run_unmount(const struct command *command, int argc, char **argv)
{
    struct mount_entry mount;
    struct reason why;

    next_option(command, argc, argv, ":", (const struct option[]){{0}});
    const char *path = take_operands(command, argc, argv, 1, 1)[0];
    if (!find_mount(path, &mount)) {
        complain("no pool is mounted on %s; 'findmnt -t fuse.mendfs,fuseblk.mendfs' lists those "
                 "that are",
                 path);
        return EXIT_FAILURE;
    }
    if (unmount(&mount, &why) == 0)
        return EXIT_SUCCESS;
    complain("%s", why.text);
    return EXIT_FAILURE;
}

const struct command COMMAND_UNMOUNT = {
    .name = "unmount",
    .run = run_unmount,
    .arguments = "MOUNTPOINT",
    .summary = "Commit and unmount a pool",
    .help = "Returns once all is durable and the daemon has exited, and fails if the last\n"
            "commit did. It also clears a mount whose daemon was killed. Plain umount loses\n"
            "nothing either, but waits only with " UMOUNT_HELPER " in /sbin, or -o blkdev.\n"
            "\n"
            "Example:\n"
            "  mendfs unmount /mnt/pool\n",
};

/* The helper of umount(8) */

/*
 * Runs umount(8) again without its helper, so that its messages and its bookkeeping stay its own.
 */
static int run_plain_umount(int argc, char **argv)
{
    char **arguments = must_alloc(((size_t)argc + 3) * sizeof(*arguments));
    int status = 0;
    pid_t pid;

    memcpy(arguments, (char *[]){"umount", "-i", "-c"}, 3 * sizeof(*arguments));
    memcpy(arguments + 3, argv + 1, ((size_t)argc - 1) * sizeof(*arguments));
    int error = posix_spawn(&pid, "/bin/umount", NULL, NULL, arguments, environ);
    if (!error && waitpid(pid, &status, 0) < 0)
        error = errno;
    free(arguments);
    if (error)
        complain("cannot run umount: %s", strerror(error));
    return !error && WIFEXITED(status) ? WEXITSTATUS(status) : EXIT_UMOUNT_FAILED;
}

/* A lazy or forced unmount is the way out of a hung daemon, and -N names another namespace. */
static bool may_wait(int argc, char **argv)
{
    for (int i = 2; i < argc; i++) {
        if (argv[i][0] == '-' && strpbrk(argv[i], "lfN"))
            return false;
    }
    return argc > 1;
}

int run_umount_helper(int argc, char **argv)
{
    struct mount_entry mount;
    struct commit commit;
    struct reason why;
    pid_t pid = 0;

    silence_pool();
    if (!may_wait(argc, argv) || !mount_table_find_resolved(argv[1], &mount) ||
        find_daemon(mount.mountpoint, &pid, &why) < 0)
        return run_plain_umount(argc, argv);
    int exit_status = exit_status_open(pid);
    commit.rc = client_send(mount.mountpoint, "sync\n", &commit.why);
    int status = run_plain_umount(argc, argv);
    int rc = status == 0 ? see_daemon_off(&mount, pid, exit_status, &commit, &why) : 0;
    if (exit_status >= 0)
        close(exit_status);
    if (rc < 0)
        complain("%s", why.text);
    return rc < 0 && rc != -EBUSY ? EXIT_UMOUNT_FAILED : status;
}
