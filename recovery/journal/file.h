/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * A journal on a file system: NAME.journal and, if it is long, NAME.journal.1 and so on. It has
 * that name only once all of it is durable.
 */
#ifndef MR_JOURNAL_FILE_H
#define MR_JOURNAL_FILE_H

#include "journal/format.h"

#define MR_JOURNAL_SUFFIX ".journal"
#define MR_PARTIAL_SUFFIX ".partial"

/* Starts zeroed; must not be moved once open. Close it after a failure too. */
struct mr_journal_file {
    struct mr_io io; /* all parts, end to end */
    struct mr_journal_header header;
    MR_ARRAY(int) parts;
    bool is_draft; /* closing removes it */
};

/* The header is filled in, but for its id, path and length. */
int mr_journal_file_create(struct mr_journal_file *file, const char *directory,
                           struct mr_error *error);
int mr_journal_file_append(struct mr_journal_file *file, struct mr_bytes bytes,
                           struct mr_error *error);
/* Writes the header, and makes the journal and its name durable. */
int mr_journal_file_publish(struct mr_journal_file *file, struct mr_error *error);

/*
 * On ext3 and ext4, moves the journal's inode and name out of that file system's own log. After a
 * power cut the rescue image looks for journals without replaying any log.
 */
void mr_journal_file_checkpoint(const struct mr_journal_file *file);

/* Reads the header only. */
int mr_journal_file_open(struct mr_journal_file *file, const char *path, struct mr_error *error);
/* Opens the further parts, and confirms that none is missing or short. */
int mr_journal_file_open_parts(struct mr_journal_file *file, struct mr_error *error);
/* Durable on return. */
int mr_journal_file_mark(struct mr_journal_file *file, enum mr_journal_state state,
                         struct mr_error *error);
void mr_journal_file_close(struct mr_journal_file *file);

/* Removes a draft that a run left behind when it was cut off, unless that run is still alive. */
void mr_journal_remove_draft(const char *partial_path);
int mr_sync_directory(const char *directory, struct mr_error *error);

#endif
