#include "cli/command.h"
#include "cli/disk_wait.h"
#include "cli/remount.h"
#include "control/paths.h"
#include "fuse/session.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

/* What the daemon tells the command that started it. It fits one atomic write to a pipe. */
struct outcome {
    int rc;
    struct reason why;
};

/* Where the daemon keeps its end of that pipe. */
#define OUTCOME_FD (STDERR_FILENO + 1)

static int show(const struct outcome *outcome)
{
    if (outcome->why.text[0])
        complain("%s", outcome->why.text);
    return outcome->rc < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

/* Until now fusermount3 had a stderr to explain itself on. */
static void leave_terminal(void)
{
    int null = open("/dev/null", O_RDWR);

    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        if (null < 0 || dup2(null, fd) < 0)
            log_line(LOG_WARNING, "cannot let go of descriptor %d: %s", fd, strerror(errno));
    }
    if (null > STDERR_FILENO)
        close(null);
}

static int start_session(char **operands, const struct mount_options *options,
                         struct session **session, struct reason *why)
{
    char mountpoint[PATH_MAX];
    int rc = path_locate(operands[1], mountpoint, why);

    if (rc < 0)
        return rc;
    rc = session_start(operands[0], operands[1], options, session, why);
    if (rc < 0)
        return rc;
    rc = remount_new(mountpoint, options, why);
    /* A signal is how a session is told to end. */
    if (rc < 0 && raise(SIGTERM) == 0)
        (void)session_serve(*session);
    return rc;
}

static int run_daemon(char **operands, const struct mount_options *options, int pipe_fd)
{
    struct outcome outcome = {0};
    struct session *session = NULL;

    if (setsid() < 0 || dup2(pipe_fd, OUTCOME_FD) < 0 || fcntl(OUTCOME_FD, F_SETFD, FD_CLOEXEC) < 0)
        return EXIT_FAILURE;
    /* Whoever waits for one of the caller's pipes to close must not wait for us. */
    closefrom(OUTCOME_FD + 1);
    signal(SIGPIPE, SIG_IGN);
    if (!await_disks(operands[0], options, OUTCOME_FD))
        return EXIT_FAILURE;
    log_to_syslog();
    outcome.rc = start_session(operands, options, &session, &outcome.why);
    if (outcome.rc < 0)
        log_line(LOG_ERR, "%s", outcome.why.text);
    leave_terminal();
    if (write(OUTCOME_FD, &outcome, sizeof(outcome)) < 0)
        log_line(LOG_WARNING, "the mount command has gone: %s", strerror(errno));
    close(OUTCOME_FD);
    return outcome.rc == 0 && session_serve(session) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}

/* Forks before the pool is opened, since neither threads nor a database survive a fork. */
static int start_daemon(char **operands, const struct mount_options *options)
{
    struct outcome outcome;
    int ends[2];
    pid_t daemon = pipe2(ends, O_CLOEXEC) < 0 ? -1 : fork();

    if (daemon < 0) {
        complain("cannot start the daemon: %s", strerror(errno));
        return EXIT_FAILURE;
    }
    if (daemon == 0)
        return run_daemon(operands, options, ends[1]);
    close(ends[1]);
    if (TEMP_FAILURE_RETRY(read(ends[0], &outcome, sizeof(outcome))) != sizeof(outcome))
        outcome.rc = fail(&outcome.why, -EIO, "the daemon died while starting; try -f to see why");
    close(ends[0]);
    if (outcome.rc < 0)
        waitpid(daemon, NULL, 0);
    return show(&outcome);
}

static int run_in_foreground(char **operands, const struct mount_options *options)
{
    struct outcome outcome = {0};
    struct session *session = NULL;

    await_disks(operands[0], options, -1);
    outcome.rc = start_session(operands, options, &session, &outcome.why);
    if (show(&outcome) != EXIT_SUCCESS)
        return EXIT_FAILURE;
    return session_serve(session) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}

static int run_remount(const char *mountpoint, const struct mount_options *options)
{
    struct outcome outcome = {0};

    outcome.rc = remount(mountpoint, options, &outcome.why);
    return show(&outcome);
}

/* systemd makes a mount require the mounts under its source, if that is an absolute path. */
static void warn_of_bare_source(const char *dirs)
{
    if (dirs[0] == '/')
        log_line(LOG_WARNING,
                 "in fstab, put a colon before the first directory (:%s), or systemd will not keep "
                 "the pool mounted without that disk",
                 dirs);
}

static int run_mount(const struct command *command, int argc, char **argv)
{
    static const struct option long_options[] = {{"foreground", no_argument, NULL, 'f'}, {0}};
    struct mount_options options = {.pool = POOL_OPTIONS_DEFAULT};
    bool foreground = false;
    struct reason why;

    for (int option; (option = next_option(command, argc, argv, ":fo:", long_options)) != -1;) {
        if (option == 'f')
            foreground = true;
        else if (mount_options_parse(optarg, &options, &why) < 0)
            usage_error(command, "%s", why.text);
    }
    char **operands = take_operands(command, argc, argv, 2, 2);
    if (options.remount)
        return run_remount(operands[1], &options);
    /* mount(8) runs the program without the name of this command. */
    if (strcmp(argv[0], command->name) != 0)
        warn_of_bare_source(operands[0]);
    return foreground ? run_in_foreground(operands, &options) : start_daemon(operands, &options);
}

const struct command COMMAND_MOUNT = {
    .name = "mount",
    .run = run_mount,
    .arguments = "[-f] [-o OPTIONS] DIRS MOUNTPOINT",
    .summary = "Mount a pool",
    .help = "Any one backing directory that is present is enough to find the rest. Name\n"
            "several, joined by ':', and the pool mounts even when the first is gone.\n"
            "\n"
            "Options:\n"
            "  -f, --foreground  stay in the foreground, and log to stderr instead of syslog\n"
            "  -o OPTIONS        these, and those of FUSE and mount(8), joined by commas:\n"
            "    rebuild_delay=SECONDS|never  wait this long for a lost disk to return (10)\n"
            "    rebuild_rate=SIZE            rebuild at most this much a second (no limit)\n"
            "    commit=SECONDS               make changes durable this often (5)\n"
            "    disk_timeout=SECONDS         fail a disk that takes longer than this (30)\n"
            "    disk_wait=SECONDS            wait this long for all disks before mounting (0)\n"
            "    cache_size=SIZE              memory for data that was read ahead (96M)\n"
            "    on_event=PROGRAM             run this when a disk is lost, a job ends, ...\n"
            "    ro                           write nothing to the backing directories\n"
            "    salvage                      ro, even with too many disks missing\n"
            "    blkdev                       as root: make umount wait for the last commit\n"
            "    remount                      change ro, rw and other flags of a mounted pool\n"
            "\n"
            "Examples:\n"
            "  mendfs mount /srv/d0:/srv/d1:/srv/d2 /mnt/pool\n"
            "  mendfs mount -o allow_other,rebuild_delay=600 /srv/d0 /mnt/pool\n"
            "In /etc/fstab, where systemd needs the first colon:\n"
            "  :/srv/d0:/srv/d1:/srv/d2  /mnt/pool  fuse.mendfs  nofail,disk_wait=60  0 0\n",
};
