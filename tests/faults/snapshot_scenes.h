/* The parts of the scenes that have snapshots and clones. */
#ifndef MENDFS_TESTS_FAULTS_SNAPSHOT_SCENES_H
#define MENDFS_TESTS_FAULTS_SNAPSHOT_SCENES_H

#include "sweep.h"

/* Prepares two snapshots and a present that all differ, with clones among them. */
void make_snapshots(struct trial *trial);

void take_snapshots(struct trial *trial);
void purge_snapshots(struct trial *trial);
void roll_back_and_forth(struct trial *trial);
void clean_shared(struct trial *trial);
void fill_with_a_snapshot(struct trial *trial);

#endif
