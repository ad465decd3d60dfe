/* A label is refused, or else can be used and written out again unchanged. */
#include "disk/label.h"

#include "../faults/rig.h"
#include "members/election.h"
#include "stripe/geometry.h"
#include "target.h"
#include "util/checksum.h"

void set_up(void)
{
    struct rig rig;
    size_t length;

    REQUIRE(rig_create(&rig, (struct layout){.data = 2, .parity = 1, .disks = 3, .spares = 1}, 1));
    uint8_t *bytes = memfs_get(disk_file(1, "label").text, &length);
    /* Without the padding, mutations land on fields. The last two are empty sets of features. */
    while (bytes[length - 1] == 0)
        length--;
    add_seed(bytes, length + 2 * sizeof(uint64_t));
    free(bytes);
    rig_destroy(&rig);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct geometry geometry;
    struct label *first;
    struct label *second;
    size_t length;

    (void)label_decode(data, size, &first);
    free(first);
    if (size < 24)
        return 0;
    uint8_t *bytes = copy_input(data, size, size);
    length = MIN(MAX(load32(bytes + 16), 24), size);
    store32(bytes + 16, (uint32_t)length);
    store64(bytes + 8, checksum(bytes + 16, length - 16, 0));
    if (label_decode(bytes, size, &first) == 0) {
        struct buffer *again = label_encode(first, first->disk_id, &length);

        REQUIRE(label_decode(again->data, length, &second) == 0);
        REQUIRE(first->member_count == second->member_count &&
                label_version(first) == label_version(second));
        for (unsigned i = 0; i < first->member_count; i++)
            REQUIRE(strcmp(first->members[i].path, second->members[i].path) == 0);
        second->lineage[0].tag ^= size % 2;
        second->lineage_length = MAX(second->lineage_length - size % 3 / 2, 1);
        REQUIRE(election_hold((const struct label *[]){first, second}, 2).chosen);
        (void)label_common_generation(first, second);
        REQUIRE(geometry_full(&first->shape, &geometry) < 0 ||
                geometry_data_size(&geometry) <= MAX_STRIPE_DATA);
        buffer_drop(again);
        free(first);
        free(second);
    }
    free(bytes);
    return 0;
}
