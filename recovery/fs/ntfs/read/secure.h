/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The security descriptors that files share through $Secure. */
#ifndef MR_FS_NTFS_READ_SECURE_H
#define MR_FS_NTFS_READ_SECURE_H

#include "fs/ntfs/read/mft.h"

/* $SDS is made of blocks of this size, each followed by its copy. */
#define MR_NTFS_SDS_BLOCK_BYTES (256U << 10)
/* An entry starts with its hash, its id, its own offset and its length. */
#define MR_NTFS_SDS_HEADER_BYTES 20U
#define MR_NTFS_SDS_ALIGNMENT 16U

struct mr_ntfs_descriptor {
    uint32_t id;
    uint32_t length;
    size_t start; /* in `bytes` */
};

/* A zeroed table is empty. */
struct mr_ntfs_secure {
    MR_ARRAY(struct mr_ntfs_descriptor) descriptors;
    struct mr_ntfs_buffer bytes;
};

uint32_t mr_ntfs_secure_hash(struct mr_bytes descriptor);
/* Takes every descriptor of $SDS whose hash holds in either copy. Fails only without memory. */
int mr_ntfs_secure_load(struct mr_ntfs_secure *secure, const struct mr_ntfs_mft *mft,
                        struct mr_error *error);
/* Adds one, by way of the index $SII, at a cost that does not follow the size of $SDS. */
int mr_ntfs_secure_fetch(struct mr_ntfs_secure *secure, const struct mr_ntfs_mft *mft, uint32_t id,
                         struct mr_error *error);
/* Takes them from a piece of $SDS that starts at an entry, wherever it was found. */
int mr_ntfs_secure_add(struct mr_ntfs_secure *secure, struct mr_bytes piece,
                       struct mr_error *error);
/* Adds one that is not empty, unless the id has one already. */
int mr_ntfs_secure_put(struct mr_ntfs_secure *secure, uint32_t id, struct mr_bytes descriptor,
                       struct mr_error *error);
/* Empty when there is none. */
struct mr_bytes mr_ntfs_secure_find(const struct mr_ntfs_secure *secure, uint32_t id);
void mr_ntfs_secure_release(struct mr_ntfs_secure *secure);

#endif
