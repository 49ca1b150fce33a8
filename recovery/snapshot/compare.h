/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Comparing what two snapshots say of a file, without reading it. */
#ifndef MR_SNAPSHOT_COMPARE_H
#define MR_SNAPSHOT_COMPARE_H

#include "snapshot/snapshot.h"

/* The same record of the same volume, neither written nor changed in between. */
bool mr_node_unchanged(const struct mr_snapshot *a, uint32_t a_node, const struct mr_snapshot *b,
                       uint32_t b_node);
/* The same time of modification, as finely as both volumes keep it. */
bool mr_nodes_same_age(const struct mr_snapshot *a, uint32_t a_node, const struct mr_snapshot *b,
                       uint32_t b_node);
/* The same sizes, encoding and written extents, once a's offsets have `shift_bytes` added. */
bool mr_streams_coincide(const struct mr_snapshot *a, uint32_t a_stream,
                         const struct mr_snapshot *b, uint32_t b_stream, int64_t shift_bytes);
/*
 * When any file last changed, in seconds since 1970; INT64_MIN if there is none. Those that `known`
 * has unchanged do not count. It may be NULL.
 */
int64_t mr_last_change_seconds(const struct mr_snapshot *files, const struct mr_snapshot *known);

#endif
