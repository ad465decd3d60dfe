/* The language of the control file. Nothing here does I/O or keeps state. */
#ifndef MENDFS_CONTROL_CONTROL_LINE_H
#define MENDFS_CONTROL_CONTROL_LINE_H

#include "disk/options.h"
#include "util/log.h"

#include <sys/types.h>

/* Less than a stdio buffer, so that the first piece of a longer line is refused, not obeyed. */
#define CONTROL_LINE_MAX 4000

enum control_verb {
    CONTROL_NOTHING, /* a blank line or a comment */
    CONTROL_REBUILD,
    CONTROL_REPLACE,
    CONTROL_ADD,
    CONTROL_REMOVE,
    CONTROL_SET,
    CONTROL_RESHAPE,
    CONTROL_REBALANCE,
    CONTROL_SCRUB,
    CONTROL_CLEAN,
    CONTROL_PAUSE,
    CONTROL_RESUME,
    CONTROL_RATE,
    CONTROL_SYNC,
    CONTROL_SNAPSHOT,
    CONTROL_VERBS,
};

/* Words that describe a disk. */
enum control_flag {
    CONTROL_SPARE = 1 << 0,
    CONTROL_MIRROR = 1 << 1,
    CONTROL_NO_MIRROR = 1 << 2,
    CONTROL_DOMAIN = 1 << 3,
    CONTROL_META = 1 << 4,
};

struct control_command {
    enum control_verb verb;
    unsigned flags;
    char paths[2][CONTROL_LINE_MAX + 1]; /* absolute, or "" */
    char domain[DOMAIN_NAME_MAX + 1];
    uint64_t rate;
    enum {
        SNAPSHOT_CREATE_TIMED,
        SNAPSHOT_CREATE,
        SNAPSHOT_DELETE
    } snapshot_action;
    char snapshot_name[CONTROL_LINE_MAX + 1]; /* not checked */
    struct shape_change change;
};

enum control_encoding {
    CONTROL_UTF_8,
    CONTROL_UTF_16_LE,
    CONTROL_UTF_16_BE,
};

/*
 * Turns the bytes of one write into UTF-8, and returns its length. A byte-order mark sets
 * `encoding` for this write and those that follow. The caller frees `text`, even after an error.
 */
ssize_t control_decode(enum control_encoding *encoding, const char *data, size_t size, char **text,
                       struct reason *why);
bool control_ends_line(int c);
/* Gives -E2BIG. */
int control_refuse_long_line(struct reason *why);

/*
 * Parses the first line of `text`, which may hold any bytes and need not end in a newline. Returns
 * how many bytes that took, at least one if there are any, or a negative errno.
 */
ssize_t control_parse(const char *text, size_t length, struct control_command *command,
                      struct reason *why);

/* Writes a word so that control_parse reads it back unchanged. The caller frees the result. */
char *control_quote(const char *word);

#endif
