#include "pool/evidence.h"

#include "stripe/chunk.h"

static bool has_files(struct disk *disk, uint64_t folder)
{
    struct file_name *names;
    size_t count;

    (void)file_list(disk, chunk_folder_name(disk->pool_seed, folder).text, &names, &count);
    free(names);
    return count > 0;
}

/* A folder that cannot be listed is no evidence. */
static uint32_t latest_generation(struct disk *disk, uint32_t latest)
{
    struct file_name *names;
    size_t count;

    (void)file_list(disk, chunk_folder(disk->pool_seed).name, &names, &count);
    for (size_t i = 0; i < count; i++) {
        uint64_t folder = strtoull(names[i].text, NULL, 16);
        uint64_t generation = folder >> (32 - FOLDER_BITS);

        if (generation > latest && generation < MAX_GENERATION && has_files(disk, folder))
            latest = (uint32_t)generation;
    }
    free(names);
    return latest;
}

struct evidence evidence_gather(struct roster *roster)
{
    struct label *label = roster_label(roster);
    struct evidence evidence = {.generation = label->generation};
    struct roster_view view;

    roster_view(roster, &view);
    for (unsigned i = 0; i < view.count; i++) {
        uint32_t latest = latest_generation(view.members[i].disk, label->generation);

        evidence.disks += latest > label->generation;
        evidence.generation = MAX(evidence.generation, latest);
    }
    free(label);
    return evidence;
}
