/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The blocks of a directory: entries, index nodes, checksums and the hashes of names. */
#ifndef MR_FS_EXT_READ_DIRECTORY_H
#define MR_FS_EXT_READ_DIRECTORY_H

#include "fs/ext/read/map.h"

/* Where an index starts: after ".", ".." and the root's description, or after one blank entry. */
#define MR_EXT_ROOT_INFO_OFFSET 24U
#define MR_EXT_ROOT_INDEX_OFFSET 32U
#define MR_EXT_NODE_INDEX_OFFSET 8U

struct mr_ext_entry {
    uint32_t inode;
    uint8_t type; /* EXT2_FT_; 0 without the filetype feature */
    struct mr_bytes name;
};

struct mr_ext_entry_visitor {
    void *context;
    int (*visit)(void *context, const struct mr_ext_entry *entry, struct mr_error *error);
};

static inline bool mr_ext_is_dot(struct mr_bytes name)
{
    return name.length && name.length <= 2 && name.data[0] == '.' &&
           name.data[name.length - 1] == '.';
}

/* Visits the entries in use of one block. Those before a corrupt one have been visited. */
int mr_ext_visit_entries(const struct mr_ext_volume *volume, struct mr_bytes block,
                         const struct mr_ext_entry_visitor *visitor, struct mr_error *error);
/*
 * Visits what looks like an entry in the room after each one that is linked. Before Linux 5.13, a
 * deleted entry stayed there whole.
 */
int mr_ext_visit_slack(const struct mr_ext_volume *volume, struct mr_bytes block,
                       const struct mr_ext_entry_visitor *visitor, struct mr_error *error);
/* Visits the entries in use of an inline directory, and the "." and ".." that it implies. */
int mr_ext_visit_inline(const struct mr_ext_volume *volume, struct mr_ext_inode inode,
                        const struct mr_ext_entry_visitor *visitor, struct mr_error *error);
/* The same for a whole directory of any kind, checksums verified. */
int mr_ext_visit_directory(const struct mr_ext_volume *volume, struct mr_ext_inode inode,
                           const struct mr_ext_entry_visitor *visitor, struct mr_error *error);

/* The offset of the index in a block that is shaped like a root or an inner node, or 0. */
uint32_t mr_ext_index_offset(const struct mr_ext_volume *volume, const uint8_t *block);
/* How many entries an index at that offset holds. */
uint32_t mr_ext_index_limit(const struct mr_ext_volume *volume, uint32_t index_offset);
/* `seed` is the directory's. Without checksums every block is good, and nothing is set. */
bool mr_ext_directory_checksum_ok(const struct mr_ext_volume *volume, uint32_t seed,
                                  const uint8_t *block);
void mr_ext_directory_set_checksum(const struct mr_ext_volume *volume, uint32_t seed,
                                   uint8_t *block);

/*
 * Whether a name is valid UTF-8. libext2fs 1.47 fails to hash others; the kernel takes their bytes.
 */
bool mr_ext_is_foldable(const struct ext2fs_nls_table *table, struct mr_bytes name);
/* See `fold_name` in fs/fs.h. */
size_t mr_ext_fold_name(uint32_t directory_flags, struct mr_bytes name, uint8_t *folded);
/* The major hash in the high half and the minor in the low. `version` is as the root stores it. */
int mr_ext_hash_name(const struct mr_ext_volume *volume, uint8_t version, uint32_t directory_flags,
                     struct mr_bytes name, uint64_t *hash, struct mr_error *error);

#endif
