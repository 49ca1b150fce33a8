/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Filling a snapshot. Start from a zeroed one and set header.volume; add nodes, each followed by
 * its streams, and names in any order; then call mr_snapshot_finish.
 *
 * Everything is validated here. A call that fails with MR_E_CORRUPT has added nothing, so a reader
 * can skip that item, count it in skipped_count, and go on.
 */
#ifndef MR_SNAPSHOT_BUILD_H
#define MR_SNAPSHOT_BUILD_H

#include "base/observer.h"
#include "snapshot/snapshot.h"

struct mr_stream_info {
    struct mr_bytes name;
    uint64_t size_bytes;
    uint64_t valid_bytes;
    enum mr_encoding encoding;
    enum mr_stream_place place;
    uint32_t flags;  /* enum mr_stream_flag */
    uint32_t detail; /* as in mr_stream, but for a kept stream */
    /*
     * In logical order, in whole blocks, without the holes. Neighbours are joined, and a plain
     * stream is cut at its valid length, here. For MR_PLACE_RECORD: the record, from logical 0.
     */
    const struct mr_run *runs;
    size_t run_count;
    struct mr_bytes kept; /* MR_PLACE_KEPT: all size_bytes of it */
};

struct mr_name_info {
    uint32_t node_id;
    uint32_t parent_id;
    struct mr_bytes text;
    struct mr_bytes short_text;
    enum mr_name_space space;
};

int mr_snapshot_add_node(struct mr_snapshot *snapshot, const struct mr_node_info *info,
                         const struct mr_attribute *attributes, size_t attribute_count,
                         struct mr_error *error);
/* To the node added last. A file that gets no unnamed stream is dropped when finishing. */
int mr_snapshot_add_stream(struct mr_snapshot *snapshot, const struct mr_stream_info *info,
                           struct mr_error *error);
int mr_snapshot_add_name(struct mr_snapshot *snapshot, const struct mr_name_info *info,
                         struct mr_error *error);
/* Takes back the node added last, with its streams. */
void mr_snapshot_drop_last_node(struct mr_snapshot *snapshot);
/*
 * Adds a node of another snapshot of the same family, with its streams and hashes but not its
 * names. `from` may be unfinished.
 */
int mr_snapshot_copy_node(struct mr_snapshot *snapshot, const struct mr_snapshot *from,
                          uint32_t node, struct mr_error *error);
/* Adds a name of a finished snapshot. */
int mr_snapshot_copy_name(struct mr_snapshot *snapshot, const struct mr_snapshot *from,
                          uint32_t name, struct mr_error *error);

enum mr_finish {
    /* Cycles, orphans, duplicates and unmarked overlaps are MR_E_CORRUPT: for untrusted files. */
    MR_FINISH_STRICT,
    /*
     * Nodes without a name and names without a node are dropped; what has no way to the root goes
     * under MR_ORPHANS_NAME; a repeated name gets a suffix; overlapping streams become contested.
     * Of nodes with one id, the one added last stays.
     */
    MR_FINISH_MEND,
};

#define MR_ORPHANS_NAME "Orphaned files"

/* Sorts and links everything, and works out header.totals. The root is made if it is missing. */
int mr_snapshot_finish(struct mr_snapshot *snapshot, uint32_t root_id, enum mr_finish how,
                       struct mr_error *error);

/* Keeps only the names marked in `selected` (see snapshot/select/select.h), and their nodes. */
int mr_snapshot_keep(struct mr_snapshot *snapshot, const uint8_t *selected, struct mr_error *error);

#endif
