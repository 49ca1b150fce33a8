/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "policy/neighbours.h"

#include "fs/ntfs/read/boot.h"
#include "snapshot/compare.h"
#include "survey/current_fs.h"
#include "volume/size.h"

/* Windows and the partition editors align to these. */
#define TRACK_BYTES (63 * UINT64_C(512))
/* About 8 s of seeking on a spinning disk. */
#define MAX_GRID_PLACES 1024U

static bool holds_volume(const struct mr_site *site, uint64_t offset_bytes, struct mr_slot *found)
{
    *found = mr_disk_slot_at(site->device, &site->disk, offset_bytes);
    found->size_bytes = mr_occupied_bytes(site->device, found);
    return found->holding == MR_HOLDS_FILE_SYSTEM || found->holding == MR_HOLDS_CONTAINER;
}

static bool starts_inside(const struct mr_neighbour_search *search, uint64_t offset_bytes,
                          struct mr_slot *found)
{
    if (offset_bytes <= search->written.start || offset_bytes < search->own.end ||
        offset_bytes >= search->written.end || !holds_volume(search->site, offset_bytes, found))
        return false;
    /* The files of NTFS or ext in the old volume's place are carried over. */
    return (int64_t)offset_bytes != search->site->fit.origin_bytes || !mr_fs_for_type(found->type);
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

static bool find_listed(const struct mr_neighbour_search *search, struct mr_slot *found)
{
    const struct mr_disk *disk = &search->site->disk;

    for (size_t i = 0; i < disk->slots.count; i++) {
        *found = disk->slots.items[i];
        if (found->holding != MR_HOLDS_NOTHING && found->offset_bytes != search->written.start &&
            found->offset_bytes < search->written.end &&
            found->offset_bytes + found->size_bytes > search->written.start)
            return true;
    }
    return false;
}

/* Most volumes follow one another closely. */
static bool find_at_likely_places(const struct mr_neighbour_search *search, struct mr_slot *found)
{
    const struct mr_site *site = search->site;
    const uint64_t end = search->own.end;
    const uint64_t places[] = {end,
                               mr_round_up(end, TRACK_BYTES),
                               mr_round_up(end, MR_MIB),
                               site->old_range.start,
                               start_of_ntfs_ending_at(site, search->written.end),
                               start_of_ntfs_ending_at(site, search->slot.end)};

    for (size_t i = 0; i < MR_COUNT(places); i++) {
        if (starts_inside(search, places[i], found))
            return true;
    }
    return false;
}

/* A disk image among the old files, or a copy of ext's superblock in its journal. */
static bool is_part_of_old_volume(const struct mr_neighbour_search *search,
                                  const struct mr_slot *found)
{
    const struct mr_snapshot *old = search->job->snapshot;
    const uint64_t at = found->offset_bytes - (uint64_t)search->site->fit.origin_bytes;

    for (size_t i = 0; i < old->streams.count; i++) {
        const struct mr_stream *stream = &old->streams.items[i];

        for (uint32_t j = 0; stream->size_bytes >= found->size_bytes && j < stream->extent_count;
             j++) {
            const struct mr_extent *extent = &old->extents.items[stream->first_extent + j];

            if (at >= extent->offset_bytes && at - extent->offset_bytes < extent->length_bytes)
                return true;
        }
    }
    return old->header.volume.family == MR_FAMILY_EXT && found->uuid[0] &&
           !strcmp(found->uuid, old->header.volume.uuid);
}

/*
 * Sets `found` unless the volume is a leftover: part of the old one, or unused since before the old
 * one's last change. One whose age cannot be read, as on FAT, is no leftover.
 */
static int judge_age(const struct mr_neighbour_search *search, const struct mr_slot *volume,
                     bool *found, struct mr_error *error)
{
    const struct mr_snapshot *old = search->job->snapshot;
    /* A file may bear a date in the future, and a salvaged snapshot is younger than the accident.
     */
    const int64_t in_use_seconds =
        MR_MIN(mr_last_change_seconds(old, NULL), old->header.taken_ns / 1000000000);
    struct mr_window window;
    struct mr_host host;

    if (is_part_of_old_volume(search, volume))
        return 0;
    const bool failed = mr_host_read(
        &host,
        mr_window_init(&window, mr_device_io(search->site->device), (int64_t)volume->offset_bytes,
                       search->site->disk.size_bytes - volume->offset_bytes),
        search->job->observer, error);

    *found = failed || host.files.skipped_count || host.fs->lacks_records ||
             mr_last_change_seconds(&host.files, NULL) >= in_use_seconds;
    mr_host_release(&host);
    return failed && mr_error_is_fatal(error) ? -1 : 0;
}

/* Follows the volumes from this byte on, each after the one before, up to the written range. */
static int follow_chain(const struct mr_neighbour_search *search, uint64_t at, bool *found,
                        struct mr_slot *neighbour, struct mr_error *error)
{
    while (!*found && at < search->written.start) {
        const uint64_t bytes = mr_stated_bytes(search->site->device, at);

        if (!bytes)
            break;
        if (bytes > search->written.start - at)
            return holds_volume(search->site, at, neighbour)
                       ? judge_age(search, neighbour, found, error)
                       : 0;
        at = mr_round_up(at + bytes, MR_MIB);
    }
    return 0;
}

static int find_starting_earlier(const struct mr_neighbour_search *search, bool *found,
                                 struct mr_slot *neighbour, struct mr_error *error)
{
    const struct mr_table *saved = &search->job->snapshot->header.table;

    for (size_t i = 0; i < saved->partitions.count; i++) {
        if (follow_chain(search, saved->partitions.items[i].offset_bytes, found, neighbour, error))
            return -1;
    }
    if (follow_chain(search, TRACK_BYTES, found, neighbour, error))
        return -1;
    return follow_chain(search, MR_MIB, found, neighbour, error);
}

/* Every MiB of a small range. Of a large one, the round sizes that people give to partitions. */
static int find_on_grid(const struct mr_neighbour_search *search, bool *found,
                        struct mr_slot *neighbour, struct mr_error *error)
{
    const uint64_t first = mr_round_up(search->own.end, MR_MIB);
    const uint64_t end = search->written.end;
    uint64_t step = MR_MIB;

    while (first < end && (end - first) / step > MAX_GRID_PLACES)
        step *= 2;
    for (uint64_t at = first; at < end && !*found; at += step) {
        if (mr_check_cancel(search->job->observer, error))
            return -1;
        if (mr_stated_bytes(search->site->device, at) && starts_inside(search, at, neighbour) &&
            judge_age(search, neighbour, found, error))
            return -1;
    }
    return 0;
}

int mr_neighbour_find(const struct mr_neighbour_search *search, bool *found,
                      struct mr_slot *neighbour, struct mr_error *error)
{
    *found = find_listed(search, neighbour) || find_at_likely_places(search, neighbour);
    if (search->outside_partitions && find_starting_earlier(search, found, neighbour, error))
        return -1;
    return find_on_grid(search, found, neighbour, error);
}
