#include "fs/orphan.h"

#include "fs/commit.h"
#include "fs/node.h"
#include "fs/truncate.h"

#define ORPHAN 1U
#define AWAITS_NAME 2U
#define ONE_REFERENCE 4U
#define ORPHAN_WAIT_MS 200

struct orphans {
    struct map references; /* by inode; the lowest two bits are the marks above */
    unsigned held;         /* orphans that have references */
    unsigned deleting;     /* those whose extents are being removed */
};

struct orphans *orphans_new(void)
{
    return NEW(struct orphans);
}

void orphans_free(struct orphans *orphans)
{
    map_clear(&orphans->references);
    free(orphans);
}

bool inode_is_gone(const struct fs *fs, const struct inode *inode)
{
    meta_assert_locked(fs->meta);
    return inode->links == 0 && !map_find(&fs->orphans->references, inode->id);
}

void inode_hold(struct fs *fs, uint64_t ino)
{
    meta_assert_locked(fs->meta);
    if (slot_of(ino) == 0)
        map_insert(&fs->orphans->references, ino)->number += ONE_REFERENCE;
}

static int delete_rows(struct fs *fs, uint64_t ino)
{
    extent_remove(fs->meta, ino, 0, INT64_MAX);
    inode_delete(fs->meta, ino);
    return meta_end(fs->meta, 0);
}

/* If this fails, the inode stays an orphan in the database and is deleted at a later mount. */
static void delete_inode(struct fs *fs, uint64_t ino)
{
    node_discard(fs, ino);
    fs->orphans->deleting++;
    if (data_discard_most(fs, ino) == 0)
        (void)PAST_SLOW_PAGES(fs->meta, delete_rows(fs, ino));
    fs->orphans->deleting--;
}

void inode_orphan(struct fs *fs, uint64_t ino)
{
    struct map_slot *slot = map_find(&fs->orphans->references, ino);

    if (slot) {
        fs->orphans->held += !(slot->number & ORPHAN);
        slot->number |= ORPHAN;
    } else {
        delete_inode(fs, ino);
    }
}

void inode_await_name(struct fs *fs, uint64_t ino)
{
    map_insert(&fs->orphans->references, ino)->number |= AWAITS_NAME;
    inode_orphan(fs, ino);
}

bool inode_awaits_name(const struct fs *fs, uint64_t ino)
{
    const struct map_slot *slot = map_find(&fs->orphans->references, ino);

    return slot && slot->number & AWAITS_NAME;
}

void inode_adopt(struct fs *fs, uint64_t ino)
{
    map_insert(&fs->orphans->references, ino)->number &= ~(uint64_t)(ORPHAN | AWAITS_NAME);
    fs->orphans->held--;
}

/* A mend gives a name to an orphan whose row it has lost. If in doubt, a later mount deletes it. */
static bool is_still_nameless(struct fs *fs, uint64_t ino)
{
    struct inode inode;

    if (meta_mends(fs->meta) == 0)
        return true;
    int rc = PAST_SLOW_PAGES(fs->meta, inode_get(fs->meta, ino, &inode));
    return meta_end(fs->meta, rc) == 0 && inode.links == 0;
}

void inode_release(struct fs *fs, uint64_t ino, uint64_t count)
{
    struct map_slot *slot = map_find(&fs->orphans->references, ino);

    if (!slot)
        return;
    slot->number -= MIN(count, slot->number / ONE_REFERENCE) * ONE_REFERENCE;
    if (slot->number >= ONE_REFERENCE)
        return;
    bool orphan = slot->number & ORPHAN;
    map_remove(&fs->orphans->references, ino);
    fs->orphans->held -= orphan;
    if (orphan && is_still_nameless(fs, ino))
        delete_inode(fs, ino);
}

void fs_forget(struct fs *fs, uint64_t ino, uint64_t count)
{
    meta_lock(fs->meta);
    inode_release(fs, ino, count);
    meta_end_and_unlock(fs->meta, 0);
}

size_t fs_list_held(struct fs *fs, struct held_inode **held)
{
    size_t count = 0;
    struct stat attr;

    *held = NULL;
    MAP_EACH (slot, &fs->orphans->references) {
        /* Only a run can give a size to an inode that has none. */
        inode_stat(fs, &(struct inode){.id = slot->key}, &attr);
        APPEND(*held, count, ((struct held_inode){slot->key, attr.st_size > 0}));
    }
    return count;
}

bool fs_delete_orphans(struct fs *fs)
{
    bool any = false;

    meta_lock(fs->meta);
    for (uint64_t ino = 0; (ino = inode_next_orphan(fs->meta, ino)) != 0; change_pause(fs)) {
        if (!map_find(&fs->orphans->references, ino)) {
            delete_inode(fs, ino);
            any = true;
        }
    }
    meta_end_and_unlock(fs->meta, 0);
    return any;
}

/* The kernel lets go of a deleted file only after unlink has returned. */
void orphans_await_deletions(struct fs *fs)
{
    uint64_t deadline = clock_ms() + (fs->options->stepped ? 0 : ORPHAN_WAIT_MS);
    pthread_cond_t never = PTHREAD_COND_INITIALIZER;

    meta_lock(fs->meta);
    while (fs->orphans->deleting > 0 ? !fs->options->stepped
                                     : fs->orphans->held > 0 && clock_ms() < deadline)
        meta_wait(fs->meta, &never, 10);
    meta_end_and_unlock(fs->meta, 0);
}

void orphans_release_all(struct fs *fs)
{
    meta_lock(fs->meta);
    map_clear(&fs->orphans->references);
    meta_end_and_unlock(fs->meta, 0);
    fs_delete_orphans(fs);
}
