/*
 * A dot product that prefetches the next one.
 *
 * A stripe is coded in scattered runs of a few KiB, too short for the hardware's prefetcher, and a
 * library's kernel spends most of its time waiting for the start of each.
 */
#include "code/gfni.h"

#ifdef __x86_64__
#include <immintrin.h>

#define VECTOR_CODE __attribute__((target("avx512f,avx512bw,gfni")))
/*
 * The loops are compiled anew for each number of outputs, so that the totals stay in registers. And
 * GCC drops a call to a function that only prefetches, unless that has been inlined first.
 */
#define INLINED inline __attribute__((always_inline)) VECTOR_CODE

enum {
    VECTOR = 64,
    UNROLL = 4,
    STRIDE = VECTOR * UNROLL,
    /* Few sources must be fetched further ahead to keep the memory busy. Many would crowd the L1.
     */
    FEW_SOURCES = 5,
    DISTANCE_OF_FEW = 2048,
    DISTANCE_OF_MANY = 1536,
};

/* Multiplication by each factor, as the 8x8 bit matrix that GF2P8AFFINEQB takes. */
static uint64_t matrices[256];

static INLINED __m512i add_product(__m512i total, uint8_t factor, __m512i bytes)
{
    __m512i matrix = _mm512_set1_epi64((long long)matrices[factor]);

    return _mm512_xor_si512(total, _mm512_gf2p8affine_epi64_epi8(bytes, matrix, 0));
}

static INLINED void add_stride(__m512i totals[], uint8_t factor, const uint8_t *bytes)
{
#pragma GCC unroll 4
    for (size_t v = 0; v < UNROLL; v++)
        totals[v] = add_product(totals[v], factor, _mm512_loadu_si512(bytes + v * VECTOR));
}

static INLINED void store_stride(uint8_t *out, const __m512i totals[], bool streamed)
{
    if (streamed && (uintptr_t)out % VECTOR == 0) {
#pragma GCC unroll 4
        for (size_t v = 0; v < UNROLL; v++)
            _mm512_stream_si512((void *)(out + v * VECTOR), totals[v]);
    } else {
#pragma GCC unroll 4
        for (size_t v = 0; v < UNROLL; v++)
            _mm512_storeu_si512(out + v * VECTOR, totals[v]);
    }
}

static INLINED void prefetch_stride(const uint8_t *bytes)
{
#pragma GCC unroll 4
    for (size_t v = 0; v < UNROLL; v++)
        _mm_prefetch(bytes + v * VECTOR, _MM_HINT_T0);
}

/*
 * Does the strides from `at` to `end`, and fetches as many of `ahead` from `ahead_at` on. The
 * products come by value, or else each store would have their fields loaded again.
 */
static INLINED void run_span(const struct mc_dot dot, unsigned outputs, size_t at, size_t end,
                             const struct mc_dot ahead, size_t ahead_at)
{
    unsigned cached = ~ahead.streamed & ((1U << ahead.outputs) - 1);
    size_t both = dot.count < ahead.count ? dot.count : ahead.count;

    for (; at < end; at += STRIDE, ahead_at += STRIDE) {
        __m512i totals[MC_MAX_OUTPUTS][UNROLL] = {0};

        for (unsigned rest = cached; rest; rest &= rest - 1)
            prefetch_stride(ahead.outs[__builtin_ctz(rest)] + ahead_at);
        for (size_t i = both; i < ahead.count; i++)
            prefetch_stride(ahead.sources[i] + ahead_at);
        for (size_t i = 0; i < dot.count; i++) {
            if (i < both)
                prefetch_stride(ahead.sources[i] + ahead_at);
#pragma GCC unroll 4
            for (unsigned o = 0; o < outputs; o++)
                add_stride(totals[o], dot.factors[i * outputs + o], dot.sources[i] + at);
        }
#pragma GCC unroll 4
        for (unsigned o = 0; o < outputs; o++)
            store_stride(dot.outs[o] + at, totals[o], dot.streamed >> o & 1);
        if (outputs == 1 && dot.twin) {
            add_stride(totals[0], dot.twin_factor, dot.sources[dot.count - 1] + at);
            store_stride(dot.twin + at, totals[0], dot.streamed);
        }
    }
}

/* Does all the whole strides. The last of them fetch the first of the next product. */
static INLINED void run_strides(const struct mc_dot *dot, unsigned outputs,
                                const struct mc_dot *next)
{
    static const struct mc_dot nothing;
    size_t end = dot->length - dot->length % STRIDE;
    size_t wanted = dot->count <= FEW_SOURCES ? DISTANCE_OF_FEW : DISTANCE_OF_MANY;
    size_t distance = end < wanted ? end : wanted;

    run_span(*dot, outputs, 0, end - distance, *dot, distance);
    run_span(*dot, outputs, end - distance, end, next && next->length >= distance ? *next : nothing,
             0);
}

/* Does one vector of one output, or what is left of it. */
static INLINED void run_vector(const struct mc_dot *dot, unsigned output, size_t at)
{
    __mmask64 mask = dot->length - at < VECTOR ? (1ULL << (dot->length - at)) - 1 : ~0ULL;
    __m512i total = _mm512_setzero_si512();
    __m512i bytes = total;

    for (size_t i = 0; i < dot->count; i++) {
        bytes = _mm512_maskz_loadu_epi8(mask, dot->sources[i] + at);
        total = add_product(total, dot->factors[i * dot->outputs + output], bytes);
    }
    _mm512_mask_storeu_epi8(dot->outs[output] + at, mask, total);
    if (dot->twin)
        _mm512_mask_storeu_epi8(dot->twin + at, mask, add_product(total, dot->twin_factor, bytes));
}

static VECTOR_CODE void dot_gfni(const struct mc_dot *dot, const struct mc_dot *next)
{
    if (dot->outputs == 1)
        run_strides(dot, 1, next);
    else if (dot->outputs == 2)
        run_strides(dot, 2, next);
    else if (dot->outputs == 3)
        run_strides(dot, 3, next);
    else
        run_strides(dot, 4, next);
    for (size_t at = dot->length - dot->length % STRIDE; at < dot->length; at += VECTOR)
        for (unsigned o = 0; o < dot->outputs; o++)
            run_vector(dot, o, at);
    /* Streamed stores are weakly ordered. */
    if (!next)
        _mm_sfence();
}

mc_dot_fn *mc_gfni_init(uint8_t (*multiply)(uint8_t a, uint8_t b))
{
    if (!__builtin_cpu_supports("avx512bw") || !__builtin_cpu_supports("gfni"))
        return NULL;
    for (unsigned factor = 0; factor < 256; factor++) {
        for (unsigned in = 0; in < 8; in++) {
            uint64_t column = multiply((uint8_t)factor, (uint8_t)(1 << in));

            for (unsigned out = 0; out < 8; out++)
                matrices[factor] |= (column >> out & 1) << (8 * (7 - out) + in);
        }
    }
    return dot_gfni;
}

#else

mc_dot_fn *mc_gfni_init(uint8_t (*multiply)(uint8_t a, uint8_t b))
{
    (void)multiply;
    return NULL;
}

#endif
