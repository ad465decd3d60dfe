/* The words of the control line `reshape`. */
#ifndef MENDFS_CONTROL_SHAPE_WORDS_H
#define MENDFS_CONTROL_SHAPE_WORDS_H

#include "disk/options.h"
#include "util/log.h"

/* Takes NAME=VALUE. -ENOENT, with no reason, if it has no such name; -EINVAL for a bad value. */
int shape_word_parse(const char *word, struct shape_change *change, struct reason *why);
/* "auto", "hdd" or "flash"; else -EINVAL. */
int media_parse(const char *name, enum media *media);

#endif
