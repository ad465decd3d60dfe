/* What the files of this layer share. Unless it says otherwise, all is under the metadata lock. */
#ifndef MENDFS_FS_INTERNAL_H
#define MENDFS_FS_INTERNAL_H

#include "fs/admin.h"
#include "meta/extents.h"
#include "meta/inodes.h"
#include "store/space.h"

/* Small writes that follow on gather in a run, and cost no query until it is flushed. */
struct run {
    struct buffer *buffer; /* NULL if there is none */
    uint64_t start;
    size_t length;
    struct timespec mtime;
    struct timespec ctime; /* later than mtime if the inode has been changed since */
};

/* A regular file that is open, or still has a run. */
struct node {
    uint64_t ino;
    unsigned handles;
    bool lacks_capability; /* the kernel asks for that attribute before every write */
    struct run run;
    TAILQ_ENTRY(node) run_link;
};

struct fs_file {
    struct fs *fs;
    struct node *node;
    uint64_t read_end;   /* the furthest that the current stream of reads has got */
    uint64_t streamed;   /* its length so far */
    uint64_t prefetched; /* how far the cache has been asked to read */
};

struct fs {
    struct store *store;
    struct meta *meta;
    struct map references; /* by inode; the lowest bit marks an orphan */
    struct map nodes;
    TAILQ_HEAD(, node) runs; /* oldest first */
    unsigned run_count;
    uint64_t run_bytes;
    unsigned orphans;  /* inodes with references and no name */
    unsigned deleting; /* inodes whose extents are being removed */

    /* Inode numbers and directory cookies. None is handed out until a commit has reserved it. */
    uint64_t next_id;
    uint64_t reserved_id;

    /* Both are taken before the metadata lock, `clean_lock` first. */
    pthread_mutex_t clean_lock;
    pthread_mutex_t commit_lock;
    _Atomic uint64_t commits_begun;
    uint64_t commits_covered; /* under `commit_lock`: the last begun that succeeded */
    _Atomic uint64_t commit_count;
};

/* commit.c */

/* Not locked. Checks that the pool can be written and keeps up with commits; locks on success. */
int change_begin(struct fs *fs);
/* The same, for a change that needs room: `length` bytes of data, or none for a name. */
int change_begin_with_room(struct fs *fs, enum claimant claimant, uint64_t length);
/* Between the steps of a long change: lets others in, and commits if much has piled up. */
void change_pause(struct fs *fs);
uint64_t new_id(struct fs *fs);

/* clean.c. Not locked. Commits and cleans until there is room; returns whether there is. */
bool reclaim_space(struct fs *fs, enum claimant claimant, uint64_t length);

/* inode.c */

struct timespec time_now(void);
void inode_stat(const struct fs *fs, const struct inode *inode, struct stat *attr);
/* Sets ctime to now, also in the file's run, which would otherwise put its own back. */
void inode_note_change(struct fs *fs, struct inode *inode);
void inode_hold(struct fs *fs, uint64_t ino);
/* Ends the transaction; on success takes a reference and fills in the entry; unlocks. */
int reply_entry(struct fs *fs, int rc, const struct inode *inode, struct fs_entry *entry);
/* With no transaction open, after an inode has lost its last link. May give up the lock. */
void inode_orphan(struct fs *fs, uint64_t ino);
void inode_release(struct fs *fs, uint64_t ino, uint64_t count);

/* write.c. These end the transaction, so they come before an operation's other changes. */

int run_flush(struct fs *fs, struct node *node);
int run_flush_inode(struct fs *fs, uint64_t ino);
void node_discard(struct fs *fs, struct node *node);
/* Shrinks a file to `size` if it is longer, in steps. May give up the lock. */
int data_truncate(struct fs *fs, uint64_t ino, uint64_t size);
/* The same for all of an orphan, whose bytes may go in any order. */
int data_discard(struct fs *fs, uint64_t ino);
/*
 * Appends bytes to the store and points the file at them. With `align`, after such padding that a
 * block of the file is one block on disk. Returns how much hole it filled.
 */
uint64_t data_put(struct fs *fs, uint64_t ino, uint64_t offset, const uint8_t *data, size_t length,
                  bool align);

/* acl.c */

#define ACL_ACCESS "system.posix_acl_access"
#define ACL_DEFAULT "system.posix_acl_default"

/* Gives a new inode its parent's default ACL, or else applies the umask. */
int acl_inherit(struct fs *fs, const struct inode *parent, struct inode *inode, mode_t umask);
/* Brings the access ACL into line with a changed mode. */
int acl_follow_mode(struct fs *fs, const struct inode *inode);
/* Checks an ACL. With `mode`, sets its permission bits; returns whether they say it all. */
int acl_check(const void *value, size_t size, uint32_t *mode);

#endif
