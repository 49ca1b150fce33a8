/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "diagnosis/diagnosis.h"

#define SECTOR_BYTES 512U
/* Less of a disk or a partition than this may have been left over, or have been swap. */
#define SLACK_PART 4U

static int add_place(struct mr_diagnosis *diagnosis, uint64_t offset_bytes, struct mr_error *error)
{
    if (offset_bytes % SECTOR_BYTES || offset_bytes + SECTOR_BYTES > diagnosis->disk.size_bytes)
        return 0;
    for (size_t i = 0; i < diagnosis->places.count; i++) {
        if (diagnosis->places.items[i] == offset_bytes)
            return 0;
    }
    return diagnosis->places.count < MR_MAX_FOUND_VOLUMES
               ? MR_PUSH(&diagnosis->places, offset_bytes, error)
               : 0;
}

int mr_diagnosis_probe(struct mr_diagnosis *diagnosis, struct mr_error *error)
{
    struct mr_device *device = NULL;

    mr_disk_release(&diagnosis->disk);
    diagnosis->disk = (struct mr_disk){0};
    const bool failed =
        mr_device_open(diagnosis->device_path, MR_READ_ONLY, &device, error) ||
        (diagnosis->mapfile && mr_device_load_mapfile(device, diagnosis->mapfile, error)) ||
        mr_disk_probe(device, &diagnosis->disk, error);

    mr_device_close(device);
    return failed ? -1 : 0;
}

static int search_partitions(struct mr_diagnosis *diagnosis, enum mr_search_depth depth,
                             const struct mr_observer *observer, struct mr_error *error)
{
    const struct mr_search_request request = {.device_path = diagnosis->device_path,
                                              .mapfile = diagnosis->mapfile,
                                              .depth = depth,
                                              .places = diagnosis->places.items,
                                              .place_count = diagnosis->places.count,
                                              .observer = observer};
    struct mr_found_volumes *found = &diagnosis->partitions;
    struct mr_error why;

    mr_found_volumes_release(found);
    *found = (struct mr_found_volumes){0};
    if (mr_diagnosis_probe(diagnosis, error))
        return -1;
    if (diagnosis->disk.partition_number || diagnosis->choice.partition_number ||
        diagnosis->choice.has_offset)
        return 0;
    /* Salvage can do without. */
    if (mr_table_search(&request, found, &why)) {
        mr_found_volumes_release(found);
        *found = (struct mr_found_volumes){0};
        if (!mr_error_is_fatal(&why))
            mr_notice(observer, "The search for lost partitions failed: %s", why.what);
        return mr_fail_if_fatal(&why, error);
    }
    for (size_t i = 0; i < found->volumes.count; i++) {
        if (add_place(diagnosis, found->volumes.items[i].slot.offset_bytes, error))
            return -1;
    }
    return 0;
}

int mr_diagnosis_refresh(struct mr_diagnosis *diagnosis, const struct mr_observer *observer,
                         struct mr_error *error)
{
    return search_partitions(diagnosis, MR_SEARCH_QUICK, observer, error);
}

int mr_diagnosis_sweep_gaps(struct mr_diagnosis *diagnosis, const struct mr_observer *observer,
                            struct mr_error *error)
{
    return search_partitions(diagnosis, MR_SEARCH_SWEEP, observer, error);
}

/* Salvage finds volumes at places where the search for partitions did not look. */
static int salvage(struct mr_diagnosis *diagnosis, enum mr_sweeping sweeping,
                   const struct mr_observer *observer, struct mr_error *error)
{
    const size_t known = diagnosis->places.count;
    const struct mr_salvage_request request = {
        .device_path = diagnosis->device_path,
        .choice = diagnosis->choice,
        .mapfile = diagnosis->mapfile,
        .starts_bytes = diagnosis->places.items,
        .start_count = known,
        .sweeping = sweeping,
        .bookmark = &diagnosis->bookmark,
        .undelete = diagnosis->with_deleted ? MR_UNDELETE_ALL : MR_UNDELETE_SOUND,
        .may_find_nothing = true,
        .observer = observer,
    };
    const struct mr_salvaged *found = &diagnosis->salvaged;

    if (mr_salvage(&request, &diagnosis->salvaged, error)) {
        mr_salvaged_release(&diagnosis->salvaged);
        return -1;
    }
    for (size_t i = 0; i < found->volumes.count && diagnosis->partitions.disk.path; i++) {
        if (found->states[i] == MR_CANDIDATE_OLD &&
            add_place(diagnosis, found->volumes.items[i].header.volume.offset_bytes, error))
            return -1;
    }
    return diagnosis->places.count > known ? mr_diagnosis_refresh(diagnosis, observer, error) : 0;
}

