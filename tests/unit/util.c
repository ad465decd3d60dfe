#include "../faults/random.h"
#include "util/map.h"
#include "util/text.h"

#include <criterion/criterion.h>

Test(map, agrees_with_an_array)
{
    enum {
        KEYS = 500
    };
    uint64_t values[KEYS] = {0};
    uint64_t random = 1;
    struct map map = {0};
    size_t count = 0;
    size_t wrong = 0;

    for (unsigned step = 1; step <= 50000; step++) {
        unsigned index = random_below(&random, KEYS);
        uint64_t key = (uint64_t)(index + 1) << (index % 2 * 32);
        const struct map_slot *slot = map_find(&map, key);

        wrong += (slot ? slot->number : 0) != values[index];
        count -= values[index] != 0;
        /* Phases of growing and of shrinking. */
        values[index] = random_below(&random, 8) < (step / 5000 % 2 ? 1 : 7) ? step : 0;
        count += values[index] != 0;
        if (values[index])
            map_insert(&map, key)->number = step;
        else
            map_remove(&map, key);
        wrong += map.count != count;
    }
    cr_assert_eq(wrong, 0);
    MAP_EACH (slot, &map)
        count--;
    cr_assert_eq(count, 0);
    map_clear(&map);
    cr_assert_null(map_next(&map, NULL));
}

Test(text, sizes_take_the_usual_spellings)
{
    static const char *const spellings[] = {"67108864", "65536k", "64M",    "64m",
                                            "64MB",     "64MiB",  "64 MiB", "0.0625G"};

    for (size_t i = 0; i < COUNT_OF(spellings); i++) {
        uint64_t bytes = 0;

        cr_expect_eq(size_parse(spellings[i], &bytes), 0, "%s", spellings[i]);
        cr_expect_eq(bytes, 64 * MIB, "%s", spellings[i]);
    }
}

Test(text, other_sizes_are_refused)
{
    static const char *const spellings[] = {"",    "M",   "-1",  "1e3", "0x10",
                                            "1..", "4 X", "4MM", "nan", "."};
    uint64_t bytes;

    for (size_t i = 0; i < COUNT_OF(spellings); i++)
        cr_expect_eq(size_parse(spellings[i], &bytes), -EINVAL, "%s", spellings[i]);
    cr_expect_eq(size_parse("8E", &bytes), -ERANGE);
}

Test(text, sizes_are_shown_in_binary_units)
{
    struct size_text texts[] = {size_format(1023), size_format(1536), size_format(UINT64_MAX)};

    cr_expect_str_eq(texts[0].text, "1023 B");
    cr_expect_str_eq(texts[1].text, "1.5 KiB");
    cr_expect_str_eq(texts[2].text, "16.0 EiB");
}

Test(text, escaping_leaves_only_printable_utf8)
{
    static const char *const pairs[][2] = {
        {"caf\xc3\xa9 \xf0\x9f\x92\xbe", "caf\xc3\xa9 \xf0\x9f\x92\xbe"},
        {"a\nb\x1b[2J\\", "a\\x0ab\\x1b[2J\\\\"},
        {"\xc2\x9b", "\\xc2\\x9b"},          /* a C1 control */
        {"\xc0\xaf", "\\xc0\\xaf"},          /* overlong */
        {"\xed\xa0\x80", "\\xed\\xa0\\x80"}, /* a surrogate */
        {"\xe2\x82", "\\xe2\\x82"},          /* cut short */
    };
    char out[64];

    for (size_t i = 0; i < COUNT_OF(pairs); i++) {
        text_escape(pairs[i][0], out, sizeof(out));
        cr_expect_str_eq(out, pairs[i][1]);
    }
    text_escape("ab\xc3\xa9", out, 4);
    cr_expect_str_eq(out, "ab");
}
