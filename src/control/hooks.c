#include "control/hooks.h"

#include "util/memory.h"
#include "util/thread.h"

#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#define QUEUE_LENGTH 512
#define POLL_MS 10
#define PROGRAM_LIMIT_MS 60000
#define CLOSING_LIMIT_MS 5000
#define PREFIX "MENDFS_"

static const char *const EVENT_NAMES[] = {
    [EVENT_DISK_LOST] = "disk_lost", [EVENT_DISK_BACK] = "disk_back",
    [EVENT_JOB_DONE] = "job_done",   [EVENT_JOB_FAILED] = "job_failed",
    [EVENT_DAMAGE] = "damage",       [EVENT_DISK_SLOW] = "disk_slow",
};

struct event {
    enum event_kind kind;
    char *subject;
    char *message;
};

struct hooks {
    const char *program;
    const char *mountpoint;
    char pool_id[POOL_ID_TEXT];
    pthread_t thread;
    bool started;
    unsigned closing_ms; /* time spent waiting for programs since `closing`; the thread's own */
    atomic_bool closing;

    struct lock lock; /* for the rest */
    pthread_cond_t changed;
    struct event queue[QUEUE_LENGTH];
    size_t posted;
    size_t taken;
};

struct hooks *hooks_new(const char *program, const char *mountpoint)
{
    struct hooks *hooks = NEW(struct hooks);

    hooks->program = program;
    hooks->mountpoint = mountpoint;
    lock_init(&hooks->lock, RANK_LEAF);
    pthread_cond_init(&hooks->changed, NULL);
    return hooks;
}

static void event_free(struct event *event)
{
    free(event->subject);
    free(event->message);
}

void hooks_post(void *context, enum event_kind event, const char *subject, const char *message)
{
    struct hooks *hooks = context;

    GUARD(&hooks->lock);
    if (hooks->posted - hooks->taken == QUEUE_LENGTH) {
        log_line(LOG_WARNING, "on_event: too many events are waiting; dropped one");
        return;
    }
    hooks->queue[hooks->posted++ % QUEUE_LENGTH] =
        (struct event){event, must_strdup(subject), must_strdup(message)};
    pthread_cond_signal(&hooks->changed);
}

/* In a group of its own, so that it can be killed whole, and with none of our signal settings. */
static int spawn(const char *program, char *const environment[], pid_t *pid)
{
    char *const arguments[] = {(char *)program, NULL};
    posix_spawn_file_actions_t files;
    posix_spawnattr_t attributes;
    sigset_t signals;
    int error = posix_spawnattr_init(&attributes);

    if (error)
        return -error;
    sigemptyset(&signals);
    posix_spawnattr_setsigmask(&attributes, &signals);
    sigfillset(&signals);
    posix_spawnattr_setsigdefault(&attributes, &signals);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF |
                                              POSIX_SPAWN_SETPGROUP);
    error = posix_spawn_file_actions_init(&files);
    if (!error) {
        error = posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
        if (!error)
            error = posix_spawn(pid, program, &files, &attributes, arguments, environment);
        posix_spawn_file_actions_destroy(&files);
    }
    posix_spawnattr_destroy(&attributes);
    return -error;
}

static int start_program(const struct hooks *hooks, const struct event *event, pid_t *pid)
{
    const char *details[][2] = {
        {"EVENT", EVENT_NAMES[event->kind]}, {"SUBJECT", event->subject},
        {"MESSAGE", event->message},         {"POOL", hooks->pool_id},
        {"MOUNTPOINT", hooks->mountpoint},
    };
    size_t inherited = 0;
    size_t own = 0;

    while (environ[inherited])
        inherited++;
    char **environment = must_alloc((COUNT_OF(details) + inherited + 1) * sizeof(char *));
    while (own < COUNT_OF(details) &&
           asprintf(&environment[own], PREFIX "%s=%s", details[own][0], details[own][1]) >= 0)
        own++;
    for (size_t i = 0, used = own; i < inherited; i++) {
        bool replaced = false;

        for (size_t j = 0; j < own; j++)
            replaced |= strncmp(environ[i], environment[j], strcspn(environment[j], "=") + 1) == 0;
        if (!replaced)
            environment[used++] = environ[i];
    }
    int rc = own == COUNT_OF(details) ? spawn(hooks->program, environment, pid) : -ENOMEM;
    while (own > 0)
        free(environment[--own]);
    free(environment);
    return rc;
}

static void await_program(struct hooks *hooks, pid_t pid)
{
    int status = 0;

    for (unsigned waited_ms = 0; waitpid(pid, &status, WNOHANG) == 0; waited_ms += POLL_MS) {
        /* An alert that is slow to send is left to finish after the daemon has gone. */
        if (hooks->closing && (hooks->closing_ms += POLL_MS) >= CLOSING_LIMIT_MS)
            return;
        if (waited_ms == PROGRAM_LIMIT_MS)
            kill(-pid, SIGKILL);
        usleep(POLL_MS * 1000);
    }
    if (WIFSIGNALED(status))
        log_line(LOG_WARNING, "on_event: %s died of signal %d", hooks->program, WTERMSIG(status));
    else if (status != 0)
        log_line(LOG_WARNING, "on_event: %s exited with %d", hooks->program, WEXITSTATUS(status));
}

static bool take_event(struct hooks *hooks, struct event *event)
{
    GUARD(&hooks->lock);
    while (hooks->taken == hooks->posted && !hooks->closing)
        lock_wait(&hooks->lock, &hooks->changed);
    bool found = hooks->taken != hooks->posted;
    if (found)
        *event = hooks->queue[hooks->taken++ % QUEUE_LENGTH];
    return found;
}

static void *deliver_events(void *context)
{
    struct hooks *hooks = context;
    struct event event;

    while (take_event(hooks, &event)) {
        pid_t pid = 0;
        int rc = start_program(hooks, &event, &pid);

        if (rc < 0)
            log_line(LOG_WARNING, "on_event: cannot run %s: %s", hooks->program, strerror(-rc));
        else
            await_program(hooks, pid);
        event_free(&event);
    }
    return NULL;
}

int hooks_start(struct hooks *hooks, const char pool_id[POOL_ID_TEXT])
{
    memcpy(hooks->pool_id, pool_id, POOL_ID_TEXT);
    int rc = thread_start(&hooks->thread, "mendfs-hooks", deliver_events, hooks);
    hooks->started = rc == 0;
    return rc;
}

void hooks_free(struct hooks *hooks)
{
    struct event event;

    if (!hooks)
        return;
    lock_take(&hooks->lock);
    hooks->closing = true;
    pthread_cond_signal(&hooks->changed);
    lock_release(&hooks->lock);
    if (hooks->started)
        pthread_join(hooks->thread, NULL);
    while (take_event(hooks, &event))
        event_free(&event);
    pthread_cond_destroy(&hooks->changed);
    free(hooks);
}
