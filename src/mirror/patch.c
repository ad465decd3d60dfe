#include "mirror/patch.h"

#define WORD_BYTES 8
/* An offset and a length, of 16 bits each. A length of 0 ends the patch. */
#define RUN_HEAD_BYTES 4

static bool differs(const uint8_t *base, const uint8_t *page, size_t at)
{
    return load64(page + at) != (base ? load64(base + at) : 0);
}

size_t patch_make(const uint8_t *base, const uint8_t *page, uint8_t patch[PATCH_MAX_BYTES])
{
    size_t length = 0;

    for (size_t at = 0; at < BLOCK_BYTES; at += WORD_BYTES) {
        size_t start = at;

        while (at < BLOCK_BYTES && differs(base, page, at))
            at += WORD_BYTES;
        if (at == start)
            continue;
        store32(patch + length, (uint32_t)(start | (at - start) << 16));
        memcpy(patch + length + RUN_HEAD_BYTES, page + start, at - start);
        length += RUN_HEAD_BYTES + at - start;
    }
    store32(patch + length, 0);
    return length + RUN_HEAD_BYTES;
}

ssize_t patch_apply(const uint8_t *patch, size_t room, uint8_t *page)
{
    for (size_t at = 0; room - at >= RUN_HEAD_BYTES;) {
        size_t start = load32(patch + at) & UINT16_MAX;
        size_t length = load32(patch + at) >> 16;

        at += RUN_HEAD_BYTES;
        if (length == 0)
            return (ssize_t)at;
        if (length > room - at || start + length > BLOCK_BYTES)
            break;
        memcpy(page + start, patch + at, length);
        at += length;
    }
    return -EBADMSG;
}
