#include "fuse/diff_file.h"

#include "util/memory.h"

#include <stdatomic.h>

struct diff_file {
    atomic_bool is_busy;
    struct fs_diff *diff;
    int more; /* the result of the last step */
    /* The last step's records, and how much of them has been read. */
    char *records;
    size_t length;
    size_t taken;
};

struct diff_file *diff_file_new(struct fs *fs, struct diff_request *request)
{
    struct fs_diff *diff;

    request->first[sizeof(request->first) - 1] = '\0';
    request->second[sizeof(request->second) - 1] = '\0';
    request->error = fs_diff_start(fs, request->first, request->has_second ? request->second : NULL,
                                   &diff, &request->why);
    if (request->error < 0)
        return NULL;
    struct diff_file *file = NEW(struct diff_file);
    file->diff = diff;
    file->more = 1;
    return file;
}

void diff_file_free(struct diff_file *file)
{
    if (!file)
        return;
    fs_diff_free(file->diff);
    free(file->records);
    free(file);
}

static void add_record(void *context, char change, const char *path)
{
    struct diff_file *file = context;

    APPEND(file->records, file->length, change);
    do
        APPEND(file->records, file->length, *path);
    while (*path++);
}

/* What a step that failed has said is not to be believed. */
static void take_step(struct diff_file *file)
{
    free(file->records);
    file->records = NULL;
    file->length = file->taken = 0;
    file->more = fs_diff_step(file->diff, add_record, file);
    if (file->more < 0)
        file->length = 0;
}

ssize_t diff_file_read(struct diff_file *file, char *data, size_t size)
{
    size_t done = 0;

    if (atomic_exchange(&file->is_busy, true))
        return -EBUSY;
    while (done < size && (file->taken < file->length || file->more > 0)) {
        size_t step = MIN(size - done, file->length - file->taken);

        if (step == 0) {
            take_step(file);
            continue;
        }
        memcpy(data + done, file->records + file->taken, step);
        file->taken += step;
        done += step;
    }
    ssize_t result = done > 0 ? (ssize_t)done : MIN(file->more, 0);
    file->is_busy = false;
    return result;
}
