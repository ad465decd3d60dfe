#include "disk/label.h"
#include "fixture.h"
#include "members/quorum.h"
#include "util/checksum.h"

TestSuite(label, .fini = stop);

static uint8_t *first_label(size_t *length)
{
    MUST(rig_create(&rig, SIX_DISKS, 1));
    return memfs_get(disk_file(0, "label").text, length);
}

Test(label, decodes_to_what_was_encoded)
{
    struct label *label;
    size_t length;
    size_t new_length;
    uint8_t *bytes = first_label(&length);

    cr_assert_eq(label_decode(bytes, length, &label), 0);
    cr_expect_eq(label->member_count, 6);
    cr_expect_str_eq(label_member(label, label->disk_id)->path, disk_path(0));
    struct buffer *again = label_encode(label, label->disk_id, &new_length);
    cr_expect(new_length == length && memcmp(again->data, bytes, length) == 0);
    buffer_drop(again);
    free(bytes);
    free(label);
}

Test(label, any_changed_or_missing_byte_is_seen)
{
    struct label *label;
    size_t unseen = 0;
    size_t length;
    uint8_t *bytes = first_label(&length);

    for (size_t at = 0; at < length; at++) {
        unseen += label_decode(bytes, at, &label) != -EBADMSG;
        bytes[at] ^= 1;
        unseen += label_decode(bytes, length, &label) != -EBADMSG;
        bytes[at] ^= 1;
    }
    cr_expect_eq(unseen, 0);
    free(bytes);
}

Test(label, a_newer_format_is_refused_and_left_alone)
{
    size_t length;
    uint8_t *bytes = first_label(&length);

    store32(bytes + 20, FORMAT_VERSION + 1);
    store64(bytes + 8, checksum(bytes + 16, length - 16, 0));
    memfs_put(disk_file(0, "label").text, bytes, length);
    memfs_put(disk_file(0, "label.copy").text, bytes, length);
    cr_expect_eq(rig_open(&rig), -EPROTONOSUPPORT);
    cr_expect(strstr(rig.why.text, "newer format"), "%s", rig.why.text);
    uint8_t *after = memfs_get(disk_file(0, "label").text, &length);
    cr_expect_arr_eq(after, bytes, length);
    free(after);
    free(bytes);
}

static void add_features(uint64_t to_read, uint64_t to_write)
{
    MUST(rig_open(&rig) == 0);
    struct label *label = quorum_edit(rig.pool->roster);
    label->needed_to_read = to_read;
    label->needed_to_write = to_write;
    MUST(quorum_publish(rig.pool->roster, label) == 0);
    rig_kill(&rig, memfs_capture());
}

Test(label, an_unknown_feature_that_writing_needs_leaves_the_pool_readable)
{
    start_filled(SIX_DISKS);
    MUST(rig_close(&rig));
    add_features(0, 1);
    cr_expect_eq(rig_open(&rig), -EPROTONOSUPPORT);
    cr_expect(strstr(rig.why.text, "open it read-only"), "%s", rig.why.text);
    MUST(rig_survives(&rig, 0));
}

Test(label, an_unknown_feature_that_reading_needs_is_refused)
{
    MUST(rig_create(&rig, SIX_DISKS, 1));
    add_features(1, 0);
    rig.options.read_only = true;
    cr_expect_eq(rig_open(&rig), -EPROTONOSUPPORT);
}

Test(label, damage_to_one_copy_on_every_disk_costs_nothing)
{
    start_filled(SIX_DISKS);
    MUST(rig_close(&rig));
    for (unsigned disk = 0; disk < 6; disk++)
        MUST(memfs_rot(disk_file(disk, disk % 2 ? "label" : "label.copy").text, 30));
    MUST(rig_open(&rig) == 0);
    cr_expect_eq(rig_health(&rig).state, POOL_HEALTHY);
    MUST(rig_is_intact(&rig));
}

Test(label, damage_to_both_copies_does_not_cost_the_disk)
{
    start_filled(SIX_DISKS);
    MUST(rig_close(&rig));
    MUST(memfs_rot(disk_file(3, "label").text, 30));
    MUST(memfs_rot(disk_file(3, "label.copy").text, 30));
    MUST(rig_open(&rig) == 0);
    pool_settle(rig.pool);
    cr_expect_eq(rig_health(&rig).state, POOL_HEALTHY);
    MUST(rig_close(&rig) && rig_survives_any(&rig));
}
