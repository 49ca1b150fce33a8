/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * The state of turning inodes into a snapshot, in two passes: nodes.c, then names.c. Reading and
 * salvage differ only in where they find the inodes.
 */
#ifndef MR_FS_EXT_READ_READER_H
#define MR_FS_EXT_READ_READER_H

#include "fs/ext/read/map.h"
#include "fs/ext/read/xattr.h"

/* Consecutive blocks of one directory. */
struct mr_ext_listing {
    uint64_t offset_bytes;
    uint32_t length_bytes;
    uint32_t directory;
    uint32_t seed;
    bool encrypted;
    bool seed_unknown; /* it was lost with the inode */
};

struct mr_ext_taken {
    uint32_t inode;
    uint32_t parent; /* what a directory's ".." says, or 0 */
    uint8_t type;    /* EXT2_FT_ */
    bool named;
};

/* A name that an inline directory holds, waiting until all inodes are known. */
struct mr_ext_early_name {
    uint32_t directory;
    uint32_t inode;
    size_t text;
    uint8_t length;
    uint8_t type;
};

/* Set the first group of members and zero the rest. */
struct mr_ext_reader {
    const struct mr_ext_volume *volume;
    struct mr_snapshot *snapshot;
    const struct mr_observer *observer;
    bool keep_small;
    bool without_names;
    bool salvaging; /* damage is expected: it is not told, and every nameless inode is kept */

    MR_ARRAY(struct mr_ext_taken) taken;
    MR_ARRAY(struct mr_ext_listing) listings;
    MR_ARRAY(struct mr_ext_early_name) early_names;
    MR_ARRAY(uint8_t) early_text;
    MR_ARRAY(struct mr_attribute) attributes;
    MR_ARRAY(uint8_t) scratch; /* for what the attributes of one inode point at */
    struct mr_ext_map map;
    struct mr_ext_xattrs xattrs;
};

/* Counts and tells of damage to an inode and is then worth 0; any other failure stays -1. */
int mr_ext_reader_skip(struct mr_ext_reader *reader, uint32_t number, struct mr_error *error);
/* The inode's entry among those taken, or NULL. */
struct mr_ext_taken *mr_ext_reader_find(const struct mr_ext_reader *reader, uint32_t inode);
void mr_ext_reader_release(struct mr_ext_reader *reader);

#endif
