/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Room for new records in the MFT. Left alone, libntfs-3g takes the records of deleted files, which
 * may hold data that is still wanted, and grows the MFT 16 records at a time until its list of
 * clusters overflows.
 */
#ifndef MR_FS_NTFS_WRITE_MFT_GROW_H
#define MR_FS_NTFS_WRITE_MFT_GROW_H

#include "fs/ntfs/write/mount.h"

/* Starts zeroed. */
struct mr_ntfs_growth {
    const struct mr_ranges *named;
    bool counted;
    struct mr_ntfs_runs runs;           /* of the MFT, once counted */
    struct mr_ranges shielded_records;  /* numbers, marked as used until the end */
    struct mr_ranges shielded_clusters; /* taken out of the MFT, and freed at the end */
};

/* See shield_records in fs/writer.h. */
int mr_ntfs_growth_shield(struct mr_ntfs_mount *mount, struct mr_ntfs_growth *growth,
                          const struct mr_ranges *named, struct mr_error *error);
/*
 * Makes sure of `needed` free records, and tries for `spare` more when it has to grow the MFT. It
 * may leave the open directory. The fence must be up.
 */
int mr_ntfs_mft_grow(struct mr_ntfs_mount *mount, struct mr_ntfs_growth *growth, uint64_t needed,
                     uint64_t spare, struct mr_error *error);
/* Lifts the shields and brings $MFT's own entry up to date. */
int mr_ntfs_growth_finish(struct mr_ntfs_mount *mount, struct mr_ntfs_growth *growth,
                          struct mr_error *error);
void mr_ntfs_growth_release(struct mr_ntfs_growth *growth);

/* Sets or clears the bits of a bitmap attribute, each of which stands for `unit` of the ranges. */
int mr_ntfs_mark(const struct mr_ntfs_mount *mount, ntfs_attr *bitmap,
                 const struct mr_ranges *ranges, uint64_t unit, bool used, struct mr_error *error);

#endif
