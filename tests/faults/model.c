#include "model.h"

#include "random.h"
#include "util/memory.h"

#include <stdio.h>

#define DEEPEST_INVENTED 8

static struct name *find_name(const struct model *model, const char *path)
{
    for (size_t i = 0; i < model->count; i++) {
        if (strcmp(model->names[i].path, path) == 0)
            return &model->names[i];
    }
    return NULL;
}

struct item *model_find(const struct model *model, const char *path)
{
    const struct name *name = find_name(model, path);

    return name ? name->item : NULL;
}

void model_add(struct model *model, const char *path, struct item *item)
{
    struct name name = {.item = item};

    snprintf(name.path, sizeof(name.path), "%s", path);
    item->links++;
    APPEND(model->names, model->count, name);
}

static void drop_name(struct model *model, struct name *name)
{
    if (--name->item->links == 0) {
        free(name->item->bytes);
        free(name->item);
    }
    *name = model->names[--model->count];
}

void model_clear(struct model *model)
{
    while (model->count > 0)
        drop_name(model, &model->names[model->count - 1]);
    free(model->names);
    model->names = NULL;
}

static void resize(struct item *item, size_t size)
{
    uint8_t *bytes = must_alloc(size + 1);

    if (item->bytes)
        memcpy(bytes, item->bytes, MIN(size, item->size));
    free(item->bytes);
    item->bytes = bytes;
    item->size = size;
}

static struct item *item_new(mode_t mode, const void *bytes, size_t size)
{
    struct item *item = NEW(struct item);

    item->mode = mode;
    resize(item, size);
    memcpy(item->bytes, bytes, size);
    return item;
}

void model_copy(struct model *copy, const struct model *model)
{
    *copy = (struct model){0};
    for (size_t i = 0; i < model->count; i++) {
        const struct item *item = model->names[i].item;
        size_t first = 0;

        while (model->names[first].item != item)
            first++;
        model_add(copy, model->names[i].path,
                  first < i ? copy->names[first].item
                            : item_new(item->mode, item->bytes, item->size));
        copy->names[i].item->xattr = item->xattr;
    }
}

static bool is_within(const char *path, const char *directory)
{
    size_t length = strlen(directory);

    return strncmp(path, directory, length) == 0 && (!path[length] || path[length] == '/');
}

static bool has_children(const struct model *model, const char *path)
{
    size_t count = 0;

    for (size_t i = 0; i < model->count; i++)
        count += is_within(model->names[i].path, path);
    return count > 1;
}

static int remove_name(struct model *model, const char *path, bool directory)
{
    struct name *name = find_name(model, path);

    if (!name)
        return -ENOENT;
    if (S_ISDIR(name->item->mode) != directory)
        return directory ? -ENOTDIR : -EISDIR;
    if (has_children(model, path))
        return -ENOTEMPTY;
    drop_name(model, name);
    return 0;
}

static int move(struct model *model, const struct action *action)
{
    const struct item *source = model_find(model, action->path);
    const struct item *target = model_find(model, action->other);

    if (!source || (!target && action->kind == DO_EXCHANGE))
        return -ENOENT;
    if (source == target)
        return 0;
    if (target && action->kind == DO_RENAME) {
        int rc = remove_name(model, action->other, S_ISDIR(source->mode));

        if (rc < 0)
            return rc;
    }
    for (size_t i = 0; i < model->count; i++) {
        struct name old = model->names[i];
        bool forth = is_within(old.path, action->path);

        if (forth || is_within(old.path, action->other))
            snprintf(model->names[i].path, MODEL_PATH_MAX, "%s%s",
                     forth ? action->other : action->path,
                     old.path + strlen(forth ? action->path : action->other));
    }
    return 0;
}

static void change_item(struct item *item, const struct action *action)
{
    if (action->kind == DO_WRITE) {
        if (action->offset + action->length > item->size)
            resize(item, action->offset + action->length);
        random_fill(action->seed, item->bytes + action->offset, action->length);
    } else if (action->kind == DO_PUNCH && action->offset < item->size) {
        memset(item->bytes + action->offset, 0, MIN(action->length, item->size - action->offset));
    } else if (action->kind == DO_TRUNCATE) {
        resize(item, action->offset);
    } else if (action->kind == DO_CHMOD) {
        item->mode = (item->mode & S_IFMT) | (action->seed & 0777);
    } else if (action->kind == DO_SETXATTR) {
        item->xattr = action->seed;
    }
}

