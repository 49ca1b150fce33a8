/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "salvage/salvage.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/text.h"
#include "salvage/deleted.h"
#include "salvage/mark_damaged.h"
#include "salvage/moved.h"
#include "salvage/rivals.h"
#include "snapshot/samples.h"
#include "volume/joined.h"
#include "volume/open.h"

/* Where partitioning programs have put a first partition: none, DOS, and Windows or Linux today. */
static const uint64_t customary_starts[] = {0, 63 * 512, 64 * MR_KIB, MR_MIB};

/* A present volume with less data than both of these may be the work of a format. */
#define WELL_USED_BYTES (UINT64_C(1) << 30)
#define WELL_USED_PART 100U
#define MAX_STARTS 1024U

struct search {
    const struct mr_salvage_request *request;
    struct mr_device *device;
    struct mr_disk disk;
    struct mr_range scope; /* old volumes must overlap this */
    MR_ARRAY(uint64_t) starts;
    struct mr_present_volumes present;
};

static const struct mr_slot *slot_at(const struct search *search, uint64_t offset_bytes)
{
    for (size_t i = 0; i < search->disk.slots.count; i++) {
        if (search->disk.slots.items[i].offset_bytes == offset_bytes)
            return &search->disk.slots.items[i];
    }
    return NULL;
}

static int add_start(struct search *search, uint64_t start, struct mr_error *error)
{
    for (size_t i = 0; i < search->starts.count; i++) {
        if (search->starts.items[i] == start)
            return 0;
    }
    return start < search->disk.size_bytes ? MR_PUSH(&search->starts, start, error) : 0;
}

/* A partition's end counts too: another may have followed, and NTFS keeps a boot sector there. */
static int add_slot(struct search *search, const struct mr_slot *slot, struct mr_error *error)
{
    if (add_start(search, slot->offset_bytes, error))
        return -1;
    return add_start(search, slot->offset_bytes + slot->size_bytes, error);
}

/* The size of the volume that opens at this place, or 0. */
static uint64_t measure_volume(const struct search *search, uint64_t start)
{
    const uint64_t room_bytes = search->disk.size_bytes - MR_MIN(start, search->disk.size_bytes);
    struct mr_window window;
    struct mr_volume info;
    enum mr_condition condition;
    struct mr_error ignored;

    mr_window_init(&window, mr_device_io(search->device), (int64_t)start, room_bytes);
    if (!room_bytes || mr_fs_describe(&window.io, &info, &condition, &ignored))
        return 0;
    return MR_MIN(mr_fs_extent_bytes(&info), room_bytes);
}

/* Where one partition has replaced several, the later volumes still follow one another. */
static int follow_volumes(struct search *search, struct mr_error *error)
{
    for (size_t i = 0; i < search->starts.count && search->starts.count < MAX_STARTS; i++) {
        const uint64_t start = search->starts.items[i];
        const uint64_t end = start + (slot_at(search, start) ? 0 : measure_volume(search, start));
        /* A logical partition starts a MiB after its record. */
        const uint64_t next[] = {end, mr_round_up(end, MR_MIB), mr_round_up(end, MR_MIB) + MR_MIB};

        for (size_t n = 0; n < MR_COUNT(next) && end > start; n++) {
            if (measure_volume(search, next[n]) && add_start(search, next[n], error))
                return -1;
        }
    }
    return 0;
}

static int list_starts(struct search *search, struct mr_error *error)
{
    const struct mr_choice choice = search->request->choice;
    struct mr_slot slot;

    search->scope = (struct mr_range){0, search->disk.size_bytes};
    if (choice.partition_number || choice.has_offset) {
        if (mr_volume_choose(search->device, &search->disk, choice, &slot, error))
            return -1;
        search->scope = (struct mr_range){slot.offset_bytes, slot.offset_bytes + slot.size_bytes};
        return add_slot(search, &slot, error);
    }
    for (size_t i = 0; i < search->disk.slots.count; i++) {
        if (add_slot(search, &search->disk.slots.items[i], error))
            return -1;
    }
    for (size_t i = 0; i < MR_COUNT(customary_starts); i++) {
        if (add_start(search, customary_starts[i], error))
            return -1;
    }
    for (size_t i = 0; i < search->request->start_count; i++) {
        if (add_start(search, search->request->starts_bytes[i], error))
            return -1;
    }
    return follow_volumes(search, error);
}

