#include "stripe/placement.h"

#include "util/lock.h"

#define TRIALS 16

struct placer {
    struct lock lock;
    uint64_t random;
    /* Stripes shared by each pair of disks, each counted as 1 / the chance of its being shared. */
    double shared[MAX_DISKS][MAX_DISKS];
    double turns[MAX_DISKS]; /* credit towards being chosen singly */
};

struct placer *placer_new(uint64_t seed)
{
    struct placer *placer = NEW(struct placer);

    lock_init(&placer->lock, RANK_STATE);
    placer->random = seed;
    return placer;
}

/* SplitMix64. */
static uint64_t next_random(struct placer *placer)
{
    uint64_t value = placer->random += 0x9e3779b97f4a7c15U;

    value = (value ^ (value >> 30)) * 0xbf58476d1ce4e5b9U;
    value = (value ^ (value >> 27)) * 0x94d049bb133111ebU;
    return value ^ (value >> 31);
}

static void shuffle(struct placer *placer, unsigned *items, unsigned count)
{
    for (unsigned left = count; left > 1; left--) {
        unsigned pick = (unsigned)(next_random(placer) % left);
        unsigned last = items[left - 1];

        items[left - 1] = items[pick];
        items[pick] = last;
    }
}

/* What each domain's disks are good for at `level`, and the total if each takes `per_domain`. */
static uint64_t supply(const struct place *places, unsigned count, uint64_t level,
                       unsigned per_domain, uint64_t domains[MAX_DISKS])
{
    uint64_t total = 0;

    for (unsigned i = 0; i < count; i++)
        domains[places[i].domain] = 0;
    for (unsigned i = 0; i < count; i++) {
        uint64_t *domain = &domains[places[i].domain];
        uint64_t share = MIN(places[i].free, level);

        total += MIN(share, excess(per_domain * level, *domain));
        *domain += share;
    }
    return total;
}

static uint64_t highest_level(const struct place *places, unsigned count, unsigned width,
                              unsigned per_domain)
{
    uint64_t domains[MAX_DISKS];
    uint64_t low = 0;
    uint64_t high = 0;

    for (unsigned i = 0; i < count; i++)
        high += MIN(places[i].free, UINT64_MAX / MAX_DISKS / MAX_DISKS);
    for (high /= MAX(width, 1); low < high;) {
        uint64_t level = high - (high - low) / 2;

        if (supply(places, count, level, per_domain, domains) >= width * level)
            low = level;
        else
            high = level - 1;
    }
    return low;
}

uint64_t placement_capacity(const struct place *places, unsigned count, unsigned width)
{
    return highest_level(places, count, width, width);
}

/* Each disk's share of a line on which `width` marks, `level` apart, pick the disks. */
struct lottery {
    unsigned count;
    unsigned width;
    uint64_t level;
    uint64_t shares[MAX_DISKS];
    struct place places[MAX_DISKS];
};

/* Returns the most chunks that one domain has to take. */
static unsigned share_out(struct lottery *lottery)
{
    uint64_t domains[MAX_DISKS];
    unsigned per_domain = 0;

    do
        lottery->level =
            highest_level(lottery->places, lottery->count, lottery->width, ++per_domain);
    while (lottery->level == 0);
    supply(lottery->places, lottery->count, lottery->level, per_domain, domains);

    /* A domain with more to offer than its limit is scaled down to it. */
    for (unsigned i = 0; i < lottery->count; i++) {
        unsigned domain = lottery->places[i].domain;
        long double scale = MIN(1.0L, (long double)(per_domain * lottery->level) /
                                          (long double)MAX(domains[domain], 1));

        lottery->shares[i] =
            (uint64_t)(scale * (long double)MIN(lottery->places[i].free, lottery->level));
    }
    return per_domain;
}

/* Leaves out the reluctant disks one by one, for as long as that costs nothing. */
static void share_out_to_the_willing(struct lottery *lottery, unsigned usable)
{
    unsigned per_domain = share_out(lottery);

    for (unsigned i = 0; i < lottery->count && usable > lottery->width; i++) {
        if (!lottery->places[i].reluctant || lottery->places[i].free == 0)
            continue;
        struct lottery without = *lottery;
        without.places[i].free = 0;
        if (share_out(&without) == per_domain) {
            *lottery = without;
            usable--;
        }
    }
}

