#include "members/members.h"

#include "members/former.h"
#include "members/monitor.h"
#include "members/quorum.h"

struct roster *members_new(struct label *label, bool unanimous, const struct pool_options *options)
{
    struct roster *roster = NEW(struct roster);

    roster->options = *options;
    /* On a 32-bit machine a larger cache would use up the address space. */
    roster->options.cache_size = MIN(options->cache_size, SIZE_MAX / 4);
    roster->first_data = label->first_data ? label->first_data : label->shape.data;
    roster->first_parity = label->first_parity ? label->first_parity : label->shape.parity;
    memcpy(roster->pool_id, label->pool_id, POOL_ID_BYTES);
    roster->pool_seed = label_pool_seed(label);
    roster->quorum = quorum_new(label, unanimous);
    roster->roll = roll_new(label);
    roster->monitor = monitor_new();
    roster->former = former_new();
    return roster;
}

void members_close(struct roster *roster)
{
    if (!roster)
        return;
    former_free(roster->former);
    monitor_free(roster->monitor);
    roll_free(roster->roll);
    quorum_free(roster->quorum);
    free(roster);
}