static void warn_of_mounts(const struct search *search)
{
    char mount_point[512];

    if (mr_device_mounted(search->device, search->scope, mount_point, sizeof mount_point))
        mr_notice(search->request->observer,
                  "%s is mounted at %s: each write there may destroy old files, so unmount it",
                  search->request->device_path, mount_point);
}

static void warn_of_vm_images(const struct search *search)
{
    for (size_t i = 0; i < search->disk.slots.count; i++) {
        const struct mr_slot *slot = &search->disk.slots.items[i];

        if (!strcmp(slot->type, MR_VM_IMAGE_TYPE))
            mr_notice(search->request->observer,
                      "%s holds a %s. Files of a volume inside that image would come out wrong: "
                      "for those, convert it to a raw image first.",
                      search->disk.path, slot->description);
    }
}

static bool is_wanted(const struct search *search, const struct mr_snapshot *candidate)
{
    const struct mr_volume *volume = &candidate->header.volume;
    const enum mr_undelete undelete = search->request->undelete;

    if (!candidate->names.count || volume->offset_bytes >= search->scope.end ||
        volume->offset_bytes + volume->size_bytes <= search->scope.start)
        return false;
    if (undelete == MR_UNDELETE_ALL)
        return true;
    if (mr_candidate_state_of(&search->present, candidate) == MR_CANDIDATE_SOUND)
        return undelete == MR_UNDELETE_SOUND;
    return undelete == MR_UNDELETE_NONE || mr_salvage_has_files(candidate, false);
}

static void keep_wanted(const struct search *search, struct mr_candidates *found)
{
    size_t kept = 0;

    for (size_t i = 0; i < found->count; i++) {
        if (is_wanted(search, &found->items[i]))
            found->items[kept++] = found->items[i];
        else
            mr_snapshot_release(&found->items[i]);
    }
    found->count = kept;
}

/* Whether any of them is likely to be what was lost. */
static bool explains_the_loss(const struct search *search, const struct mr_candidates *found)
{
    for (size_t i = 0; i < found->count; i++) {
        const struct mr_header *header = &found->items[i].header;
        const enum mr_candidate_state state =
            mr_candidate_state_of(&search->present, &found->items[i]);

        if (search->request->undelete == MR_UNDELETE_ALL || state == MR_CANDIDATE_OLD)
            return true;
        if ((state == MR_CANDIDATE_DAMAGED || mr_salvage_has_files(&found->items[i], true)) &&
            header->totals.data_bytes >=
                MR_MIN(WELL_USED_BYTES, header->volume.size_bytes / WELL_USED_PART))
            return true;
    }
    return false;
}

static int ask_once(const struct search *search, bool sweep, struct mr_salvaged *found,
                    struct mr_error *error)
{
    const struct mr_salvage_request *request = search->request;
    struct mr_io *io = mr_device_io(search->device);
    struct mr_candidates *volumes = &found->volumes;
    const struct mr_salvage_options options = {
        .starts_bytes = search->starts.items,
        .start_count = search->starts.count,
        .sweep = sweep,
        .deleted = request->undelete != MR_UNDELETE_NONE,
        .current_usage = mr_fs_usage,
        .observer = request->observer,
        .wants_sweep = &found->wants_sweep,
    };

    mr_salvaged_release(found);
    if ((request->bookmark ? mr_salvage_ask_from(io, &options, request->bookmark, volumes, error)
                           : mr_salvage_ask_families(io, &options, volumes, error)) ||
        mr_salvage_join_halves(search->device, &search->disk, &options, volumes, error))
        return -1;
    keep_wanted(search, volumes);
    found->is_swept = sweep;
    found->wants_sweep = !sweep && (found->wants_sweep || !explains_the_loss(search, volumes));
    return 0;
}

/*
 * Likely places come first for every family, so that the hours of a sweep for one are not spent
 * when the other's volume lies in plain view.
 */
static int ask_families(const struct search *search, struct mr_salvaged *found,
                        struct mr_error *error)
{
    const enum mr_sweeping sweeping = search->request->sweeping;

    if (ask_once(search, sweeping == MR_SWEEP_ALWAYS, found, error))
        return -1;
    return found->wants_sweep && sweeping == MR_SWEEP_IF_NEEDED
               ? ask_once(search, true, found, error)
               : 0;
}

