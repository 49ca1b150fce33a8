/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "restore/table/search/search.h"

#include <inttypes.h>

#include "disk/foreign_size.h"
#include "restore/table/search/state.h"

/* For looking at places: 0.2% of a disk of 1 TB, and some minutes of seeking at worst. */
#define BUDGET_BYTES (2 * MR_GIB)

static int refuse_part(const struct mr_disk *disk, struct mr_error *error)
{
    mr_error_set(error, MR_E_REFUSED, "%s is a partition, and a table belongs to a whole disk",
                 disk->path);
    mr_error_advise(error, "Choose the disk that it is on.");
    return mr_offer(error, MR_DO_LIST_DISKS);
}

/* The end of the disk has the backup of a GPT, and that of the last NTFS. */
static int look_at_ends(struct mr_seeker *seeker, const struct mr_search_request *request,
                        struct mr_error *error)
{
    const uint64_t end_bytes = seeker->io->size_bytes;

    if (mr_seeker_look_after(seeker, 0, error) ||
        mr_seeker_look_after(seeker, end_bytes - MR_MIN(end_bytes, MR_SEAM_BYTES), error))
        return -1;
    for (size_t i = 0; i < request->place_count; i++) {
        const uint64_t place = request->places[i];

        if (place >= end_bytes || place % MR_SEARCH_SECTOR_BYTES)
            return mr_fail(error, MR_E_USAGE, "no sector of %s starts at byte %" PRIu64,
                           seeker->io->name, place);
        if (mr_seeker_look_after(seeker, place, error))
            return -1;
    }
    return mr_seeker_follow(seeker, error);
}

static int measure_gaps(struct mr_seeker *seeker, const struct mr_ranges *swept,
                        struct mr_error *error)
{
    struct mr_ranges gaps = {0};
    const bool failed =
        mr_seeker_find_gaps(seeker, &gaps, error) || mr_ranges_subtract(&gaps, swept, error);

    seeker->found->gap_bytes = mr_ranges_total(&gaps);
    mr_ranges_release(&gaps);
    return failed ? -1 : 0;
}

static bool should_sweep(const struct mr_found_volumes *found, enum mr_search_depth depth)
{
    bool has_volume = false;

    for (size_t i = 0; i < found->volumes.count; i++)
        has_volume |= found->volumes.items[i].state != MR_VOLUME_BLANK &&
                      !mr_is_part_of_image(found, &found->volumes.items[i]);
    return depth == MR_SEARCH_SWEEP ||
           (depth == MR_SEARCH_AUTO && (found->gap_bytes <= MR_SHORT_SWEEP_BYTES || !has_volume));
}

static int sweep(struct mr_seeker *seeker, struct mr_error *error)
{
    struct mr_ranges swept = {0};

    seeker->budget_bytes = BUDGET_BYTES;
    seeker->found->has_swept_long = seeker->found->gap_bytes > MR_SHORT_SWEEP_BYTES;
    int result = mr_seeker_sweep(seeker, &swept, error);

    seeker->found->was_cancelled = result && error->cause == MR_E_CANCELLED;
    if (!result || seeker->found->was_cancelled)
        result = mr_seeker_choose(seeker, error) ? -1 : measure_gaps(seeker, &swept, error);
    mr_ranges_release(&swept);
    return result;
}

static int search(struct mr_seeker *seeker, const struct mr_search_request *request,
                  struct mr_error *error)
{
    const struct mr_table *present = &seeker->found->disk.table;

    seeker->found->has_boot_code = present->kind != MR_TABLE_NONE;
    if ((present->kind != MR_TABLE_NONE &&
         mr_seeker_add_table(seeker, present, MR_BY_PRESENT_TABLE, error)) ||
        look_at_ends(seeker, request, error) ||
        mr_seeker_probe_gaps(seeker, request->depth == MR_SEARCH_GLANCE, error) ||
        measure_gaps(seeker, &(struct mr_ranges){0}, error))
        return -1;
    return should_sweep(seeker->found, request->depth) ? sweep(seeker, error) : 0;
}

int mr_table_search_device(struct mr_device *device, const struct mr_search_request *request,
                           struct mr_found_volumes *found, struct mr_error *error)
{
    struct mr_window window;

    if (mr_disk_probe(device, &found->disk, error))
        return -1;
    if (found->disk.partition_number)
        return refuse_part(&found->disk, error);
    struct mr_seeker seeker = {
        .device = device,
        .io = mr_window_init(&window, mr_device_io(device), 0,
                             mr_round_down(found->disk.size_bytes, MR_SEARCH_SECTOR_BYTES)),
        .observer = request->observer,
        .found = found,
        .budget_bytes = BUDGET_BYTES,
        .buffer = malloc(MR_SEAM_BYTES + MR_HEAD_BYTES)};
    const int result = seeker.buffer ? search(&seeker, request, error) : mr_fail_memory(error);

    if (seeker.sightings.count == MR_MAX_FOUND_VOLUMES)
        mr_notice(request->observer, "The search stopped taking in volumes after the first %u.",
                  MR_MAX_FOUND_VOLUMES);
    if (seeker.is_outdated)
        mr_table_release(&found->remains);
    if (!found->remains.sector_bytes)
        found->remains.sector_bytes = seeker.record_sector_bytes;
    mr_found_volumes_size(found);
    MR_RELEASE(&seeker.sightings);
    MR_RELEASE(&seeker.mentions);
    mr_ranges_release(&seeker.seen);
    free(seeker.buffer);
    return result;
}

int mr_table_search(const struct mr_search_request *request, struct mr_found_volumes *found,
                    struct mr_error *error)
{
    struct mr_device *device;

    if (mr_device_open(request->device_path, MR_READ_ONLY, &device, error))
        return -1;
    const bool failed =
        (request->mapfile && mr_device_load_mapfile(device, request->mapfile, error)) ||
        mr_table_search_device(device, request, found, error);

    mr_device_close(device);
    return failed ? -1 : 0;
}

static bool may_hide_volumes(const struct mr_disk *disk)
{
    bool is_blank = true;

    for (size_t i = 0; i < disk->slots.count; i++) {
        if (mr_slot_is_disc(&disk->slots.items[i]))
            return true;
        is_blank = is_blank && disk->slots.items[i].holding == MR_HOLDS_NOTHING;
    }
    return is_blank;
}

void mr_table_glance(const struct mr_disk *disk, struct mr_found_volumes *lost)
{
    const struct mr_search_request request = {.device_path = disk->path, .depth = MR_SEARCH_GLANCE};
    struct mr_error ignored;
    size_t count = 0;

    *lost = (struct mr_found_volumes){0};
    if (disk->partition_number || !may_hide_volumes(disk) ||
        mr_table_search(&request, lost, &ignored))
        lost->volumes.count = 0;
    for (size_t i = 0; i < lost->volumes.count; i++) {
        const struct mr_found_volume *volume = &lost->volumes.items[i];

        if (!volume->is_listed && volume->slot.offset_bytes && volume->state != MR_VOLUME_BLANK)
            lost->volumes.items[count++] = *volume;
    }
    lost->volumes.count = count;
}
