#include "util/text.h"

#include <ctype.h>
#include <stdio.h>
#include <strings.h>

static const char UNITS[] = "KMGTPE";

int size_parse(const char *text, uint64_t *bytes)
{
    size_t digits = strspn(text, "0123456789.");
    char *rest;
    long double value = strtold(text, &rest);

    if (digits == 0 || rest != text + digits)
        return -EINVAL;
    rest += strspn(rest, " ");
    const char *unit = *rest ? strchr(UNITS, toupper((unsigned char)*rest)) : NULL;
    if (unit) {
        value *= (long double)BIT(10 * (unit - UNITS + 1));
        rest += tolower((unsigned char)rest[1]) == 'i' ? 2 : 1;
    }
    if (*rest && strcasecmp(rest, "b") != 0)
        return -EINVAL;
    if (value >= (long double)INT64_MAX)
        return -ERANGE;
    *bytes = (uint64_t)value;
    return 0;
}

struct size_text size_format(uint64_t bytes)
{
    struct size_text out;
    double value = (double)bytes / 1024;
    size_t unit = 0;

    for (; value >= 1024; unit++)
        value /= 1024;
    if (bytes < KIB)
        snprintf(out.text, sizeof(out.text), "%u B", (unsigned)bytes);
    else
        snprintf(out.text, sizeof(out.text), "%.1f %ciB", value, UNITS[unit]);
    return out;
}

/* The length of the printable UTF-8 character at `text`, or 0. */
static size_t printable_length(const unsigned char *text)
{
    static const uint32_t least[] = {0, 0, 0xa0, 0x800, 0x10000};

    if (text[0] < 0x80)
        return text[0] >= ' ' && text[0] != 0x7f;
    if (text[0] < 0xc0 || text[0] >= 0xf8)
        return 0;
    size_t length = 2U + (text[0] >= 0xe0) + (text[0] >= 0xf0);
    uint32_t point = text[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((text[i] & 0xc0) != 0x80)
            return 0;
        point = point << 6 | (text[i] & 0x3f);
    }
    bool surrogate = point >= 0xd800 && point < 0xe000;
    return point >= least[length] && point <= 0x10ffff && !surrogate ? length : 0;
}

void text_escape(const char *raw, char *out, size_t capacity)
{
    const unsigned char *next = (const unsigned char *)raw;
    size_t used = 0;

    while (*next) {
        char piece[5] = "\\\\";
        size_t length = printable_length(next);

        if (length == 0)
            snprintf(piece, sizeof(piece), "\\x%02x", *next);
        else if (*next != '\\')
            snprintf(piece, sizeof(piece), "%.*s", (int)length, next);
        if (used + strlen(piece) >= capacity)
            break;
        used = (size_t)(stpcpy(out + used, piece) - out);
        next += MAX(length, 1);
    }
    out[used] = '\0';
}
