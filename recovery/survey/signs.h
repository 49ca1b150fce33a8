/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * What the disk shows to have been written over the old volume, for streams that have no hash to
 * ask. All is in bytes from the old volume's start.
 */
#ifndef MR_SURVEY_SIGNS_H
#define MR_SURVEY_SIGNS_H

#include "survey/current_fs.h"

/* It starts zeroed, and is released after a failure too. */
struct mr_signs {
    struct mr_ranges written;
    /* These two stand unless the files there speak against them; see volume/footprints.h. */
    struct mr_ranges images;
    struct mr_range under_table;
    /* Freed on an older volume that was copied here, perhaps with its free space. */
    struct mr_ranges doubted;
};

/* What the present file systems use, and where formatters have written. It costs no reading. */
int mr_signs_add_present(const struct mr_current_fs *current, struct mr_ranges *written,
                         struct mr_error *error);
/*
 * That, what the snapshot remembers, and what the present file system has used and freed. `current`
 * may be NULL.
 */
int mr_signs_read(const struct mr_current_fs *current, const struct mr_snapshot *snapshot,
                  const struct mr_observer *observer, struct mr_signs *signs,
                  struct mr_error *error);
void mr_signs_release(struct mr_signs *signs);

#endif
