/* SPDX-License-Identifier: GPL-3.0-or-later */
/* From a trace to a sighting: what the volume is called, and whether it opens. */
#include <stdio.h>

#include "disk/identity.h"
#include "disk/overlay.h"
#include "restore/table/search/state.h"
#include "volume/families.h"

/* All that is read of a volume to describe it. */
#define ALLOWANCE_BYTES (32 * MR_MIB)
#define EXFAT_BOOT_SECTORS 12U

/* A volume that stops reading once its allowance is spent. */
struct rationed {
    struct mr_io io;
    struct mr_io *disk;
    uint64_t offset_bytes;
    uint64_t left_bytes;
};

static int read_rationed(struct mr_io *io, uint64_t offset_bytes, void *buffer, size_t length,
                         struct mr_error *error)
{
    struct rationed *volume = (struct rationed *)io;
    const uint64_t cost_bytes = MR_MAX(length, MR_SEARCH_LARGE_SECTOR_BYTES);

    volume->left_bytes -= MR_MIN(cost_bytes, volume->left_bytes);
    if (!volume->left_bytes)
        return mr_fail(error, MR_E_IO, "enough of %s has been read", io->name);
    return mr_io_read(volume->disk, volume->offset_bytes + offset_bytes, buffer, length, error);
}

static bool is_known(const struct mr_seeker *seeker, const struct mr_trace *trace)
{
    for (size_t i = 0; i < seeker->sightings.count; i++) {
        const struct mr_found_volume *known = &seeker->sightings.items[i].volume;

        if (known->slot.offset_bytes == trace->offset_bytes &&
            (mr_has_head(known) || (trace->backup_bytes && known->own_bytes == trace->own_bytes)))
            return true;
    }
    return false;
}

/* The readers then find the backup where they expect the boot sector. */
static int stand_in(struct mr_io *volume, const struct mr_trace *trace, struct mr_overlay **view,
                    struct mr_error *error)
{
    const uint64_t sectors = strcmp(trace->type, "exfat") ? 1 : EXFAT_BOOT_SECTORS;
    const uint64_t end_bytes = trace->backup_bytes + sectors * trace->sector_bytes;

    if (mr_overlay_create(volume, NULL, view, error))
        return -1;
    return mr_overlay_copy(*view, 0, volume, (struct mr_range){trace->backup_bytes, end_bytes},
                           error);
}

static int read_headless(struct mr_sighting *sighting, struct mr_io *volume,
                         const struct mr_trace *trace, struct mr_error *error)
{
    struct mr_slot *slot = &sighting->volume.slot;
    struct mr_overlay *view = NULL;
    enum mr_condition condition;
    struct mr_volume info;
    struct mr_error why;

    sighting->volume.state = MR_VOLUME_HEADLESS;
    if (!strcmp(trace->type, "ext4"))
        return mr_sighting_read_root(sighting, volume, trace, error);
    const bool is_ready = !stand_in(volume, trace, &view, &why);

    if (is_ready && !mr_fs_describe(mr_overlay_io(view), &info, &condition, &why)) {
        snprintf(slot->label, sizeof slot->label, "%s", info.label);
        snprintf(slot->uuid, sizeof slot->uuid, "%s", info.uuid);
    }
    const int result = is_ready ? mr_sighting_read_root(sighting, mr_overlay_io(view), trace, error)
                                : mr_fail_if_fatal(&why, error);

    mr_overlay_free(view);
    return result;
}

static bool is_of_kind(const struct mr_slot *slot, const struct mr_trace *trace)
{
    return !strncmp(slot->type, trace->type, 3);
}

/* Only the kinds that leave traces of their own say what their sectors are. */
static int read_volume(struct mr_seeker *seeker, struct mr_sighting *sighting,
                       const struct mr_trace *trace, struct mr_error *error)
{
    struct mr_slot *slot = &sighting->volume.slot;
    struct rationed volume = {
        {.name = seeker->io->name, .size_bytes = slot->size_bytes, .read = read_rationed},
        seeker->io,
        slot->offset_bytes,
        ALLOWANCE_BYTES};

    if (!trace->backup_bytes)
        mr_identify_slot(seeker->device, slot);
    if (slot->holding == MR_HOLDS_NOTHING) {
        slot->holding = MR_HOLDS_FILE_SYSTEM;
        snprintf(slot->type, sizeof slot->type, "%s", trace->type);
    }
    mr_slot_describe_type(slot);
    if (trace->backup_bytes)
        return read_headless(sighting, &volume.io, trace, error);
    sighting->volume.state = MR_VOLUME_FOREIGN;
    if (!trace->sector_bytes || !is_of_kind(slot, trace))
        return 0;
    if (mr_sighting_read_root(sighting, &volume.io, trace, error))
        return -1;
    sighting->volume.state =
        sighting->lists_root || !volume.left_bytes ? MR_VOLUME_OPENS : MR_VOLUME_DAMAGED;
    return 0;
}

static bool is_mentioned(const struct mr_seeker *seeker, uint64_t offset_bytes)
{
    for (size_t i = 0; i < seeker->mentions.count; i++) {
        if (seeker->mentions.items[i].entry.partition.offset_bytes == offset_bytes)
            return true;
    }
    return false;
}

/* ext's log is full of copies of its superblock, and NTFS has the boot sector as a file. */
static bool is_stray(const struct mr_seeker *seeker, const struct mr_sighting *sighting)
{
    const struct mr_found_volume *volume = &sighting->volume;

    if (sighting->lists_root || sighting->states_offset || volume->state == MR_VOLUME_FOREIGN ||
        is_mentioned(seeker, volume->slot.offset_bytes))
        return false;
    for (size_t i = 0; volume->slot.uuid[0] && i < seeker->sightings.count; i++) {
        if (!strcmp(seeker->sightings.items[i].volume.slot.uuid, volume->slot.uuid))
            return true;
    }
    return !mr_is_usual_start(volume->slot.offset_bytes);
}

int mr_seeker_examine(struct mr_seeker *seeker, const struct mr_trace *trace,
                      struct mr_error *error)
{
    const uint64_t room_bytes = seeker->io->size_bytes - trace->offset_bytes;
    struct mr_sighting sighting = {
        .volume = {.slot = {.offset_bytes = trace->offset_bytes,
                            .size_bytes = trace->own_bytes ? MR_MIN(trace->own_bytes, room_bytes)
                                                           : room_bytes},
                   .own_bytes = trace->own_bytes,
                   .sector_bytes = trace->sector_bytes,
                   .fat_bits = trace->fat_bits},
        .states_offset = trace->states_offset};

    if (is_known(seeker, trace) || seeker->sightings.count >= MR_MAX_FOUND_VOLUMES ||
        (trace->backup_bytes && trace->own_bytes > room_bytes))
        return 0;
    if (read_volume(seeker, &sighting, trace, error))
        return -1;
    if (is_stray(seeker, &sighting))
        return 0;
    seeker->head_count += mr_has_head(&sighting.volume);
    return MR_PUSH(&seeker->sightings, sighting, error);
}
