/*
 * A page as the bytes in which it differs from another. A small commit changes a few dozen bytes in
 * each of a dozen pages, and every mirror would otherwise be sent them whole.
 */
#ifndef MENDFS_MIRROR_PATCH_H
#define MENDFS_MIRROR_PATCH_H

#include "util/base.h"

/* No patch is longer. */
#define PATCH_MAX_BYTES (BLOCK_BYTES + 8)

/* A `base` of NULL is all zeros. Returns the length of the patch. */
size_t patch_make(const uint8_t *base, const uint8_t *page, uint8_t patch[PATCH_MAX_BYTES]);
/* Turns the base into the page. Returns the length of the patch, or -EBADMSG if it is none. */
ssize_t patch_apply(const uint8_t *patch, size_t room, uint8_t *page);

#endif
