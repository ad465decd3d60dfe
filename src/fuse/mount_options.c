#include "fuse/mount_options.h"

#include "control/paths.h"
#include "util/memory.h"
#include "util/text.h"

#include <fnmatch.h>
#include <stdio.h>
#include <sys/mount.h>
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
    "subtype=*",  "seclabel",
};

/* mount(8) repeats these on a remount, from the kernel's table or from fstab. */
static const char *const REPEATED[] = {
    "user_id=*",   "group_id=*", "default_permissions",
    "allow_other", "max_read=*", "blksize=*",
    "fsname=*",    "blkdev",     "salvage",
};

static const char *const CONTEXTS[] = {"context=*", "fscontext=*", "defcontext=*", "rootcontext=*"};

static const struct flag {
    const char *on;
    const char *off;
    unsigned long bit;
    bool for_fuse; /* libfuse 3.14 knows both names */
} FLAGS[] = {
    {"nosuid", "suid", MS_NOSUID, true},
    {"nodev", "dev", MS_NODEV, true},
    {"noexec", "exec", MS_NOEXEC, true},
    {"noatime", "atime", MS_NOATIME, true},
    {"sync", "async", MS_SYNCHRONOUS, true},
    {"dirsync", NULL, MS_DIRSYNC, true},
    {"nosymfollow", "symfollow", MS_NOSYMFOLLOW, false},
};

static bool matches_any(const char *option, const char *const patterns[], size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (fnmatch(patterns[i], option, 0) == 0)
            return true;
    }
    return false;
}

static bool is_context(const char *option)
{
    return matches_any(option, CONTEXTS, COUNT_OF(CONTEXTS));
}

static bool has_selinux(void)
{
    return access("/sys/fs/selinux/enforce", F_OK) == 0;
}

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

static const char *value_of(const char *option)
{
    const char *equals = strchr(option, '=');

    return equals ? equals + 1 : "";
}

/* Sets or clears the flag that the option names, and returns it. NULL if it names none. */
static const struct flag *take_flag(const char *option, struct mount_options *options)
{
    for (const struct flag *flag = FLAGS; flag < FLAGS + COUNT_OF(FLAGS); flag++) {
        if (strcmp(option, flag->on) == 0) {
            options->flags_set |= flag->bit;
            return flag;
        }
        if (flag->off && strcmp(option, flag->off) == 0) {
            options->flags_set &= ~flag->bit;
            options->flags_cleared |= flag->bit;
            return flag;
        }
    }
    return NULL;
}

/* An option that the daemon, libfuse or the kernel reads just once. */
static int parse_setting(const char *option, struct mount_options *options, struct reason *why)
{
    struct pool_options *pool = &options->pool;
    const char *value = value_of(option);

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

static int parse_option(const char *option, struct mount_options *options, struct reason *why)
{
    const struct flag *flag = take_flag(option, options);
    char *fixed = options->fixed_at_mount;

    if (flag)
        return flag->for_fuse ? pass_to_fuse(option, options, why) : 0;
    /* A kernel without SELinux would refuse a context, so mount(8) drops it too. */
    if (matches_any(option, IGNORED, COUNT_OF(IGNORED)) || (is_context(option) && !has_selinux()))
        return 0;
    if (strcmp(option, "ro") == 0 || strcmp(option, "rw") == 0) {
        options->pool.read_only = options->pool.salvage || strcmp(option, "ro") == 0;
        return 0;
    }
    if (strcmp(option, "remount") == 0) {
        options->remount = true;
        return 0;
    }
    if (is_named(option, "disk_wait"))
        return parse_seconds(option, value_of(option), 0, &options->disk_wait_ms, why);
    if (!matches_any(option, REPEATED, COUNT_OF(REPEATED)))
        snprintf(fixed + strlen(fixed), sizeof(options->fixed_at_mount) - strlen(fixed), ",%s",
                 option);
    return parse_setting(option, options, why);
}

/* Copies the first option of the list, and moves past it. */
static int take_option(const char **list, char *option, struct reason *why)
{
    const char *in = *list;
    char *out = option;
    bool quoted = false;

    for (*out = '\0'; *in && (quoted || *in != ','); in++) {
        if (*in == '\\' && in[1])
            in++;
        else if (*in == '"' && is_context(option))
            quoted = !quoted;
        *out++ = *in;
        *out = '\0';
    }
    *list = in + (*in == ',');
    return quoted ? fail(why, -EINVAL, "%s: the closing quote is missing", option) : 0;
}

int mount_options_parse(const char *list, struct mount_options *options, struct reason *why)
{
    char *option = must_strdup(list);
    int rc = 0;

    while (rc == 0 && *list) {
        rc = take_option(&list, option, why);
        if (rc == 0)
            rc = parse_option(option, options, why);
    }
    free(option);
    return rc;
}

unsigned long mount_options_flags(const struct mount_options *options)
{
    return ((MS_NOSUID | MS_NODEV) & ~options->flags_cleared) | options->flags_set;
}
