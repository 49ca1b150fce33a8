/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Inside ext salvage: an old volume whose geometry is known or guessed, and what it yields. */
#ifndef MR_FS_EXT_SALVAGE_STATE_H
#define MR_FS_EXT_SALVAGE_STATE_H

#include "disk/mask.h"
#include "fs/ext/salvage/collector.h"

/*
 * The device from where an old volume began. Through `mask`, what the file system there now has
 * written reads as zeros, so that none of its metadata can pass for the old one's.
 */
struct mr_ext_site {
    struct mr_mask mask;
    struct mr_window window; /* the same bytes, as they are */
    uint64_t start_bytes;
    struct mr_ranges written;
    uint64_t journal_bytes; /* where a sweep has seen a journal that no superblock leads to, or 0 */
};

/* The first groups with a backup of the superblock: 1, and the powers of 3, 5 and 7. */
#define MR_EXT_BACKUP_GROUPS 12
extern const uint32_t mr_ext_backup_groups[MR_EXT_BACKUP_GROUPS];

/*
 * Read-only, by a superblock of its own that survives, or else by the saved one. `is_whole` is set
 * if the first superblock and its descriptors were used.
 */
int mr_ext_open_old(struct mr_ext_volume *volume, struct mr_io *io, const struct mr_header *header,
                    bool *is_whole, struct mr_error *error);

/* The site must not move. Release it after a failure too. */
int mr_ext_site_open(struct mr_ext_site *site, struct mr_io *device, uint64_t start_bytes,
                     const struct mr_salvage_options *options, struct mr_error *error);
void mr_ext_site_release(struct mr_ext_site *site);

typedef int mr_ext_block_visitor(void *context, const uint8_t *block, uint64_t offset_bytes,
                                 struct mr_error *error);

/* Visits the first blocks that files may own, where the oldest directories lie. */
int mr_ext_visit_first_blocks(const struct mr_ext_volume *volume, mr_ext_block_visitor *visit,
                              void *context, struct mr_error *error);
/* The inode that "." names, if this looks like a directory's first block; or 0. */
uint32_t mr_ext_directory_started_by(const uint8_t *block);
/* Adds the directories that survive only as a block. All other names have been listed. */
int mr_ext_find_lost_directories(struct mr_ext_reader *reader, struct mr_error *error);
/*
 * Reads the inode tables and the journal of a volume, and adds a candidate if they hold files. An
 * old volume is on `site->mask.io`; any other is a present one, whose descriptors can be trusted.
 */
int mr_ext_salvage_tables(struct mr_ext_site *site, struct mr_ext_volume *volume,
                          const struct mr_salvage_options *options,
                          struct mr_candidates *candidates, struct mr_error *error);
/*
 * For a volume with no superblock left: tries the layout of the ext file system there now and
 * those that mke2fs makes by default, and salvages the one that the inodes found bear out.
 */
int mr_ext_salvage_by_guess(struct mr_ext_site *site, const struct mr_salvage_options *options,
                            struct mr_candidates *candidates, struct mr_error *error);

/* See mr_salvager_ops for these two. */
int mr_ext_reread(const struct mr_rereading *request, struct mr_sequel *sequel,
                  struct mr_error *error);
int mr_ext_visit_remnants(struct mr_io *io, const struct mr_remnant_visitor *visitor,
                          struct mr_error *error);

#endif
