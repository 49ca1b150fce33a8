/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What the ways to a table share: the claim on the disk, and the overlay that it is written to. */
#ifndef MR_RESTORE_TABLE_STAGED_H
#define MR_RESTORE_TABLE_STAGED_H

#include "policy/policy.h"
#include "restore/table/table.h"
#include "volume/locate.h"

struct mr_staged_table {
    const struct mr_observer *observer;
    char journal_directory[MR_PATH_BYTES];
    struct mr_site site; /* without a snapshot, only its device and its disk are set */
    struct mr_situation situation;
    struct mr_table table;
    struct mr_ranges spared; /* no byte of these may change */
    bool amends;             /* the present table stays, with changes */
    bool keeps_boot_code;
    struct mr_window sectors; /* the device without the footer of a fixed VHD */
    struct mr_overlay *overlay;
    bool differs;
};

/* table.c */

int mr_staged_create(const struct mr_table_options *options, const struct mr_observer *observer,
                     struct mr_staged_table **staged, struct mr_error *error);
/* Passes `result` on. After a failure it closes the staged table, and says that the disk is
 * unchanged. */
int mr_staged_finish(struct mr_staged_table **staged, int result, struct mr_error *error);
/* Asks the write policy about the situation, claims the disk and prepares the journal. */
int mr_staged_claim(struct mr_staged_table *staged, bool discard_current, struct mr_error *error);
/* Puts the table into the overlay, and takes away what other programs would prefer to it. */
int mr_staged_write(struct mr_staged_table *staged, struct mr_error *error);
/* Whether these bytes lie in a partition that holds data. */
bool mr_table_covers(const struct mr_table *table, struct mr_range range);

/* from_volumes.c */

/* Stages a table for a list, which it may change, on the device that is open. */
int mr_staged_make(struct mr_staged_table *staged, struct mr_found_volumes *found,
                   const struct mr_table_options *options, struct mr_error *error);

#endif
