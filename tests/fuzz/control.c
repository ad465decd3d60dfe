/* Any bytes are refused with a reason, or give commands whose paths survive being quoted. */
#include "control/control_line.h"
#include "target.h"

#include <stdio.h>

static struct control_command command;
static struct control_command again;

void set_up(void)
{
    static const char *const lines[] = {
        "\xef\xbb\xbf Rebuild\r\n# comment\nsync",
        "replace '/a b' \"/c\\\"d\" domain=rack no-mirror\n",
        "add $'/x\\n\\x41\\101' --spare\nset /x\\ y mirror\nremove /x",
        "rebuild_rate 1.5MiB\npause\nresume\nscrub\nclean\nrebalance\n",
        "snapshot create\rsnapshot delete 'a b'\nreshape data=4 code=clay stripe_size=1M\n",
    };

    for (size_t i = 0; i < COUNT_OF(lines); i++)
        add_seed(lines[i], strlen(lines[i]));
}

static void check_path(const char *path)
{
    struct reason why;
    char *quoted = control_quote(path);
    char *line;

    REQUIRE(path[0] == '/' && quoted);
    int length = asprintf(&line, "remove %s", quoted);
    REQUIRE(length > 0);
    ssize_t rc = control_parse(line, (size_t)length, &again, &why);
    REQUIRE(length > CONTROL_LINE_MAX ? rc == -E2BIG : strcmp(again.paths[0], path) == 0);
    free(line);
    free(quoted);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    for (size_t at = 0; at < size;) {
        struct reason why = {""};
        ssize_t used = control_parse((const char *)data + at, size - at, &command, &why);

        REQUIRE(used < 0 ? why.text[0] != '\0' : used > 0 && (size_t)used <= size - at);
        if (used < 0)
            break;
        for (size_t i = 0; i < COUNT_OF(command.paths) && command.paths[i][0]; i++)
            check_path(command.paths[i]);
        at += (size_t)used;
    }
    return 0;
}
