#include "disk/label.h"

#include "util/checksum.h"

static const uint8_t MAGIC[] = {'M', 'E', 'N', 'D', 'F', 'S', 'L', 'B'};

/* The frame keeps this layout in every format, so that a newer one can be recognised. */
enum {
    AT_CHECKSUM = 8,
    AT_LENGTH = 16,
    AT_FORMAT = 20,
    FRAME_BYTES = 24
};
enum {
    FLAG_MIRROR = 1,
    FLAG_NO_MIRROR = 2,
    FLAG_DISPLACED = 4,
    FLAG_STANDING_DOWN = 8,
    FLAG_META_ONLY = 16,
};

/* One description of the fields serves both directions. Running off the end sets `bad`. */
struct cursor {
    const uint8_t *in;
    uint8_t *out;
    size_t at;
    size_t end;
    bool bad;
};

static void pass_bytes(struct cursor *cursor, void *value, size_t length)
{
    cursor->bad |= length > cursor->end - cursor->at;
    if (cursor->bad)
        return;
    if (cursor->out)
        memcpy(cursor->out + cursor->at, value, length);
    else
        memcpy(value, cursor->in + cursor->at, length);
    cursor->at += length;
}

static uint32_t pass32(struct cursor *cursor, uint32_t value, uint32_t most)
{
    value = htole32(value);
    pass_bytes(cursor, &value, sizeof(value));
    cursor->bad |= le32toh(value) > most;
    return cursor->bad ? 0 : le32toh(value);
}

static uint64_t pass64(struct cursor *cursor, uint64_t value)
{
    value = htole64(value);
    pass_bytes(cursor, &value, sizeof(value));
    return le64toh(value);
}

static void pass_text(struct cursor *cursor, char *text, size_t capacity)
{
    uint32_t length = pass32(cursor, (uint32_t)strlen(text), (uint32_t)capacity - 1);

    pass_bytes(cursor, text, length);
    cursor->bad |= strlen(text) != length;
}

static void pass_member(struct cursor *cursor, struct member *member)
{
    uint32_t flags = (member->mirror ? FLAG_MIRROR : 0) | (member->no_mirror ? FLAG_NO_MIRROR : 0) |
                     (member->displaced ? FLAG_DISPLACED : 0) |
                     (member->standing_down ? FLAG_STANDING_DOWN : 0) |
                     (member->meta_only ? FLAG_META_ONLY : 0);

    member->id = pass32(cursor, member->id, INT32_MAX);
    member->role = pass32(cursor, member->role, ROLE_LEAVING);
    member->successor = pass32(cursor, member->successor, INT32_MAX);
    flags = pass32(cursor, flags, UINT32_MAX);
    member->mirror = flags & FLAG_MIRROR;
    member->no_mirror = flags & FLAG_NO_MIRROR;
    member->displaced = flags & FLAG_DISPLACED;
    member->standing_down = flags & FLAG_STANDING_DOWN;
    member->meta_only = flags & FLAG_META_ONLY;
    member->filesystem = pass64(cursor, member->filesystem);
    pass_text(cursor, member->domain, sizeof(member->domain));
    pass_text(cursor, member->path, sizeof(member->path));
}

static void pass_head(struct cursor *cursor, struct label *label)
{
    struct pool_shape *shape = &label->shape;

    pass_bytes(cursor, label->pool_id, POOL_ID_BYTES);
    label->disk_id = pass32(cursor, label->disk_id, INT32_MAX);
    label->generation = pass32(cursor, label->generation, MAX_GENERATION);
    label->floor = pass64(cursor, label->floor);
    shape->kind = pass32(cursor, shape->kind, MENDCODE_CLAY);
    shape->data = pass32(cursor, shape->data, MENDCODE_MAX_DATA);
    shape->parity = pass32(cursor, shape->parity, MENDCODE_MAX_PARITY);
    shape->digits = pass32(cursor, shape->digits, MENDCODE_MAX_DATA);
    shape->stripe_size = pass64(cursor, shape->stripe_size);
    label->next_disk_id = pass32(cursor, label->next_disk_id, INT32_MAX);
    label->lineage_length = pass32(cursor, label->lineage_length, LINEAGE_LENGTH);
    for (unsigned i = 0; i < label->lineage_length; i++) {
        label->lineage[i].version = pass64(cursor, label->lineage[i].version);
        label->lineage[i].tag = pass64(cursor, label->lineage[i].tag);
    }
    label->member_count = pass32(cursor, label->member_count, MAX_DISKS);
}

