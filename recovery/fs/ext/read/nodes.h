/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The reader's first pass: an inode as a snapshot's node, with its attributes and its stream. */
#ifndef MR_FS_EXT_READ_NODES_H
#define MR_FS_EXT_READ_NODES_H

#include "fs/ext/read/reader.h"

/* Adds an inode, unless it is free or hidden; damage is counted and told. Numbers must ascend. */
int mr_ext_reader_take(struct mr_ext_reader *reader, struct mr_ext_inode inode,
                       struct mr_error *error);

#endif
