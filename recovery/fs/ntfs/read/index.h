/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The entries of an index, such as a directory, in its root or in one of its blocks. */
#ifndef MR_FS_NTFS_READ_INDEX_H
#define MR_FS_NTFS_READ_INDEX_H

#include "fs/ntfs/read/mft.h"

#define MR_NTFS_MAX_INDEX_BLOCK_BYTES 65536U

struct mr_ntfs_index_entry {
    uint64_t reference;   /* in a directory */
    struct mr_bytes key;  /* empty in the last entry */
    struct mr_bytes data; /* in an index that is not a directory */
    bool last;
    bool has_child;
    uint64_t child_vcn; /* in clusters, or in 512 bytes where a cluster is larger than a block */
};

/* The entries in the value of $INDEX_ROOT, and the size of the index's blocks. */
bool mr_ntfs_index_root_parse(struct mr_bytes value, struct mr_bytes *entries,
                              uint32_t *block_bytes);
/* The entries in a block, which is fixed up in place. */
bool mr_ntfs_index_block_parse(uint8_t *block, size_t length, struct mr_bytes *entries);
/* Start with `*position` at 0. The last entry is found like the others, and then comes the end. */
enum mr_ntfs_step mr_ntfs_index_next(struct mr_bytes entries, uint32_t *position,
                                     struct mr_ntfs_index_entry *entry);

/*
 * A visitor is shown each entry or name on the way, and says where the wanted ones sort: before it
 * (negative), after it (positive), or on either side (0).
 */
typedef int mr_ntfs_entry_visitor(void *context, const struct mr_ntfs_index_entry *entry);
typedef int mr_ntfs_name_visitor(void *context, uint64_t reference,
                                 const struct mr_ntfs_file_name *name);

/* These walk the tree of a file's index, in no particular order. */
int mr_ntfs_index_walk(const struct mr_ntfs_mft *mft, uint64_t number, const char *index_name,
                       mr_ntfs_entry_visitor *visit, void *context, struct mr_error *error);
int mr_ntfs_directory_walk(const struct mr_ntfs_mft *mft, uint64_t number,
                           mr_ntfs_name_visitor *visit, void *context, struct mr_error *error);

#endif