static void pass_reshaping(struct cursor *cursor, struct label *label)
{
    struct shape_bounds *earlier = &label->earlier;

    label->shape.serial = pass32(cursor, label->shape.serial, MAX_SHAPE_SERIAL);
    label->first_data = pass32(cursor, label->first_data, MENDCODE_MAX_DATA);
    label->first_parity = pass32(cursor, label->first_parity, MENDCODE_MAX_PARITY);
    earlier->least_parity = pass32(cursor, earlier->least_parity, MENDCODE_MAX_PARITY);
    earlier->most_parity = pass32(cursor, earlier->most_parity, MENDCODE_MAX_PARITY);
    earlier->stripe_size = pass64(cursor, earlier->stripe_size);
    label->has_grown = pass32(cursor, label->has_grown, true);
}

static void pass_rest(struct cursor *cursor, struct label *label)
{
    for (unsigned i = 0; i < label->member_count; i++)
        pass_member(cursor, &label->members[i]);
    if (label->format >= 2) {
        label->history = pass64(cursor, label->history);
        label->needed_to_read = pass64(cursor, label->needed_to_read);
        label->needed_to_write = pass64(cursor, label->needed_to_write);
        label->shape.unit_size = pass64(cursor, label->shape.unit_size);
        label->shape.media = pass32(cursor, label->shape.media, MEDIA_FLASH);
        pass_reshaping(cursor, label);
    }
}

struct label *label_new(size_t members)
{
    return must_alloc(sizeof(struct label) + members * sizeof(struct member));
}

struct label *label_copy(const struct label *label)
{
    struct label *copy = label_new(label->member_count + 1);

    memcpy(copy, label,
           offsetof(struct label, members) + label->member_count * sizeof(struct member));
    return copy;
}

static uint64_t frame_checksum(const uint8_t *bytes, size_t length)
{
    return checksum(bytes + AT_LENGTH, length - AT_LENGTH, 0);
}

struct buffer *label_encode(const struct label *label, uint32_t disk_id, size_t *length)
{
    struct buffer *buffer = buffer_new(BLOCK_BYTES + label->member_count * sizeof(struct member));
    struct cursor cursor = {.out = buffer->data, .at = FRAME_BYTES, .end = buffer->size};
    struct label *copy = label_copy(label);

    memset(buffer->data, 0, buffer->size);
    copy->format = FORMAT_VERSION;
    copy->disk_id = disk_id;
    pass_head(&cursor, copy);
    pass_rest(&cursor, copy);
    assert(!cursor.bad);
    free(copy);

    /* The padding is checksummed too, so that no damage to the file goes unseen. */
    *length = round_up(cursor.at, BLOCK_BYTES);
    memcpy(buffer->data, MAGIC, sizeof(MAGIC));
    store32(buffer->data + AT_LENGTH, (uint32_t)*length);
    store32(buffer->data + AT_FORMAT, FORMAT_VERSION);
    store64(buffer->data + AT_CHECKSUM, frame_checksum(buffer->data, *length));
    return buffer;
}

static bool makes_sense(const struct label *label)
{
    for (unsigned i = 0; i < label->member_count; i++) {
        const struct member *member = &label->members[i];

        if (member->id == 0 || member->id >= label->next_disk_id || member->path[0] != '/' ||
            label_member(label, member->id) != member)
            return false;
    }
    return label->format > 0 && label->shape.data > 0 && label->shape.parity > 0 &&
           (label->first_data > 0) == (label->first_parity > 0) &&
           label->earlier.least_parity <= label->earlier.most_parity && label->lineage_length > 0 &&
           generation_of(label_version(label)) <= label->generation &&
           label_member(label, label->disk_id);
}

