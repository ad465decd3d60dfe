#include "code/sum.h"

#include <stdlib.h>

void mc_sum_free(struct mc_sum *sum)
{
    free(sum->terms);
    *sum = (struct mc_sum){0};
}

void mc_sum_add(struct mc_sum *sum, uint8_t factor, struct mc_plane plane, uint64_t shift)
{
    if (sum->count == sum->capacity) {
        size_t capacity = sum->capacity ? 2 * sum->capacity : 16;
        struct mc_term *terms = realloc(sum->terms, capacity * sizeof(*terms));

        if (!terms) {
            sum->failed = true;
            return;
        }
        sum->terms = terms;
        sum->capacity = capacity;
    }
    sum->terms[sum->count++] = (struct mc_term){.shift = shift, .plane = plane, .factor = factor};
}

static uint64_t add_shifts(const struct mendcode *code, uint64_t a, uint64_t b)
{
    uint64_t total = 0;

    for (unsigned bit = 0; (a | b) >> bit; bit += 2) {
        uint64_t digit = (a >> bit & MC_DIGIT_MASK) + (b >> bit & MC_DIGIT_MASK);

        total |= (digit >= code->base ? digit - code->base : digit) << bit;
    }
    return total;
}

void mc_sum_add_scaled(const struct mendcode *code, struct mc_sum *sum, uint8_t factor,
                       uint64_t shift, const struct mc_sum *right)
{
    sum->failed |= right->failed;
    for (size_t i = 0; i < right->count; i++) {
        const struct mc_term *term = &right->terms[i];

        mc_sum_add(sum, mc_multiply(factor, term->factor), term->plane,
                   add_shifts(code, shift, term->shift));
    }
}

void mc_sum_add_product(const struct mendcode *code, struct mc_sum *sum, const struct mc_sum *left,
                        const struct mc_sum *right)
{
    sum->failed |= left->failed;
    for (size_t i = 0; i < left->count; i++)
        mc_sum_add_scaled(code, sum, left->terms[i].factor, left->terms[i].shift, right);
    mc_sum_simplify(sum);
}

static uint64_t sort_key(const struct mc_term *term)
{
    return (uint64_t)term->plane.chunk << 56 | (uint64_t)term->plane.layer << 48 | term->shift;
}

static int compare_terms(const void *a, const void *b)
{
    return (sort_key(a) > sort_key(b)) - (sort_key(a) < sort_key(b));
}

void mc_sum_simplify(struct mc_sum *sum)
{
    size_t kept = 0;

    if (sum->count > 1)
        qsort(sum->terms, sum->count, sizeof(*sum->terms), compare_terms);
    for (size_t i = 0; i < sum->count;) {
        struct mc_term merged = sum->terms[i++];

        while (i < sum->count && sort_key(&sum->terms[i]) == sort_key(&merged))
            merged.factor ^= sum->terms[i++].factor;
        if (merged.factor)
            sum->terms[kept++] = merged;
    }
    sum->count = kept;
}

void mc_sum_substitute(const struct mendcode *code, struct mc_sum *sum, struct mc_plane plane,
                       const struct mc_sum *value)
{
    struct mc_sum uses = {0};
    size_t kept = 0;

    for (size_t i = 0; i < sum->count; i++) {
        struct mc_term term = sum->terms[i];

        if (mc_same_plane(term.plane, plane))
            mc_sum_add(&uses, term.factor, term.plane, term.shift);
        else
            sum->terms[kept++] = term;
    }
    if (kept < sum->count) {
        sum->count = kept;
        mc_sum_add_product(code, sum, &uses, value);
    }
    mc_sum_free(&uses);
}

static void multiply_by(const struct mendcode *code, struct mc_sum *sum, const struct mc_sum *by)
{
    struct mc_sum product = {0};

    mc_sum_add_product(code, &product, by, sum);
    mc_sum_free(sum);
    *sum = product;
}

/* In characteristic 2 the cross terms of a square cancel. */
static void square(const struct mendcode *code, struct mc_sum *sum)
{
    for (size_t i = 0; i < sum->count; i++) {
        struct mc_term *term = &sum->terms[i];

        term->factor = mc_multiply(term->factor, term->factor);
        term->shift = add_shifts(code, term->shift, term->shift);
    }
    mc_sum_simplify(sum);
}

/*
 * Squaring doubles the shifts. With r = 3, eight squarings give the operator u back, so its inverse
 * is u^254 = u^2 u^4 ... u^128. Otherwise two squarings leave a scalar, and it is u u^2 / u^4.
 */
struct mc_sum mc_sum_invert(const struct mendcode *code, const struct mc_sum *unit)
{
    bool ternary = code->parity == 3;
    struct mc_sum inverse = {0};
    struct mc_sum power = {0};

    mc_sum_add(&inverse, 1, mc_plane(0, 0), 0);
    mc_sum_add_scaled(code, &power, 1, 0, unit);
    if (ternary)
        square(code, &power);
    for (unsigned i = 0; i < (ternary ? 7 : 2); i++) {
        multiply_by(code, &inverse, &power);
        square(code, &power);
    }
    if (!ternary && power.count == 1) {
        power.terms[0].factor = mc_inverse(power.terms[0].factor);
        multiply_by(code, &inverse, &power);
    }
    mc_sum_free(&power);
    return inverse;
}
