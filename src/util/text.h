/* Sizes and names, to and from the way people write them. */
#ifndef MENDFS_UTIL_TEXT_H
#define MENDFS_UTIL_TEXT_H

#include "util/base.h"

/* Takes 4096, 64k, 64M, 64MB, 64MiB, 1.5G and so on; every unit is a power of 1024. */
int size_parse(const char *text, uint64_t *bytes);

struct size_text {
    char text[16];
};

/* Returned by value, so `size_format(n).text` can be an argument. */
struct size_text size_format(uint64_t bytes);

/*
 * Makes any bytes safe to print: the result is valid UTF-8 with no control characters. Those, and
 * bytes that are not UTF-8, become \xNN; a backslash is doubled. Four times the length is enough.
 */
void text_escape(const char *raw, char *out, size_t capacity);

/* Writes two digits for each byte, and a closing NUL. */
static inline void text_hex(const uint8_t *bytes, size_t length, char *out)
{
    for (size_t i = 0; i < 2 * length; i++)
        out[i] = "0123456789abcdef"[(bytes[i / 2] >> (i % 2 ? 0 : 4)) & 15];
    out[2 * length] = '\0';
}

#endif
