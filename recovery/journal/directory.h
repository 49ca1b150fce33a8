/* What commit and replay share about journals in a directory. Private to disk/. */
#ifndef MR_JOURNAL_DIRECTORY_H
#define MR_JOURNAL_DIRECTORY_H

#include "journal/journal.h"

/* Whether the journal's range lies within the device that was opened. */
bool mr_journal_fits(const struct mr_journal_info *info, const struct mr_disk *disk);
/* Whether it also names this very disk. */
bool mr_journal_made_on(const struct mr_journal_info *info, const struct mr_disk *disk);
/* Adds the advice for a disk that is partly written. Returns -1. */
int mr_journal_advise_resume(const char *journal, const char *device_path, struct mr_error *error);

#endif
