/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * A restore in place writes over the records that newer work was found in, so it first saves what
 * they said, as an ordinary snapshot beside the journal. The name follows from the first snapshot,
 * the disk and the volume that the restore leaves, which is how a later run finds it.
 */
#ifndef MR_NEWEST_SAVED_H
#define MR_NEWEST_SAVED_H

#include "survey/current_fs.h"

enum mr_saved_kind {
    MR_SAVED_NEWER,  /* only the files that the restored snapshot lacks */
    MR_SAVED_NEWEST, /* the whole of the merged state */
};

struct mr_saved_key {
    const char *directory; /* NULL if there is none */
    const struct mr_header *snapshot;
    const struct mr_disk *disk;
    const char *uuid;
};

/* Leaves the snapshot zeroed if there is none. */
int mr_saved_load(const struct mr_saved_key *key, enum mr_saved_kind kind,
                  const struct mr_observer *observer, struct mr_snapshot *snapshot,
                  struct mr_error *error);
/*
 * It remembers which data of files without hashes is known to be overwritten, since the restore may
 * remove the signs of that.
 */
int mr_saved_store(const struct mr_saved_key *key, enum mr_saved_kind kind,
                   const struct mr_snapshot *snapshot, const struct mr_ranges *written,
                   const struct mr_observer *observer, char path[MR_PATH_BYTES],
                   struct mr_error *error);

#endif
