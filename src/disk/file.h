/* Files inside a backing directory, read and written on the disk's own threads. */
#ifndef MENDFS_DISK_FILE_H
#define MENDFS_DISK_FILE_H

#include "disk/names.h"

/* Ends the name of a file that is about to replace another. */
#define FILE_DRAFT_SUFFIX ".new"

/* `length` bytes at `offset` in a file, and at `data` in memory, which lies within `buffer`. */
struct span {
    struct buffer *buffer;
    uint8_t *data;
    uint64_t offset;
    size_t length;
};

/* A counted place where the first of several reads leaves its open file and its `context`. */
struct opening *opening_new(void) NEVER_NULL;
/* Accepts NULL. */
void opening_drop(struct opening *opening);

/* May be the first member of a larger structure of plain data, for its hooks' use. */
struct file_op {
    struct disk_op op;
    char name[FILE_NAME_MAX];
    char disk_path[DISK_PATH_MAX];
    struct handle *file; /* given, or else opened by name with `flags` */
    int flags;
    struct span *spans;
    size_t span_count;
    /* These may be NULL. They run on the disk's thread; in a read, with the file open. */
    int (*before)(struct file_op *op); /* the spans are read or written */
    int (*after)(struct file_op *op);  /* they are read */
    struct buffer *context;            /* held for those two */
    uint64_t size;                     /* set by file_open and file_check_start */
    uint64_t stamp; /* set by the latter: never 0, and changes when the file does */
    bool replace;
    int (*change)(struct disk_op *op); /* these are private to file.c */
    struct opening *opening;
    unsigned steps_done;
};

/* Returns `size` zeroed bytes. Takes its own reference to `file`, which may be NULL. */
void *file_op_new(size_t size, const char *name, struct handle *file) NEVER_NULL;
/* Takes its own reference to the buffer. Joins spans that follow on, in the file and in memory. */
void file_op_add(struct file_op *op, struct buffer *buffer, size_t at, uint64_t offset,
                 size_t length);

/*
 * For a read by name: if another has filled the opening by the time that this one runs, it does
 * without `before`. Else it fills the opening once `before` has succeeded.
 */
void file_op_share(struct file_op *op, struct opening *opening);

/* Each of these submits the operation, and returns it for op_wait or op_finish. */
struct disk_op *file_read(struct file_op *op, struct disk *disk);
/* As file_read, for a caller that will do nothing but wait: it may wait here. */
struct disk_op *file_read_alone(struct file_op *op, struct disk *disk);
/* Writes the spans to an open file and syncs it. */
struct disk_op *file_write(struct file_op *op);
/*
 * Makes a durable file of the spans, and its folder if need be; on failure leaves none. With
 * `replace`, a file already there is untouched until the new one is whole.
 */
struct disk_op *file_create(struct file_op *op, struct disk *disk);
/* -ENOENT unless `file` still has this name. */
struct file_op *file_check_start(struct handle *file, const char *name) NEVER_NULL;
/* A file that is not there is no error. */
struct disk_op *file_remove_start(struct disk *disk, const char *name) NEVER_NULL;
/* Lets the filesystem finish giving back the space of removed files, and measures it. */
struct disk_op *file_flush_removals_start(struct disk *disk) NEVER_NULL;

/* These wait. O_CREAT also makes the name durable. */
int file_open(struct disk *disk, const char *name, int flags, struct handle **file, uint64_t *size);
/* Gives a new buffer. */
int file_read_now(struct handle *file, uint64_t offset, size_t length, struct buffer **buffer);
int file_truncate(struct handle *file, uint64_t length);
int file_rename(struct disk *disk, const char *from, const char *to);

/* Lists a folder durably, but for names too long to be ours. An absent one is empty. Free them. */
int file_list(struct disk *disk, const char *folder, struct file_name **names, size_t *count);

#endif
