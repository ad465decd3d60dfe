#include "util/log.h"

#include "util/text.h"

#include <stdarg.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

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

/* systemd names its stream in this variable, and takes a line's priority from a prefix. */
static bool stderr_is_the_journal(void)
{
    const char *stream = getenv("JOURNAL_STREAM");
    struct stat status;
    char ours[48];

    if (!stream || fstat(STDERR_FILENO, &status) < 0)
        return false;
    snprintf(ours, sizeof(ours), "%ju:%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino);
    return strcmp(stream, ours) == 0;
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
    else if (stderr_is_the_journal())
        fprintf(stderr, "<%d>%s\n", priority, line);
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
