/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/read/settings.h"

void mr_ntfs_settings_parse(const struct mr_ntfs_record *record,
                            const struct mr_ntfs_object_ids *object_ids,
                            struct mr_ntfs_settings *settings)
{
    struct mr_ntfs_attribute found;

    settings->length = 0;
    if (!mr_ntfs_attribute_find(record, MR_NTFS_AT_VOLUME, "", &found) || !found.resident ||
        found.value.length < MR_NTFS_VOLUME_FLAGS_AT + MR_NTFS_VOLUME_FLAGS_BYTES)
        return;
    mr_put_le16(settings->bytes,
                mr_le16(found.value.data + MR_NTFS_VOLUME_FLAGS_AT) & MR_NTFS_VOLUME_SETTINGS);
    settings->length = MR_NTFS_VOLUME_FLAGS_BYTES;
    if (!mr_ntfs_attribute_find(record, MR_NTFS_AT_OBJECT_ID, "", &found) || !found.resident ||
        found.value.length > sizeof(struct mr_ntfs_object_id))
        return;
    const struct mr_bytes id =
        object_ids ? mr_ntfs_object_ids_complete(object_ids, found.value) : found.value;

    memcpy(settings->bytes + settings->length, id.data, id.length);
    settings->length += id.length;
}
