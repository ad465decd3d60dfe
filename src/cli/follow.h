/* Waits for the jobs that a command started, and says how they went. */
#ifndef MENDFS_CLI_FOLLOW_H
#define MENDFS_CLI_FOLLOW_H

#include "cli/target.h"

/*
 * `kinds` has a bit for each job that the command may have started, and `before` is the report
 * from before it. Prints a summary, and returns the exit status.
 */
int follow_jobs(const struct target *target, unsigned kinds, const json_t *before);

#endif
