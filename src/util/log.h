/* One line per event, to stderr or syslog; and reasons for failure, for a person to read. */
#ifndef MENDFS_UTIL_LOG_H
#define MENDFS_UTIL_LOG_H

#include "util/base.h"

#include <syslog.h>

/* Until this is called, lines go to stderr. Call both setters before starting threads. */
void log_to_syslog(void);
/* Drops lines less urgent than this syslog priority. The default is LOG_INFO. */
void log_set_threshold(int priority);
/* Control characters are escaped, so a hostile name cannot forge a line. */
void log_line(int priority, const char *format, ...) PRINTF_LIKE(2, 3);

/* Names the cause of a failure and, where there is one, the fix. */
struct reason {
    char text[1024];
};

void reason_set(struct reason *why, const char *format, ...) PRINTF_LIKE(2, 3);
/* Sets the reason and yields `error`, as in `return fail(why, -EINVAL, "...")`. */
#define fail(why, error, ...) (reason_set(why, __VA_ARGS__), (error))

#endif
