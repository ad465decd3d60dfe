/* Things that happen to a pool, which its owner may want to hear of. */
#ifndef MENDFS_UTIL_EVENT_H
#define MENDFS_UTIL_EVENT_H

#include "util/base.h"

enum event_kind {
    EVENT_DISK_LOST,
    EVENT_DISK_BACK,
    EVENT_JOB_DONE,
    EVENT_JOB_FAILED,
    EVENT_DAMAGE,
    EVENT_DISK_SLOW,
};

struct listener {
    /*
     * May be NULL. Called from any thread, with locks held: it must not block or call into the
     * pool. `subject` is a disk's path or a job's name. The event has been logged already.
     */
    void (*hear)(void *context, enum event_kind event, const char *subject, const char *message);
    void *context;
};

/* Logs the message, and passes it on. */
void announce(const struct listener *listener, enum event_kind event, const char *subject,
              const char *format, ...) PRINTF_LIKE(4, 5);

#endif
