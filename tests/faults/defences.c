#include "defences.h"

#include "members/election.h"
#include "mirror/mirrors.h"
#include "pool/evidence.h"
#include "store/reaper.h"
#include "store/space.h"

#define WRAP(name) __typeof__(name) __real_##name, __wrap_##name

WRAP(pager_accepts);
WRAP(election_hold);
WRAP(mirror_suspect);
WRAP(reaper_set_aside);
WRAP(evidence_gather);
WRAP(space_backlog_limit);

static enum defence missing;
static bool is_hasty;
/* A page's checksum depends on it, and the pager keeps its own to itself. */
static _Atomic uint64_t pool_seed;

void defence_take_out(enum defence defence)
{
    missing = defence;
}

bool __wrap_pager_accepts(struct pager *pager, uint32_t number, const uint8_t *page)
{
    return missing == DEFENCE_PAGE_MAP ? page_is_sound(page, number, pool_seed)
                                       : __real_pager_accepts(pager, number, page);
}

struct election __wrap_election_hold(const struct label *const labels[], size_t count)
{
    struct election highest = {.chosen = labels[0]};

    pool_seed = label_pool_seed(labels[0]);
    if (missing != DEFENCE_ELECTION)
        return __real_election_hold(labels, count);
    for (size_t i = 1; i < count; i++) {
        if (label_version(labels[i]) > label_version(highest.chosen))
            highest.chosen = labels[i];
    }
    return highest;
}

void __wrap_mirror_suspect(struct mirrors *mirrors, struct mirror *mirror)
{
    if (missing != DEFENCE_SUSPICION)
        __real_mirror_suspect(mirrors, mirror);
}

void __wrap_reaper_set_aside(struct store *store, struct disk *disk, const struct chunk_id *id)
{
    if (missing == DEFENCE_STRAYS)
        reaper_condemn(store, disk, id);
    else
        __real_reaper_set_aside(store, disk, id);
}

struct evidence __wrap_evidence_gather(struct roster *roster)
{
    struct evidence evidence = __real_evidence_gather(roster);

    if (missing == DEFENCE_EVIDENCE)
        evidence.disks = 0;
    return evidence;
}

void commit_hastily(bool hastily)
{
    is_hasty = hastily;
}

uint64_t __wrap_space_backlog_limit(struct store *store)
{
    return is_hasty ? 0 : __real_space_backlog_limit(store);
}