static const struct mr_slot *find_sound_slot(const struct search *search)
{
    for (size_t i = 0; i < search->present.count; i++) {
        if (!search->present.items[i].is_damaged)
            return slot_at(search, search->present.items[i].offset_bytes);
    }
    return NULL;
}

static int explain_nothing(const struct search *search, struct mr_error *error)
{
    const bool undeletes = search->request->undelete != MR_UNDELETE_NONE;
    const struct mr_slot *sound = find_sound_slot(search);

    mr_error_set(error, MR_E_NOT_FOUND,
                 "%s has no records left of an old NTFS, ext, FAT or exFAT volume%s",
                 search->request->device_path, undeletes ? ", or of a deleted file" : "");
    for (size_t i = 0; i < search->disk.slots.count; i++) {
        const struct mr_slot *slot = &search->disk.slots.items[i];

        if (slot->holding == MR_HOLDS_CONTAINER)
            return mr_advise(error,
                             "It holds a %s: unlock or assemble that, and salvage the "
                             "device that appears.",
                             slot->description);
    }
    if (sound) {
        mr_error_advise(error, "The %s volume that is there now can be read.", sound->description);
        error->actions |= undeletes ? 0 : MR_DO_SALVAGE_DELETED;
    }
    mr_error_advise(error, "The files' contents may still be there, unless the disk was trimmed or "
                           "filled with zeros.");
    return mr_offer(error, MR_DO_CARVE);
}

/* A volume whose own size is lost is taken to have filled its partition, if its files fit that. */
static void fit_to_slot(const struct search *search, struct mr_snapshot *candidate)
{
    struct mr_volume *volume = &candidate->header.volume;
    const struct mr_slot *slot = slot_at(search, volume->offset_bytes);

    volume->partition_number = slot && slot->number ? slot->number : search->disk.partition_number;
    if (!slot || !mr_is_zero(volume->boot, sizeof volume->boot) ||
        slot->size_bytes >= volume->size_bytes ||
        slot->size_bytes < mr_snapshot_reach_bytes(candidate))
        return;
    volume->size_bytes = slot->size_bytes;
    volume->formatted_bytes = mr_round_down(slot->size_bytes, volume->cluster_bytes);
}

/* After the ranking, which needs the live files to tell the images inside them. */
static int keep_deleted_of_sound(struct mr_salvaged *found, struct mr_error *error)
{
    struct mr_candidates *volumes = &found->volumes;
    size_t kept = 0;
    int result = 0;

    for (size_t i = 0; i < volumes->count; i++) {
        const bool is_sound = found->states[i] == MR_CANDIDATE_SOUND;

        if (is_sound && !mr_salvage_has_files(&volumes->items[i], true)) {
            mr_snapshot_release(&volumes->items[i]);
            continue;
        }
        if (is_sound && !result)
            result = mr_salvage_keep_files(&volumes->items[i], true, error);
        found->states[kept] = found->states[i];
        volumes->items[kept++] = volumes->items[i];
    }
    volumes->count = kept;
    return result;
}

static int weigh_evidence(const struct search *search, struct mr_salvaged *found,
                          struct mr_error *error)
{
    const enum mr_undelete undelete = search->request->undelete;
    struct mr_candidates *volumes = &found->volumes;

    if (!(found->states = calloc(volumes->count, sizeof *found->states)))
        return mr_fail_memory(error);
    for (size_t i = 0; i < volumes->count; i++) {
        struct mr_snapshot *candidate = &volumes->items[i];

        found->states[i] = mr_candidate_state_of(&search->present, candidate);
        fit_to_slot(search, candidate);
        if ((undelete != MR_UNDELETE_NONE && (mr_salvage_favour_later(candidate, error) ||
                                              mr_salvage_favour_live(candidate, error))) ||
            (undelete == MR_UNDELETE_SOUND && found->states[i] != MR_CANDIDATE_SOUND &&
             mr_salvage_keep_files(candidate, false, error)) ||
            mr_salvage_mark_blanked(candidate, mr_device_io(search->device),
                                    search->request->observer, error))
            return -1;
    }
    if (mr_salvage_rank(volumes, found->states, error))
        return -1;
    return undelete == MR_UNDELETE_SOUND ? keep_deleted_of_sound(found, error) : 0;
}

static int apply_patterns(const struct mr_salvage_request *request, struct mr_snapshot *candidate,
                          bool is_first, struct mr_error *error)
{
    uint8_t *selected = NULL;

    if (!request->patterns || !request->patterns->count)
        return 0;
    const bool failed = mr_select(candidate, request->patterns, is_first ? request->observer : NULL,
                                  &selected, error) ||
                        mr_snapshot_keep(candidate, selected, error);
    free(selected);
    return failed ? -1 : 0;
}

