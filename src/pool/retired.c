#include "pool/retired.h"

#include "members/former.h"
#include "util/text.h"

#include <jansson.h>

#define RETIRED_SETTING "retired"

/* The database lists the retired disks, oldest first. A path is hex, since it may be any bytes. */

static json_t *load_retired(struct pool *pool)
{
    size_t capacity = MAX_RETIRED * (2 * DISK_PATH_MAX + 64);
    char *text = must_alloc(capacity);

    meta_lock(pool->meta);
    meta_text(pool->meta, RETIRED_SETTING, text, capacity);
    meta_end_and_unlock(pool->meta, 0);
    json_t *list = json_loads(text, 0, NULL);
    free(text);
    if (json_is_array(list))
        return list;
    json_decref(list);
    return json_array();
}

/* Returns its id, or 0 if the entry makes no sense. */
static uint32_t parse_entry(const json_t *entry, char path[DISK_PATH_MAX])
{
    const char *hex = json_string_value(json_object_get(entry, "path"));
    size_t length = hex ? strlen(hex) / 2 : 0;

    if (length == 0 || length >= DISK_PATH_MAX)
        return 0;
    for (size_t i = 0; i < length; i++)
        path[i] = (char)strtoul((char[]){hex[2 * i], hex[2 * i + 1], '\0'}, NULL, 16);
    path[length] = '\0';
    return (uint32_t)json_integer_value(json_object_get(entry, "id"));
}

void retired_remember(struct pool *pool, const struct disk *disk)
{
    const char *path = disk->path;
    char hex[2 * DISK_PATH_MAX];
    json_t *list = load_retired(pool);

    /* An earlier try to retire it may have failed. */
    for (size_t i = json_array_size(list); i-- > 0;) {
        if (json_integer_value(json_object_get(json_array_get(list, i), "id")) == disk->id)
            json_array_remove(list, i);
    }
    text_hex((const uint8_t *)path, strlen(path), hex);
    json_array_append_new(list, json_pack("{s:I, s:s}", "id", (json_int_t)disk->id, "path", hex));
    while (json_array_size(list) > MAX_RETIRED)
        json_array_remove(list, 0);
    char *text = json_dumps(list, JSON_COMPACT);
    meta_lock(pool->meta);
    if (text)
        meta_set_text(pool->meta, RETIRED_SETTING, text);
    meta_end_and_unlock(pool->meta, 0);
    free(text);
    json_decref(list);
}

void retired_watch(struct pool *pool)
{
    struct roster_view view;
    char path[DISK_PATH_MAX];
    json_t *list = load_retired(pool);

    roster_view(pool->roster, &view);
    for (size_t i = 0; i < json_array_size(list); i++) {
        uint32_t id = parse_entry(json_array_get(list, i), path);
        bool in_use = false;

        for (unsigned j = 0; j < view.count && id != 0; j++)
            in_use |=
                view.members[j].disk->id == id || strcmp(view.members[j].disk->path, path) == 0;
        if (id != 0)
            former_watch_for(pool->roster, id, in_use ? NULL : path);
    }
    json_decref(list);
}
