/*
 * Recovery from any log ends, within bounded memory. To keep it short, the input has only the first
 * 64 bytes of each block of a real log: record heads, page numbers and SQLite's headers.
 */
#include "../faults/rig.h"
#include "disk/label.h"
#include "mirror/record.h"
#include "target.h"
#include "util/checksum.h"

#define PIECE_BYTES 64
#define MAX_BLOCKS 40

static struct rig rig;
static struct image *crashed;
static uint8_t real_log[MAX_BLOCKS][BLOCK_BYTES];
static struct rig_path log_path;
static uint64_t pool_seed;

/* Leaves one mirror, with two commits in its log. */
void set_up(void)
{
    struct label *label;
    uint8_t seed[MAX_BLOCKS][PIECE_BYTES];
    size_t length;

    REQUIRE(rig_create(&rig, (struct layout){.data = 2, .parity = 1, .disks = 3}, 1));
    rig.options.log_size = 2 * sizeof(real_log);
    REQUIRE(rig_open(&rig) == 0 && rig_write(&rig, "a", 0, 100) == 0 && rig_sync(&rig) == 0);
    REQUIRE(rig_write(&rig, "a", 100, 100) == 0 && rig_sync(&rig) == 0);
    rig_kill(&rig, memfs_capture());
    unsigned mirrors = disks_having("meta.log");
    unsigned disk = (unsigned)__builtin_ctz(mirrors);
    disks_unplug(mirrors & ~DISK(disk));
    crashed = memfs_capture();
    rig.options.read_only = true;

    uint8_t *bytes = memfs_get(disk_file(disk, "label").text, &length);
    REQUIRE(label_decode(bytes, length, &label) == 0);
    pool_seed = label_pool_seed(label);
    free(label);
    free(bytes);
    log_path = disk_file(disk, "meta.log");
    bytes = memfs_get(log_path.text, &length);
    memcpy(real_log, bytes, MIN(length, sizeof(real_log)));
    free(bytes);
    for (size_t i = 0; i < MAX_BLOCKS; i++)
        memcpy(seed[i], real_log[i], PIECE_BYTES);
    add_seed(seed, sizeof(seed));
}

/* Gives every record and page the right checksums, as far as the records fit. */
static void mend_checksums(uint8_t *log, size_t blocks)
{
    for (size_t at = 0; at < blocks;) {
        uint8_t *head = log + at * BLOCK_BYTES;
        size_t pages = load32(head + 32);

        for (size_t i = 0; i < pages && at + 1 + i < blocks; i++)
            page_stamp_and_sum(head + (1 + i) * BLOCK_BYTES, load32(head + 48 + 4 * i),
                               load64(head + 16), pool_seed);
        at += 1 + pages;
        if (at <= blocks)
            store64(head + 40, checksum(head + 48, (1 + pages) * BLOCK_BYTES - 48, pool_seed));
        store64(head + 8, checksum(head + 16, 32, pool_seed));
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    size_t blocks = MIN(size / PIECE_BYTES, MAX_BLOCKS);
    uint8_t *log = copy_input(real_log[0], sizeof(real_log), sizeof(real_log));
    bool intact = blocks == MAX_BLOCKS;
    uint8_t bytes[200];

    for (size_t i = 0; i < blocks; i++) {
        intact &= memcmp(real_log[i], data + i * PIECE_BYTES, PIECE_BYTES) == 0;
        memcpy(log + i * BLOCK_BYTES, data + i * PIECE_BYTES, PIECE_BYTES);
    }
    mend_checksums(log, blocks);
    memfs_restore(crashed);
    memfs_put(log_path.text, log, blocks * BLOCK_BYTES);
    free(log);

    bool read = rig_open(&rig) == 0 && path_read(pool_fs(rig.pool), FS_ROOT, "a", bytes,
                                                 sizeof(bytes), 0) == sizeof(bytes);
    /* The seed itself shows that the checksums above are the real ones. */
    REQUIRE(read || !intact);
    if (rig.pool)
        (void)rig_close(&rig);
    return 0;
}
