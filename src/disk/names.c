#include "disk/names.h"

#include <limits.h>
#include <stdio.h>

static struct folder_name name_after_pool(const char *kind, uint64_t pool_seed)
{
    struct folder_name folder;

    snprintf(folder.name, sizeof(folder.name), "%s-%016" PRIx64, kind, pool_seed);
    return folder;
}

struct folder_name chunk_folder(uint64_t pool_seed)
{
    return name_after_pool("chunks", pool_seed);
}

struct folder_name stray_folder(uint64_t pool_seed)
{
    return name_after_pool("strays", pool_seed);
}

struct file_name file_parent(const char *name)
{
    struct file_name parent = {"."};
    const char *slash = strrchr(name, '/');

    if (slash)
        snprintf(parent.text, sizeof(parent.text), "%.*s", (int)(slash - name), name);
    return parent;
}

struct removal {
    struct disk_op *op;
    const char *folder;
};

static int remove_entry(void *context, const char *name)
{
    const struct removal *removal = context;
    char path[PATH_MAX];

    snprintf(path, sizeof(path), "%s/%s", removal->folder, name);
    return remove_tree(removal->op, path);
}

int remove_tree(struct disk_op *op, const char *path)
{
    int dir = op->root->fd;

    op_made_progress(op);
    int rc = sys_remove(dir, path);
    if (rc == -ENOTEMPTY) {
        rc = sys_list(dir, path, remove_entry, &(struct removal){op, path});
        if (rc == 0)
            rc = sys_remove(dir, path);
    }
    return rc == -ENOENT ? 0 : rc;
}
