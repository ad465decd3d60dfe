#include "control/control_line.h"

#include "control/shape_words.h"
#include "util/memory.h"
#include "util/text.h"

#include <ctype.h>
#include <iconv.h>
#include <strings.h>

#define BYTE_ORDER_MARK "\xef\xbb\xbf"
#define MAX_WORDS 8
#define END (-1)

static const struct syntax {
    const char *name;
    const char *arguments;
    unsigned paths;
    unsigned flags;
} SYNTAX[CONTROL_VERBS] = {
    [CONTROL_REBUILD] = {"rebuild", "", 0, 0},
    [CONTROL_REPLACE] = {"replace", " OLD NEW [domain=NAME] [no-mirror]", 2,
                         CONTROL_DOMAIN | CONTROL_NO_MIRROR},
    [CONTROL_ADD] = {"add", " DIR [spare|meta] [domain=NAME] [no-mirror]", 1,
                     CONTROL_SPARE | CONTROL_META | CONTROL_DOMAIN | CONTROL_NO_MIRROR},
    [CONTROL_REMOVE] = {"remove", " DIR", 1, 0},
    [CONTROL_SET] = {"set", " DIR [domain=NAME] [mirror|no-mirror]", 1,
                     CONTROL_DOMAIN | CONTROL_MIRROR | CONTROL_NO_MIRROR},
    [CONTROL_RESHAPE] = {"reshape",
                         " [data=K] [parity=R] [code=CODE] [digits=T] [helpers=D]"
                         " [stripe_size=SIZE] [media=MEDIA]",
                         0, 0},
    [CONTROL_REBALANCE] = {"rebalance", "", 0, 0},
    [CONTROL_SCRUB] = {"scrub", "", 0, 0},
    [CONTROL_CLEAN] = {"clean", "", 0, 0},
    [CONTROL_PAUSE] = {"pause", "", 0, 0},
    [CONTROL_RESUME] = {"resume", "", 0, 0},
    [CONTROL_RATE] = {"rebuild_rate", " SIZE", 0, 0},
    [CONTROL_SYNC] = {"sync", "", 0, 0},
    [CONTROL_SNAPSHOT] = {"snapshot", " create [NAME], or snapshot delete NAME", 0, 0},
};

/* Splits a line into words as the shell does, but expands nothing. */
struct scanner {
    const char *next;
    const char *end;
    /* A word is never longer than its spelling, and its NUL stands for the blank after it. */
    char store[CONTROL_LINE_MAX + 2];
    size_t stored;
    const char *words[MAX_WORDS];
    size_t count; /* may exceed MAX_WORDS */
    bool open_quote;
    bool saw_nul;
};

static int peek(const struct scanner *in)
{
    return in->next < in->end ? (unsigned char)*in->next : END;
}

static bool skip(struct scanner *in, int c)
{
    bool found = peek(in) == c;

    in->next += found;
    return found;
}

static void keep(struct scanner *in, char c)
{
    assert(in->stored < sizeof(in->store) - 1);
    in->saw_nul |= c == '\0';
    in->store[in->stored++] = c;
}

static bool is_one_of(int c, const char *set)
{
    return c > 0 && strchr(set, c);
}

static char scan_number(struct scanner *in, const char *digits, unsigned most)
{
    unsigned value = 0;

    for (; most > 0 && is_one_of(tolower(peek(in)), digits); most--) {
        const char *digit = strchr(digits, tolower((unsigned char)*in->next++));
        value = value * (unsigned)strlen(digits) + (unsigned)(digit - digits);
    }
    return (char)value;
}

/* What follows a backslash in $'...', which is how `printf %q` writes unusual bytes. */
static char scan_c_escape(struct scanner *in)
{
    static const char letters[] = "abEefnrtv\\'\"";
    static const char meanings[] = "\a\b\033\033\f\n\r\t\v\\'\"";

    if (is_one_of(peek(in), letters))
        return meanings[strchr(letters, *in->next++) - letters];
    if (skip(in, 'x'))
        return scan_number(in, "0123456789abcdef", 2);
    if (is_one_of(peek(in), "01234567"))
        return scan_number(in, "01234567", 3);
    return '\\';
}

