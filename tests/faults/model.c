#include "model.h"

#include "random.h"
#include "util/memory.h"

#include <stdio.h>

#define DEEPEST_INVENTED 8
#define INVENTED_SNAPSHOTS 4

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

static void clear_tree(struct model *model)
{
    while (model->count > 0)
        drop_name(model, &model->names[model->count - 1]);
    free(model->names);
    model->names = NULL;
}

static void drop_snapshot(struct model *model, size_t index)
{
    struct frozen *frozen = model->snapshots[index];

    if (--frozen->references == 0) {
        clear_tree(&frozen->tree);
        free(frozen);
    }
    memmove(model->snapshots + index, model->snapshots + index + 1,
            (--model->snapshot_count - index) * sizeof(struct frozen *));
}

void model_clear(struct model *model)
{
    clear_tree(model);
    while (model->snapshot_count > 0)
        drop_snapshot(model, model->snapshot_count - 1);
    free(model->snapshots);
    model->snapshots = NULL;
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

static void copy_tree(struct model *copy, const struct model *model)
{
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

void model_copy(struct model *copy, const struct model *model)
{
    *copy = (struct model){0};
    copy_tree(copy, model);
    for (size_t i = 0; i < model->snapshot_count; i++) {
        model->snapshots[i]->references++;
        APPEND(copy->snapshots, copy->snapshot_count, model->snapshots[i]);
    }
}

/* Their count, if there is none. */
static size_t find_snapshot(const struct model *model, const char *name)
{
    size_t index = 0;

    while (index < model->snapshot_count && strcmp(model->snapshots[index]->name, name) != 0)
        index++;
    return index;
}

const struct model *model_as_of(const struct model *model, const char *snapshot)
{
    size_t index = find_snapshot(model, snapshot);

    if (!*snapshot)
        return model;
    return index < model->snapshot_count ? &model->snapshots[index]->tree : NULL;
}

struct model *model_add_snapshot(struct model *model, const char *name)
{
    struct frozen *frozen = NEW(struct frozen);

    frozen->references = 1;
    snprintf(frozen->name, sizeof(frozen->name), "%s", name);
    APPEND(model->snapshots, model->snapshot_count, frozen);
    return &frozen->tree;
}

void model_revert(struct model *model, const char *snapshot)
{
    clear_tree(model);
    copy_tree(model, &model->snapshots[find_snapshot(model, snapshot)]->tree);
}

static int take_snapshot(struct model *model, const char *name)
{
    if (find_snapshot(model, name) < model->snapshot_count)
        return -EEXIST;
    copy_tree(model_add_snapshot(model, name), model);
    return 0;
}

static int change_snapshot(struct model *model, const struct action *action)
{
    if (find_snapshot(model, action->path) == model->snapshot_count)
        return -ENOENT;
    if (action->kind == DO_DELETE_SNAPSHOT) {
        drop_snapshot(model, find_snapshot(model, action->path));
        return 0;
    }
    int rc = take_snapshot(model, action->other);
    if (rc == 0)
        model_revert(model, action->path);
    return rc;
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

static int clone_range(struct model *model, struct item *to, const struct action *action)
{
    const struct model *tree = model_as_of(model, action->snapshot);
    const struct item *from = tree ? model_find(tree, action->other) : NULL;

    if (!from || !to)
        return -ENOENT;
    size_t length = MIN(action->length, excess(from->size, action->seed));
    if (length == 0)
        return 0;
    if (from == to && action->seed < action->offset + length &&
        action->offset < action->seed + length)
        return -EINVAL;
    resize(to, MAX(to->size, action->offset + length));
    memcpy(to->bytes + action->offset, from->bytes + action->seed, length);
    return 0;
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
    case DO_CLONE:
        return clone_range(model, item, action);
    case DO_SNAPSHOT:
        return take_snapshot(model, action->path);
    case DO_DELETE_SNAPSHOT:
    case DO_ROLL_BACK:
        return change_snapshot(model, action);
    default:
        if (item)
            change_item(item, action);
        return item ? 0 : -ENOENT;
    }
}

static bool trees_are_equal(const struct model *found, const struct model *wanted,
                            struct reason *why)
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

bool model_equal(const struct model *found, const struct model *wanted, struct reason *why)
{
    struct reason cause;

    if (found->snapshot_count != wanted->snapshot_count)
        return fail(why, false, "there are %zu snapshots, not %zu", found->snapshot_count,
                    wanted->snapshot_count);
    for (size_t i = 0; i < wanted->snapshot_count; i++) {
        const struct frozen *want = wanted->snapshots[i];

        if (strcmp(found->snapshots[i]->name, want->name) != 0)
            return fail(why, false, "snapshot %s is missing", want->name);
        if (!trees_are_equal(&found->snapshots[i]->tree, &want->tree, &cause))
            return fail(why, false, "in snapshot %s, %s", want->name, cause.text);
    }
    return trees_are_equal(found, wanted, why);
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

/* NULL if the name that it draws is not a file's. */
static const struct name *draw_file(const struct model *model, uint64_t *random)
{
    const struct name *name =
        model->count ? &model->names[random_below(random, model->count)] : NULL;

    return name && S_ISREG(name->item->mode) ? name : NULL;
}

struct action model_invent_sharing(const struct model *model, uint64_t *random, size_t longest)
{
    unsigned choice = random_below(random, 16);
    char snapshot[] = {(char)('p' + random_below(random, INVENTED_SNAPSHOTS)), '\0'};
    const struct model *past = model_as_of(model, snapshot);
    bool from_past = past && choice == 1;
    const struct name *from = draw_file(from_past ? past : model, random);
    const struct name *to = draw_file(model, random);

    if (choice == 0)
        return (struct action){past ? DO_DELETE_SNAPSHOT : DO_SNAPSHOT, .path = {snapshot[0]}};
    if (choice > 4 || !from || !to)
        return model_invent(model, random, longest);

    struct action action = {.kind = DO_CLONE};
    if (from_past)
        action.snapshot[0] = snapshot[0];
    memcpy(action.path, to->path, MODEL_PATH_MAX);
    memcpy(action.other, from->path, MODEL_PATH_MAX);
    action.offset = invent_size(random, 2 * longest);
    action.seed = invent_size(random, from->item->size);
    action.length = 1 + random_below(random, longest);
    return action;
}