/* Only where files lie, since a map may have a million entries. */
static int remember_unread(const struct search *search, struct mr_snapshot *candidate,
                           struct mr_error *error)
{
    const struct mr_volume *volume = &candidate->header.volume;
    struct mr_ranges *unread = &candidate->header.unread;
    const uint64_t distance = candidate->header.halves.distance_bytes;
    struct mr_ranges claims = {0};

    if (mr_device_bad_ranges(search->device, unread, error))
        return -1;
    const bool failed = unread->count && !distance &&
                        (mr_salvage_claims(candidate, MR_CLAIMANTS_ALL, &claims, error) ||
                         mr_ranges_intersect(unread, &claims, error));

    mr_ranges_shift(unread, -(int64_t)volume->offset_bytes, volume->size_bytes + distance);
    mr_ranges_widen(unread, volume->sector_bytes ? volume->sector_bytes : 512);
    mr_ranges_coarsen(unread, MR_MAX_HEADER_RANGES);
    mr_ranges_release(&claims);
    return failed ? -1 : 0;
}

static int complete(const struct search *search, struct mr_candidates *found,
                    struct mr_error *error)
{
    for (size_t i = 0; i < found->count; i++) {
        struct mr_header *header = &found->items[i].header;
        struct mr_volume volume = header->volume;
        struct mr_joined joined;
        struct mr_io *old_volume =
            mr_joined_init(&joined, mr_device_io(search->device), (int64_t)volume.offset_bytes,
                           volume.size_bytes, header->halves);

        volume.offset_bytes += search->disk.start_bytes;
        header->origin = MR_ORIGIN_SALVAGE;
        header->hashed = false;
        header->keeps_small = true;
        if (remember_unread(search, &found->items[i], error) ||
            mr_header_describe(header, &search->disk, &volume, error) ||
            apply_patterns(search->request, &found->items[i], i == 0, error))
            return -1;
        mr_samples_read(&found->items[i], old_volume);
    }
    return 0;
}

static int run_search(struct search *search, struct mr_salvaged *found, struct mr_error *error)
{
    const struct mr_salvage_request *request = search->request;

    if (mr_device_open(request->device_path, MR_READ_ONLY, &search->device, error) ||
        (request->mapfile && mr_device_load_mapfile(search->device, request->mapfile, error)) ||
        mr_disk_probe(search->device, &search->disk, error) || list_starts(search, error))
        return -1;
    warn_of_mounts(search);
    warn_of_vm_images(search);
    if (mr_present_volumes_check(search->device, &search->disk, search->scope, request->observer,
                                 &search->present, error) ||
        ask_families(search, found, error))
        return -1;
    if (!found->volumes.count)
        return request->may_find_nothing ? 0 : explain_nothing(search, error);
    return weigh_evidence(search, found, error) || complete(search, &found->volumes, error) ? -1
                                                                                            : 0;
}

int mr_salvage(const struct mr_salvage_request *request, struct mr_salvaged *found,
               struct mr_error *error)
{
    struct search search = {.request = request};
    const int result = run_search(&search, found, error);

    free(search.starts.items);
    free(search.present.items);
    mr_disk_release(&search.disk);
    mr_device_close(search.device);
    return result;
}

void mr_salvaged_release(struct mr_salvaged *found)
{
    mr_salvage_release(&found->volumes);
    free(found->states);
    *found = (struct mr_salvaged){0};
}

struct mr_candidate_text mr_salvage_describe(const struct mr_snapshot *candidate)
{
    const struct mr_volume *volume = &candidate->header.volume;
    const struct mr_totals *totals = &candidate->header.totals;
    const char *quote = volume->label[0] ? "\"" : "";
    struct mr_candidate_text line;

    snprintf(line.text, sizeof line.text,
             "%s %s%s%s%sat byte %" PRIu64 ": %s %s, %s, last changed %s", volume->type, quote,
             volume->label, quote, volume->label[0] ? " " : "", volume->offset_bytes,
             mr_count_text(totals->files).text, totals->files == 1 ? "file" : "files",
             mr_size_text(totals->data_bytes).text,
             mr_time_text(mr_salvage_last_change(candidate).seconds).text);
    return line;
}
