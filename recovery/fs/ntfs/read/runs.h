/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Where the clusters of a non-resident attribute lie. */
#ifndef MR_FS_NTFS_READ_RUNS_H
#define MR_FS_NTFS_READ_RUNS_H

#include "base/io.h"
#include "fs/ntfs/read/boot.h"
#include "fs/ntfs/read/record.h"
#include "snapshot/build.h"

/* In bytes and without the holes. A zeroed list is empty; MR_RELEASE frees it. */
struct mr_ntfs_runs {
    struct mr_run *items;
    size_t count;
    size_t capacity;
};

/*
 * Appends the runs of one piece of an attribute. MR_E_CORRUPT, with nothing appended, when they are
 * malformed, leave the volume, or do not end where the piece says. Only cluster_bytes and
 * cluster_count of the geometry matter.
 */
int mr_ntfs_runs_decode(const struct mr_ntfs_attribute *piece,
                        const struct mr_ntfs_geometry *geometry, struct mr_ntfs_runs *runs,
                        struct mr_error *error);
/* Puts them in logical order. False if any overlap. */
bool mr_ntfs_runs_sort(struct mr_ntfs_runs *runs);

/* These take sorted runs. The index of the first that ends after `logical_bytes`, or `count`. */
size_t mr_ntfs_runs_seek(const struct mr_ntfs_runs *runs, uint64_t logical_bytes);
/* Holes read as zeros. */
int mr_ntfs_runs_read(const struct mr_ntfs_runs *runs, struct mr_io *volume, uint64_t logical_bytes,
                      void *buffer, size_t length, struct mr_error *error);
/* Replaces `part` with the runs of that range, counted from logical 0. */
int mr_ntfs_runs_cut(const struct mr_ntfs_runs *runs, uint64_t logical_bytes, uint64_t length_bytes,
                     struct mr_ntfs_runs *part, struct mr_error *error);

#endif
