/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "salvage/present.h"

#include <stdio.h>

#include "volume/open.h"

static bool checker_objects(const struct mr_open_volume *volume, const struct mr_observer *observer,
                            struct mr_error *why)
{
    const struct mr_check_options options = {
        .level = MR_CHECK_FULL, .allow_stale_sizes = true, .observer = observer};
    struct mr_verdict *verdict = calloc(1, sizeof *verdict);

    if (!verdict)
        return mr_fail_memory(why);
    const bool objects =
        volume->fs->check(volume->io, &options, verdict, why) || verdict->fault_count;

    free(verdict);
    return objects;
}

static bool reader_objects(const struct mr_open_volume *volume, const struct mr_observer *observer,
                           struct mr_error *why)
{
    const struct mr_read_options options = {.observer = observer};
    struct mr_snapshot files = {.header.volume = volume->info};
    const bool objects =
        volume->fs->read(volume->io, &options, &files, why) || mr_snapshot_is_partial(&files);

    mr_snapshot_release(&files);
    return objects;
}

static int check_slot(struct mr_device *device, const struct mr_disk *disk,
                      const struct mr_slot *slot, const struct mr_observer *observer,
                      struct mr_present_volumes *volumes, struct mr_error *error)
{
    struct mr_present_volume present = {.offset_bytes = slot->offset_bytes};
    struct mr_open_volume volume;
    struct mr_error why = {0};

    present.is_damaged = mr_volume_open(&volume, device, disk, slot, &why);
    snprintf(present.uuid, sizeof present.uuid, "%s", volume.fs ? volume.info.uuid : slot->uuid);
    /* A volume in use shows faults that it does not have. */
    if (!present.is_damaged && volume.fs && !slot->mount_point[0])
        present.is_damaged =
            (volume.fs->check ? checker_objects : reader_objects)(&volume, observer, &why);
    mr_volume_close(&volume);
    if (present.is_damaged && mr_fail_if_fatal(&why, error))
        return -1;
    return present.uuid[0] ? MR_PUSH(volumes, present, error) : 0;
}

int mr_present_volumes_check(struct mr_device *device, const struct mr_disk *disk,
                             struct mr_range scope, const struct mr_observer *observer,
                             struct mr_present_volumes *volumes, struct mr_error *error)
{
    const struct mr_observer quiet = mr_observer_quiet(observer);

    for (size_t i = 0; i < disk->slots.count; i++) {
        const struct mr_slot *slot = &disk->slots.items[i];

        if (slot->offset_bytes < scope.end && slot->offset_bytes + slot->size_bytes > scope.start &&
            check_slot(device, disk, slot, &quiet, volumes, error))
            return -1;
    }
    return 0;
}

enum mr_candidate_state mr_candidate_state_of(const struct mr_present_volumes *volumes,
                                              const struct mr_snapshot *candidate)
{
    const struct mr_header *header = &candidate->header;

    for (size_t i = 0; i < volumes->count && !header->halves.distance_bytes; i++) {
        const struct mr_present_volume *present = &volumes->items[i];

        if (present->offset_bytes == header->volume.offset_bytes &&
            !strcmp(present->uuid, header->volume.uuid))
            return present->is_damaged ? MR_CANDIDATE_DAMAGED : MR_CANDIDATE_SOUND;
    }
    return MR_CANDIDATE_OLD;
}

const char *mr_candidate_state_name(enum mr_candidate_state state)
{
    static const char *const names[MR_CANDIDATE_STATES] = {"old", "damaged", "sound", "nested"};

    return names[state];
}
