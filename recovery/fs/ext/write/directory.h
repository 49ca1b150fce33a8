/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * A directory is written whole, into new blocks, when all its names are known. One that was there
 * before is read and written anew with them; its old blocks stay valid until its inode is replaced.
 */
#ifndef MR_FS_EXT_WRITE_DIRECTORY_H
#define MR_FS_EXT_WRITE_DIRECTORY_H

#include "fs/ext/write/directory_blocks.h"
#include "fs/ext/write/target.h"

/* A directory that has been made. It has no blocks until it has been opened and written. */
struct mr_ext_new_directory {
    uint32_t inode;
    uint32_t parent;
    bool filled;
};

struct mr_ext_directories {
    struct mr_ext_target *target;
    struct mr_ext_directory open; /* the one that names are added to; inode number 0 if none is */
    uint32_t subdirectory_count;  /* of that one */
    bool dirty;
    MR_ARRAY(struct mr_ext_new_directory) created; /* by inode */
};

int mr_ext_directories_init(struct mr_ext_directories *directories, struct mr_ext_target *target,
                            struct mr_error *error);
/* Writes nothing. Accepts a zeroed `directories`. */
void mr_ext_directories_release(struct mr_ext_directories *directories);

/* Unless it is the open one already, closes that and reads this one. */
int mr_ext_open_directory(struct mr_ext_directories *directories, uint32_t number,
                          struct mr_error *error);
/* Adds a name to the open directory. If `inode` is a directory, it is the one last allocated. */
int mr_ext_add_entry(struct mr_ext_directories *directories, struct mr_bytes name,
                     struct mr_ext_inode inode, struct mr_error *error);
/* Writes the open directory, if there is one and it has changed. */
int mr_ext_close_directory(struct mr_ext_directories *directories, struct mr_error *error);
/* Closes the open directory, and gives each new one that got no names its empty block. */
int mr_ext_finish_directories(struct mr_ext_directories *directories, struct mr_error *error);

#endif
