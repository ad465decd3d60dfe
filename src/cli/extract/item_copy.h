/* The part of a tree copy that deals with one inode. */
#ifndef MENDFS_CLI_EXTRACT_ITEM_COPY_H
#define MENDFS_CLI_EXTRACT_ITEM_COPY_H

#include "cli/extract/tree_copy.h"

/* An inode of the pool, and the place of its copy. */
struct item {
    struct tree_copy *copy;
    const struct item *parent; /* NULL for the root */
    const char *name;          /* one harmless component */
    struct stat attr;
    bool stays_in_use; /* the copy may yet gain names or entries, which some flags would forbid */
    int fd;            /* of the copy, if it is an open file or directory; otherwise -1 */
};

/* Reports something that is no loss. */
void item_remark(const struct item *item, const char *what);
/* Reports a loss. Unless `error` is 0, the text for that errno is added. */
void item_lost(const struct item *item, int error, const char *format, ...) PRINTF_LIKE(3, 4);
/* The same, for bytes of a file, unless the range is empty. */
void item_lost_range(const struct item *item, int error, uint64_t start, uint64_t end);
/* Copies anything but a directory. Returns whether the name was made. */
bool item_copy(struct item *item);
/* Copies the owner if run as root, extended attributes, mode, times and flags. */
void item_copy_attributes(const struct item *item);

#endif
