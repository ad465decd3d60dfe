#include "members/election.h"

struct ballots {
    const struct label *const *labels;
    size_t count;
};

static unsigned count_voters(const struct label *label)
{
    unsigned voters = 0;

    for (unsigned i = 0; i < label->member_count; i++)
        voters += label->members[i].role == ROLE_ACTIVE;
    return voters;
}

unsigned election_may_be_absent(const struct label *label)
{
    return MAX(label->shape.parity, (unsigned)excess(count_voters(label), 1) / 2);
}

/* `depth` is 0 for the label's own version, and 1 for its parent's. */
static bool has_at(const struct label *label, unsigned depth, struct ancestor version)
{
    return depth < label->lineage_length && label->lineage[depth].version == version.version &&
           label->lineage[depth].tag == version.tag;
}

static bool backs(const struct label *label, struct ancestor version)
{
    return has_at(label, 0, version) || has_at(label, 1, version);
}

static bool is_against(const struct ballots *ballots, uint32_t voter, struct ancestor version)
{
    bool present = false;

    for (size_t i = 0; i < ballots->count; i++) {
        if (ballots->labels[i]->disk_id != voter)
            continue;
        if (backs(ballots->labels[i], version))
            return false;
        present = true;
    }
    return present;
}

/* A parent that no disk holds any more is judged by its child's voters. */
static bool is_plausible(const struct ballots *ballots, const struct label *label, unsigned depth)
{
    unsigned against = 0;

    if (depth >= label->lineage_length)
        return false;
    for (unsigned i = 0; i < label->member_count; i++) {
        against += label->members[i].role == ROLE_ACTIVE &&
                   is_against(ballots, label->members[i].id, label->lineage[depth]);
    }
    return against <= election_may_be_absent(label);
}

/* NULL if none is plausible. */
static const struct ancestor *find_base(const struct ballots *ballots)
{
    const struct ancestor *base = NULL;

    for (size_t i = 0; i < ballots->count; i++) {
        const struct label *label = ballots->labels[i];

        for (unsigned depth = 0; depth < MIN(2, label->lineage_length); depth++) {
            if ((!base || label->lineage[depth].version > base->version) &&
                is_plausible(ballots, label, depth))
                base = &label->lineage[depth];
        }
    }
    return base;
}

/* A child of the base was never settled, so nothing rests on it; and it may be a copy's. */
static bool is_preferred(const struct label *label, const struct label *other,
                         const struct ancestor *base)
{
    if (base && has_at(label, 0, *base) != has_at(other, 0, *base))
        return has_at(label, 0, *base);
    return label_version(label) > label_version(other) ||
           (label_version(label) == label_version(other) && label->format > other->format);
}

/* A voter that the chosen label seems to have left behind, if it could be part of a quorum. */
static const struct label *find_doubter(const struct ballots *ballots, const struct label *chosen,
                                        struct ancestor base)
{
    unsigned parent_depth = has_at(chosen, 0, base) ? 1 : 2;
    unsigned voters = count_voters(chosen);
    unsigned may_be_absent = election_may_be_absent(chosen);
    const struct label *doubter = NULL;
    unsigned in_step = 0;

    for (size_t i = 0; i < ballots->count; i++) {
        const struct label *label = ballots->labels[i];
        const struct member *member = label_member(chosen, label->disk_id);

        if (!member || member->role != ROLE_ACTIVE)
            continue;
        if (backs(label, base) || has_at(chosen, parent_depth, label->lineage[0]))
            in_step++;
        else if (is_against(ballots, label->disk_id, base))
            doubter = label;
    }
    return voters <= 2 * may_be_absent && in_step <= may_be_absent ? doubter : NULL;
}

struct election election_hold(const struct label *const labels[], size_t count)
{
    const struct ballots ballots = {labels, count};
    const struct ancestor *base = find_base(&ballots);
    struct election election = {0};

    for (size_t i = 0; i < count; i++) {
        if ((!base || backs(labels[i], *base)) &&
            (!election.chosen || is_preferred(labels[i], election.chosen, base)))
            election.chosen = labels[i];
    }
    assert(election.chosen);
    for (size_t i = 0; i < count; i++) {
        if (label_diverges(election.chosen, labels[i]) &&
            (!base || is_plausible(&ballots, labels[i], 0) || is_plausible(&ballots, labels[i], 1)))
            election.rival = labels[i];
    }
    election.doubter = base ? find_doubter(&ballots, election.chosen, *base) : NULL;
    return election;
}
