/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Finding the few globs, among thousands, that a name may match. Each is filed under a clue: some
 * bytes of its plain text, which every name that it matches must hold.
 */
#ifndef MR_SNAPSHOT_SELECT_INDEX_H
#define MR_SNAPSHOT_SELECT_INDEX_H

#include "snapshot/blobs.h"

#define MR_CLUE_BYTES 6U

/* The globs of one group that share a clue. The caller links them, starting from `first`. */
struct mr_shelf {
    uint32_t first;
    uint32_t count;
    uint64_t visit; /* for the caller */
};

/* A zeroed index is empty. */
struct mr_glob_index {
    struct mr_blobs clues;
    MR_ARRAY(struct mr_shelf) shelves; /* of clue 1, 2, ... */
    unsigned lengths;                  /* bit N: some clue has N bytes */
};

/*
 * Counts a glob in on the emptiest shelf that it can go on, and gives that shelf, which is valid
 * until the next call. It is NULL for a glob without plain text.
 */
int mr_glob_index_add(struct mr_glob_index *index, uint32_t group, struct mr_bytes glob,
                      struct mr_shelf **shelf, struct mr_error *error);
/* The group's shelf for a clue of 1 to MR_CLUE_BYTES bytes, or NULL. */
struct mr_shelf *mr_glob_index_find(const struct mr_glob_index *index, uint32_t group,
                                    struct mr_bytes clue);
void mr_glob_index_release(struct mr_glob_index *index);

#endif
