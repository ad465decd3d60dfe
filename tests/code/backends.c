/* Back ends that are broken, or unlike this machine's. Each test is a process of its own. */
#include "admin/layout.h"
#include "code/choice.h"

#include <criterion/criterion.h>
#include <criterion/redirect.h>
#include <fnmatch.h>
#include <gf_complete.h>

static bool portable_is_broken;

static void multiply_nothing(gf_t *field, void *source, void *out, gf_val_32_t factor, int length,
                             int add)
{
    (void)field, (void)source, (void)factor, (void)add;
    memset(out, 0, (size_t)length);
}

__typeof__(gf_init_easy) __real_gf_init_easy, __wrap_gf_init_easy;

int __wrap_gf_init_easy(gf_t *field, int bits)
{
    int made = __real_gf_init_easy(field, bits);

    if (portable_is_broken)
        field->multiply_region.w32 = multiply_nothing;
    return made;
}

#ifdef HAVE_ISAL
#include <isa-l/erasure_code.h>

/* Stands in for ISA-L. A table is its factor, and then padding. */
static struct {
    size_t table_size;
    bool update_is_broken;
    bool encode_is_broken;
    unsigned calls;
} isal = {.table_size = 32};

static mc_dot_fn *gfni;

mc_dot_fn *__wrap_mc_gfni_init(uint8_t (*multiply)(uint8_t, uint8_t));
__typeof__(ec_init_tables) __wrap_ec_init_tables;
__typeof__(ec_encode_data) __wrap_ec_encode_data;
__typeof__(ec_encode_data_update) __wrap_ec_encode_data_update;

mc_dot_fn *__wrap_mc_gfni_init(uint8_t (*multiply)(uint8_t, uint8_t))
{
    (void)multiply;
    return gfni;
}

void __wrap_ec_init_tables(int count, int rows, uint8_t *factors, uint8_t *tables)
{
    for (int i = 0; i < count * rows; i++, tables += isal.table_size) {
        memset(tables, 0xa5, isal.table_size);
        tables[0] = factors[i];
    }
}

static void add_product(uint8_t *out, const uint8_t *table, const uint8_t *source, int length)
{
    for (int at = 0; at < length; at++)
        out[at] ^= mc_multiply(table[0], source[at]);
}

void __wrap_ec_encode_data(int length, int count, int rows, uint8_t *tables, uint8_t **sources,
                           uint8_t **outs)
{
    isal.calls++;
    for (int row = 0; row < rows; row++) {
        memset(outs[row], isal.encode_is_broken, (size_t)length);
        for (int i = 0; i < count; i++, tables += isal.table_size)
            add_product(outs[row], tables, sources[i], length);
    }
}

void __wrap_ec_encode_data_update(int length, int count, int rows, int index, uint8_t *tables,
                                  uint8_t *source, uint8_t **outs)
{
    assert(rows == 1 && index < count);
    if (!isal.update_is_broken)
        add_product(outs[0], tables + index * isal.table_size, source, length);
}

static void dot_nothing(const struct mc_dot *dot, const struct mc_dot *next)
{
    (void)dot, (void)next;
}

/* Returns whether the code that did it used ISA-L. */
static bool lose_and_decode(unsigned flags)
{
    static const uint8_t original[2][16] = {"the first chunk", "and the second"};
    struct mendcode_params params = {MENDCODE_RS, .data = 2, .parity = 2, .flags = flags};
    uint8_t stripe[4][16];
    uint8_t *chunks[] = {stripe[0], stripe[1], stripe[2], stripe[3]};
    struct mendcode *code;

    cr_assert_eq(mendcode_new(&params, &code), 0);
    isal.calls = 0;
    memcpy(stripe, original, sizeof(original));
    cr_expect_eq(mendcode_encode(code, chunks, sizeof(stripe[0])), 0);
    memset(stripe, 0, sizeof(original));
    cr_expect_eq(mendcode_decode(code, 3, 3, chunks, sizeof(stripe[0])), 0);
    cr_expect_arr_eq(stripe, original, sizeof(original));
    mendcode_free(code);
    return isal.calls > 0;
}

static void expect_log(const char *lines)
{
    struct reason why;

    cr_redirect_stderr();
    cr_assert_eq(check_code(&why), 0, "%s", why.text);
    cr_assert_eq(fclose(stderr), 0);

    char logged[512] = "";
    (void)fread(logged, 1, sizeof(logged) - 1, cr_get_redirected_stderr());
    cr_expect_eq(fnmatch(lines, logged, 0), 0, "the log is '%s'", logged);
}

Test(backends, sound_ones_are_used_in_silence)
{
    cr_expect(lose_and_decode(0));
    cr_expect_not(lose_and_decode(MENDCODE_PORTABLE));
    expect_log("");
}

Test(backends, isal_may_have_the_short_tables_of_its_gfni_kernels)
{
    isal.table_size = 8;
    cr_expect(lose_and_decode(0));
    expect_log("");
}

Test(backends, one_that_fails_is_passed_over_for_the_next)
{
    gfni = dot_nothing;
    cr_expect(lose_and_decode(0));
    expect_log("*gfni back end fails its self-test; using isa-l\n");
}

Test(backends, two_that_fail_are_both_named)
{
    gfni = dot_nothing;
    isal.encode_is_broken = true;
    cr_expect_not(lose_and_decode(0));
    expect_log("*isa-l back end fails*gfni back end fails*using gf-complete\n");
}

Test(backends, one_that_fails_only_in_long_sums_is_passed_over)
{
    isal.update_is_broken = true;
    cr_expect_not(lose_and_decode(0));
}

Test(backends, the_portable_one_is_passed_over_even_when_asked_for)
{
    portable_is_broken = true;
    cr_expect(lose_and_decode(MENDCODE_PORTABLE));
}
#endif

Test(backends, with_none_that_passes_there_is_no_code_and_no_pool)
{
    struct mendcode_params params = {MENDCODE_RS, .data = 4, .parity = 2};
    struct mendcode *code;
    struct reason why;

    portable_is_broken = true;
#ifdef HAVE_ISAL
    isal.encode_is_broken = true;
#endif
    cr_expect_eq(mendcode_new(&params, &code), -EIO);
    cr_expect_eq(mendcode_self_test(), -EIO);
    cr_assert_eq(check_code(&why), -EIO);
    cr_expect_not_null(strstr(why.text, "fails its self-test"));
}
