/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What commit and replay share about journals in a directory. */
#ifndef MR_JOURNAL_DIRECTORY_H
#define MR_JOURNAL_DIRECTORY_H

#include "journal/journal.h"

/* Whether the journal's range lies within the device that was opened. */
bool mr_journal_fits(const struct mr_journal_info *info, const struct mr_disk *disk);
/* Whether it also names this very disk. */
bool mr_journal_made_on(const struct mr_journal_info *info, const struct mr_disk *disk);
/* Says in an error that the disk is partly written, and how to go on. Returns -1. */
int mr_journal_fail_partly_written(const char *journal, struct mr_error *error);

#endif
