/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * The state of turning inodes into a snapshot, in two passes: nodes.c, then names.c. Reading and
 * salvage differ only in where they find the inodes.
 */
#ifndef MR_FS_EXT_READ_READER_H
#define MR_FS_EXT_READ_READER_H

#include "fs/ext/read/map.h"
#include "fs/ext/read/xattr.h"

/* This inode is never a node, so what is put under it is an orphan. */
#define MR_EXT_NOWHERE EXT2_BAD_INO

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
    bool partly_listed; /* a directory of which some block is lost */
};

/* A name that an inline directory holds, waiting until all inodes are known. */
struct mr_ext_early_name {
    uint32_t directory;
    uint32_t inode;
    size_t text;
    uint8_t length;
    uint8_t type;
};

struct mr_ext_entry;

/* For salvage, which knows more than the volume does. Each function may be NULL. */
struct mr_ext_helper {
    void *context;
    /* Gives the nth newest other copy of a directory's block that has failed; false if none is
     * left. */
    bool (*recall)(void *context, uint64_t offset_bytes, uint32_t nth, uint8_t *block);
    /* Hears of an entry whose inode has not been taken. */
    int (*meet_stranger)(void *context, uint32_t directory, const struct mr_ext_entry *entry,
                         bool encrypted, struct mr_error *error);
};

/* Set the first group of members and zero the rest. */
struct mr_ext_reader {
    const struct mr_ext_volume *volume;
    struct mr_snapshot *snapshot;
    const struct mr_observer *observer;
    bool keep_small;
    bool without_names;
    bool salvaging; /* damage is expected: it is not told, and every nameless inode is kept */
    struct mr_ext_helper helper;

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
