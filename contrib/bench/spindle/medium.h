/*
 * What the modelled disks hold, in memory.
 *
 * On a virtual machine the first touch of memory can be slower than the disk that is modelled, and
 * would be charged to whoever writes to new places. So all media draw their pages from one stock,
 * which is touched beforehand and used again. Any thread may make any call.
 */
#ifndef MENDFS_BENCH_MEDIUM_H
#define MENDFS_BENCH_MEDIUM_H

#include "util/base.h"

#include <sys/uio.h>

#define MEDIUM_PAGE_BYTES MIB

/* Touches this much memory. If the media come to hold more, they take it untouched. */
void medium_stock_up(uint64_t bytes);

/* It reads as zeros, and lasts as long as the process. */
struct medium *medium_new(uint64_t size);
/* Makes it zeros again, and returns its pages to the stock. */
void medium_erase(struct medium *medium);

/* For both, the range must lie within the medium. */
void medium_write(struct medium *medium, uint64_t offset, const char *bytes, size_t length);
/* As much of the range as lies in its first page. */
struct iovec medium_look(struct medium *medium, uint64_t offset, size_t length);

#endif
