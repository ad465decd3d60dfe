#include "fs/defragment.h"

#include "fs/recopy.h"
#include "meta/losses.h"
#include "meta/sharing.h"
#include "stripe/segment.h"

#define EXTENT_BATCH 64
#define WINDOWS_PER_CALL 64
#define MAX_FILES 4096
#define COPIES_PER_WRITE 4
/* A stream reads whole segments, so runs this long cost it less than a fifth more. */
#define LONG_RUN_BYTES (6 * SEGMENT_BYTES)
/* The ends of stripes put fewer than this in a window that was just written in order. */
#define LEAST_BREAKS 4

struct written_file {
    uint64_t written_ms;
    uint64_t allowance;      /* of bytes to copy */
    struct file_place place; /* of the next window */
};

struct written {
    struct map files; /* by inode, under the metadata lock */
};

struct written *written_new(void)
{
    return NEW(struct written);
}

void written_free(struct written *written)
{
    MAP_EACH (slot, &written->files)
        free(slot->pointer);
    map_clear(&written->files);
    free(written);
}

static uint64_t window_size(const struct fs *fs)
{
    return geometry_data_size(shelf_full(fs->store->shelf));
}

static uint64_t long_run(const struct fs *fs)
{
    return MIN(LONG_RUN_BYTES, window_size(fs) / (LEAST_BREAKS + 1));
}

void written_note(struct fs *fs, uint64_t ino, uint64_t offset, size_t length)
{
    struct map *files = &fs->written->files;

    meta_assert_locked(fs->meta);
    struct written_file *file = map_pointer(files, ino);
    /* Small files would crowd out those that matter. */
    if (!file && (offset < long_run(fs) / 4 || files->count == MAX_FILES))
        return;
    if (!file)
        map_insert(files, ino)->pointer = file = NEW(struct written_file);
    *file =
        (struct written_file){clock_ms(), file->allowance + COPIES_PER_WRITE * length, {ino, 0}};
}

/* Windows */

struct window {
    struct extent *extents;
    size_t count;
    uint64_t bytes;
    bool exists;   /* the file had not ended */
    size_t breaks; /* places where the file goes on, and its stripe does not */
};

static void add_to_window(struct window *window, struct extent extent)
{
    const struct extent *last = window->count > 0 ? &window->extents[window->count - 1] : NULL;

    window->breaks +=
        last && extent.start == extent_end(last) &&
        (extent.stripe != last->stripe || extent.position != last->position + last->length);
    window->bytes += extent.length;
    APPEND(window->extents, window->count, extent);
}

/*
 * Lists the file's next window, and moves past it. What lies in shared stripes is left out: to put
 * one file in order would scatter the others.
 */
static struct window take_window(struct fs *fs, struct file_place *place)
{
    struct window window = {0};
    struct extent batch[EXTENT_BATCH];
    uint64_t end = INT64_MAX;

    for (size_t found = EXTENT_BATCH; found == EXTENT_BATCH && window.count < RECOPY_SPANS;) {
        meta_lock(fs->meta);
        found = PAST_SLOW_PAGES(
            fs->meta, extent_list(fs->meta, place->ino, place->offset, end, batch, EXTENT_BATCH));
        if (found > 0 && !window.exists)
            end = MIN(MAX(place->offset, batch[0].start) + window_size(fs), INT64_MAX);
        window.exists |= found > 0;
        for (size_t i = 0; i < found && place->offset < end && batch[i].start < end; i++) {
            if (!stripe_is_shared(fs->meta, batch[i].stripe))
                add_to_window(&window, extent_clip(&batch[i], place->offset, end));
            place->offset = MIN(extent_end(&batch[i]), end);
        }
        meta_end_and_unlock(fs->meta, 0);
        if (found > 0 && extent_end(&batch[found - 1]) >= end)
            break;
    }
    return window;
}

/*
 * Order is not worth a chunk of parity, or room that a writer may want. And after a loss, what
 * looks dead in the old stripes may be bytes that could still be scavenged.
 */
static bool may_copy(struct fs *fs, uint64_t bytes)
{
    struct usage usage = space_usage(fs->store);

    meta_lock(fs->meta);
    bool may = space_has_full_width(fs->store) && !loss_any(fs->meta) &&
               space_has_room(fs->store, CLAIM_DATA, bytes + usage.total / 10);
    return meta_end_and_unlock(fs->meta, 0) == 0 && may;
}

/* Returns whether the file had a window there. One that cannot be copied is left as it is. */
static bool defragment_window(struct fs *fs, struct file_place *place, uint64_t allowance,
                              uint64_t *moved)
{
    struct window window = take_window(fs, place);

    if (window.breaks >= LEAST_BREAKS && window.bytes / (window.breaks + 1) < long_run(fs) &&
        window.bytes <= allowance && may_copy(fs, window.bytes))
        (void)recopy_spans(fs, CLAIM_DATA, window.extents, window.count, moved);
    free(window.extents);
    return window.exists;
}

bool fs_defragment_all(struct fs *fs, struct file_place *place, uint64_t *moved)
{
    uint64_t before = *moved;

    GUARD(&fs->clean_lock);
    for (unsigned i = 0; i < WINDOWS_PER_CALL && *moved == before; i++) {
        if (defragment_window(fs, place, UINT64_MAX, moved))
            continue;
        meta_lock(fs->meta);
        *place = (struct file_place){extent_next_inode(fs->meta, place->ino), 0};
        meta_end_and_unlock(fs->meta, 0);
        if (place->ino == 0)
            return false;
    }
    return true;
}

/* Locked. NULL if there is none. */
static struct written_file *find_quiet(struct fs *fs)
{
    uint64_t now = clock_ms();

    MAP_EACH (slot, &fs->written->files) {
        struct written_file *file = slot->pointer;

        if (now - file->written_ms >= fs->options->quiet_ms)
            return file;
    }
    return NULL;
}

bool fs_defragment_quiet(struct fs *fs)
{
    uint64_t moved = 0;

    /* Only the holder of this lock frees a file's entry. */
    GUARD(&fs->clean_lock);
    meta_lock(fs->meta);
    struct written_file *file = find_quiet(fs);
    struct written_file seen = file ? *file : (struct written_file){0};
    meta_end_and_unlock(fs->meta, 0);
    if (!file)
        return false;

    bool more = defragment_window(fs, &seen.place, seen.allowance, &moved);
    meta_lock(fs->meta);
    bool is_quiet = file->allowance == seen.allowance;
    file->allowance -= moved;
    if (is_quiet)
        file->place = seen.place;
    if (is_quiet && !more) {
        map_remove(&fs->written->files, seen.place.ino);
        free(file);
    }
    meta_end_and_unlock(fs->meta, 0);
    return true;
}
