#include "fuse/mount_options.h"

#include <criterion/criterion.h>
#include <sys/mount.h>
#include <unistd.h>

static struct mount_options options;
static struct reason why;

static int parse(const char *list)
{
    options = (struct mount_options){.pool = POOL_OPTIONS_DEFAULT};
    return mount_options_parse(list, &options, &why);
}

Test(mount_options, sets_the_pools_options)
{
    cr_assert_eq(parse("rebuild_delay=0,rebuild_rate=5M,commit=0.5,disk_timeout=7,cache_size=1g"),
                 0);
    cr_assert_eq(options.pool.rebuild_delay_ms, 0);
    cr_assert_eq(options.pool.rebuild_rate, 5 * MIB);
    cr_assert_eq(options.pool.commit_ms, 500);
    cr_assert_eq(options.pool.disk_timeout_ms, 7000);
    cr_assert_eq(options.pool.cache_size, GIB);
    cr_assert_str_empty(options.for_fuse);
    cr_assert_eq(parse("rebuild_delay=never"), 0);
    cr_assert_eq(options.pool.rebuild_delay_ms, DELAY_NEVER);
}

Test(mount_options, lets_the_last_of_ro_and_rw_win_but_never_writes_in_a_salvage)
{
    cr_assert(parse("rw,ro") == 0 && options.pool.read_only);
    cr_assert(parse("ro,rw") == 0 && !options.pool.read_only);
    cr_assert(parse("salvage,rw") == 0 && options.pool.read_only && options.pool.salvage);
}

Test(mount_options, gives_fuse_only_what_it_knows)
{
    cr_assert_eq(parse("defaults,nofail,relatime,,x-systemd.automount,dev,suid,fsname=a\\,b,"
                       "user=me,max_read=65536,"),
                 0);
    cr_assert_str_eq(options.for_fuse, ",dev,suid,fsname=a\\,b,max_read=65536");
    cr_assert_eq(options.max_read, 65536);
}

Test(mount_options, keeps_a_quoted_context_whole_and_drops_it_without_selinux)
{
    bool selinux = access("/sys/fs/selinux/enforce", F_OK) == 0;

    cr_assert_eq(parse("context=\"u:r:t:s0:c1,ro,c2\",rootcontext=u:r:t,fsname=a\"b,commit=1"), 0);
    cr_assert_str_eq(options.for_fuse,
                     selinux ? ",context=\"u:r:t:s0:c1\\,ro\\,c2\",rootcontext=u:r:t,fsname=a\"b"
                             : ",fsname=a\"b");
    cr_assert_not(options.pool.read_only);
    cr_assert_eq(options.pool.commit_ms, 1000);
}

Test(mount_options, lets_the_last_word_on_a_flag_win)
{
    cr_assert_eq(parse("nosymfollow,noexec,suid,exec,dev,nodev"), 0);
    cr_assert_eq(mount_options_flags(&options), MS_NOSYMFOLLOW | MS_NODEV);
    cr_assert_eq(parse("nosymfollow,symfollow"), 0);
    cr_assert_eq(mount_options_flags(&options), MS_NOSUID | MS_NODEV);
    cr_assert_str_empty(options.for_fuse);
}

Test(mount_options, names_the_option_with_a_bad_value)
{
    static const char *const bad[] = {
        "commit",         "commit=0",        "commit=-1",          "commit=nan",
        "commit=5x",      "commit=1e3",      "rebuild_delay=soon", "rebuild_delay=99999999999",
        "disk_timeout=0", "cache_size=big",  "rebuild_rate=",      "on_event=/no/such/program",
        "on_event=/",     "disk_wait=never", "context=\"a,ro",
    };

    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        cr_assert_eq(parse(bad[i]), -EINVAL, "%s", bad[i]);
        cr_assert(strstr(why.text, bad[i]), "%s: %s", bad[i], why.text);
    }
}
