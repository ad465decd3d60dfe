#include "members/election.h"

struct ballots {
    const struct label *const *labels;
    size_t count;
};

static unsigned count_voters(const struct label *label)
{
    unsigned voters = 0;

    for (unsigned i = 0; i < label->member_count; i++)
        voters += member_votes(&label->members[i]);
    return voters;
}

static unsigned allow_for(const struct label *label, unsigned parity)
{
    return MAX(parity, (unsigned)excess(count_voters(label), 1) / 2);
}

unsigned election_may_be_absent(const struct label *label)
{
    return allow_for(label, label_bounds(label).least_parity);
}

unsigned election_must_be_present(const struct label *label)
{
    return allow_for(label, label_bounds(label).most_parity) + 1;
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
        against += member_votes(&label->members[i]) &&
                   is_against(ballots, label->members[i].id, label->lineage[depth]);
    }
    return against <= election_may_be_absent(label);
}

/* A crash can leave a voter that is not at fault with the parent of a version. */
static bool is_in_step(const struct label *label, const struct label *leader, unsigned depth)
{
    return backs(label, leader->lineage[depth]) || has_at(leader, depth + 1, label->lineage[0]);
}

/* How the disks would stand if a version were the true one. */
struct standing {
    unsigned in_step;
    unsigned faults;
};

static struct standing find_standing(const struct ballots *ballots, const struct label *leader,
                                     unsigned depth)
{
    struct standing standing = {0};

    for (unsigned i = 0; i < leader->member_count; i++) {
        bool in_step = false;

        if (!member_votes(&leader->members[i]))
            continue;
        for (size_t j = 0; j < ballots->count; j++)
            in_step |= ballots->labels[j]->disk_id == leader->members[i].id &&
                       is_in_step(ballots->labels[j], leader, depth);
        standing.in_step += in_step;
        standing.faults += !in_step;
    }
    /* A disk that it retired is no fault, but one that it has never heard of is. */
    for (size_t i = 0; i < ballots->count; i++) {
        const struct label *label = ballots->labels[i];

        standing.faults += !label_member(leader, label->disk_id) &&
                           !is_in_step(label, leader, depth) && label_is_foreign(leader, label);
    }
    return standing;
}

/*
 * A label that could be the true one with at most r disks at fault, those of this one among them.
 */
static const struct label *find_challenger(const struct ballots *ballots,
                                           const struct label *leader, unsigned depth)
{
    unsigned parity = label_bounds(leader).least_parity;

    if (find_standing(ballots, leader, depth).in_step > parity)
        return NULL;
    for (size_t i = 0; i < ballots->count; i++) {
        const struct label *label = ballots->labels[i];

        if (!is_in_step(label, leader, depth) && find_standing(ballots, label, 0).faults <= parity)
            return label;
    }
    return NULL;
}

static bool is_outweighed(const struct ballots *ballots, const struct label *label, unsigned depth)
{
    return find_standing(ballots, label, depth).faults > label_bounds(label).least_parity &&
           find_challenger(ballots, label, depth);
}

/*
 * A copy that has replaced disks of its own would be plausible, with its new ones absent. A label
 * that is outweighed must not be chosen as the child of its parent either.
 */
static bool is_credible(const struct ballots *ballots, const struct label *label, unsigned depth)
{
    return is_plausible(ballots, label, depth) && !is_outweighed(ballots, label, 0) &&
           !is_outweighed(ballots, label, depth);
}

/* NULL if none is credible. */
static const struct ancestor *find_base(const struct ballots *ballots)
{
    const struct ancestor *base = NULL;

    for (size_t i = 0; i < ballots->count; i++) {
        const struct label *label = ballots->labels[i];

        for (unsigned depth = 0; depth < MIN(2, label->lineage_length); depth++) {
            if ((!base || label->lineage[depth].version > base->version) &&
                is_credible(ballots, label, depth))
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

/* A disk that the chosen label seems to have left behind, if it could as well be the true one. */
static const struct label *find_doubter(const struct ballots *ballots, const struct label *chosen,
                                        unsigned depth)
{
    unsigned may_be_absent = election_may_be_absent(chosen);

    if (count_voters(chosen) > 2 * may_be_absent)
        return find_challenger(ballots, chosen, depth);
    if (find_standing(ballots, chosen, depth).in_step > may_be_absent)
        return NULL;
    for (size_t i = 0; i < ballots->count; i++) {
        const struct label *label = ballots->labels[i];
        const struct member *member = label_member(chosen, label->disk_id);

        if (member && member_votes(member) && !is_in_step(label, chosen, depth) &&
            is_against(ballots, label->disk_id, chosen->lineage[depth]))
            return label;
    }
    return NULL;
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
            (!base || is_credible(&ballots, labels[i], 0) || is_credible(&ballots, labels[i], 1)))
            election.rival = labels[i];
    }
    if (base && !election.rival)
        election.doubter =
            find_doubter(&ballots, election.chosen, has_at(election.chosen, 0, *base) ? 0 : 1);
    return election;
}
