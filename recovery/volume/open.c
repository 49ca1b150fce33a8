/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "volume/open.h"

#include <stdio.h>

#include "os/linux/machine.h"

int mr_volume_open(struct mr_open_volume *volume, struct mr_device *device,
                   const struct mr_disk *disk, const struct mr_slot *slot, struct mr_error *error)
{
    memset(volume, 0, sizeof *volume);
    volume->io = mr_window_init(&volume->window, mr_device_io(device), (int64_t)slot->offset_bytes,
                                slot->size_bytes);
    if (slot->holding == MR_HOLDS_CONTAINER)
        return mr_slot_refuse(disk, slot, error);
    if (mr_fs_describe(volume->io, &volume->info, &volume->condition, error))
        return error->cause == MR_E_NOT_FOUND ? mr_slot_refuse(disk, slot, error) : -1;
    volume->fs = mr_fs_of(volume->info.family);
    volume->info.partition_number = slot->number ? slot->number : disk->partition_number;
    volume->info.offset_bytes = disk->start_bytes + slot->offset_bytes;
    if (volume->condition != MR_CONDITION_UNREPLAYED || !volume->fs->replay || slot->mount_point[0])
        return 0;
    if (mr_overlay_create(volume->io, NULL, &volume->replayed, error))
        return -1;
    volume->io = mr_overlay_io(volume->replayed);
    return volume->fs->replay(volume->io, error);
}

void mr_volume_close(struct mr_open_volume *volume)
{
    mr_overlay_free(volume->replayed);
    memset(volume, 0, sizeof *volume);
}

int mr_header_describe(struct mr_header *header, const struct mr_disk *disk,
                       const struct mr_volume *volume, struct mr_error *error)
{
    const struct mr_machine machine = mr_machine_describe();

    header->taken_ns = mr_now_ns();
    header->disk = disk->identity;
    header->volume = *volume;
    snprintf(header->machine, sizeof header->machine, "%s", machine.name);
    snprintf(header->machine_id, sizeof header->machine_id, "%s", machine.id);
    return mr_table_copy(&header->table, &disk->table, error);
}