int mr_diagnosis_look(struct mr_diagnosis *diagnosis, const struct mr_observer *observer,
                      struct mr_error *error)
{
    mr_salvaged_release(&diagnosis->salvaged);
    if (!diagnosis->partitions.disk.path && mr_diagnosis_refresh(diagnosis, observer, error))
        return -1;
    /* A volume at a new place leads to those beside it. */
    for (size_t known = SIZE_MAX; known != diagnosis->places.count;) {
        known = diagnosis->places.count;
        if (salvage(diagnosis, MR_SWEEP_NEVER, observer, error))
            return -1;
    }
    return 0;
}

int mr_diagnosis_sweep(struct mr_diagnosis *diagnosis, const struct mr_observer *observer,
                       struct mr_error *error)
{
    mr_salvaged_release(&diagnosis->salvaged);
    return salvage(diagnosis, MR_SWEEP_ALWAYS, observer, error);
}

uint64_t mr_diagnosis_start_of(const struct mr_diagnosis *diagnosis, size_t volume)
{
    const uint64_t offset = diagnosis->salvaged.volumes.items[volume].header.volume.offset_bytes;

    return offset - MR_MIN(offset, diagnosis->disk.start_bytes);
}

static uint64_t measure_old_part(const struct mr_diagnosis *diagnosis, const struct mr_slot *slot)
{
    const struct mr_salvaged *salvaged = &diagnosis->salvaged;
    uint64_t old_bytes = 0;

    for (size_t i = 0; i < salvaged->volumes.count; i++) {
        const uint64_t start = mr_diagnosis_start_of(diagnosis, i);
        const uint64_t from = MR_MAX(start, slot->offset_bytes);
        const uint64_t to = MR_MIN(start + salvaged->volumes.items[i].header.volume.size_bytes,
                                   slot->offset_bytes + slot->size_bytes);

        if (salvaged->states[i] == MR_CANDIDATE_OLD && from < to)
            old_bytes += to - from;
    }
    return MR_MIN(old_bytes, slot->size_bytes);
}

const struct mr_found_volume *mr_diagnosis_unsalvaged(const struct mr_diagnosis *diagnosis)
{
    const struct mr_found_volume *largest = NULL;

    for (size_t i = 0; i < diagnosis->partitions.volumes.count; i++) {
        const struct mr_found_volume *found = &diagnosis->partitions.volumes.items[i];
        bool is_missing = found->state == MR_VOLUME_HEADLESS || found->state == MR_VOLUME_DAMAGED;

        for (size_t v = 0; v < diagnosis->salvaged.volumes.count; v++)
            is_missing &= mr_diagnosis_start_of(diagnosis, v) != found->slot.offset_bytes;
        if (is_missing && (!largest || found->slot.size_bytes > largest->slot.size_bytes))
            largest = found;
    }
    return largest;
}

