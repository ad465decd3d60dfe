/*
 * Recovery from any log and map ends, within bounded memory. To keep it short, the input has only
 * the first bytes of each block: the map's head and first sums, and then a real log's record heads
 * and first patches.
 */
#include "../faults/rig.h"
#include "disk/label.h"
#include "target.h"
#include "util/checksum.h"

#define PIECE_BYTES 256
#define MAP_BLOCKS 2
#define MAX_BLOCKS 12

static struct rig rig;
static struct image *crashed;
static uint8_t real_files[MAX_BLOCKS][BLOCK_BYTES];
static struct rig_path log_path;
static struct rig_path map_path;
static uint64_t pool_seed;

static void load(const char *path, uint8_t *to, size_t blocks)
{
    size_t length;
    uint8_t *bytes = memfs_get(path, &length);

    memcpy(to, bytes, MIN(length, blocks * BLOCK_BYTES));
    free(bytes);
}

/* Leaves one mirror, with two commits in its log. */
void set_up(void)
{
    struct label *label;
    uint8_t seed[MAX_BLOCKS][PIECE_BYTES];
    size_t length;

    REQUIRE(rig_create(&rig, (struct layout){.data = 2, .parity = 1, .disks = 3}, 1));
    rig.options.log_size = 8 * sizeof(real_files);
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
    map_path = disk_file(disk, "meta.map");
    load(map_path.text, real_files[0], MAP_BLOCKS);
    load(log_path.text, real_files[MAP_BLOCKS], MAX_BLOCKS - MAP_BLOCKS);
    for (size_t i = 0; i < MAX_BLOCKS; i++)
        memcpy(seed[i], real_files[i], PIECE_BYTES);
    add_seed(seed, sizeof(seed));
}

/* Gives every record the right checksums, as far as the records fit. */
static void mend_checksums(uint8_t *log, size_t blocks)
{
    for (size_t at = 0; at < blocks;) {
        uint8_t *head = log + at * BLOCK_BYTES;
        bool format_1 = head[7] == 'G';
        size_t head_bytes = format_1 ? 48 : 80;
        uint64_t length =
            format_1 ? 1 + (uint64_t)load32(head + 32) : load64(head + 72) / BLOCK_BYTES;
        bool fits = length > 0 && length <= blocks - at;

        if (fits)
            store64(head + 40,
                    checksum(head + head_bytes, length * BLOCK_BYTES - head_bytes, pool_seed));
        store64(head + 8, checksum(head + 16, head_bytes - 16, pool_seed));
        at = fits ? at + length : blocks;
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    size_t blocks = MIN(size / PIECE_BYTES, MAX_BLOCKS);
    uint8_t *files = copy_input(real_files[0], sizeof(real_files), sizeof(real_files));
    bool intact = blocks == MAX_BLOCKS;
    uint8_t bytes[200];

    for (size_t i = 0; i < blocks; i++) {
        intact &= memcmp(real_files[i], data + i * PIECE_BYTES, PIECE_BYTES) == 0;
        memcpy(files + i * BLOCK_BYTES, data + i * PIECE_BYTES, PIECE_BYTES);
    }
    size_t log_blocks = excess(blocks, MAP_BLOCKS);
    store64(files + 8, checksum(files + 16, BLOCK_BYTES - 16, pool_seed));
    mend_checksums(files + MAP_BLOCKS * BLOCK_BYTES, log_blocks);
    memfs_restore(crashed);
    memfs_put(map_path.text, files, MAP_BLOCKS * BLOCK_BYTES);
    memfs_put(log_path.text, files + MAP_BLOCKS * BLOCK_BYTES, log_blocks * BLOCK_BYTES);
    free(files);
    /* A salvage goes on where a mount would refuse. */
    rig.options.salvage = size % 2;

    bool read = rig_open(&rig) == 0 && path_read(pool_fs(rig.pool), FS_ROOT, "a", bytes,
                                                 sizeof(bytes), 0) == sizeof(bytes);
    /* The seed itself shows that the checksums above are the real ones. */
    REQUIRE(read || !intact);
    if (rig.pool)
        (void)rig_close(&rig);
    return 0;
}