/* `style` is the character that opened the quote: ', " or $. */
static void scan_quoted(struct scanner *in, char style)
{
    while (!skip(in, style == '"' ? '"' : '\'')) {
        if (peek(in) == END) {
            in->open_quote = true;
            return;
        }
        char c = *in->next++;
        if (c == '\\' && style == '$')
            c = scan_c_escape(in);
        else if (c == '\\' && style == '"' && is_one_of(peek(in), "\\\"$`"))
            c = *in->next++;
        keep(in, c);
    }
}

static void scan_word(struct scanner *in)
{
    if (in->count < MAX_WORDS)
        in->words[in->count] = in->store + in->stored;
    in->count++;
    while (peek(in) != END && !is_one_of(peek(in), " \t\r\n")) {
        char c = *in->next++;

        if (c == '\'' || c == '"' || (c == '$' && skip(in, '\'')))
            scan_quoted(in, c);
        else if (c == '\\' && peek(in) != END)
            keep(in, *in->next++);
        else
            keep(in, c);
    }
    in->store[in->stored++] = '\0';
}

bool control_ends_line(int c)
{
    return c == '\n' || c == '\r';
}

/* Stops before the end of the line. */
static void scan_line(struct scanner *in)
{
    bool comment = false;

    while (peek(in) != END && !control_ends_line(peek(in))) {
        comment |= peek(in) == '#';
        if (comment || is_one_of(peek(in), " \t"))
            in->next++;
        else
            scan_word(in);
    }
}

/* Returns 0 for a word that is no flag. */
static unsigned flag_of(const char *word)
{
    if (strncmp(word, "--", 2) == 0)
        word += 2;
    if (strcasecmp(word, "spare") == 0)
        return CONTROL_SPARE;
    if (strcasecmp(word, "meta") == 0)
        return CONTROL_META;
    if (strcasecmp(word, "mirror") == 0)
        return CONTROL_MIRROR;
    if (strcasecmp(word, "no-mirror") == 0)
        return CONTROL_NO_MIRROR;
    return strncasecmp(word, "domain=", strlen("domain=")) == 0 ? CONTROL_DOMAIN : 0;
}

static int misused(const struct syntax *syntax, struct reason *why)
{
    return fail(why, -EINVAL, "usage: %s%s", syntax->name, syntax->arguments);
}

static int parse_snapshot(const struct scanner *in, struct control_command *command,
                          struct reason *why)
{
    bool creates = in->count > 1 && strcasecmp(in->words[1], "create") == 0;

    if (creates && in->count == 2)
        return 0;
    if (in->count != 3 || (!creates && strcasecmp(in->words[1], "delete") != 0))
        return misused(&SYNTAX[CONTROL_SNAPSHOT], why);
    command->snapshot_action = creates ? SNAPSHOT_CREATE : SNAPSHOT_DELETE;
    memcpy(command->snapshot_name, in->words[2], strlen(in->words[2]) + 1);
    return 0;
}

static int parse_change(const struct scanner *in, struct shape_change *change, struct reason *why)
{
    int rc = 0;

    for (size_t i = 1; i < in->count && rc == 0; i++)
        rc = shape_word_parse(in->words[i], change, why);
    return rc == -ENOENT ? misused(&SYNTAX[CONTROL_RESHAPE], why) : rc;
}

static int parse_arguments(const struct scanner *in, struct control_command *command,
                           struct reason *why)
{
    const struct syntax *syntax = &SYNTAX[command->verb];
    const unsigned both = CONTROL_MIRROR | CONTROL_NO_MIRROR;
    unsigned paths = 0;

    if (command->verb == CONTROL_SNAPSHOT)
        return parse_snapshot(in, command, why);
    if (command->verb == CONTROL_RATE) {
        if (in->count == 2 && size_parse(in->words[1], &command->rate) == 0)
            return 0;
        return fail(why, -EINVAL, "rebuild_rate takes a size such as 50M, or 0 for no limit");
    }
    if (in->count > MAX_WORDS)
        return misused(syntax, why);
    if (command->verb == CONTROL_RESHAPE)
        return parse_change(in, &command->change, why);
    for (size_t i = 1; i < in->count; i++) {
        const char *word = in->words[i];
        unsigned flag = flag_of(word);

        command->flags |= flag;
        if (flag == CONTROL_DOMAIN) {
            if (!memccpy(command->domain, strchr(word, '=') + 1, '\0', sizeof(command->domain)))
                return fail(why, -EINVAL, "a domain's name has at most %d bytes", DOMAIN_NAME_MAX);
        } else if (flag == 0) {
            if (paths == syntax->paths)
                return misused(syntax, why);
            if (word[0] != '/')
                return fail(why, -EINVAL, "'%s' is not an absolute path", word);
            memcpy(command->paths[paths++], word, strlen(word) + 1);
        }
    }
    if (paths < syntax->paths || command->flags & ~syntax->flags ||
        (command->flags & both) == both || (command->verb == CONTROL_SET && !command->flags))
        return misused(syntax, why);
    return 0;
}

