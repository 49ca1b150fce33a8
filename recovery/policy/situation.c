/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "policy/situation.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/text.h"
#include "disk/foreign_size.h"
#include "disk/table/partitions.h"
#include "policy/neighbours.h"
#include "volume/families.h"
#include "volume/size.h"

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
                   partition->size_bytes >= mr_occupied_bytes(device, slot);
    }
    return false;
}

static enum mr_saved_table relate_volume(const struct mr_site *site)
{
    const int64_t origin_bytes = site->fit.origin_bytes;

    if (origin_bytes <= 0 || origin_bytes % MR_MBR_BYTES || site->disk.partition_number)
        return MR_SAVED_TABLE_NONE;
    for (size_t i = 0; i < site->disk.slots.count; i++) {
        if (site->disk.slots.items[i].offset_bytes == (uint64_t)origin_bytes)
            return MR_SAVED_TABLE_HAS_ENTRY;
    }
    return MR_SAVED_TABLE_ENTRY;
}

static bool lists_volume(const struct mr_header *header)
{
    for (size_t i = 0; i < header->table.partitions.count; i++) {
        if (header->table.partitions.items[i].offset_bytes == header->volume.offset_bytes)
            return true;
    }
    return false;
}

static enum mr_saved_table relate_table(const struct mr_site *site, const struct mr_header *header)
{
    const struct mr_table *saved = &header->table;
    const struct mr_table *now = &site->disk.table;
    const bool is_current = saved->kind == now->kind && !strcmp(saved->id, now->id) &&
                            mr_table_same_partitions(saved, now);

    if (saved->kind == MR_TABLE_NONE)
        return relate_volume(site);
    if (site->disk.partition_number)
        return MR_SAVED_TABLE_ON_PARTITION;
    /* What a salvage has saved is the table that the accident left. */
    if (!lists_volume(header) && (is_current || header->origin == MR_ORIGIN_SALVAGE))
        return relate_volume(site);
    if (site->fit.origin_bytes != (int64_t)header->volume.offset_bytes)
        return MR_SAVED_TABLE_MOVED;
    return is_current ? MR_SAVED_TABLE_CURRENT : MR_SAVED_TABLE_DIFFERENT;
}

/* The image of a disc is read from the disk itself, and has room for a new table at its start. */
static bool lies_before_partitions(const struct mr_table *table, struct mr_device *device,
                                   const struct mr_slot *slot)
{
    bool is_clear = !slot->number && mr_slot_is_disc(slot);

    for (size_t i = 0; is_clear && i < table->partitions.count; i++)
        is_clear = table->partitions.items[i].offset_bytes >= mr_occupied_bytes(device, slot);
    return is_clear;
}

static void add_cut(struct mr_situation *situation, const struct mr_slot *slot)
{
    const size_t used = strlen(situation->cuts);

    snprintf(situation->cuts + used, sizeof situation->cuts - used,
             "%sthe %s (%s at byte %" PRIu64 ")", used ? " and " : "", slot->description,
             mr_size_text(slot->size_bytes).text, slot->offset_bytes);
    situation->table_cuts = true;
}

/* `table` is NULL if none is to be written. */
static void read_disk(struct mr_situation *situation, struct mr_device *device,
                      const struct mr_disk *disk, const struct mr_table *table)
{
    snprintf(situation->device, sizeof situation->device, "%s", disk->path);
    mr_device_mounted(device, (struct mr_range){0, disk->size_bytes}, situation->disk_mount_point,
                      sizeof situation->disk_mount_point);
    situation->table_cuts = false;
    situation->cuts[0] = '\0';
    for (size_t i = 0; table && i < disk->slots.count; i++) {
        const struct mr_slot *slot = &disk->slots.items[i];

        if (!keeps_slot(table, device, slot) && (situation->saved_table != MR_SAVED_TABLE_NEW ||
                                                 !lies_before_partitions(table, device, slot)))
            add_cut(situation, slot);
    }
}

/* An entry for the old volume would take the place of these. */
static void cut_overlapping(struct mr_situation *situation, const struct mr_site *site)
{
    for (size_t i = 0; i < site->disk.slots.count; i++) {
        const struct mr_slot *slot = &site->disk.slots.items[i];

        if (slot->holding != MR_HOLDS_NOTHING && slot->offset_bytes < site->old_range.end &&
            site->old_range.start < slot->offset_bytes + mr_occupied_bytes(site->device, slot))
            add_cut(situation, slot);
    }
}

void mr_situation_read_table(struct mr_situation *situation, const struct mr_site *site,
                             const struct mr_header *header)
{
    situation->old_range = site->old_range;
    situation->is_in_halves = site->joined.halves.distance_bytes;
    situation->saved_table = relate_table(site, header);
    situation->origin_bytes = site->fit.origin_bytes;
    situation->saved_offset_bytes = header->volume.offset_bytes;
    read_disk(situation, site->device, &site->disk,
              situation->saved_table == MR_SAVED_TABLE_DIFFERENT ? &header->table : NULL);
    if (situation->saved_table == MR_SAVED_TABLE_ENTRY)
        cut_overlapping(situation, site);
}

