/* An open .mendfs/diff, which is made as it is read. control/client.h has the protocol. */
#ifndef MENDFS_FUSE_DIFF_FILE_H
#define MENDFS_FUSE_DIFF_FILE_H

#include "control/client.h"

struct diff_file;

/* Fills in the request's answer. NULL if that is an error. */
struct diff_file *diff_file_new(struct fs *fs, struct diff_request *request);
/* Accepts NULL. */
void diff_file_free(struct diff_file *file);
/* Gives the next bytes, whatever the offset; 0 at the end. A second reader at once gets -EBUSY. */
ssize_t diff_file_read(struct diff_file *file, char *data, size_t size);

#endif
