/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "volume/size.h"

#include "disk/foreign_size.h"
#include "disk/identity.h"
#include "volume/families.h"

#define EXT_GROUP_NUMBER_OFFSET (1024U + 0x5AU)

/* With 1 KiB blocks, a backup superblock lies as if a volume started at its group. */
static bool is_ext_backup(struct mr_io *volume, const struct mr_volume *info)
{
    uint8_t group[2];
    struct mr_error ignored;

    return info->family == MR_FAMILY_EXT &&
           !mr_io_read(volume, EXT_GROUP_NUMBER_OFFSET, group, sizeof group, &ignored) &&
           mr_le16(group);
}

uint64_t mr_stated_bytes(struct mr_device *device, uint64_t offset_bytes)
{
    struct mr_io *disk = mr_device_io(device);
    struct mr_window window;
    struct mr_io *volume =
        mr_window_init(&window, disk, (int64_t)offset_bytes,
                       disk->size_bytes - MR_MIN(disk->size_bytes, offset_bytes));
    enum mr_condition condition;
    struct mr_volume info;
    struct mr_error ignored;

    if (mr_fs_describe(volume, &info, &condition, &ignored) || is_ext_backup(volume, &info))
        return 0;
    return info.formatted_bytes;
}

uint64_t mr_occupied_bytes(struct mr_device *device, const struct mr_slot *slot)
{
    uint64_t bytes = mr_foreign_size(mr_device_io(device), slot);

    if (!bytes && slot->holding == MR_HOLDS_FILE_SYSTEM)
        bytes = mr_stated_bytes(device, slot->offset_bytes);
    return bytes ? MR_MIN(bytes, slot->size_bytes) : slot->size_bytes;
}

struct mr_slot mr_unlisted_slot(struct mr_device *device, struct mr_range least)
{
    const uint64_t room_bytes = mr_device_io(device)->size_bytes - least.start;
    const uint64_t own_bytes = mr_stated_bytes(device, least.start);
    struct mr_slot slot = {.offset_bytes = least.start,
                           .size_bytes =
                               MR_MAX(least.end - least.start, MR_MIN(own_bytes, room_bytes))};

    mr_identify_slot(device, &slot);
    return slot;
}
