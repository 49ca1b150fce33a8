/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The reader's first pass: an inode as a snapshot's node, with its attributes and its stream. */
#ifndef MR_FS_EXT_READ_NODES_H
#define MR_FS_EXT_READ_NODES_H

#include "fs/ext/read/reader.h"

/* Adds an inode, unless it is free or hidden; damage is counted and told. Numbers must ascend. */
int mr_ext_reader_take(struct mr_ext_reader *reader, struct mr_ext_inode inode,
                       struct mr_error *error);
/*
 * Adds only the node, under any id and with more flags (enum mr_node_flag). After MR_E_CORRUPT or
 * MR_E_IO nothing has been added.
 */
int mr_ext_reader_add_node(struct mr_ext_reader *reader, struct mr_ext_inode inode, uint32_t id,
                           uint32_t flags, struct mr_error *error);

#endif
