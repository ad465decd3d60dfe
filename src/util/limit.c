#include "util/limit.h"

#include <limits.h>
#include <stdio.h>
#include <unistd.h>

/* UINT64_MAX if there is no such file, or it sets no limit. */
static uint64_t read_limit(const char *mount, const char *group, const char *name)
{
    char text[PATH_MAX + 64];

    snprintf(text, sizeof(text), "%s%s/%s", mount, group, name);
    FILE *file = fopen(text, "re");
    if (!file)
        return UINT64_MAX;
    uint64_t limit = fgets(text, sizeof(text), file) ? strtoull(text, NULL, 10) : 0;
    (void)fclose(file);
    return limit > 0 ? limit : UINT64_MAX;
}

/* The limits of a group's ancestors hold for it too. */
static uint64_t group_limit(const char *mount, char *group, const char *name)
{
    uint64_t limit = read_limit(mount, group, name);
    char *slash = strrchr(group, '/');

    if (!slash)
        return limit;
    *slash = '\0';
    uint64_t above = group_limit(mount, group, name);
    *slash = '/';
    return MIN(limit, above);
}

uint64_t memory_limit(void)
{
    uint64_t limit = (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)sysconf(_SC_PAGESIZE);
    FILE *groups = fopen("/proc/self/cgroup", "re");
    char line[PATH_MAX];

    while (groups && fgets(line, sizeof(line), groups)) {
        char *old_style = strstr(line, ":memory:");
        uint64_t hard = UINT64_MAX;
        uint64_t soft = UINT64_MAX;

        line[strcspn(line, "\n")] = '\0';
        if (old_style) {
            hard = group_limit("/sys/fs/cgroup/memory", old_style + strlen(":memory:"),
                               "memory.limit_in_bytes");
        } else if (strncmp(line, "0::", 3) == 0) {
            hard = group_limit("/sys/fs/cgroup", line + 3, "memory.max");
            soft = group_limit("/sys/fs/cgroup", line + 3, "memory.high");
        }
        limit = MIN(limit, MIN(hard, soft));
    }
    if (groups)
        (void)fclose(groups);
    return MIN(limit, SIZE_MAX / 2);
}
