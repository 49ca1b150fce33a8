/* SPDX-License-Identifier: GPL-3.0-or-later */
/* From a list of volumes to a partition table for them. */
#ifndef MR_RESTORE_TABLE_PLAN_H
#define MR_RESTORE_TABLE_PLAN_H

#include "restore/table/search/search.h"

/* What a table is asked to be, and must keep clear of. */
struct mr_table_plan {
    const struct mr_found_volumes *found;
    struct mr_io *disk;
    enum mr_table_kind kind; /* MR_TABLE_NONE: whichever suits */
    uint32_t sector_bytes;
    struct mr_ranges spared; /* the bytes of the volumes, which no table may take */
};

static inline bool mr_gets_entry(const struct mr_found_volume *volume)
{
    return !volume->left_out && (volume->slot.offset_bytes || volume->is_listed);
}

/* plan.c */

/* Chooses the sector size if that is 0, and fills `spared`. Release that after a failure too. */
int mr_table_plan_prepare(struct mr_table_plan *plan, struct mr_error *error);
/* A volume that Windows will pass over on sectors of the plan's size, or NULL. */
const struct mr_found_volume *mr_table_plan_doubt(const struct mr_table_plan *plan);
/*
 * Makes a parsed table, or gives the present one back if it needs no change. `amends` says whether
 * it is the present one with changes. Release the table after a failure too.
 */
int mr_table_plan_make(const struct mr_table_plan *plan, struct mr_table *table, bool *amends,
                       struct mr_error *error);

/* arrange.c */

/* Fills the entries of a layout that has its kind. MR_E_REFUSED if the volumes do not allow that
 * kind. */
int mr_layout_arrange(const struct mr_table_plan *plan, struct mr_layout *layout,
                      struct mr_error *error);

/* entry_types.c */

/* Gives an entry the types that it lacks, for both kinds of table. */
void mr_entry_choose_types(const struct mr_found_volumes *found,
                           const struct mr_found_volume *volume, struct mr_layout_entry *entry);
bool mr_is_efi_partition(const struct mr_found_volumes *found,
                         const struct mr_found_volume *volume);

#endif
