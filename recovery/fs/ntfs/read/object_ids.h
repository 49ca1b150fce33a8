/* SPDX-License-Identifier: GPL-3.0-or-later */
/* A file's record has its object id; the three ids of its origin are only in $ObjId's index. */
#ifndef MR_FS_NTFS_READ_OBJECT_IDS_H
#define MR_FS_NTFS_READ_OBJECT_IDS_H

#include "fs/ntfs/read/mft.h"

struct mr_ntfs_object_id {
    uint8_t bytes[64]; /* the object id, the birth volume and object ids, and the domain id */
};

/* A zeroed table is empty; MR_RELEASE frees it. */
struct mr_ntfs_object_ids {
    struct mr_ntfs_object_id *items;
    size_t count;
    size_t capacity;
};

/* Takes what can be read from the index in record `number`. Fails only without memory. */
int mr_ntfs_object_ids_load(struct mr_ntfs_object_ids *table, const struct mr_ntfs_mft *mft,
                            uint64_t number, struct mr_error *error);
/* All four ids for the value of $OBJECT_ID, or that value if the table has nothing to add. */
struct mr_bytes mr_ntfs_object_ids_complete(const struct mr_ntfs_object_ids *table,
                                            struct mr_bytes value);

#endif
