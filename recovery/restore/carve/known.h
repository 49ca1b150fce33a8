/* SPDX-License-Identifier: GPL-3.0-or-later */
/* A scope's device, and what in it is explained already: by snapshots, and by present volumes. */
#ifndef MR_RESTORE_CARVE_KNOWN_H
#define MR_RESTORE_CARVE_KNOWN_H

#include "restore/carve/carve.h"
#include "restore/carve/entries.h"
#include "restore/carve/view.h"

/* It must not be moved once open. */
struct mr_known {
    const struct mr_carve_scope *scope;
    const char *directory; /* where files will be put, or NULL */
    struct mr_device *device;
    struct mr_disk disk;
    struct mr_range range; /* the chosen part of the device */

    struct mr_ranges explained; /* the data of the files that need no carving */
    struct mr_ranges searched;  /* the rest of the scope */
    struct mr_view view;        /* of that rest */
    uint64_t bytes_left_out;
    struct mr_blobs layouts; /* of files that come back, but too doubtfully to be left unsearched */
    struct mr_old_entries entries;
    uint32_t cluster_bytes; /* the smallest of any volume met, or 0 */
    bool has_block_maps;    /* ext2 and ext3 keep them in between a file's data */
};

/*
 * `directory` may be NULL. It is refused if it lies in the scope or, later, on a snapshot's volume.
 * Close it after a failure too.
 */
int mr_known_open(struct mr_known *known, const struct mr_carve_scope *scope, const char *directory,
                  struct mr_error *error);
/*
 * Fills in the rest. With `surveys`, a snapshot's files are read to learn which really come back.
 * Without, all that it names counts as explained, and no entries or layouts are kept.
 */
int mr_known_gather(struct mr_known *known, bool surveys, struct mr_error *error);
void mr_known_close(struct mr_known *known);

/* Where a file's bytes lie on the device, and in what order, as a hash. It starts zeroed. */
struct mr_layout {
    uint64_t hash; /* of the fragments before the last */
    struct mr_range last;
};

/* Returns whether `run` starts a new fragment. */
bool mr_layout_add(struct mr_layout *layout, struct mr_range run);
bool mr_known_has_layout(const struct mr_known *known, const struct mr_layout *layout);

#endif
