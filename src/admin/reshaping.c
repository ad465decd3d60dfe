#include "admin/reshaping.h"

#include "admin/layout.h"
#include "fs/commit.h"
#include "members/media.h"
#include "pool/mend.h"
#include "store/remnant.h"
#include "stripe/shelf.h"
#include "util/text.h"

/* As for a new pool. */
#define MOST_SUGGESTED_DATA 8
#define SUGGESTED_PARITY 2

/* The new shape */

static unsigned default_digits(const struct pool_shape *shape)
{
    return mendcode_default_digits(shape->kind, shape->data, shape->parity);
}

static bool is_supported(const struct pool_shape *shape)
{
    return mendcode_count_rows(&(struct mendcode_params){shape->kind, shape->data, shape->parity,
                                                         shape->digits, MENDCODE_GRAY_ORDER}) > 0;
}

/* Only what was chosen stays. What followed from k and r follows from them again. */
static void change_code(const struct shape_change *change, struct pool_shape *shape)
{
    const struct pool_shape old = *shape;

    shape->data = change->data ? change->data : old.data;
    shape->parity = change->parity ? change->parity : old.parity;
    /* With one parity no code can read less than Reed-Solomon. */
    if (shape->parity == 1)
        shape->kind = MENDCODE_RS;
    else if (change->has_kind)
        shape->kind = change->kind;
    else if (old.parity == 1)
        shape->kind = MENDCODE_COUPLED;

    if (shape->kind != old.kind || old.digits == default_digits(&old) || !is_supported(shape))
        shape->digits = default_digits(shape);
    if (change->digits)
        shape->digits = change->digits;
    if (change->helpers)
        shape->digits = change->helpers;
}

static int check_code_options(const struct shape_change *change, const struct pool_shape *shape,
                              struct reason *why)
{
    unsigned most = shape->data + shape->parity - 1;

    if (change->digits && shape->kind == MENDCODE_RS)
        return fail(why, -EINVAL, "digits need two or more parities, and a code other than rs");
    if (change->digits && shape->kind == MENDCODE_CLAY)
        return fail(why, -EINVAL, "clay takes helpers, and no digits");
    if (change->helpers && shape->kind != MENDCODE_CLAY)
        return fail(why, -EINVAL, "helpers need two or more parities, and the code clay");
    if (change->helpers && (change->helpers <= shape->data || change->helpers > most))
        return fail(why, -EINVAL, "at %u+%u there are from %u to %u helpers, not %u", shape->data,
                    shape->parity, shape->data + 1, most, change->helpers);
    return 0;
}

/* Stripes that begin or cease to be dealt get the size that a new pool's would have. */
static void change_stripes(struct roster *roster, const struct shape_change *change,
                           struct pool_shape *shape)
{
    if (change->has_media) {
        struct pool_shape suited = *shape;

        suited.media = shape->media = change->media;
        suited.stripe_size = suited.unit_size = 0;
        media_suit_shape(roster, &suited);
        if ((suited.unit_size > 0) != (shape->unit_size > 0))
            *shape = suited;
    }
    shape->stripe_size = change->stripe_size ? change->stripe_size : shape->stripe_size;
}

static bool have_same_stripes(const struct pool_shape *a, const struct pool_shape *b)
{
    return a->kind == b->kind && a->data == b->data && a->parity == b->parity &&
           a->digits == b->digits && a->stripe_size == b->stripe_size &&
           a->unit_size == b->unit_size;
}

/* Whether it can work */

static int check_disks(struct pool *pool, const struct pool_shape *shape, struct reason *why)
{
    unsigned width = shape->data + shape->parity;
    struct roster_view view;

    roster_view(pool->roster, &view);
    unsigned count = view_count(&view, is_in_service);
    if (count >= width)
        return 0;
    return fail(why, -ENOSPC, "%u+%u needs %u disks, and the pool has %u in service; %s %u more",
                shape->data, shape->parity, width, count,
                view_count(&view, is_absent) > 0 ? "bring back or add" : "add", width - count);
}

