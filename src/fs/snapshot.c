/* Making, deleting and finding snapshots. */
#include "fs/snapshot.h"

#include "fs/change.h"
#include "fs/node.h"
#include "fs/purge.h"
#include "meta/snapshots.h"

_Static_assert(FS_MAX_SNAPSHOTS < SLOTS, "each needs a slot, and so do those being deleted");

bool fs_is_in_snapshot(uint64_t ino)
{
    return slot_of(ino) != 0;
}

uint64_t fs_present_number(uint64_t ino)
{
    return in_slot(0, ino);
}

uint64_t fs_generation(struct fs *fs, uint64_t ino)
{
    if (slot_of(ino) == 0)
        return 0;
    meta_lock_to_look(fs->meta);
    uint64_t id = PAST_SLOW_PAGES(fs->meta, snapshot_id_of(fs->meta, ino));
    meta_end_and_unlock(fs->meta, 0);
    return id / SLOTS;
}

static int check_name(const char *name, struct reason *why)
{
    if (strlen(name) > FS_NAME_MAX)
        return fail(why, -ENAMETOOLONG, "a snapshot's name has at most %d bytes", FS_NAME_MAX);
    if (!*name || strcmp(name, ".") == 0 || strcmp(name, "..") == 0)
        return fail(why, -EINVAL, "'%s' cannot be a snapshot's name", name);
    if (*name == '-')
        return fail(why, -EINVAL, "a snapshot's name cannot begin with '-'");
    for (; *name; name++) {
        if (*name == '/' || (unsigned char)*name < ' ' || *name == '\x7f')
            return fail(why, -EINVAL, "a snapshot's name cannot hold '/' or a control character");
    }
    return 0;
}

/* As change_begin. What has been written must be in extents, and a flush cannot be made twice. */
static int begin_flushed(struct fs *fs)
{
    int rc = change_begin(fs);

    if (rc < 0)
        return rc;
    rc = space_has_room_for_archive(fs->store) ? nodes_flush(fs) : -ENOSPC;
    return rc < 0 ? meta_end_and_unlock(fs->meta, rc) : 0;
}

static int add(struct fs *fs, const char *name)
{
    struct snapshot snapshot;
    int rc = snapshot_named(fs->meta, name, &snapshot);

    if (rc != -ENOENT)
        return meta_end_and_unlock(fs->meta, rc == 0 ? -EEXIST : rc);
    if (snapshot_count(fs->meta) >= FS_MAX_SNAPSHOTS)
        return meta_end_and_unlock(fs->meta, -EMLINK);
    snapshot = (struct snapshot){.created = time(NULL), .first_id = new_id(fs)};
    memcpy(snapshot.name, name, strlen(name) + 1);
    return meta_end_and_unlock(fs->meta, snapshot_add(fs->meta, &snapshot));
}

int fs_snapshot_create(struct fs *fs, const char *name, struct reason *why)
{
    int rc = check_name(name, why);

    if (rc < 0)
        return rc;
    rc = CHANGE_PAST_PAGES(fs, begin_flushed(fs), add(fs, name));
    if (rc == -EEXIST)
        return fail(why, rc, "there is already a snapshot named '%s'", name);
    if (rc == -EMLINK)
        return fail(why, rc, "a pool can have at most %d snapshots; delete some first",
                    FS_MAX_SNAPSHOTS);
    if (rc == -EBUSY)
        return fail(why, rc, "too many deleted snapshots are still open, or being purged");
    if (rc < 0)
        return fail(why, rc, "cannot take a snapshot: %s", strerror(-rc));
    rc = fs_sync(fs);
    return rc < 0 ? fail(why, rc, "the snapshot is not durable yet: %s", strerror(-rc)) : 0;
}

static int explain(int rc, const char *name, struct reason *why)
{
    if (rc == -ENOENT)
        return fail(why, rc, "there is no snapshot named '%.255s'", name);
    return rc < 0 ? fail(why, rc, "snapshot '%.255s': %s", name, strerror(-rc)) : 0;
}

static int unlist(struct fs *fs, const char *name)
{
    struct snapshot snapshot;
    int rc = snapshot_named(fs->meta, name, &snapshot);

    if (rc == 0)
        snapshot_set_state(fs->meta, snapshot.id, SNAPSHOT_DELETED);
    purge_note_work(fs);
    return meta_end_and_unlock(fs->meta, rc);
}

int fs_snapshot_delete(struct fs *fs, const char *name, struct reason *why)
{
    int rc = CHANGE_PAST_PAGES(fs, change_begin_freeing(fs), unlist(fs, name));

    return explain(rc < 0 ? rc : fs_sync(fs), name, why);
}

/* Unlocks. */
static int describe(struct fs *fs, int rc, const struct snapshot *row, struct fs_snapshot *snapshot)
{
    *snapshot = (struct fs_snapshot){row->id, in_slot(row->slot, FS_ROOT), row->created, ""};
    memcpy(snapshot->name, row->name, sizeof(snapshot->name));
    return meta_end_and_unlock(fs->meta, rc);
}

int fs_snapshot_find(struct fs *fs, const char *name, struct fs_snapshot *snapshot,
                     struct reason *why)
{
    struct snapshot row;

    meta_lock(fs->meta);
    int rc = PAST_SLOW_PAGES(fs->meta, snapshot_named(fs->meta, name, &row));
    return explain(describe(fs, rc, &row, snapshot), name, why);
}

int fs_snapshot_next(struct fs *fs, uint64_t after, struct fs_snapshot *snapshot)
{
    struct snapshot row;

    meta_lock(fs->meta);
    return describe(fs, PAST_SLOW_PAGES(fs->meta, snapshot_next(fs->meta, after, &row)), &row,
                    snapshot);
}
