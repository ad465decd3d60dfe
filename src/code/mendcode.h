/*
 * libmendcode: an MDS erasure code that repairs one lost chunk from 1/r of each of the others.
 *
 * A stripe has k data chunks, numbered from 0, and then r parity chunks. A chunk is a run of
 * mendcode_rows() equal rows. Sets of chunks are bit masks.
 *
 * Functions that can fail return 0 or a negative errno; none aborts, prints or does I/O. Objects
 * never change once made, so any number of threads may share one. Buffers belong to the caller.
 * They must not overlap, and may have any alignment and row size; multiples of 64 are fastest.
 * The errors are -EINVAL and -ENOMEM, and after either no buffer has been written.
 *
 * The code cannot tell a wrong byte from a right one: checksum what you give it.
 *
 * Build with `pkg-config --cflags --libs mendcode`.
 */
#ifndef MENDCODE_H
#define MENDCODE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define MENDCODE_MAX_DATA 32
#define MENDCODE_MAX_PARITY 4
#define MENDCODE_MAX_CHUNKS (MENDCODE_MAX_DATA + MENDCODE_MAX_PARITY)
#define MENDCODE_MAX_ROWS (1 << 20)

/* The values are stored on disk. */
enum mendcode_kind {
    MENDCODE_RS = 0,      /* one row; a repair reads k chunks */
    MENDCODE_PLAIN = 1,   /* r^digits rows; data chunks repair cheaply */
    MENDCODE_COUPLED = 2, /* r^(digits + 1) rows; all chunks repair cheaply */
    /*
     * `digits` gives d, the number of helpers in a repair: k < d < k + r. With q = d - k + 1 there
     * are q^ceil((k + r) / q) rows, and every chunk repairs from 1/q of each helper.
     */
    MENDCODE_CLAY = 3,
};

enum mendcode_flags {
    /* Rows lie in reflected Gray order, and every row number below is a place in that order. */
    MENDCODE_GRAY_ORDER = 1 << 0,
    /* Prefer gf-complete even where ISA-L is built in. */
    MENDCODE_PORTABLE = 1 << 1,
};

struct mendcode_params {
    enum mendcode_kind kind;
    unsigned data;
    unsigned parity;
    unsigned digits; /* 0 for MENDCODE_RS, d for MENDCODE_CLAY, else 1 to `data` */
    unsigned flags;
};

struct mendcode;

/* "rs", "plain", "coupled" or "clay", and back. */
const char *mendcode_kind_name(enum mendcode_kind kind);
int mendcode_kind_parse(const char *name, enum mendcode_kind *kind);
/*
 * The most digits for which a stripe of 4 KiB rows holds at most 128 MiB of data. For MENDCODE_CLAY
 * it is k + r - 1, however many rows that takes.
 */
unsigned mendcode_default_digits(enum mendcode_kind kind, unsigned data, unsigned parity);
/* Rows in a chunk, or 0 if the parameters are not supported. */
unsigned mendcode_count_rows(const struct mendcode_params *params);

/*
 * Chunks can be decoded only with the parameters that encoded them, MENDCODE_PORTABLE aside. Runs
 * the self-test first, and so may also fail with -EIO.
 */
int mendcode_new(const struct mendcode_params *params, struct mendcode **code);
void mendcode_free(struct mendcode *code);
unsigned mendcode_rows(const struct mendcode *code);
/*
 * Checks each back end against known answers, once in a process, in a few milliseconds. No code
 * uses one that fails. -EIO if they all do.
 */
int mendcode_self_test(void);

/* Fills the parity chunks from the data chunks. */
int mendcode_encode(const struct mendcode *code, uint8_t *const chunks[], size_t row_size);

/*
 * Rebuilds the chunks in `wanted`, a subset of `lost`, from the first k chunks not in `lost`.
 * Every lost data chunk needs a buffer; other chunks that are neither read nor wanted may be NULL.
 */
int mendcode_decode(const struct mendcode *code, uint64_t lost, uint64_t wanted,
                    uint8_t *const chunks[], size_t row_size);

/* Whether the repair of chunk `lost` reads this row of chunk `helper`. False if out of range. */
bool mendcode_repair_reads(const struct mendcode *code, unsigned lost, unsigned helper,
                           unsigned row);
/* Rebuilds chunks[lost], reading only the planned rows of the others. */
int mendcode_repair(const struct mendcode *code, unsigned lost, uint8_t *const chunks[],
                    size_t row_size);
/* The same, where each helper's buffer holds just its planned rows, in order and without gaps. */
int mendcode_repair_packed(const struct mendcode *code, unsigned lost, uint8_t *const chunks[],
                           size_t row_size);

/*
 * The chunks from which `lost` can be repaired without any in `absent`, or 0 if it takes a decode.
 * The three functions above use those for which none is absent. Only MENDCODE_CLAY has a choice:
 * any d chunks will do that include the rest of the lost one's group, which is at most q - 1
 * chunks.
 */
uint64_t mendcode_helpers(const struct mendcode *code, unsigned lost, uint64_t absent);
/* The same three, from a set of helpers that can do it. Other chunks may be NULL. */
bool mendcode_repair_reads_from(const struct mendcode *code, unsigned lost, uint64_t helpers,
                                unsigned helper, unsigned row);
int mendcode_repair_from(const struct mendcode *code, unsigned lost, uint64_t helpers,
                         uint8_t *const chunks[], size_t row_size);
int mendcode_repair_packed_from(const struct mendcode *code, unsigned lost, uint64_t helpers,
                                uint8_t *const chunks[], size_t row_size);

/* A recipe gives any columns of one row of a lost chunk from the same columns of a few rows. */
struct mendcode_recipe;

struct mendcode_source {
    unsigned chunk;
    unsigned row;
};

/*
 * Works out how to get rows of data chunk `chunk`, one of `lost`. Worth keeping between reads. The
 * code must outlive the recipe. With one chunk lost, every row has exactly k sources, or with
 * MENDCODE_CLAY up to about 2k.
 */
int mendcode_recipe_new(const struct mendcode *code, uint64_t lost, unsigned chunk,
                        struct mendcode_recipe **recipe);
void mendcode_recipe_free(struct mendcode_recipe *recipe);
/* No row has more sources than this. */
size_t mendcode_recipe_max_sources(const struct mendcode_recipe *recipe);
/* Lists the rows that `row` is made from, and returns how many: 0 if it is out of range. */
size_t mendcode_recipe_sources(const struct mendcode_recipe *recipe, unsigned row,
                               struct mendcode_source sources[]);
/* Makes `length` columns of `row` from the same columns of its sources, in the order listed. */
int mendcode_recipe_apply(const struct mendcode_recipe *recipe, unsigned row,
                          const uint8_t *const sources[], uint8_t *out, size_t length);

#ifdef __cplusplus
}
#endif

#endif