int label_decode(const uint8_t *bytes, size_t length, struct label **decoded)
{
    struct label head = {0};

    *decoded = NULL;
    if (length < FRAME_BYTES || memcmp(bytes, MAGIC, sizeof(MAGIC)) != 0)
        return -EBADMSG;
    struct cursor cursor = {.in = bytes, .at = FRAME_BYTES, .end = load32(bytes + AT_LENGTH)};
    if (cursor.end < FRAME_BYTES || cursor.end > length ||
        frame_checksum(bytes, cursor.end) != load64(bytes + AT_CHECKSUM))
        return -EBADMSG;
    head.format = load32(bytes + AT_FORMAT);
    if (head.format > FORMAT_VERSION)
        return -EPROTONOSUPPORT;
    pass_head(&cursor, &head);
    struct label *label = label_new(head.member_count);
    *label = head;
    pass_rest(&cursor, label);
    int rc = cursor.bad || !makes_sense(label) ? -EBADMSG
             : label->needed_to_read           ? -EPROTONOSUPPORT
                                               : 0;
    if (rc < 0) {
        free(label);
        return rc;
    }
    *decoded = label;
    return 0;
}

struct member *label_member(const struct label *label, uint32_t id)
{
    for (unsigned i = 0; i < label->member_count; i++) {
        if (label->members[i].id == id)
            return (struct member *)&label->members[i];
    }
    return NULL;
}

struct shape_bounds label_bounds(const struct label *label)
{
    const struct pool_shape *shape = &label->shape;
    const struct shape_bounds *earlier = &label->earlier;

    if (!label_is_reshaping(label))
        return (struct shape_bounds){shape->parity, shape->parity, shape->stripe_size};
    return (struct shape_bounds){MIN(shape->parity, earlier->least_parity),
                                 MAX(shape->parity, earlier->most_parity),
                                 MAX(shape->stripe_size, earlier->stripe_size)};
}

unsigned label_fewest_voters(const struct label *label)
{
    return MAX(label->shape.data + label->shape.parity, label_bounds(label).most_parity + 1);
}

uint64_t label_pool_seed(const struct label *label)
{
    return load64(label->pool_id);
}

bool label_has_ancestor(const struct label *label, struct ancestor ancestor)
{
    for (unsigned i = 0; i < label->lineage_length; i++) {
        if (label->lineage[i].version == ancestor.version)
            return label->lineage[i].tag == ancestor.tag;
    }
    return false;
}

bool label_diverges(const struct label *newest, const struct label *other)
{
    /*
     * A crash can leave a version on a few disks that the rest never hear of. But a version is only
     * built on once a quorum has it, so the parent of any honest label is in every later lineage.
     */
    return other->lineage_length >= 2 && !label_has_ancestor(newest, other->lineage[1]) &&
           other->lineage[1].version >= newest->lineage[newest->lineage_length - 1].version;
}

uint32_t label_common_generation(const struct label *one, const struct label *other)
{
    for (unsigned i = 0; i < other->lineage_length; i++) {
        if (label_has_ancestor(one, other->lineage[i]))
            return generation_of(other->lineage[i].version);
    }
    return 0;
}

bool label_is_forgotten(const struct label *newest, const struct label *other)
{
    return other->lineage_length >= 2 && newest->lineage_length == LINEAGE_LENGTH &&
           other->lineage[1].version < newest->lineage[LINEAGE_LENGTH - 1].version;
}

bool label_is_foreign(const struct label *ours, const struct label *other)
{
    if (label_version(other) == label_version(ours))
        return other->lineage[0].tag != ours->lineage[0].tag ||
               other->generation > ours->generation;
    return label_version(other) > label_version(ours) || label_diverges(ours, other);
}