uint64_t mr_diagnosis_unexplained_bytes(const struct mr_diagnosis *diagnosis)
{
    const struct mr_found_volume *unsalvaged = mr_diagnosis_unsalvaged(diagnosis);
    const uint64_t gap_bytes = diagnosis->partitions.gap_bytes;
    uint64_t total_bytes = 0;

    for (size_t i = 0; i < diagnosis->disk.slots.count; i++) {
        const struct mr_slot *slot = &diagnosis->disk.slots.items[i];
        const uint64_t old_bytes = measure_old_part(diagnosis, slot);

        if (old_bytes && slot->size_bytes - old_bytes > slot->size_bytes / SLACK_PART)
            total_bytes += slot->size_bytes - old_bytes;
    }
    if (!total_bytes && gap_bytes > diagnosis->disk.size_bytes / SLACK_PART)
        total_bytes = gap_bytes;
    return MR_MAX(total_bytes, unsalvaged ? unsalvaged->slot.size_bytes : 0);
}

bool mr_diagnosis_wants_sweep(const struct mr_diagnosis *diagnosis)
{
    const struct mr_salvaged *salvaged = &diagnosis->salvaged;

    if (salvaged->is_swept)
        return false;
    if (diagnosis->bookmark.swept_bytes || (diagnosis->disk.size_bytes <= MR_SHORT_SWEEP_BYTES &&
                                            mr_diagnosis_unexplained_bytes(diagnosis)))
        return true;
    /* Partitions of other kinds explain a loss, though salvage finds nothing in them. */
    return salvaged->wants_sweep &&
           (salvaged->volumes.count || !mr_found_volumes_count_new(&diagnosis->partitions));
}

static bool holds_path(const struct mr_diagnosis *diagnosis, struct mr_device *device,
                       const char *path)
{
    const struct mr_choice choice = diagnosis->choice;
    const struct mr_candidates *volumes = &diagnosis->salvaged.volumes;
    struct mr_slot slot = {.size_bytes = diagnosis->disk.size_bytes};
    struct mr_error ignored;

    if ((choice.partition_number || choice.has_offset) &&
        mr_volume_choose(device, &diagnosis->disk, choice, &slot, &ignored))
        slot = (struct mr_slot){.size_bytes = diagnosis->disk.size_bytes};
    bool holds = mr_device_holds_path(
        device, (struct mr_range){slot.offset_bytes, slot.offset_bytes + slot.size_bytes}, path);

    for (size_t i = 0; i < volumes->count && !holds; i++) {
        const uint64_t start = mr_diagnosis_start_of(diagnosis, i);

        holds = mr_device_holds_path(
            device, (struct mr_range){start, start + volumes->items[i].header.volume.size_bytes},
            path);
    }
    return holds;
}

int mr_diagnosis_check_outside(const struct mr_diagnosis *diagnosis, const char *path,
                               struct mr_error *error)
{
    struct mr_device *device = NULL;

    if (mr_device_open(diagnosis->device_path, MR_READ_ONLY, &device, error))
        return -1;
    const bool holds = holds_path(diagnosis, device, path);

    mr_device_close(device);
    if (!holds)
        return 0;
    mr_error_set(error, MR_E_REFUSED, "%s lies where the lost files may be", path);
    mr_error_advise(error, "What is saved there could overwrite them. Choose another disk.");
    return mr_offer(error, MR_DO_OTHER_DESTINATION);
}

void mr_diagnosis_release(struct mr_diagnosis *diagnosis)
{
    mr_disk_release(&diagnosis->disk);
    mr_found_volumes_release(&diagnosis->partitions);
    MR_RELEASE(&diagnosis->places);
    mr_salvaged_release(&diagnosis->salvaged);
    mr_ranges_release(&diagnosis->bookmark.traces);
}

int mr_salvage_disk(const struct mr_salvage_request *request, struct mr_salvaged *found,
                    struct mr_error *error)
{
    const struct mr_observer quiet = mr_observer_quiet(request->observer);
    struct mr_diagnosis diagnosis = {.device_path = request->device_path,
                                     .choice = request->choice,
                                     .mapfile = request->mapfile};
    struct mr_salvage_request wider = *request;
    int result = mr_diagnosis_refresh(&diagnosis, &quiet, error);

    wider.starts_bytes = diagnosis.places.items;
    wider.start_count = diagnosis.places.count;
    if (!result)
        result = mr_salvage(&wider, found, error);
    mr_diagnosis_release(&diagnosis);
    return result;
}
