/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The reader's second pass: all directory blocks, in disk order. */
#ifndef MR_FS_EXT_READ_NAMES_H
#define MR_FS_EXT_READ_NAMES_H

#include "fs/ext/read/reader.h"

/* Notes where a directory keeps its names. reader->map has just been read for it. */
int mr_ext_reader_note_directory(struct mr_ext_reader *reader, struct mr_ext_inode inode,
                                 struct mr_error *error);
/* Adds the names in the directories noted since the last call, reading them in disk order. */
int mr_ext_reader_list(struct mr_ext_reader *reader, struct mr_error *error);
/* An inode whose name is lost is called by its number, as e2fsck calls it. `id` is its node's. */
int mr_ext_reader_name_by_number(struct mr_ext_reader *reader, const struct mr_ext_taken *taken,
                                 uint32_t id, struct mr_error *error);
/* Lists what is left, and finishes the snapshot. */
int mr_ext_reader_finish(struct mr_ext_reader *reader, struct mr_error *error);

#endif
