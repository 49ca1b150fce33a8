/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * The hidden quota files, which must agree with the inodes or e2fsck objects. e2fsprogs keeps its
 * code for them in a library that it does not install. The format is the kernel's "vfsv1" tree.
 */
#ifndef MR_FS_EXT_READ_QUOTA_H
#define MR_FS_EXT_READ_QUOTA_H

#include "fs/ext/read/inode.h"

#define MR_EXT_QUOTA_KINDS 3 /* users, groups, projects */

/* As it lies in the file. */
struct mr_ext_quota_entry {
    uint32_t id;
    uint32_t padding;
    uint64_t inode_limits[2];
    uint64_t inodes;
    uint64_t block_limits[2];
    uint64_t bytes;
    uint64_t block_deadline;
    uint64_t inode_deadline;
};

struct mr_ext_quota {
    uint32_t inode;   /* 0 when the volume does not count this kind */
    uint8_t head[20]; /* magic number, version, grace periods and flags */
    MR_ARRAY(struct mr_ext_quota_entry) entries; /* by id */
    bool changed;
};

struct mr_ext_quotas {
    const struct mr_ext_volume *volume;
    struct mr_ext_quota kinds[MR_EXT_QUOTA_KINDS];
};

struct mr_ext_quota_file {
    uint8_t *items;
    size_t count;
    size_t capacity;
};

/* Release `quotas` after a failure too. */
int mr_ext_quotas_load(struct mr_ext_quotas *quotas, const struct mr_ext_volume *volume,
                       struct mr_error *error);
/* Adds (sign 1) or takes away (-1) the inode's blocks and this many inodes, for all its owners. */
int mr_ext_quotas_charge(struct mr_ext_quotas *quotas, const struct ext2_inode_large *raw, int sign,
                         uint32_t inode_count, struct mr_error *error);
/* The whole file. `file` starts zeroed, and the caller releases it. */
int mr_ext_quota_render(const struct mr_ext_quota *quota, struct mr_ext_quota_file *file,
                        struct mr_error *error);
void mr_ext_quotas_release(struct mr_ext_quotas *quotas);

#endif
