/* Paths as users give them. */
#ifndef MENDFS_CONTROL_PATHS_H
#define MENDFS_CONTROL_PATHS_H

#include "admin/admin.h"

#include <limits.h>

/* Puts the working directory before a relative path. It looks at no disk, which may hang. */
int path_absolute(const char *path, char absolute[PATH_MAX], struct reason *why);
/* As realpath(3), but the end of the path may be missing, or a mount whose daemon has died. */
int path_locate(const char *path, char resolved[PATH_MAX], struct reason *why);
bool path_same(const char *one, const char *other);

/* Refuses two resolved paths of which one holds the other. `role` says what `other` is for. */
int path_check_apart(const char *disk, const char *other, const char *role, struct reason *why);
/* The same, for every disk of a pool. */
int path_check_outside(struct pool *pool, const char *path, const char *role, struct reason *why);

/* The DIRS of a command line. */
struct dir_list {
    const char *paths[MAX_DISKS];
    size_t count;
    char *store;
};

/* Splits at colons, unless the whole is the name of a directory. Free the list only on success. */
int dir_list_split(const char *dirs, struct dir_list *list, struct reason *why);
void dir_list_free(struct dir_list *list);

#endif
