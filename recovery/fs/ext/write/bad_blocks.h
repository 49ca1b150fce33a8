/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Adding to the volume's list of bad blocks. */
#ifndef MR_FS_EXT_WRITE_BAD_BLOCKS_H
#define MR_FS_EXT_WRITE_BAD_BLOCKS_H

#include "fs/ext/write/target.h"

/*
 * Marks as used the free clusters that another volume's list calls bad, and adds them to `taken`.
 * One block of each goes into `unlisted`. Those that are in use are reported.
 */
int mr_ext_take_bad_blocks(struct mr_ext_target *target, const struct mr_heritage *heritage,
                           struct mr_ranges *taken, struct mr_ranges *unlisted,
                           struct mr_error *error);
/* Puts them in the list, which may take clusters for its map, and empties `unlisted`. */
int mr_ext_list_bad_blocks(struct mr_ext_target *target, struct mr_ranges *unlisted,
                           struct mr_error *error);

#endif
