/*
 * The second half of scavenging: moving the files from the scratch directory to their paths, and
 * saying what each lacks. Nothing is replaced: where a name is taken, a number is added to it.
 */
#ifndef MENDFS_CLI_EXTRACT_NAMING_H
#define MENDFS_CLI_EXTRACT_NAMING_H

#include "cli/extract/destination.h"
#include "cli/extract/tree_copy.h"
#include "meta/catalog.h"

/* The directory for whatever has no usable path. */
#define LOST_AND_FOUND "lost+found"

void name_files(struct catalog *catalog, const struct destination *destination,
                struct tree_copy *copy);

#endif