/* Systematic sampling. A domain's disks lie together, so it gets its share, rounded up or down. */
static unsigned draw(struct placer *placer, const struct lottery *lottery, unsigned chosen[])
{
    unsigned order[MAX_DISKS];
    bool passed[MAX_DISKS] = {false};
    uint64_t mark = next_random(placer) % lottery->level;
    uint64_t reached = 0;
    unsigned found = 0;

    for (unsigned i = 0; i < lottery->count; i++)
        order[i] = i;
    shuffle(placer, order, lottery->count);
    for (unsigned i = 0; i < lottery->count; i++) {
        unsigned domain = lottery->places[order[i]].domain;

        for (unsigned j = i; j < lottery->count && !passed[domain]; j++) {
            if (lottery->places[order[j]].domain != domain)
                continue;
            reached += lottery->shares[order[j]];
            if (mark < reached && found < lottery->width) {
                chosen[found++] = order[j];
                mark += lottery->level;
            }
        }
        passed[domain] = true;
    }
    return found;
}

static double familiarity(const struct placer *placer, const unsigned chosen[], unsigned width)
{
    double total = 0;

    for (unsigned i = 0; i < width; i++) {
        for (unsigned j = 0; j < width; j++)
            total += placer->shared[chosen[i]][chosen[j]];
    }
    return total;
}

static void remember(struct placer *placer, const struct lottery *lottery, const unsigned chosen[])
{
    /* Old choices fade, so that a newly added disk is not favoured for long. */
    double keep = 1 - 1.0 / (lottery->count * lottery->count);
    double level = (double)lottery->level;

    for (unsigned i = 0; i < lottery->count; i++) {
        for (unsigned j = 0; j < lottery->count; j++)
            placer->shared[i][j] *= keep;
    }
    for (unsigned i = 0; i < lottery->width; i++) {
        for (unsigned j = 0; j < i; j++)
            placer->shared[chosen[i]][chosen[j]] += level / (double)lottery->shares[chosen[i]] *
                                                    level / (double)lottery->shares[chosen[j]];
    }
}

unsigned placement_choose(struct placer *placer, const struct place *places, unsigned count,
                          unsigned width, uint64_t needed, unsigned chosen[])
{
    struct lottery lottery = {.count = count};
    unsigned trial[MENDCODE_MAX_CHUNKS];
    unsigned usable = 0;
    double best = -1;

    assert(width <= MENDCODE_MAX_CHUNKS && needed >= BLOCK_BYTES);
    for (unsigned i = 0; i < count; i++) {
        lottery.places[i] = places[i];
        if (places[i].free < needed)
            lottery.places[i].free = 0;
        else
            usable++;
    }
    lottery.width = MIN(width, usable);
    if (lottery.width == 0)
        return 0;
    share_out_to_the_willing(&lottery, usable);
    GUARD(&placer->lock);
    /* Rounding can leave the last mark just off the end of the line; such a draw is void. */
    for (unsigned trials = 0; trials < TRIALS || best < 0; trials++) {
        if (draw(placer, &lottery, trial) < lottery.width)
            continue;
        double score = familiarity(placer, trial, lottery.width);
        if (best < 0 || score < best) {
            best = score;
            memcpy(chosen, trial, lottery.width * sizeof(*chosen));
        }
    }
    remember(placer, &lottery, chosen);
    shuffle(placer, chosen, lottery.width);
    return lottery.width;
}

static unsigned drawback(const struct place *place, const unsigned crowds[MAX_DISKS])
{
    return 2 * crowds[place->domain] + place->reluctant;
}

int placement_choose_one(struct placer *placer, const struct place *places, unsigned count,
                         uint64_t needed, const unsigned crowds[MAX_DISKS])
{
    unsigned least = UINT32_MAX;
    double total = 0;
    int best = -ENOSPC;

    for (unsigned i = 0; i < count; i++) {
        if (places[i].free >= needed)
            least = MIN(least, drawback(&places[i], crowds));
    }
    for (unsigned i = 0; i < count && !placer; i++) {
        if (places[i].free >= needed && drawback(&places[i], crowds) == least)
            return (int)i;
    }
    if (!placer)
        return -ENOSPC;
    /* A weighted round robin: each earns its free space, and the richest pays for the turn. */
    GUARD(&placer->lock);
    for (unsigned i = 0; i < count; i++) {
        if (places[i].free < needed || drawback(&places[i], crowds) != least)
            continue;
        total += (double)places[i].free;
        placer->turns[i] += (double)places[i].free;
        if (best < 0 || placer->turns[i] > placer->turns[best])
            best = (int)i;
    }
    if (best >= 0)
        placer->turns[best] -= total;
    return best;
}
