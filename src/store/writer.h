/*
 * The write path.
 *
 * Terms:
 *   open     the one stripe that takes new bytes, in memory
 *   sealed   a stripe that takes no more, since it is full or a commit wants it, and waits to land
 *   land     to have its chunks written and synced, and only then be given rows in the database
 *   tail     the beginning of the open stripe, which a commit keeps in the database if it is short
 *   drain    to land every sealed stripe, and keep or land the open one
 *
 * Invariants:
 *  1. Bytes are never changed once appended, so a reader may hold them with no lock.
 *  2. Extents may point at a stripe that is still in memory, but not when a commit is frozen.
 *  3. Ids are given out in ascending order, and never twice, even across a crash.
 *  4. A sealed stripe that fails to land stays in memory, and each commit tries it again.
 *  5. A stripe always has room for its summary. It is larger than a full one only if that has grown
 *     since it was sealed, a path would take half of it, or it began as a tail that left no room.
 *  6. The mould changes only in a drain that has left no stripe in memory.
 *
 * Bytes and the extents that point at them must change together, so the writer has no lock of its
 * own. Unless they say otherwise, all but writer_open, writer_start and writer_close are locked.
 */
#ifndef MENDFS_STORE_WRITER_H
#define MENDFS_STORE_WRITER_H

#include "meta/extents.h"
#include "store/store.h"
#include "stripe/segment.h"

/* Makes the tail that the last commit left the open stripe again. */
int writer_open(struct store *store);
/* Once the mirrors have started: gives that stripe a new id, and starts the threads. */
int writer_start(struct store *store);
void writer_close(struct store *store);

/* Waits until `length` bytes may be appended. It may give up the lock meanwhile. */
int writer_wait(struct store *store, uint64_t length);

/*
 * Call before the transaction that appends bytes of this inode begins, and keep the lock. Looks up
 * what the summary is to say of it; if that fails, the summary says less.
 */
void writer_introduce(struct store *store, uint64_t inode);
/*
 * Appends as much as one stripe takes of the bytes at `start` in a file, says where they went, and
 * never waits. With `align`, they fall in blocks of the stripe as they do in blocks of the file.
 */
struct extent writer_append(struct store *store, uint64_t inode, uint64_t start, const void *data,
                            size_t length, bool align);

/* Seals the open stripe if it is nearly full, and would land with the whole code and no padding. */
void writer_seal_if_ripe(struct store *store);
/* Has the next commit land the bytes appended so far, even if they are few. */
void writer_forbid_tail(struct store *store);
/*
 * Puts all appended bytes in chunk files, or in the database if they are few. It gives up the lock
 * meanwhile, but lets nobody past writer_wait; so if it succeeds, a commit may be frozen at once.
 * If the label has a new shape, later stripes have it.
 */
int writer_drain(struct store *store);

/* Bytes that are still in memory. -ENOENT if the stripe is not. */
int writer_peek(struct store *store, uint64_t stripe, uint64_t position, size_t length,
                struct slice *slice);
/* Takes the lock itself. Every stripe before this one has been written. */
uint64_t writer_first_unwritten(const struct store *store);
/* Needs no lock. */
uint64_t writer_stripes_written(const struct store *store);

#endif
