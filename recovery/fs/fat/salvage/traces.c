/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/fat/salvage/traces.h"

#include "base/sort.h"
#include "fs/fat/read/sectors.h"

#define MAX_PATCHES 2000000U
#define MAX_PATCH_BYTES (2 * MR_MIB) /* the longest directory that FAT allows */
#define MAX_BOOT_SECTORS 1024U
/* Keeps these ids apart from those of NTFS, whose sequence numbers are seldom so high. */
#define LOOSE_ID_MARK (UINT64_C(0xfa7f) << 48)

/* False unless the sector is a directory's. */
static inline bool make_patch(const uint8_t *sector, uint64_t offset_bytes,
                              struct mr_fat_patch *patch)
{
    if (!mr_fat_may_hold_entries(sector))
        return false;
    const bool is_exfat = mr_fat_is_directory_sector(sector, true);

    if (!is_exfat && !mr_fat_is_directory_sector(sector, false))
        return false;
    *patch = (struct mr_fat_patch){.offset_bytes = offset_bytes,
                                   .length_bytes = MR_FAT_SECTOR_BYTES,
                                   .is_exfat = is_exfat,
                                   .is_full = sector[MR_FAT_SECTOR_BYTES - MR_FAT_SLOT_BYTES]};
    mr_fat_read_dots(sector, &patch->own_cluster, &patch->parent_cluster);
    return true;
}

/* Makes `next` a part of `patch`, if it goes on with it. */
static bool extend(struct mr_fat_patch *patch, const struct mr_fat_patch *next)
{
    if (!patch->is_full || next->own_cluster || patch->is_exfat != next->is_exfat ||
        mr_fat_patch_range(patch).end != next->offset_bytes ||
        patch->length_bytes == MAX_PATCH_BYTES)
        return false;
    patch->length_bytes += next->length_bytes;
    patch->is_full = next->is_full;
    return true;
}

static int look_at_sector(struct mr_fat_search *search, const uint8_t *sector,
                          uint64_t offset_bytes)
{
    const size_t count = search->patches.count;
    struct mr_fat_layout layout;
    struct mr_fat_patch patch;

    /* Each starts with a jump. */
    if ((sector[0] | 2) == 0xeb && mr_fat_parse_boot(sector, &layout) &&
        search->boot_sectors.count < MAX_BOOT_SECTORS) {
        search->trace_count++;
        return MR_PUSH(&search->boot_sectors, offset_bytes, search->error);
    }
    if (count == MAX_PATCHES || !make_patch(sector, offset_bytes, &patch))
        return 0;
    search->trace_count++;
    if (count && extend(&search->patches.items[count - 1], &patch))
        return 0;
    if (count + 1 == MAX_PATCHES)
        mr_notice(search->options->observer,
                  "%s has more FAT folders than can be kept, so the rest are passed over.",
                  search->device->name);
    return MR_PUSH(&search->patches, patch, search->error);
}

int mr_fat_look(struct mr_fat_search *search, const struct mr_stretch *stretch)
{
    for (size_t at = 0; at + MR_FAT_SECTOR_BYTES <= stretch->length; at += MR_FAT_SECTOR_BYTES) {
        if (look_at_sector(search, stretch->data + at, stretch->offset_bytes + at))
            return -1;
    }
    return 0;
}

struct ranged_sweep {
    struct mr_fat_search *search;
    uint64_t origin_bytes;
};

static int look_in_range(void *context, const struct mr_stretch *stretch, struct mr_error *error)
{
    const struct ranged_sweep *sweep = context;
    struct mr_stretch placed = *stretch;

    (void)error;
    placed.offset_bytes += sweep->origin_bytes;
    return mr_fat_look(sweep->search, &placed);
}

int mr_fat_sweep_range(struct mr_fat_search *search, struct mr_range range)
{
    struct ranged_sweep sweep = {search, range.start};
    struct mr_window window;
    const struct mr_scan scan = {
        mr_window_init(&window, search->device, (int64_t)range.start, range.end - range.start),
        "Sweeping for lost folders", search->options->observer, &sweep, look_in_range};
    uint64_t unreadable_bytes = 0;

    search->patches.count = 0;
    if (mr_scan_run(&scan, &unreadable_bytes, search->error))
        return -1;
    mr_salvage_tell_unreadable(search->options->observer, search->device, unreadable_bytes);
    return 0;
}

const struct mr_fat_patch *mr_fat_patch_at(const struct mr_fat_search *search,
                                           uint64_t offset_bytes)
{
    const size_t at = MR_SEEK_BY(&search->patches, struct mr_fat_patch, offset_bytes, offset_bytes);

    return at < search->patches.count && search->patches.items[at].offset_bytes == offset_bytes
               ? &search->patches.items[at]
               : NULL;
}

static int show_loose(const struct mr_fat_patch *patch, const struct mr_fat_entry *entry,
                      const struct mr_loose_visitor *visitor, struct mr_error *error)
{
    const bool is_directory = mr_fat_is_directory(&entry->facts);
    const struct mr_loose_entry loose = {
        .id = is_directory ? LOOSE_ID_MARK | entry->facts.cluster : 0,
        .parent_id = patch->own_cluster ? LOOSE_ID_MARK | patch->own_cluster : 0,
        .size_bytes = entry->facts.size_bytes,
        .name = {entry->name, entry->name_length},
        .is_directory = is_directory,
        .is_slack = entry->facts.is_deleted,
    };

    return visitor->visit(visitor->context, &loose, error);
}

int mr_fat_find_loose_entries(const struct mr_stretch *stretch,
                              const struct mr_loose_visitor *visitor, struct mr_error *error)
{
    struct mr_fat_parser parser = {0};
    struct mr_fat_patch patch = {0};
    struct mr_fat_patch next;
    struct mr_fat_entry entry;

    for (size_t at = 0; at + MR_FAT_SECTOR_BYTES <= stretch->length; at += MR_FAT_SECTOR_BYTES) {
        const uint8_t *sector = stretch->data + at;

        if (!make_patch(sector, stretch->offset_bytes + at, &next))
            continue;
        if (!extend(&patch, &next)) {
            patch = next;
            parser = (struct mr_fat_parser){.is_exfat = patch.is_exfat, .has_high_word = true};
        }
        for (size_t slot = 0; slot < MR_FAT_SECTOR_BYTES; slot += MR_FAT_SLOT_BYTES) {
            if (mr_fat_parse_slot(&parser, sector + slot, &entry) == MR_FAT_FILE &&
                show_loose(&patch, &entry, visitor, error))
                return -1;
        }
    }
    return 0;
}
