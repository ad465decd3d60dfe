/* A crash keeps a prefix of the calls. This decides whether a tree is such a prefix. */
#include "model.h"
#include "random.h"
#include "util/memory.h"

static struct action first_half(const struct action *rollback)
{
    struct action keeping = {.kind = DO_SNAPSHOT};

    memcpy(keeping.path, rollback->other, MODEL_PATH_MAX);
    return keeping;
}

/* A call on a snapshot that could not be committed has been made all the same. */
static void record_if_made(struct history *history, struct fs *fs, uint64_t root,
                           struct action action)
{
    const struct action halves[] = {action, first_half(&action)};
    struct model found = {0};
    struct reason ignored;
    bool made = false;

    (void)model_read(&found, fs, root, &ignored);
    for (size_t i = 0; i < (action.kind == DO_ROLL_BACK ? 2U : 1U) && !made; i++) {
        struct model state;

        model_copy(&state, &history->now);
        made = model_apply(&state, &halves[i]) == 0 && model_equal(&found, &state, &ignored);
        model_clear(&state);
        if (made) {
            model_apply(&history->now, &halves[i]);
            APPEND(history->actions, history->count, halves[i]);
        }
    }
    model_clear(&found);
}

int history_perform(struct history *history, struct fs *fs, uint64_t root, struct action action,
                    struct reason *why)
{
    int rc = action_perform(fs, root, &action);
    bool has_failed = rc == -EIO || rc == -ENOSPC || rc == -EROFS;

    if (has_failed && action.kind >= DO_SNAPSHOT)
        record_if_made(history, fs, root, action);
    if (has_failed)
        return fail(why, rc, "call %d on '%s' failed: %s", action.kind, action.path, strerror(-rc));
    int expected = model_apply(&history->now, &action);
    if (rc != expected)
        return fail(why, -EPROTO, "call %d on '%s' and '%s' gave %d, not %d", action.kind,
                    action.path, action.other, rc, expected);
    if (rc == 0)
        APPEND(history->actions, history->count, action);
    if (action.kind == DO_SYNC || (action.kind >= DO_SNAPSHOT && rc == 0))
        history->synced = history->count;
    return 0;
}

/* Whether `found` is `before` with only the beginning of this write. */
static bool is_part_written(const struct model *before, struct action write,
                            const struct model *found)
{
    const struct item *item = model_find(found, write.path);
    struct reason ignored;
    struct model state;

    if (write.kind != DO_WRITE || write.length <= BLOCK_BYTES || !item)
        return false;
    size_t most = MIN(write.length, excess(item->size, write.offset));
    uint8_t *bytes = must_alloc(write.length);
    random_fill(write.seed, bytes, write.length);
    write.length = 0;
    while (write.length < most && item->bytes[write.offset + write.length] == bytes[write.length])
        write.length++;
    free(bytes);
    if (write.length == 0)
        return false;
    model_copy(&state, before);
    model_apply(&state, &write);
    bool equal = model_equal(found, &state, &ignored);
    model_clear(&state);
    return equal;
}

/* Whether `found` is `before` with only the snapshot that this rollback begins with. */
static bool is_only_kept(const struct model *before, const struct action *rollback,
                         const struct model *found)
{
    struct action keeping = first_half(rollback);
    struct reason ignored;
    struct model state;

    if (rollback->kind != DO_ROLL_BACK)
        return false;
    model_copy(&state, before);
    model_apply(&state, &keeping);
    bool equal = model_equal(found, &state, &ignored);
    model_clear(&state);
    return equal;
}

bool history_allows(const struct history *history, size_t least, size_t most,
                    const struct model *found, struct reason *why)
{
    struct reason first = {""};
    struct reason later;
    struct model state;
    bool allowed = false;

    most = MIN(most, history->count);
    model_copy(&state, &history->base);
    for (size_t done = 0; done <= most && !allowed; done++) {
        if (done >= least)
            allowed = model_equal(found, &state, done == least ? &first : &later) ||
                      (done < most && (is_part_written(&state, history->actions[done], found) ||
                                       is_only_kept(&state, &history->actions[done], found)));
        if (done < most)
            model_apply(&state, &history->actions[done]);
    }
    model_clear(&state);
    return allowed || fail(why, false, "not the state after %zu to %zu calls; at the first, %s",
                           least, most, first.text);
}

void history_clear(struct history *history)
{
    model_clear(&history->base);
    model_clear(&history->now);
    free(history->actions);
    *history = (struct history){0};
}

void history_restart(struct history *history, const struct model *state)
{
    struct history fresh = {0};

    model_copy(&fresh.base, state);
    model_copy(&fresh.now, state);
    history_clear(history);
    *history = fresh;
}

void history_rewind(struct history *history, size_t count, size_t synced)
{
    model_clear(&history->now);
    model_copy(&history->now, &history->base);
    for (size_t i = 0; i < count; i++)
        model_apply(&history->now, &history->actions[i]);
    history->count = count;
    history->synced = synced;
}
