/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Inodes as they lie in the tables: finding them, and what their fields mean. */
#ifndef MR_FS_EXT_READ_INODE_H
#define MR_FS_EXT_READ_INODE_H

#include "fs/ext/read/volume.h"

#define MR_EXT_I_BLOCK_BYTES 60U
/* Flags that say how an inode is stored, not what it is. */
#define MR_EXT_STORAGE_FLAGS                                                                       \
    (EXT2_INDEX_FL | EXT4_HUGE_FILE_FL | EXT4_EXTENTS_FL | EXT4_INLINE_DATA_FL)

/* `raw` is inode_bytes long: fields past the first 128 exist only if MR_EXT_HAS says so. */
struct mr_ext_inode {
    uint32_t number;
    struct ext2_inode_large *raw;
};

#define MR_EXT_HAS(volume, raw, field)                                                             \
    ((volume)->inode_bytes > EXT2_GOOD_OLD_INODE_SIZE &&                                           \
     inode_includes(EXT2_GOOD_OLD_INODE_SIZE + (size_t)(raw)->i_extra_isize, field))

/* From the volume's start; 0 when there is no such inode, or its table is misplaced. */
uint64_t mr_ext_inode_offset(const struct mr_ext_volume *volume, uint32_t number);
/* Reads it without judging it. */
int mr_ext_inode_load(const struct mr_ext_volume *volume, struct mr_ext_inode inode,
                      struct mr_error *error);
/* Its stored checksum XOR the right one. */
uint32_t mr_ext_inode_residue(const struct mr_ext_volume *volume, struct mr_ext_inode inode);
/* Sets its checksum and writes it. */
int mr_ext_inode_store(const struct mr_ext_volume *volume, struct mr_ext_inode inode,
                       struct mr_error *error);
/* MR_E_CORRUPT unless its checksum, type and sizes are right for an inode in use. */
int mr_ext_inode_validate(const struct mr_ext_volume *volume, struct mr_ext_inode inode,
                          struct mr_error *error);

/* Whether it is the file system's own, and so has no name: the journal, quotas, a large xattr. */
bool mr_ext_inode_is_hidden(const struct mr_ext_volume *volume, struct mr_ext_inode inode);
/* Whether i_block holds a map of blocks, not a device number, a link target or inline data. */
bool mr_ext_inode_has_map(const struct ext2_inode_large *raw);
/* What i_blocks says, in bytes. */
uint64_t mr_ext_inode_charged_bytes(const struct mr_ext_volume *volume,
                                    const struct ext2_inode_large *raw);
uint64_t mr_ext_inode_xattr_block(const struct mr_ext_volume *volume,
                                  const struct ext2_inode_large *raw);
/* Where the checksums of its extent and directory blocks start from. */
uint32_t mr_ext_inode_seed(const struct mr_ext_volume *volume, struct mr_ext_inode inode);
/* `inode` has been validated. */
void mr_ext_inode_describe(const struct mr_ext_volume *volume, struct mr_ext_inode inode,
                           struct mr_node_info *info);

/* The LINUX_S_IF bits, and the EXT2_FT_ number that directory entries carry (0: no such mode). */
uint16_t mr_ext_mode_of(enum mr_type type);
uint8_t mr_ext_entry_type(uint16_t mode);

struct mr_ext_visitor {
    void *context;
    int (*visit)(void *context, struct mr_ext_inode inode, struct mr_error *error);
    /* Hears of inodes that cannot be read; `error` says why. The scan goes on if it returns 0. */
    int (*unreadable)(void *context, uint32_t first, uint32_t count, struct mr_error *error);
};

/* Visits the group's slots [first, end), in use or not, in large reads. */
int mr_ext_scan_table(const struct mr_ext_volume *volume, uint32_t group, uint32_t first,
                      uint32_t end, const struct mr_ext_visitor *visitor, struct mr_error *error);

#endif