int model_apply(struct model *model, const struct action *action)
{
    struct item *item = model_find(model, action->path);

    switch (action->kind) {
    case DO_SYNC:
        return 0;
    case DO_CREATE:
    case DO_MKDIR:
    case DO_SYMLINK:
        if (item)
            return -EEXIST;
        model_add(model, action->path,
                  item_new(action_mode(action), action->other, strlen(action->other)));
        return 0;
    case DO_LINK:
        if (!item || model_find(model, action->other))
            return item ? -EEXIST : -ENOENT;
        model_add(model, action->other, item);
        return 0;
    case DO_RENAME:
    case DO_EXCHANGE:
        return move(model, action);
    case DO_UNLINK:
    case DO_RMDIR:
        return remove_name(model, action->path, action->kind == DO_RMDIR);
    default:
        if (item)
            change_item(item, action);
        return item ? 0 : -ENOENT;
    }
}

bool model_equal(const struct model *found, const struct model *wanted, struct reason *why)
{
    for (size_t i = 0; i < found->count; i++) {
        if (!model_find(wanted, found->names[i].path))
            return fail(why, false, "%s should not exist", found->names[i].path);
    }
    for (size_t i = 0; i < wanted->count; i++) {
        const char *path = wanted->names[i].path;
        const struct item *want = wanted->names[i].item;
        const struct item *have = model_find(found, path);
        size_t at = 0;

        if (!have)
            return fail(why, false, "%s is missing", path);
        if (have->size != want->size)
            return fail(why, false, "%s has %zu bytes, not %zu", path, have->size, want->size);
        if (have->mode != want->mode || have->links != want->links || have->xattr != want->xattr)
            return fail(why, false, "%s has the wrong mode, link count or xattr", path);
        if (memcmp(have->bytes, want->bytes, want->size) == 0)
            continue;
        while (have->bytes[at] == want->bytes[at])
            at++;
        return fail(why, false, "%s is wrong at byte %zu", path, at);
    }
    return true;
}

/* One of a few names, in the root or in a directory that exists. */
static void invent_path(const struct model *model, uint64_t *random, char path[MODEL_PATH_MAX])
{
    const struct name *parent =
        model->count ? &model->names[random_below(random, model->count)] : NULL;
    bool nested = parent && S_ISDIR(parent->item->mode) && strlen(parent->path) < DEEPEST_INVENTED;

    snprintf(path, MODEL_PATH_MAX, "%.*s%s%c", DEEPEST_INVENTED, nested ? parent->path : "",
             nested ? "/" : "", 'a' + random_below(random, 6));
}

/* Small numbers are as likely as large ones, and many lie on the edge of a block. */
static size_t invent_size(uint64_t *random, size_t most)
{
    size_t size = random_below(random, (most >> random_below(random, 3) * 3) + 1);

    return random_below(random, 3) ? size : size / BLOCK_BYTES * BLOCK_BYTES;
}

/* Renames can nest directories without end. */
static bool is_too_deep(const struct model *model, const char *from, const char *to)
{
    for (size_t i = 0; i < model->count; i++) {
        const char *path = model->names[i].path;

        if (is_within(path, from) && strlen(path) - strlen(from) + strlen(to) >= MODEL_PATH_MAX)
            return true;
    }
    return false;
}

/* Whether the kernel would answer the call itself, or the model could not hold its result. */
static bool is_kept_back(const struct model *model, const struct action *action)
{
    const struct item *item = model_find(model, action->path);

    if (action->kind == DO_RENAME || action->kind == DO_EXCHANGE)
        return is_within(action->path, action->other) || is_within(action->other, action->path) ||
               is_too_deep(model, action->path, action->other) ||
               is_too_deep(model, action->other, action->path);
    if (action->kind == DO_LINK || action->kind >= DO_WRITE)
        return !item || !S_ISREG(item->mode);
    return false;
}

struct action model_invent(const struct model *model, uint64_t *random, size_t longest)
{
    static const enum action_kind kinds[] = {
        DO_SYNC,     DO_CREATE, DO_CREATE, DO_CREATE,   DO_MKDIR,    DO_SYMLINK,
        DO_LINK,     DO_RENAME, DO_UNLINK, DO_UNLINK,   DO_EXCHANGE, DO_RMDIR,
        DO_TRUNCATE, DO_CHMOD,  DO_PUNCH,  DO_SETXATTR, DO_WRITE,    DO_WRITE,
        DO_WRITE,    DO_WRITE,  DO_WRITE,  DO_WRITE,    DO_WRITE,    DO_WRITE,
    };
    struct action action;

    do {
        action = (struct action){.kind = kinds[random_below(random, COUNT_OF(kinds))]};
        action.offset = invent_size(random, 2 * longest);
        action.length = invent_size(random, longest - 1) + random_below(random, 2);
        action.seed = random_next(random) | 1;
        if (action.kind > DO_SYMLINK && model->names && model->count > 0 &&
            random_below(random, 8) > 0)
            memcpy(action.path, model->names[random_below(random, model->count)].path,
                   MODEL_PATH_MAX);
        else
            invent_path(model, random, action.path);
        if (action.kind >= DO_SYMLINK)
            invent_path(model, random, action.other);
    } while (action.length == 0 || is_kept_back(model, &action));
    return action;
}