void mr_situation_read_new_table(struct mr_situation *situation, struct mr_device *device,
                                 const struct mr_disk *disk, const struct mr_table *table)
{
    situation->saved_table = MR_SAVED_TABLE_NEW;
    read_disk(situation, device, disk, table);
    /* The disk may only seem to be that short, through an adapter that cannot count further. */
    for (size_t i = 0; i < disk->table.partitions.count; i++) {
        const struct mr_partition *partition = &disk->table.partitions.items[i];
        const struct mr_slot slot = {.offset_bytes = partition->offset_bytes,
                                     .size_bytes = partition->size_bytes,
                                     .description = "partition past the disk's end"};

        if (slot.offset_bytes >= disk->size_bytes && !mr_table_same_partitions(table, &disk->table))
            add_cut(situation, &slot);
    }
}

bool mr_situation_wants_table(const struct mr_situation *situation)
{
    return situation->saved_table == MR_SAVED_TABLE_DIFFERENT ||
           situation->saved_table == MR_SAVED_TABLE_ENTRY;
}

/* Whether no partition and no file system marks the old volume's place. */
static bool is_outside_partitions(const struct mr_site *site)
{
    return !site->has_slot || (!site->slot.number && site->slot.holding == MR_HOLDS_NOTHING &&
                               site->old_range.start > 0);
}

/*
 * Windows "initialises" a disk that it cannot read with a table and perhaps a small, empty
 * partition. A volume that filled the disk cannot go into that.
 */
static bool replaces_table(const struct mr_site *site, const struct mr_header *header)
{
    return header->table.kind == MR_TABLE_NONE && site->disk.table.kind != MR_TABLE_NONE &&
           !site->disk.partition_number && !site->fit.origin_bytes &&
           (!site->has_slot || (site->slot.holding == MR_HOLDS_NOTHING &&
                                site->slot.size_bytes < site->old_range.end / 2));
}

struct mr_slot mr_situation_slot(const struct mr_site *site, const struct mr_header *header)
{
    if (replaces_table(site, header))
        return (struct mr_slot){.size_bytes = site->disk.size_bytes,
                                .description = "the whole disk"};
    if (!is_outside_partitions(site))
        return site->slot;
    /* A volume that has lost its partition still has its files. */
    struct mr_slot slot = mr_unlisted_slot(site->device, site->old_range);

    if (slot.holding == MR_HOLDS_NOTHING)
        snprintf(slot.description, sizeof slot.description, "space outside any partition");
    return slot;
}

/* Leaves out the folder that Windows makes on every volume that it sees. */
static uint64_t count_files(const struct mr_snapshot *files)
{
    const uint32_t windows =
        mr_node_child(files, files->root, mr_bytes_of("System Volume Information"));
    uint64_t count = 0;

    for (uint32_t name = mr_name_next(files, MR_NONE, true); name != MR_NONE;
         name = mr_name_next(files, name, name != windows))
        count += files->nodes.items[files->names.items[name].node].type != MR_TYPE_DIRECTORY;
    return count;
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
    if (slot->holding != MR_HOLDS_NOTHING && !mr_fs_for_type(slot->type))
        return MR_FOUND_FOREIGN;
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
    const bool fatal = failed && mr_error_is_fatal(error);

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
    if (!mr_fs_can_write(volume->fs))
        return structure == MR_FOUND_SOUND ? MR_FOUND_NO_WRITER : structure;
    switch (volume->condition) {
    case MR_CONDITION_CLEAN:
        return structure;
    case MR_CONDITION_DIRTY:
        return MR_FOUND_DIRTY;
    case MR_CONDITION_UNREPLAYED:
        return MR_FOUND_UNREPLAYED;
    default:
        return MR_FOUND_UNWRITABLE;
    }
}

static bool has_hibernated_swap_file(const struct mr_host *host)
{
    const struct mr_snapshot *files = &host->files;

    for (uint32_t name = 0; name < files->names.count; name++) {
        const struct mr_bytes text = mr_name_text(files, name);
        const struct mr_node *node = &files->nodes.items[files->names.items[name].node];
        const struct mr_stream *stream =
            node->stream_count ? &files->streams.items[node->first_stream] : NULL;

        if (stream && stream->place == MR_PLACE_EXTENTS && stream->extent_count &&
            memmem(text.data, text.length, "swap", 4) &&
            mr_swap_is_hibernated(host->io,
                                  files->extents.items[stream->first_extent].offset_bytes))
            return true;
    }
    return false;
}

