/*
 * Queries on inodes, directory entries and extended attributes. See meta.h for the rules. Changes
 * are for the present only, and keep what a snapshot sees.
 */
#ifndef MENDFS_META_INODES_H
#define MENDFS_META_INODES_H

#include "meta/snapshots.h"

#include <limits.h>
#include <time.h>

#define ROOT_INODE 1
/* The setting below which lies every inode number and cookie that has been used. */
#define NEXT_ID "next_id"

struct inode {
    uint64_t id;
    uint32_t mode;
    uint32_t uid;
    uint32_t gid;
    uint32_t links;
    uint64_t device;
    uint64_t size;
    uint64_t stored; /* bytes that are not holes */
    uint64_t parent; /* of a directory */
    bool has_xattrs;
    struct timespec atime;
    struct timespec mtime;
    struct timespec ctime;
    struct timespec btime; /* 0 if it is not known */
    uint32_t flags;
    uint64_t born; /* as read; a change has no need to set it */
};

int inode_get(struct meta *meta, uint64_t id, struct inode *inode);
/* `target` is a symbolic link's, or "". */
void inode_insert(struct meta *meta, const struct inode *inode, const char *target);
void inode_update(struct meta *meta, const struct inode *inode);
/* Takes its extended attributes too. */
void inode_delete(struct meta *meta, uint64_t id);
int inode_target(struct meta *meta, uint64_t id, char *target, size_t capacity);
/* The next inode with no links, or 0. */
uint64_t inode_next_orphan(struct meta *meta, uint64_t after);
/* An inode number or a cookie from beyond those that the filesystem has reserved. */
uint64_t inode_take_id(struct meta *meta);

struct entry {
    uint64_t inode;
    uint64_t cookie; /* orders the directory, and never changes while the entry exists */
};

int entry_get(struct meta *meta, uint64_t parent, const char *name, struct entry *entry);
/* Adds or replaces. */
void entry_put(struct meta *meta, uint64_t parent, const char *name, const struct entry *entry);
void entry_delete(struct meta *meta, uint64_t parent, const char *name);
/* Every name that it has. */
void entry_delete_all(struct meta *meta, uint64_t inode);
bool entry_any(struct meta *meta, uint64_t parent);
/* Visits entries in order, from after `cookie`, while `visit` returns true. It may read inodes. */
void entry_list(struct meta *meta, uint64_t parent, uint64_t cookie,
                bool (*visit)(void *context, const char *name, const struct entry *entry),
                void *context);
/* The inode's name number `index`, counting from 0. */
int entry_of_inode(struct meta *meta, uint64_t inode, unsigned index, uint64_t *parent,
                   char name[NAME_MAX + 1]);
/*
 * The path of the inode's name number `index`, counting from 0, somewhere in the buffer. NULL if
 * it has no such name; only the first 64 count.
 */
const char *inode_path(struct meta *meta, uint64_t inode, unsigned index, char path[PATH_MAX]);

/* Returns the length of the value, which is copied if it fits. */
ssize_t xattr_get(struct meta *meta, uint64_t inode, const char *name, void *value,
                  size_t capacity);
/* Returns the length of all the names, each with a closing NUL, and copies those that fit. */
ssize_t xattr_list(struct meta *meta, uint64_t inode, char *names, size_t capacity);
void xattr_put(struct meta *meta, uint64_t inode, const char *name, const void *value, size_t size);
bool xattr_delete(struct meta *meta, uint64_t inode, const char *name);

#endif