static int check_room(struct pool *pool, const struct pool_shape *shape, struct reason *why)
{
    struct remnant remnant = {0};
    struct mould mould;
    int rc = mould_make(shape, &mould);

    if (rc == 0)
        rc = commit_and_reap(pool->fs);
    if (rc == 0)
        rc = remnant_survey(pool->store, &mould, &remnant);
    if (rc < 0)
        return fail(why, rc, "cannot take stock of the stripes: %s", strerror(-rc));
    if (remnant.bytes == 0)
        return 0;

    struct forecast forecast = remnant_forecast(pool->store, &remnant);
    uint64_t needed = remnant_needs(&remnant);
    uint64_t room = excess(forecast.room_then, forecast.reserve);
    if (room < needed)
        return fail(why, -ENOSPC,
                    "as %u+%u the disks have room for %s, and the files take %s; add a disk, or "
                    "delete %s",
                    shape->data, shape->parity, size_format(room).text, size_format(needed).text,
                    size_format(needed - room).text);
    needed = remnant.most_bytes + forecast.reserve_for_moves;
    if (forecast.room_for_moves < needed)
        return fail(why, -ENOSPC,
                    "the result would fit, but to begin it takes room for %s as %u+%u, and there "
                    "is %s; run mendfs rebalance or mendfs clean, or delete files",
                    size_format(needed).text, shape->data, shape->parity,
                    size_format(forecast.room_for_moves).text);
    return 0;
}

int reshaping_plan(struct pool *pool, const struct shape_change *change, struct pool_shape *shape,
                   struct reason *why)
{
    const struct pool_shape old = *shape;

    change_code(change, shape);
    int rc = check_code_options(change, shape, why);
    if (rc == 0)
        rc = check_shape(shape, why);
    if (rc == 0)
        rc = check_disks(pool, shape, why);
    if (rc < 0)
        return rc;
    change_stripes(pool->roster, change, shape);
    if (!have_same_stripes(shape, &old))
        shape->serial = (old.serial + 1) % (MAX_SHAPE_SERIAL + 1);
    if (mend_has_losses(pool))
        return fail(why, -EBUSY,
                    "part of the metadata had no good copy; unmount, and run mendfs fsck --repair "
                    "first");
    rc = check_shape(shape, why);
    return rc < 0 ? rc : check_room(pool, shape, why);
}

int reshaping_enter(struct label *label, const struct pool_shape *shape, struct reason *why)
{
    unsigned voters = 0;

    if (label->first_data == 0) {
        label->first_data = label->shape.data;
        label->first_parity = label->shape.parity;
    }
    if (shape->serial != label->shape.serial)
        label->earlier = label_bounds(label);
    label->shape = *shape;
    label->has_grown = false;
    for (unsigned i = 0; i < label->member_count; i++)
        voters += member_votes(&label->members[i]);
    return voters >= label_fewest_voters(label)
               ? 0
               : fail(why, -ENOSPC, "the reshape needs %u disks, and the pool has %u",
                      label_fewest_voters(label), voters);
}

/* Suggesting */

/* How wide a stripe can be, if it is to outlive the loss of any one domain. */
static unsigned widest_over_domains(const struct roster_view *view, unsigned parity)
{
    unsigned crowds[MAX_DISKS] = {0};
    unsigned width = 0;

    for (unsigned i = 0; i < view->count; i++) {
        if (is_in_service(&view->members[i]))
            width += ++crowds[view->members[i].domain] <= parity;
    }
    return width;
}

/* The most data chunks for this parity. A pool that outlives a domain must go on doing so. */
static unsigned most_data(const struct roster_view *view, const struct pool_shape *now,
                          unsigned parity)
{
    bool outlives_a_domain = widest_over_domains(view, now->parity) >= now->data + now->parity;
    unsigned width =
        outlives_a_domain ? widest_over_domains(view, parity) : view_count(view, is_in_service);

    return (unsigned)MIN(excess(width, parity), MAX(MOST_SUGGESTED_DATA, now->data));
}

void reshaping_suggest(struct roster *roster, struct reason *advice)
{
    struct label *label = roster_label(roster);
    const struct pool_shape now = label->shape;
    bool has_grown = label->has_grown && !label_is_reshaping(label);
    struct roster_view view;

    free(label);
    roster_view(roster, &view);
    /* A better layout gives up neither parity nor room, and gains some of one. */
    for (unsigned parity = MAX(now.parity, SUGGESTED_PARITY); has_grown && parity >= now.parity;
         parity--) {
        unsigned data = most_data(&view, &now, parity);

        if (data > now.data && data * now.parity >= now.data * parity) {
            reason_set(advice,
                       "the disks now allow %u+%u, which outlives %u lost and fills %u%% with "
                       "files, where %u+%u has %u and %u%%; run mendfs reshape --data %u --parity "
                       "%u POOL",
                       data, parity, parity, 100 * data / (data + parity), now.data, now.parity,
                       now.parity, 100 * now.data / (now.data + now.parity), data, parity);
            return;
        }
    }
}