static int parse_words(const struct scanner *in, struct control_command *command,
                       struct reason *why)
{
    char known[256];
    char *end = known;

    for (enum control_verb verb = CONTROL_NOTHING + 1; verb < CONTROL_VERBS; verb++) {
        if (strcasecmp(in->words[0], SYNTAX[verb].name) == 0) {
            command->verb = verb;
            return parse_arguments(in, command, why);
        }
        end = stpcpy(stpcpy(end, end == known ? "" : ", "), SYNTAX[verb].name);
    }
    return fail(why, -EINVAL, "unknown command '%.40s'; the commands are %s", in->words[0], known);
}

int control_refuse_long_line(struct reason *why)
{
    return fail(why, -E2BIG, "the line is too long: the limit is %d bytes", CONTROL_LINE_MAX);
}

/* The mark becomes that of UTF-8, which the parser skips. */
static ssize_t decode_utf_16(const char *charset, const char *data, size_t size, char *text,
                             size_t capacity, struct reason *why)
{
    iconv_t decoder = iconv_open("UTF-8", charset);
    char *in = (char *)data;
    char *out = text;

    if ((intptr_t)decoder == -1)
        return fail(why, -EINVAL, "this system cannot decode UTF-16; send UTF-8");
    bool valid = iconv(decoder, &in, &size, &out, &capacity) != (size_t)-1;
    iconv_close(decoder);
    if (!valid)
        return fail(why, -EINVAL, "the text is marked as UTF-16, but is not");
    /* A full buffer of UTF-16 has too few characters for the parser to doubt it. */
    if (in - data > CONTROL_LINE_MAX && !control_ends_line(out[-1]))
        return control_refuse_long_line(why);
    return out - text;
}

ssize_t control_decode(enum control_encoding *encoding, const char *data, size_t size, char **text,
                       struct reason *why)
{
    size_t capacity = size / 2 * 3 + 1;

    if (size >= 2 && memcmp(data, "\xff\xfe", 2) == 0)
        *encoding = CONTROL_UTF_16_LE;
    else if (size >= 2 && memcmp(data, "\xfe\xff", 2) == 0)
        *encoding = CONTROL_UTF_16_BE;
    *text = must_alloc(capacity);
    if (*encoding != CONTROL_UTF_8)
        return decode_utf_16(*encoding == CONTROL_UTF_16_LE ? "UTF-16LE" : "UTF-16BE", data, size,
                             *text, capacity, why);
    memcpy(*text, data, size);
    return (ssize_t)size;
}

ssize_t control_parse(const char *text, size_t length, struct control_command *command,
                      struct reason *why)
{
    const size_t mark = strlen(BYTE_ORDER_MARK);
    struct scanner in = {.next = text, .end = text + MIN(length, CONTROL_LINE_MAX + 1)};

    memset(command, 0, sizeof(*command));
    if (length >= mark && memcmp(text, BYTE_ORDER_MARK, mark) == 0)
        in.next += mark;
    scan_line(&in);
    if (in.next - text > CONTROL_LINE_MAX)
        return control_refuse_long_line(why);
    if (in.saw_nul)
        return fail(why, -EINVAL,
                    "the line holds a NUL byte; UTF-16 must begin with a byte-order mark");
    if (in.open_quote)
        return fail(why, -EINVAL, "a quote is not closed");
    skip(&in, '\r');
    skip(&in, '\n');
    int rc = in.count ? parse_words(&in, command, why) : 0;
    return rc < 0 ? rc : in.next - text;
}

char *control_quote(const char *word)
{
    char *quoted = malloc(2 * strlen(word) + sizeof("\"\""));
    char *out = quoted;

    if (!quoted)
        return NULL;
    *out++ = '"';
    for (; *word; word++) {
        if (*word == '"' || *word == '\\')
            *out++ = '\\';
        *out++ = *word;
    }
    memcpy(out, "\"", sizeof("\""));
    return quoted;
}
