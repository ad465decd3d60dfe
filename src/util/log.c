#include "util/log.h"

#include "util/text.h"

#include <stdarg.h>
#include <stdio.h>

static bool use_syslog;
static int threshold = LOG_INFO;

void log_to_syslog(void)
{
    openlog("mendfs", LOG_PID, LOG_DAEMON);
    use_syslog = true;
}

void log_set_threshold(int priority)
{
    threshold = priority;
}

void log_line(int priority, const char *format, ...)
{
    char raw[2048];
    char line[4 * sizeof(raw)];
    va_list args;

    if (priority > threshold)
        return;
    va_start(args, format);
    vsnprintf(raw, sizeof(raw), format, args);
    va_end(args);
    text_escape(raw, line, sizeof(line));
    if (use_syslog)
        syslog(priority, "%s", line);
    else
        fprintf(stderr, "mendfs: %s\n", line);
}

void reason_set(struct reason *why, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    vsnprintf(why->text, sizeof(why->text), format, args);
    va_end(args);
}
