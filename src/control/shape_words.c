#include "control/shape_words.h"

#include "util/text.h"

#include <ctype.h>
#include <strings.h>

int media_parse(const char *name, enum media *media)
{
    static const char *const names[] = {
        [MEDIA_AUTO] = "auto", [MEDIA_HDD] = "hdd", [MEDIA_FLASH] = "flash"};

    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (strcmp(name, names[i]) == 0) {
            *media = (enum media)i;
            return 0;
        }
    }
    return -EINVAL;
}

/* What follows the name and its equals sign, or NULL if the word begins otherwise. */
static const char *value_of(const char *word, const char *name)
{
    size_t length = strlen(name);

    if (strncmp(word, "--", 2) == 0)
        word += 2;
    return strncasecmp(word, name, length) == 0 && word[length] == '=' ? word + length + 1 : NULL;
}

static int parse_number(const char *word, struct shape_change *change, struct reason *why)
{
    const struct {
        const char *name;
        unsigned most;
        unsigned *number;
    } numbers[] = {
        {"data", MENDCODE_MAX_DATA, &change->data},
        {"parity", MENDCODE_MAX_PARITY, &change->parity},
        {"digits", MENDCODE_MAX_DATA, &change->digits},
        {"helpers", MENDCODE_MAX_CHUNKS - 1, &change->helpers},
    };

    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        const char *value = value_of(word, numbers[i].name);
        char *end;

        if (!value)
            continue;
        unsigned long number = strtoul(value, &end, 10);
        if (!isdigit((unsigned char)*value) || *end || number < 1 || number > numbers[i].most)
            return fail(why, -EINVAL, "%s takes a number from 1 to %u, not '%.40s'",
                        numbers[i].name, numbers[i].most, value);
        *numbers[i].number = (unsigned)number;
        return 0;
    }
    return -ENOENT;
}

int shape_word_parse(const char *word, struct shape_change *change, struct reason *why)
{
    const char *value;

    if ((value = value_of(word, "code"))) {
        change->has_kind = true;
        if (mendcode_kind_parse(value, &change->kind) < 0)
            return fail(why, -EINVAL, "code takes coupled, clay, plain or rs, not '%.40s'", value);
    } else if ((value = value_of(word, "media"))) {
        change->has_media = true;
        if (media_parse(value, &change->media) < 0)
            return fail(why, -EINVAL, "media takes auto, hdd or flash, not '%.40s'", value);
    } else if ((value = value_of(word, "stripe_size")) || (value = value_of(word, "stripe-size"))) {
        if (size_parse(value, &change->stripe_size) < 0 || change->stripe_size == 0)
            return fail(why, -EINVAL, "stripe-size takes a size such as 64M, not '%.40s'", value);
    } else {
        return parse_number(word, change, why);
    }
    return 0;
}
