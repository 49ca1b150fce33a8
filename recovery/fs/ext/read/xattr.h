/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Extended attributes, and the inline data that continues in one of them. */
#ifndef MR_FS_EXT_READ_XATTR_H
#define MR_FS_EXT_READ_XATTR_H

#include "fs/ext/read/inode.h"

#define MR_EXT_MAX_XATTR_BYTES 65536U

/* The numbers that stand for the prefixes of names. */
enum {
    MR_EXT_INDEX_ACL_ACCESS = 2,
    MR_EXT_INDEX_ACL_DEFAULT = 3,
    MR_EXT_INDEX_SYSTEM = 7,
    MR_EXT_INDEX_ENCRYPTION = 9,
};

/* As stored: the name without its prefix, an ACL in the disk's short form. */
struct mr_ext_xattr {
    uint8_t index;
    struct mr_bytes name;
    struct mr_bytes value; /* no data, only a length, when value_inode is set */
    uint32_t value_inode;
};

/* Starts zeroed, and may be read into again and again. Items point into the inode and `block`. */
struct mr_ext_xattrs {
    MR_ARRAY(struct mr_ext_xattr) items;
    uint8_t *block;
    uint64_t block_number; /* of what `block` holds: many inodes share one */
};

/* After MR_E_CORRUPT or MR_E_IO, `xattrs` holds those that came before the fault. */
int mr_ext_xattrs_read(const struct mr_ext_volume *volume, struct mr_ext_inode inode,
                       struct mr_ext_xattrs *xattrs, struct mr_error *error);
void mr_ext_xattrs_release(struct mr_ext_xattrs *xattrs);
/* Whether this is system.data, the rest of an inline file. */
bool mr_ext_xattr_is_data(const struct mr_ext_xattr *xattr);

/* Where the entries in an inode start, after their magic number; 0 when it has none. */
size_t mr_ext_body_offset(struct mr_bytes record);
/* What follows i_block in an inline inode. False when it has no system.data. */
bool mr_ext_inline_tail(struct mr_bytes record, struct mr_bytes *tail);
/* The first `length` bytes of an inline inode's content, with zeros past what it holds. */
void mr_ext_inline_copy(struct mr_bytes record, struct mr_bytes tail, uint8_t *content,
                        size_t length);
/* See `extract` in fs/fs.h. */
bool mr_ext_extract(struct mr_bytes record, const struct mr_snapshot *snapshot, uint32_t stream,
                    uint32_t attempt, uint8_t *content);

/*
 * The snapshot's form of a stored attribute. Names of no public namespace, such as the fscrypt
 * context, become MR_ATTRIBUTE_NATIVE "index.name". `buffer` holds MR_EXT_CONVERTED_BYTES.
 */
#define MR_EXT_CONVERTED_BYTES(value_bytes) (320 + 2 * (size_t)(value_bytes))
bool mr_ext_xattr_export(const struct mr_ext_xattr *xattr, uint8_t *buffer,
                         struct mr_attribute *attribute);
/* The way back; false for what ext has no place for. `buffer` holds the value's length. */
bool mr_ext_xattr_import(const struct mr_attribute *attribute, uint8_t *buffer,
                         struct mr_ext_xattr *xattr);

#endif
