/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "policy/situation.h"

#include <stdio.h>

#include "base/text.h"
#include "fs/fat/count.h"
#include "fs/fat/usage.h"
#include "volume/families.h"

/* The file system's own size: a new table may have put a longer partition around an old volume. */
static uint64_t occupied_bytes(struct mr_device *device, const struct mr_slot *slot)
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

static bool keeps_slot(const struct mr_table *table, struct mr_device *device,
                       const struct mr_slot *slot)
{
    if (slot->holding == MR_HOLDS_NOTHING || strcmp(slot->type, "swap") == 0)
        return true;
    for (size_t i = 0; i < table->partitions.count; i++) {
        const struct mr_partition *partition = &table->partitions.items[i];

        if (partition->role != MR_PARTITION_EXTENDED &&
            partition->offset_bytes == slot->offset_bytes)
            return partition->size_bytes >= slot->size_bytes ||
                   partition->size_bytes >= occupied_bytes(device, slot);
    }
    return false;
}

static enum mr_saved_table relate_table(const struct mr_site *site, const struct mr_header *header)
{
    const struct mr_table *saved = &header->table;
    const struct mr_table *now = &site->disk.table;

    if (saved->kind == MR_TABLE_NONE)
        return MR_SAVED_TABLE_NONE;
    if (site->disk.partition_number)
        return MR_SAVED_TABLE_ON_PARTITION;
    if (site->fit.origin_bytes != (int64_t)header->volume.offset_bytes)
        return MR_SAVED_TABLE_MOVED;
    return saved->kind == now->kind && !strcmp(saved->id, now->id) &&
                   mr_table_same_partitions(saved, now)
               ? MR_SAVED_TABLE_CURRENT
               : MR_SAVED_TABLE_DIFFERENT;
}

void mr_situation_read_table(struct mr_situation *situation, const struct mr_site *site,
                             const struct mr_header *header)
{
    const struct mr_disk *disk = &site->disk;

    snprintf(situation->device, sizeof situation->device, "%s", disk->path);
    situation->old_range = site->old_range;
    situation->saved_table = relate_table(site, header);
    situation->origin_bytes = site->fit.origin_bytes;
    situation->saved_offset_bytes = header->volume.offset_bytes;
    mr_device_mounted(site->device, (struct mr_range){0, disk->size_bytes},
                      situation->disk_mount_point, sizeof situation->disk_mount_point);
    if (situation->saved_table != MR_SAVED_TABLE_DIFFERENT)
        return;
    for (size_t i = 0; i < disk->slots.count && !situation->table_cuts; i++) {
        situation->cut = disk->slots.items[i];
        situation->table_cuts = !keeps_slot(&header->table, site->device, &situation->cut);
    }
}

/* Whether no partition and no file system marks the old volume's place. */
static bool is_outside_partitions(const struct mr_site *site)
{
    return !site->has_slot || (!site->slot.number && site->slot.holding == MR_HOLDS_NOTHING &&
                               site->old_range.start > 0);
}

struct mr_slot mr_situation_slot(const struct mr_site *site)
{
    if (!is_outside_partitions(site))
        return site->slot;
    return (struct mr_slot){.offset_bytes = site->old_range.start,
                            .size_bytes = site->old_range.end - site->old_range.start,
                            .description = "space outside any partition"};
}

static void count_foreign_files(struct mr_situation *situation, const struct mr_site *site)
{
    const struct mr_slot *slot = &situation->slot;
    struct mr_window window;
    struct mr_error ignored;

    situation->has_file_count =
        !mr_fat_count_files(mr_window_init(&window, mr_device_io(site->device),
                                           (int64_t)slot->offset_bytes, slot->size_bytes),
                            &situation->file_count, &ignored);
}

static enum mr_found unreadable_or_damaged(struct mr_situation *situation, bool met_bad_sector,
                                           const char *why)
{
    mr_error_set(&situation->fault, met_bad_sector ? MR_E_IO : MR_E_CORRUPT,
                 "the file system on %s cannot be read%s: %s", situation->device,
                 met_bad_sector ? ", because the disk fails to read some sectors" : "", why);
    return met_bad_sector ? MR_FOUND_UNREADABLE : MR_FOUND_DAMAGED;
}

/* No reader could open it. */
static enum mr_found classify_unopened(struct mr_situation *situation, const struct mr_site *site,
                                       const struct mr_current_fs *current)
{
    const struct mr_slot *slot = &situation->slot;

    if (slot->holding == MR_HOLDS_CONTAINER) {
        mr_slot_refuse(&site->disk, slot, &situation->fault);
        return MR_FOUND_CONTAINER;
    }
    if (slot->holding != MR_HOLDS_NOTHING && !mr_fs_for_type(slot->type)) {
        count_foreign_files(situation, site);
        return MR_FOUND_FOREIGN;
    }
    if (slot->holding == MR_HOLDS_NOTHING && current->why.cause != MR_E_CORRUPT &&
        !current->met_bad_sector)
        return MR_FOUND_NOTHING;
    return unreadable_or_damaged(situation, current->met_bad_sector, current->why.what);
}

