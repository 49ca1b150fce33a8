/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * The bytes that hold extended attributes, at the end of an inode or in a block, and the inline
 * data that is one of them. All of this is in memory.
 */
#ifndef MR_FS_EXT_WRITE_XATTR_AREA_H
#define MR_FS_EXT_WRITE_XATTR_AREA_H

#include "fs/ext/read/xattr.h"

/* The zeros that follow the last entry. */
#define MR_EXT_XATTR_END_BYTES 4U

/* Entries grow up from the start of the area, and values down from its end. */
struct mr_ext_xattr_area {
    uint8_t *bytes;
    size_t entries_end;
    size_t values_start;
};

/* What an attribute takes of an area, padding included. A value in its own inode takes nothing. */
size_t mr_ext_xattr_entry_bytes(const struct mr_ext_xattr *xattr);
size_t mr_ext_xattr_value_bytes(const struct mr_ext_xattr *xattr);

/* What follows the magic number, taken to be unused. `bytes` is NULL in a small inode. */
struct mr_ext_xattr_area mr_ext_area_in_inode(const struct mr_ext_volume *volume,
                                              const struct ext2_inode_large *raw);
size_t mr_ext_area_free_bytes(const struct mr_ext_xattr_area *area);
/* The attribute must fit. Returns its entry, which has no hash yet. */
struct ext2_ext_attr_entry *mr_ext_area_put(struct mr_ext_xattr_area *area,
                                            const struct mr_ext_xattr *xattr);

/* The longest content that an inode of this volume can hold inline; 0 without the feature. */
size_t mr_ext_inline_capacity(const struct mr_ext_volume *volume,
                              const struct ext2_inode_large *raw);
/* `body` is the inode's area, still empty, and `content` is within its capacity. */
void mr_ext_put_inline_data(struct mr_ext_xattr_area *body, struct ext2_inode_large *raw,
                            struct mr_bytes content);
/* Makes an inline inode an ordinary one with no content. */
void mr_ext_drop_inline_data(const struct mr_ext_volume *volume, struct ext2_inode_large *raw);

#endif
