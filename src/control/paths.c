#include "control/paths.h"

#include "admin/status.h"
#include "disk/directory.h"
#include "util/memory.h"

#include <stdio.h>
#include <unistd.h>

int path_absolute(const char *path, char absolute[PATH_MAX], struct reason *why)
{
    char here[PATH_MAX] = "";

    if (!path[0])
        return fail(why, -EINVAL, "a path cannot be empty");
    if (path[0] != '/' && !getcwd(here, sizeof(here)))
        return fail(why, -ENOENT, "cannot find the working directory: %s", strerror(errno));
    if (snprintf(absolute, PATH_MAX, "%s%s%s", here, strlen(here) > 1 ? "/" : "", path) >= PATH_MAX)
        return fail(why, -ENAMETOOLONG, "the path '%.200s...' is too long", path);
    return 0;
}

int path_locate(const char *path, char resolved[PATH_MAX], struct reason *why)
{
    int rc = path_resolve(path, resolved);

    return rc < 0 ? fail(why, rc, "cannot resolve '%.200s': %s", path, strerror(-rc)) : 0;
}

bool path_same(const char *one, const char *other)
{
    char first[PATH_MAX];
    char second[PATH_MAX];

    return path_resolve(one, first) == 0 && path_resolve(other, second) == 0 &&
           strcmp(first, second) == 0;
}

int path_check_apart(const char *disk, const char *other, const char *role, struct reason *why)
{
    if (path_within(other, disk))
        return fail(why, -EINVAL, "the %s %s is inside the backing directory %s; keep them apart",
                    role, other, disk);
    if (path_within(disk, other))
        return fail(why, -EINVAL, "the backing directory %s is inside the %s %s; keep them apart",
                    disk, role, other);
    return 0;
}

int path_check_outside(struct pool *pool, const char *path, const char *role, struct reason *why)
{
    struct pool_status status;
    int rc = pool_status(pool, &status);

    if (rc < 0)
        return fail(why, rc, "cannot list the disks: %s", strerror(-rc));
    for (size_t i = 0; i < status.disk_count && rc == 0; i++)
        rc = path_check_apart(status.disks[i].path, path, role, why);
    pool_status_free(&status);
    return rc;
}

int dir_list_split(const char *dirs, struct dir_list *list, struct reason *why)
{
    const char *separators = strchr(dirs, ':') && access(dirs, F_OK) != 0 ? ":" : "";
    char *rest;

    *list = (struct dir_list){.store = must_strdup(dirs)};
    char *path = strtok_r(list->store, separators, &rest);
    for (; path && list->count < MAX_DISKS; path = strtok_r(NULL, separators, &rest))
        list->paths[list->count++] = path;
    if (list->count > 0 && !path)
        return 0;
    dir_list_free(list);
    return fail(why, -EINVAL, "name from 1 to %d directories, joined by ':'", MAX_DISKS);
}

void dir_list_free(struct dir_list *list)
{
    free(list->store);
    list->store = NULL;
}