/* Sets `found` if the checker finds a fault or cannot finish. */
static int run_checker(struct mr_situation *situation, const struct mr_site *site,
                       const struct mr_open_volume *volume, const struct mr_observer *observer,
                       struct mr_error *error)
{
    const struct mr_check_options options = {
        .level = MR_CHECK_FULL, .allow_stale_sizes = true, .observer = observer};
    const uint64_t failed_reads = mr_device_failed_reads(site->device);
    struct mr_verdict *verdict = calloc(1, sizeof *verdict);

    if (!verdict)
        return mr_fail_memory(error);
    const bool failed = volume->fs->check(volume->io, &options, verdict, error);
    const bool met_bad_sector = mr_device_failed_reads(site->device) != failed_reads;
    const bool fatal = failed && (error->cause == MR_E_CANCELLED || error->cause == MR_E_NO_MEMORY);

    if (failed || (verdict->fault_count && met_bad_sector)) {
        situation->found = unreadable_or_damaged(situation, met_bad_sector,
                                                 failed ? error->what : verdict->faults[0].text);
    } else if (verdict->fault_count) {
        mr_error_set(&situation->fault, MR_E_CORRUPT,
                     "the file system on %s is inconsistent (%s faults; the first: %s)",
                     situation->device, mr_count_text(verdict->fault_count).text,
                     verdict->faults[0].text);
        situation->found = MR_FOUND_DAMAGED;
    }
    free(verdict);
    return fatal ? -1 : 0;
}

static int examine_structure(struct mr_situation *situation, const struct mr_site *site,
                             const struct mr_current_fs *current,
                             const struct mr_observer *observer, bool check, struct mr_error *error)
{
    const bool partly_read = current->host.files.skipped_count || !current->host.usage.used.count;

    situation->found = MR_FOUND_SOUND;
    if (!current->readable) {
        situation->found =
            unreadable_or_damaged(situation, current->met_bad_sector, current->why.what);
        return 0;
    }
    /* The checker would only try the bad sectors again. */
    if (check && current->volume.fs->check && !(partly_read && current->met_bad_sector) &&
        run_checker(situation, site, &current->volume, observer, error))
        return -1;
    if (partly_read && situation->found == MR_FOUND_SOUND)
        situation->found = unreadable_or_damaged(situation, current->met_bad_sector,
                                                 "part of its metadata is missing");
    return 0;
}

/* A volume that was not shut down shows faults that it may not have, so its condition comes first.
 */
static enum mr_found apply_condition(enum mr_found structure, const struct mr_open_volume *volume)
{
    if (volume->condition == MR_CONDITION_HIBERNATED)
        return MR_FOUND_HIBERNATED;
    if (structure == MR_FOUND_UNREADABLE)
        return structure;
    switch (volume->condition) {
    case MR_CONDITION_CLEAN:
        return structure == MR_FOUND_SOUND && !mr_fs_can_write(volume->fs) ? MR_FOUND_UNWRITABLE
                                                                           : structure;
    case MR_CONDITION_DIRTY:
        return MR_FOUND_DIRTY;
    case MR_CONDITION_UNREPLAYED:
        return MR_FOUND_UNREPLAYED;
    default:
        return MR_FOUND_UNWRITABLE;
    }
}

int mr_situation_read(struct mr_situation *situation, const struct mr_site *site,
                      const struct mr_current_fs *current, const struct mr_job *job, bool check,
                      struct mr_error *error)
{
    const struct mr_volume *old = &job->snapshot->header.volume;
    const struct mr_slot *slot = &situation->slot;

    mr_situation_read_table(situation, site, &job->snapshot->header);
    snprintf(situation->old_type, sizeof situation->old_type, "%s", old->type);
    situation->slot = mr_situation_slot(site);
    situation->outside_partitions = is_outside_partitions(site);
    situation->needs_partition = situation->outside_partitions || current->hidden;
    situation->aligned =
        site->has_slot && (int64_t)site->slot.offset_bytes == site->fit.origin_bytes;
    situation->same_volume = !strcmp(slot->uuid, old->uuid) && !strcmp(slot->label, old->label);
    situation->can_rebuild = mr_fs_can_rebuild(mr_fs_of(old->family));
    if (!current->volume.fs) {
        situation->found = classify_unopened(situation, site, current);
        return 0;
    }
    if (examine_structure(situation, site, current, job->observer, check && !slot->mount_point[0],
                          error))
        return -1;
    situation->consistent = situation->found == MR_FOUND_SOUND;
    situation->found = apply_condition(situation->found, &current->volume);
    return 0;
}
