/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Making snapshots by a merge plan. */
#ifndef MR_NEWEST_MERGE_H
#define MR_NEWEST_MERGE_H

#include "newest/plan.h"

/*
 * Turns the plan's snapshot into the newest state, and adds to `left_out` the data that it then no
 * longer names. The plan is of no further use, nor after a failure is the snapshot.
 */
int mr_merge_apply(const struct mr_merge_plan *plan, struct mr_snapshot *snapshot,
                   struct mr_io *old_volume, struct mr_ranges *left_out, struct mr_error *error);
/*
 * Fills a zeroed snapshot with the files that have new data, and the directories above them. Its
 * header is that of the plan's snapshot.
 */
int mr_merge_extract(const struct mr_merge_plan *plan, struct mr_snapshot *newer,
                     struct mr_error *error);
/* These two add the blocks of a node, or of all nodes, to `ranges`, and leave that untidy. */
int mr_node_add_extents(const struct mr_snapshot *snapshot, uint32_t node, struct mr_ranges *ranges,
                        struct mr_error *error);
int mr_nodes_add_extents(const struct mr_snapshot *snapshot, struct mr_ranges *ranges,
                         struct mr_error *error);

#endif
