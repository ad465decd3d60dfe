#include "control/timed_name.h"

#include <stdio.h>
#include <time.h>

#define FORMAT "%Y-%m-%dT%H.%M.%S"
#define MAX_TRIES 10

int timed_name_take(const char *prefix, char name[TIMED_NAME_BYTES],
                    int (*take)(void *context, const char *name, struct reason *why), void *context,
                    struct reason *why)
{
    size_t used = (size_t)snprintf(name, TIMED_NAME_BYTES, "%s", prefix);

    for (unsigned tries = 1;; tries++) {
        struct timespec now;
        struct tm parts;

        if (clock_gettime(CLOCK_REALTIME, &now) < 0 || !gmtime_r(&now.tv_sec, &parts) ||
            strftime(name + used, TIMED_NAME_BYTES - used, FORMAT, &parts) == 0)
            return fail(why, -EINVAL, "cannot tell the time; give the snapshot a name");
        int rc = take(context, name, why);
        if (rc != -EEXIST || tries == MAX_TRIES)
            return rc;
        /* If it is cut short, the next try is only wasted. */
        (void)nanosleep(&(struct timespec){.tv_nsec = 999999999 - now.tv_nsec}, NULL);
    }
}

/* strptime also takes short numbers and days that do not exist. */
bool timed_name_is_default(const char *name)
{
    char again[TIMED_NAME_BYTES];
    struct tm time = {0};

    return strlen(name) == strlen("2026-01-31T23.59.59") && strptime(name, FORMAT, &time) &&
           timegm(&time) != -1 && strftime(again, sizeof(again), FORMAT, &time) > 0 &&
           strcmp(name, again) == 0;
}