/* What Linux had mounted when it hibernated is not clean. */
static bool is_under_hibernated_linux(const struct mr_site *site,
                                      const struct mr_current_fs *current)
{
    const enum mr_condition condition = current->volume.condition;

    return (condition == MR_CONDITION_DIRTY || condition == MR_CONDITION_UNREPLAYED) &&
           (site->disk.has_hibernated_linux ||
            (current->readable && has_hibernated_swap_file(&current->host)));
}

/* Its partition has been shortened. A longer one would bring those files back. */
static bool has_files_cut_off(const struct mr_site *site, const struct mr_current_fs *current)
{
    return mr_snapshot_is_partial(&current->host.files) &&
           mr_stated_bytes(site->device, (uint64_t)current->volume.window.origin_bytes) >
               current->volume.info.size_bytes;
}

/* The old size, or as much more as the files that are there now need. The rest may be another's. */
static int measure_rebuild(struct mr_situation *situation, const struct mr_site *site,
                           const struct mr_current_fs *current, const struct mr_job *job,
                           struct mr_error *error)
{
    const struct mr_slot *slot = &situation->slot;
    const uint64_t old_bytes = mr_fs_extent_bytes(&job->snapshot->header.volume);
    const int64_t old_end = site->fit.origin_bytes + (int64_t)old_bytes;
    struct mr_range own = {slot->offset_bytes, slot->offset_bytes};

    if (current->volume.fs) {
        own.start = (uint64_t)current->volume.window.origin_bytes;
        own.end = own.start + mr_fs_extent_bytes(&current->volume.info);
    } else if (slot->holding != MR_HOLDS_NOTHING && !mr_fs_for_type(slot->type)) {
        own.end += mr_occupied_bytes(site->device, slot);
    }
    const uint64_t end = MR_MAX((uint64_t)MR_MAX(old_end, 0), current->volume.fs ? own.end : 0);

    situation->rebuilt_bytes =
        MR_MIN(slot->size_bytes, MR_MAX(old_bytes, end - MR_MIN(end, slot->offset_bytes)));
    const struct mr_neighbour_search search = {
        .site = site,
        .job = job,
        .slot = {slot->offset_bytes, slot->offset_bytes + slot->size_bytes},
        .written = {slot->offset_bytes, slot->offset_bytes + situation->rebuilt_bytes},
        .own = own,
        .outside_partitions = situation->outside_partitions,
    };

    return mr_neighbour_find(&search, &situation->has_neighbour, &situation->neighbour, error);
}

int mr_situation_read(struct mr_situation *situation, const struct mr_site *site,
                      const struct mr_current_fs *current, const struct mr_job *job, bool check,
                      struct mr_error *error)
{
    const struct mr_volume *old = &job->snapshot->header.volume;
    const struct mr_slot *slot = &situation->slot;

    mr_situation_read_table(situation, site, &job->snapshot->header);
    snprintf(situation->old_type, sizeof situation->old_type, "%s", old->type);
    situation->slot = mr_situation_slot(site, &job->snapshot->header);
    situation->replaces_table = replaces_table(site, &job->snapshot->header);
    situation->outside_partitions = is_outside_partitions(site) && !situation->replaces_table;
    situation->needs_partition =
        situation->outside_partitions || situation->replaces_table || current->hidden;
    situation->aligned =
        site->has_slot && (int64_t)site->slot.offset_bytes == site->fit.origin_bytes;
    situation->same_volume = !strcmp(slot->uuid, old->uuid) && !strcmp(slot->label, old->label);
    situation->can_rebuild = mr_fs_can_rebuild(mr_fs_of(old->family));
    if (measure_rebuild(situation, site, current, job, error))
        return -1;
    /* Salvage would misread a feature that the reader does not know. */
    situation->unreachable =
        current->volume.fs ? !current->readable || has_files_cut_off(site, current)
                           : current->why.cause == MR_E_UNSUPPORTED && mr_fs_for_type(slot->type);
    if (!current->volume.fs) {
        situation->found = classify_unopened(situation, site, current);
        return 0;
    }
    if (examine_structure(situation, site, current, job->observer, check && !slot->mount_point[0],
                          error))
        return -1;
    situation->consistent = situation->found == MR_FOUND_SOUND;
    situation->found = apply_condition(situation->found, &current->volume);
    if (situation->found == MR_FOUND_NO_WRITER)
        situation->file_count = count_files(&current->host.files);
    if (current->volume.fs->find_hazards)
        current->volume.fs->find_hazards(current->volume.io, &situation->hazards);
    if (situation->hazards.held_elsewhere)
        situation->found = MR_FOUND_HELD_ELSEWHERE;
    else if (is_under_hibernated_linux(site, current))
        situation->found = MR_FOUND_HIBERNATED_LINUX;
    return 0;
}
