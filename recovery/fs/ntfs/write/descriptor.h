/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Judging a self-relative security descriptor by [MS-DTYP] 2.4. */
#ifndef MR_FS_NTFS_WRITE_DESCRIPTOR_H
#define MR_FS_NTFS_WRITE_DESCRIPTOR_H

#include "base/bytes.h"

#define MR_NTFS_DESCRIPTOR_HEADER_BYTES 20U
#define MR_NTFS_ACL_HEADER_BYTES 8U
#define MR_NTFS_ACE_HEADER_BYTES 8U /* with the mask of rights */
/* Both lists at their largest, and room to spare for the rest. */
#define MR_NTFS_MAX_DESCRIPTOR_BYTES (132U << 10)

/*
 * The owner, the group and either list may be absent, and an entry, a list or the whole may be
 * longer than what it holds. libntfs-3g's own test refuses most of that.
 */
bool mr_ntfs_descriptor_is_valid(struct mr_bytes descriptor);

#endif
