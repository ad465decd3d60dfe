#include "fuse/mount_options.h"

#include "fuse/paths.h"
#include "util/memory.h"
#include "util/text.h"

#include <fnmatch.h>
#include <stdio.h>
#include <unistd.h>

/* Thirty days, which in milliseconds is still short of DELAY_NEVER. */
#define MAX_SECONDS 2592000

/* Meant for mount(8) or systemd, or with no effect here. libfuse would refuse them. */
static const char *const IGNORED[] = {
    "",           "defaults",    "auto",          "noauto",   "nofail",     "_netdev",
    "user",       "user=*",      "users",         "nouser",   "owner",      "group",
    "comment=*",  "[xX]-*",      "nonempty",      "silent",   "loud",       "relatime",
    "norelatime", "strictatime", "nostrictatime", "diratime", "nodiratime", "lazytime",
    "nolazytime", "iversion",    "noiversion",    "nomand",   "acl",        "user_xattr",
    "subtype=*",
};

static int parse_seconds(const char *option, const char *value, uint32_t least_ms, uint32_t *ms,
                         struct reason *why)
{
    char *rest;
    double seconds = strtod(value, &rest);

    if (rest == value || rest != value + strspn(value, "0123456789.") ||
        (*rest && strcmp(rest, "s") != 0) || seconds * 1000 < least_ms || seconds > MAX_SECONDS)
        return fail(why, -EINVAL, "%s: give a number of seconds from %g to %d", option,
                    least_ms / 1000.0, MAX_SECONDS);
    *ms = (uint32_t)(seconds * 1000);
    return 0;
}

static int parse_size(const char *option, const char *value, uint64_t *bytes, struct reason *why)
{
    if (size_parse(value, bytes) < 0)
        return fail(why, -EINVAL, "%s: give a size such as 64M", option);
    return 0;
}

static int parse_program(const char *value, char program[PATH_MAX], struct reason *why)
{
    struct stat status;
    int rc = path_locate(value, program, why);

    if (rc == 0 &&
        (stat(program, &status) < 0 || !S_ISREG(status.st_mode) || access(program, X_OK)))
        return fail(why, -EINVAL, "on_event=%s: give the path of an executable file", value);
    return rc;
}

static int pass_to_fuse(const char *option, struct mount_options *options, struct reason *why)
{
    char *out = options->for_fuse + strlen(options->for_fuse);

    if (out + 2 * strlen(option) + 2 > options->for_fuse + sizeof(options->for_fuse))
        return fail(why, -E2BIG, "the mount options are too long");
    *out++ = ',';
    for (; *option; option++) {
        if (*option == ',' || *option == '\\')
            *out++ = '\\';
        *out++ = *option;
    }
    *out = '\0';
    return 0;
}

/* Whether the option is NAME=VALUE, or NAME alone, which has an empty value. */
static bool is_named(const char *option, const char *name)
{
    return strcspn(option, "=") == strlen(name) && strncmp(option, name, strlen(name)) == 0;
}

static int parse_option(const char *option, struct mount_options *options, struct reason *why)
{
    struct pool_options *pool = &options->pool;
    const char *equals = strchr(option, '=');
    const char *value = equals ? equals + 1 : "";

    for (size_t i = 0; i < COUNT_OF(IGNORED); i++) {
        if (fnmatch(IGNORED[i], option, 0) == 0)
            return 0;
    }
    if (strcmp(option, "ro") == 0 || strcmp(option, "rw") == 0) {
        pool->read_only = pool->salvage || strcmp(option, "ro") == 0;
        return 0;
    }
    if (strcmp(option, "salvage") == 0) {
        pool->read_only = pool->salvage = true;
        return 0;
    }
    if (strcmp(option, "rebuild_delay=never") == 0) {
        pool->rebuild_delay_ms = DELAY_NEVER;
        return 0;
    }
    if (is_named(option, "rebuild_delay"))
        return parse_seconds(option, value, 0, &pool->rebuild_delay_ms, why);
    if (is_named(option, "commit"))
        return parse_seconds(option, value, 10, &pool->commit_ms, why);
    if (is_named(option, "disk_timeout"))
        return parse_seconds(option, value, 100, &pool->disk_timeout_ms, why);
    if (is_named(option, "rebuild_rate"))
        return parse_size(option, value, &pool->rebuild_rate, why);
    if (is_named(option, "cache_size"))
        return parse_size(option, value, &pool->cache_size, why);
    if (is_named(option, "on_event"))
        return parse_program(value, options->on_event, why);
    if (is_named(option, "max_read"))
        options->max_read = (unsigned)strtoul(value, NULL, 10);
    return pass_to_fuse(option, options, why);
}

int mount_options_parse(const char *list, struct mount_options *options, struct reason *why)
{
    char *option = must_strdup(list);
    int rc = 0;

    while (rc == 0 && *list) {
        char *out = option;

        for (; *list && *list != ','; list++) {
            list += *list == '\\' && list[1];
            *out++ = *list;
        }
        *out = '\0';
        list += *list == ',';
        rc = parse_option(option, options, why);
    }
    free(option);
    return rc;
}
