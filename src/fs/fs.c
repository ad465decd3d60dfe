/* The life of a filesystem: making one, attaching it to a store, and ending it. */
#include "fs/clean.h"
#include "fs/commit.h"
#include "fs/defragment.h"
#include "fs/node.h"
#include "fs/orphan.h"
#include "fs/purge.h"

#include <unistd.h>

_Static_assert(FS_ROOT == ROOT_INODE, "the root has one number");

int fs_format(struct meta *meta)
{
    struct timespec now = time_now();
    struct inode root = {
        .id = FS_ROOT,
        .mode = S_IFDIR | 0755,
        .uid = geteuid(),
        .gid = getegid(),
        .links = 2,
        .parent = FS_ROOT,
        .atime = now,
        .mtime = now,
        .ctime = now,
        .btime = now,
    };

    meta_lock(meta);
    inode_insert(meta, &root, "");
    commits_format(meta);
    return meta_end_and_unlock(meta, 0);
}

struct fs *fs_attach(struct store *store, void (*unblock)(void *context), void *context)
{
    struct fs *fs = NEW(struct fs);

    *fs = (struct fs){
        .store = store,
        .options = store->options,
        .meta = store->meta,
        .pager = store->mirrors->pager,
        .nodes = nodes_new(),
        .commits = commits_new(),
        .orphans = orphans_new(),
        .merging = merging_new(),
        .purging = purging_new(),
        .written = written_new(),
        .unblock = unblock,
        .unblock_context = context,
    };
    lock_init(&fs->clean_lock, RANK_CLEAN);
    return fs;
}

int fs_finish(struct fs *fs)
{
    if (store_check_writable(fs->store) == 0)
        orphans_release_all(fs);
    return commit_last(fs);
}

void fs_detach(struct fs *fs)
{
    if (!fs)
        return;
    written_free(fs->written);
    purging_free(fs->purging);
    free(fs->merging);
    orphans_free(fs->orphans);
    free(fs->commits);
    nodes_free(fs->nodes);
    free(fs);
}
