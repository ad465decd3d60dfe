/*
 * The database's pages that are in memory. SQLite writes only here, and a page moves on:
 *
 *   dirty --freeze--> frozen --append--> logged --checkpoint--> only in the mirrors' files
 *
 * It also keeps the page map of the last state that was logged. No function here does I/O, or waits
 * for one that does.
 */
#ifndef MENDFS_MIRROR_PAGER_H
#define MENDFS_MIRROR_PAGER_H

#include "mirror/page_map.h"

struct pager;

struct pager *pager_new(uint64_t pool_seed) NEVER_NULL;
void pager_free(struct pager *pager);

/* For the database. The caller lets one thread at a time write, truncate or freeze. */

/* Returns whether the page is in memory. */
bool pager_read(struct pager *pager, uint32_t number, uint8_t *page);
void pager_write(struct pager *pager, uint32_t number, const uint8_t *page);
/* Forgets the pages beyond `page_count`. */
void pager_truncate(struct pager *pager, uint32_t page_count);
/* Notes that the next commit says where a chunk lies, so that older copies may not find the data.
 */
void pager_note_placing(struct pager *pager);
/* The sequence number of the last such commit since the opening, or 0. */
uint64_t pager_last_placing(struct pager *pager);
/* Sets the dirty pages apart for a commit. Call between transactions, and not during a flush. */
void pager_freeze(struct pager *pager);

/* For anyone. */

uint64_t pager_size(struct pager *pager);
/* Bytes by which each database file has yet to grow. */
uint64_t pager_growth(struct pager *pager);
/* Bytes written and not yet logged. */
uint64_t pager_backlog(struct pager *pager);
/* As of the last record that was logged. */
struct state pager_state(struct pager *pager);
/* How many pages of that state lie within the database files. */
uint32_t pager_file_pages(struct pager *pager);
/* Whether a page that was read from a database file can be believed. */
bool pager_accepts(struct pager *pager, uint32_t number, const uint8_t *page);
/* The same of one from anywhere, for which the map must know its checksum. */
bool pager_proves(struct pager *pager, uint32_t number, const uint8_t *page);

/* Keeps a page that was fetched without the metadata lock; NULL if it could not be. */
void pager_keep_fetched(struct pager *pager, uint32_t number, const uint8_t *page);
/*
 * For a page that pager_read does not have. Gives what was kept, once. -ENOENT if nothing was, or
 * it has been outdated since; -EIO if it could not be fetched, or the map cannot vouch for it.
 */
int pager_take_fetched(struct pager *pager, uint32_t number, uint8_t *page);

/* For whoever is writing to the mirrors. The two sets change only when that thread says so. */

const struct map *pager_frozen(const struct pager *pager);
const struct map *pager_logged(const struct pager *pager);
const struct page_map *pager_map(const struct pager *pager);
/* Starts from a state that the mirrors hold. Takes over its map, and the pages of their logs. */
void pager_load(struct pager *pager, struct state state, struct page_map *map, struct map *logged);
/* Gives it the first page, as that state has it. */
void pager_load_first_page(struct pager *pager, const uint8_t *page);
/* Takes copies of the current pages that a mirror has only in its log. */
void pager_merge_logged(struct pager *pager, const struct map *pages);
/* Has the next record carry the logged pages again. */
void pager_refreeze_logged(struct pager *pager);
/* Readies the frozen pages for a record, and returns the state that it will leave. */
struct state pager_stamp_frozen(struct pager *pager, uint64_t sequence, uint64_t history,
                                bool starts_a_log);
void pager_note_logged(struct pager *pager, struct state state);
/* What a mirror's head should say once it has the logged pages. */
struct map_head pager_head(struct pager *pager);
/* Returns whether the database files may be longer than they need be. */
bool pager_note_checkpoint(struct pager *pager);

#endif
