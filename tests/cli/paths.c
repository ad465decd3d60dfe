#include "control/paths.h"

#include <criterion/criterion.h>
#include <unistd.h>

static struct reason why;

Test(paths, resolves_what_exists_and_keeps_the_rest)
{
    static const char *const cases[][2] = {
        {"/", "/"},
        {"/no such//thing/./", "/no such/thing"},
        {"../proc/self/root/no such", "/no such"},
        {"./no such", "/dev/no such"},
    };
    char resolved[PATH_MAX];

    cr_assert_eq(chdir("/dev"), 0);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        cr_assert_eq(path_locate(cases[i][0], resolved, &why), 0, "%s", why.text);
        cr_assert_str_eq(resolved, cases[i][1]);
    }
    cr_assert_lt(path_locate("", resolved, &why), 0);
}

Test(paths, are_apart_unless_one_holds_the_other)
{
    cr_assert_eq(path_check_apart("/srv/d1", "/srv/d10", "mount point", &why), 0);
    cr_assert_lt(path_check_apart("/srv/d1", "/srv/d1", "mount point", &why), 0);
    cr_assert_lt(path_check_apart("/srv/d1", "/srv/d1/m", "mount point", &why), 0);
    cr_assert_lt(path_check_apart("/srv/d1", "/", "mount point", &why), 0);
}

Test(paths, are_split_at_colons)
{
    struct dir_list list;

    cr_assert_eq(dir_list_split("/a b::c:", &list, &why), 0);
    cr_assert_eq(list.count, 2);
    cr_assert_str_eq(list.paths[0], "/a b");
    cr_assert_str_eq(list.paths[1], "c");
    dir_list_free(&list);
    cr_assert_eq(dir_list_split("::", &list, &why), -EINVAL);
}
