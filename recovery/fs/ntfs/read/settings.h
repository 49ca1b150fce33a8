/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * What $Volume holds besides the label. A snapshot keeps it with the root directory, as the
 * MR_ATTRIBUTE_NATIVE that has no name: two bytes of flags, and then the object id if there is one.
 */
#ifndef MR_FS_NTFS_READ_SETTINGS_H
#define MR_FS_NTFS_READ_SETTINGS_H

#include "fs/ntfs/read/object_ids.h"

#define MR_NTFS_VOLUME_FLAGS_AT 10U /* in $VOLUME_INFORMATION */
#define MR_NTFS_VOLUME_FLAGS_BYTES 2U
/*
 * The flags that are choices: no 8.3 names, no transactions, no scrubbing, no log of corruption, no
 * gathering of heat. The others tell of work that the volume needs or has had.
 */
#define MR_NTFS_VOLUME_SETTINGS 0x3c80U

struct mr_ntfs_settings {
    uint8_t bytes[MR_NTFS_VOLUME_FLAGS_BYTES + sizeof(struct mr_ntfs_object_id)];
    size_t length; /* 0 if they are unknown */
};

/* `record` is that of $Volume. `object_ids` may be NULL. */
void mr_ntfs_settings_parse(const struct mr_ntfs_record *record,
                            const struct mr_ntfs_object_ids *object_ids,
                            struct mr_ntfs_settings *settings);

#endif
