/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "policy/neighbours.h"

#include "fs/fat/usage.h"
#include "fs/ntfs/read/boot.h"
#include "volume/families.h"

/* Windows and the partition editors align to these. */
#define TRACK_BYTES (63 * UINT64_C(512))

uint64_t mr_occupied_bytes(struct mr_device *device, const struct mr_slot *slot)
{
    struct mr_window window;
    struct mr_io *volume = mr_window_init(&window, mr_device_io(device),
                                          (int64_t)slot->offset_bytes, slot->size_bytes);
    enum mr_condition condition;
    struct mr_volume info;
    struct mr_error ignored;

    if (slot->holding != MR_HOLDS_FILE_SYSTEM)
        return slot->size_bytes;
    if (mr_fs_describe(volume, &info, &condition, &ignored) == 0)
        return info.formatted_bytes;
    const uint64_t fat_bytes = mr_fat_size(volume);
    return fat_bytes ? fat_bytes : slot->size_bytes;
}

static bool holds_volume(const struct mr_site *site, uint64_t offset_bytes, struct mr_range written,
                         struct mr_slot *found)
{
    if (offset_bytes <= written.start || offset_bytes >= written.end ||
        (int64_t)offset_bytes == site->fit.origin_bytes)
        return false;
    *found = mr_disk_slot_at(site->device, &site->disk, offset_bytes);
    found->size_bytes = mr_occupied_bytes(site->device, found);
    return found->holding == MR_HOLDS_FILE_SYSTEM || found->holding == MR_HOLDS_CONTAINER;
}

/* NTFS ends with a copy of its boot sector, which gives its size. 0 if none ends there. */
static uint64_t start_of_ntfs_ending_at(const struct mr_site *site, uint64_t end_bytes)
{
    uint8_t sector[MR_NTFS_BOOT_SECTOR_BYTES];
    struct mr_ntfs_geometry geometry;
    struct mr_error ignored;

    if (end_bytes < sizeof sector ||
        mr_io_read(mr_device_io(site->device), end_bytes - sizeof sector, sector, sizeof sector,
                   &ignored) ||
        mr_ntfs_boot_parse(sector, &geometry, &ignored))
        return 0;
    return end_bytes - MR_MIN(end_bytes, (geometry.sector_count + 1) * geometry.sector_bytes);
}

/* A dynamic disk keeps several volumes in one partition, and most follow one another closely. */
static bool find_unlisted(const struct mr_site *site, struct mr_range slot, struct mr_range written,
                          struct mr_range own, struct mr_slot *found)
{
    const uint64_t places[] = {
        own.end, mr_round_up(own.end, TRACK_BYTES), mr_round_up(own.end, MR_MIB),
        start_of_ntfs_ending_at(site, written.end), start_of_ntfs_ending_at(site, slot.end)};

    for (size_t i = 0; i < MR_COUNT(places); i++) {
        if (places[i] >= own.end && holds_volume(site, places[i], written, found))
            return true;
    }
    return false;
}

bool mr_neighbour_find(const struct mr_site *site, const struct mr_slot *slot,
                       uint64_t written_bytes, struct mr_range own, struct mr_slot *neighbour)
{
    const struct mr_range written = {slot->offset_bytes, slot->offset_bytes + written_bytes};

    for (size_t i = 0; i < site->disk.slots.count; i++) {
        *neighbour = site->disk.slots.items[i];
        if (neighbour->holding != MR_HOLDS_NOTHING && neighbour->offset_bytes != written.start &&
            neighbour->offset_bytes < written.end &&
            neighbour->offset_bytes + neighbour->size_bytes > written.start)
            return true;
    }
    return find_unlisted(
        site, (struct mr_range){slot->offset_bytes, slot->offset_bytes + slot->size_bytes}, written,
        own, neighbour);
}
