/*
 * The database's pages that are in memory. SQLite writes only here, and a page moves on:
 *
 *   dirty --freeze--> frozen --append--> logged --checkpoint--> only in the mirrors' files
 *
 * No function here does I/O, or waits for one that does.
 */
#ifndef MENDFS_MIRROR_PAGER_H
#define MENDFS_MIRROR_PAGER_H

#include "mirror/record.h"

struct pager;

struct pager *pager_new(uint64_t pool_seed) NEVER_NULL;
void pager_free(struct pager *pager);

/* For the database. The caller lets one thread at a time write, truncate or freeze. */

/* Returns whether the page is in memory. */
bool pager_read(struct pager *pager, uint32_t number, uint8_t *page);
void pager_write(struct pager *pager, uint32_t number, const uint8_t *page);
/* Forgets the pages beyond `page_count`. */
void pager_truncate(struct pager *pager, uint32_t page_count);
/* Sets the dirty pages apart for a commit. Call between transactions, and not during a flush. */
void pager_freeze(struct pager *pager);

/* For anyone. */

uint64_t pager_size(struct pager *pager);
/* Bytes by which each database file has yet to grow. */
uint64_t pager_growth(struct pager *pager);
/* Bytes written and not yet logged. */
uint64_t pager_backlog(struct pager *pager);
/* The number of the last record that was logged. */
uint64_t pager_sequence(struct pager *pager);
/* The length of the database files. */
uint32_t pager_file_pages(struct pager *pager);
/* Whether a page that was read from a database file can be believed. */
bool pager_accepts(struct pager *pager, uint32_t number, const uint8_t *page);

/* For whoever is writing to the mirrors. The two sets change only when that thread says so. */

const struct map *pager_frozen(const struct pager *pager);
const struct map *pager_logged(const struct pager *pager);
/* Starts from a state that the mirrors hold. */
void pager_load(struct pager *pager, const uint8_t *first_page, uint64_t sequence);
/* Takes copies of the pages that a mirror has only in its log, unless it has newer ones. */
void pager_merge_logged(struct pager *pager, const struct map *pages);
/* Has the next record carry the logged pages again. */
void pager_refreeze_logged(struct pager *pager);
/* Readies the frozen pages for record `sequence`. A log must start with the first page. */
void pager_stamp_frozen(struct pager *pager, uint64_t sequence, bool starts_a_log);
void pager_note_logged(struct pager *pager, uint64_t sequence);
void pager_note_checkpoint(struct pager *pager, uint32_t file_pages);

#endif
