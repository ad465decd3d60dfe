#include "control/control_line.h"

#include <criterion/criterion.h>
#include <stdio.h>

static struct control_command command;
static struct reason why;

static ssize_t parse(const char *text)
{
    return control_parse(text, strlen(text), &command, &why);
}

Test(control_line, takes_lines_as_people_send_them)
{
    static const char *const lines[] = {
        "rebuild\n",       "rebuild",   "rebuild\r\n", "\xef\xbb\xbfrebuild\r\n",
        " \trebuild \t\n", "ReBuild\n", "'rebuild'",   "rebuild # now\n",
    };

    for (size_t i = 0; i < COUNT_OF(lines); i++) {
        cr_assert_eq(parse(lines[i]), (ssize_t)strlen(lines[i]), "line %zu: %s", i, why.text);
        cr_assert_eq(command.verb, CONTROL_REBUILD, "line %zu", i);
    }
}

Test(control_line, takes_one_line_at_a_time)
{
    cr_assert_eq(parse("pause\nresume\n"), 6);
    cr_assert_eq(command.verb, CONTROL_PAUSE);
    cr_assert_eq(parse(" \r\nresume\n"), 3);
    cr_assert_eq(command.verb, CONTROL_NOTHING);
    cr_assert_eq(parse("# don't\nscrub"), 8);
    cr_assert_eq(command.verb, CONTROL_NOTHING);
}

Test(control_line, unquotes_as_the_shell_does)
{
    static const char *const cases[][2] = {
        {"add '/a b'", "/a b"},
        {"add \"/a \\\"b\\\" \\c\"", "/a \"b\" \\c"},
        {"add /a\\ b\\'", "/a b'"},
        {"add '/it'\\''s'", "/it's"},
        {"add '/two\nlines'\n", "/two\nlines"},
        {"add $'/caf\\303\\xa9\\t\\''", "/caf\303\251\t'"},
        {"add /$HOME/*#~", "/$HOME/*#~"},
        {"ADD /Upper\r\n", "/Upper"},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        cr_assert_eq(parse(cases[i][0]), (ssize_t)strlen(cases[i][0]), "%s", cases[i][0]);
        cr_assert_str_eq(command.paths[0], cases[i][1]);
    }
}

Test(control_line, reads_back_every_byte_that_was_quoted)
{
    char path[257] = "/";
    char line[1024];

    for (int byte = 1; byte < 256; byte++)
        path[byte] = (char)byte;
    char *quoted = control_quote(path);
    snprintf(line, sizeof(line), "replace /old %s", quoted);
    free(quoted);
    cr_assert_eq(parse(line), (ssize_t)strlen(line), "%s", why.text);
    cr_assert_str_eq(command.paths[0], "/old");
    cr_assert_str_eq(command.paths[1], path);
}

Test(control_line, takes_words_about_a_disk_in_any_order)
{
    cr_assert_gt(parse("add --spare domain='rack 1' /d no-mirror"), 0);
    cr_assert_eq(command.flags, CONTROL_SPARE | CONTROL_DOMAIN | CONTROL_NO_MIRROR);
    cr_assert_str_eq(command.domain, "rack 1");
    cr_assert_str_eq(command.paths[0], "/d");
    cr_assert_gt(parse("rebuild_rate 1.5M"), 0);
    cr_assert_eq(command.rate, 3 * MIB / 2);
}

Test(control_line, says_why_it_refuses)
{
    static const char *const cases[][2] = {
        {"rebiuld", "unknown command 'rebiuld'"},
        {"rebuild now", "usage: rebuild"},
        {"replace /a", "usage: replace OLD NEW"},
        {"add /a /b", "usage: add"},
        {"add /a spare spare spare spare spare spare spare", "usage: add"},
        {"remove /a spare", "usage: remove"},
        {"set /a", "usage: set"},
        {"set /a mirror no-mirror", "usage: set"},
        {"add d6", "not an absolute path"},
        {"add ''", "not an absolute path"},
        {"add '/a", "quote"},
        {"add $'/a\\0b'", "NUL"},
        {"rebuild_rate fast", "size"},
        {"add /a domain=0123456789012345678901234567890123456789012345678901234567890123", "63"},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        cr_assert_eq(parse(cases[i][0]), -EINVAL, "%s", cases[i][0]);
        cr_assert(strstr(why.text, cases[i][1]), "%s: %s", cases[i][0], why.text);
    }
    cr_assert_eq(control_parse("sync\0x", 6, &command, &why), -EINVAL);
}

Test(control_line, has_an_exact_limit)
{
    char line[CONTROL_LINE_MAX + 3] = "add /";

    memset(line + strlen(line), 'a', CONTROL_LINE_MAX - strlen(line));
    line[CONTROL_LINE_MAX] = '\n';
    cr_assert_eq(parse(line), CONTROL_LINE_MAX + 1);
    cr_assert_eq(strlen(command.paths[0]), CONTROL_LINE_MAX - strlen("add "));
    line[CONTROL_LINE_MAX] = 'a';
    cr_assert_eq(parse(line), -E2BIG);
    memset(line, 'a', sizeof(line) - 1);
    cr_assert_eq(parse(line), -E2BIG);
}
