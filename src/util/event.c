#include "util/event.h"

#include "util/log.h"

#include <stdarg.h>
#include <stdio.h>

void announce(const struct listener *listener, enum event_kind event, const char *subject,
              const char *format, ...)
{
    char message[2048];
    bool good = event == EVENT_DISK_BACK || event == EVENT_JOB_DONE;
    va_list args;

    va_start(args, format);
    vsnprintf(message, sizeof(message), format, args);
    va_end(args);
    log_line(good ? LOG_NOTICE : LOG_WARNING, "%s", message);
    if (listener->hear)
        listener->hear(listener->context, event, subject, message);
}
