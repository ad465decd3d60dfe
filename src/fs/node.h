/*
 * What memory knows of an inode beyond the database: who holds it, and its run. Writes that follow
 * on gather in a run if they are small, and then cost no query until it is flushed; or if other
 * files are being written too, and then lie together.
 */
#ifndef MENDFS_FS_NODE_H
#define MENDFS_FS_NODE_H

#include "fs/context.h"

/* An open file. */
struct fs_file {
    struct fs *fs;
    uint64_t ino;
    _Atomic uint64_t plain_before; /* it is plain until the filesystem has so many guardings */
    bool has_doubtful_holes;       /* it is in a snapshot, and may have lost extents */
    uint64_t reviewed_as_of;       /* that is, as of this count of mends, plus 1 */
    uint64_t read_end;             /* the furthest that the current stream of reads has got */
    uint64_t streamed;             /* its length so far */
    uint64_t prefetched;           /* how far the cache has been asked to read */
    uint64_t next_wake_ms;         /* when a read is next to wake the disks ahead of it */
};

/* These three need no lock. */
struct nodes *nodes_new(void) NEVER_NULL;
void nodes_free(struct nodes *nodes);
struct timespec time_now(void);

void inode_stat(const struct fs *fs, const struct inode *inode, struct stat *attr);
/* Sets ctime to now, also in the file's run, which would otherwise put its own back. */
void inode_note_change(struct fs *fs, struct inode *inode);

void node_open(struct fs *fs, const struct inode *inode);
/* At the last close, flushes the run. If that fails it stays, for the next commit. */
void node_close(struct fs *fs, uint64_t ino);
/* Throws the run away. */
void node_discard(struct fs *fs, uint64_t ino);
/* The kernel asks for a file's capabilities before every write, so an open one remembers. */
bool node_lacks_capability(const struct fs *fs, uint64_t ino);
void node_set_lacks_capability(struct fs *fs, uint64_t ino, bool lacks);

/* These end the transaction, so they come before an operation's other changes. */

/* Brings `has_doubtful_holes` up to date, which then holds until the lock is given up. */
int file_review_holes(struct fs_file *file);
/* The file must be open, and the bytes must have room. */
int node_take_write(struct fs *fs, uint64_t ino, uint64_t offset, const uint8_t *data,
                    size_t length);
int node_flush(struct fs *fs, uint64_t ino);
int nodes_flush(struct fs *fs);

/* The bytes in all runs. */
uint64_t nodes_gathered(const struct fs *fs);
/*
 * Appends bytes to the store and points the file at them. With `align`, after such padding that a
 * block of the file is one block on disk. Returns how much hole it filled. writer_introduce comes
 * first.
 */
uint64_t data_put(struct fs *fs, uint64_t ino, uint64_t offset, const uint8_t *data, size_t length,
                  bool align);

#endif
