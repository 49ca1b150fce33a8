/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/fat/salvage/salvage.h"

#include "fs/fat/salvage/remnants.h"
#include "fs/fat/salvage/traces.h"
#include "fs/fat/salvage/volumes.h"

#define MAX_INFERRED_VOLUMES 32U
/* For each way of inferring a geometry: a disk may have millions of stray directories. */
#define MAX_READS 50000U

/* The backup is FAT32's sector 6 or exFAT's sector 12, of 512 or 4096 bytes. */
static const uint64_t backup_places[] = {6 * 512, 12 * 512, 6 * 4096, 12 * 4096};

static bool read_boot(const struct mr_fat_search *search, uint64_t offset_bytes, uint8_t *boot,
                      struct mr_fat_layout *layout)
{
    struct mr_error ignored;

    return !mr_io_read(search->device, offset_bytes, boot, MR_FAT_SECTOR_BYTES, &ignored) &&
           mr_fat_parse_boot(boot, layout);
}

static int try_start(struct mr_fat_search *search, uint64_t start_bytes,
                     struct mr_candidates *candidates)
{
    uint8_t boot[MR_FAT_SECTOR_BYTES];
    struct mr_fat_layout layout;
    bool is_found = read_boot(search, start_bytes, boot, &layout);

    for (size_t i = 0; i < MR_COUNT(backup_places) && !is_found; i++)
        is_found = read_boot(search, start_bytes + backup_places[i], boot, &layout) &&
                   layout.backup_start == backup_places[i];
    return is_found ? mr_fat_salvage_booted(search, boot, start_bytes, candidates) : 0;
}

/* One that the sweep has seen may be a backup, or a copy in some file: the tables tell. */
static int try_boot_sector(struct mr_fat_search *search, uint64_t offset_bytes,
                           struct mr_candidates *candidates)
{
    uint8_t boot[MR_FAT_SECTOR_BYTES];
    struct mr_fat_layout layout;

    if (!read_boot(search, offset_bytes, boot, &layout))
        return 0;
    const uint64_t starts[] = {offset_bytes,
                               offset_bytes - MR_MIN(offset_bytes, layout.backup_start)};

    for (size_t i = 0; i < MR_COUNT(starts); i++) {
        if (mr_fat_has_table(search->device, starts[i], &layout))
            return mr_fat_salvage_booted(search, boot, starts[i], candidates);
    }
    return 0;
}

static bool has_been_inferred(const struct mr_fat_search *search,
                              const struct mr_fat_layout *layout)
{
    for (size_t i = 0; i < search->layouts.count; i++) {
        if (!search->layouts.items[i].table_count &&
            mr_fat_same_geometry(&search->layouts.items[i], layout))
            return true;
    }
    return false;
}

/* The surest ways come first, so that a poor guess does not take a volume's directories. */
static const struct way {
    bool has_dots;
    bool slides;
    enum mr_fat_certainty certainty;
} ways[] = {
    {true, false, MR_FAT_CERTAIN}, {false, false, MR_FAT_CERTAIN}, {true, false, MR_FAT_LIKELY},
    {false, true, MR_FAT_CERTAIN}, {false, false, MR_FAT_LIKELY},  {false, true, MR_FAT_LIKELY},
};

static int infer_volumes(struct mr_fat_search *search, const struct way *way, size_t max_layouts,
                         struct mr_candidates *candidates)
{
    uint64_t read_count = 0;

    for (size_t i = 0;
         i < search->patches.count && search->layouts.count < max_layouts && read_count < MAX_READS;
         i++) {
        const struct mr_fat_patch *patch = &search->patches.items[i];
        struct mr_fat_geometry geometry;

        if (!patch->own_cluster == way->has_dots || mr_fat_is_taken(search, patch->offset_bytes))
            continue;
        search->read_count = 1;
        if (mr_check_cancel(search->options->observer, search->error) ||
            mr_fat_infer_geometry(search, i, way->slides, &geometry))
            return -1;
        read_count += search->read_count;
        if (geometry.certainty >= way->certainty && !has_been_inferred(search, &geometry.layout) &&
            mr_fat_salvage_inferred(search, &geometry, candidates))
            return -1;
    }
    return 0;
}

static int finish(void *context, struct mr_candidates *candidates)
{
    struct mr_fat_search *search = context;
    const struct mr_salvage_options *options = search->options;

    for (size_t i = 0; i < options->start_count; i++) {
        if (try_start(search, options->starts_bytes[i], candidates))
            return -1;
    }
    if (!options->sweep)
        return 0;
    for (size_t i = 0; i < search->boot_sectors.count; i++) {
        if (try_boot_sector(search, search->boot_sectors.items[i], candidates))
            return -1;
    }
    const size_t max_layouts = search->layouts.count + MAX_INFERRED_VOLUMES;

    for (size_t i = 0; i < MR_COUNT(ways); i++) {
        if (infer_volumes(search, &ways[i], max_layouts, candidates))
            return -1;
    }
    return 0;
}

static int begin(struct mr_io *device, const struct mr_salvage_options *options, void **result,
                 struct mr_error *error)
{
    struct mr_fat_search *search = *result = malloc(sizeof *search);

    if (!search)
        return mr_fail_memory(error);
    *search = (struct mr_fat_search){.device = device, .options = options, .error = error};
    return 0;
}

static int look(void *search, const struct mr_stretch *stretch, struct mr_error *error)
{
    (void)error;
    return mr_fat_look(search, stretch);
}

static void release(void *context)
{
    struct mr_fat_search *search = context;

    free(search->patches.items);
    free(search->boot_sectors.items);
    free(search->layouts.items);
    mr_ranges_release(&search->taken);
    free(search);
}

static size_t count_traces(const void *context)
{
    const struct mr_fat_search *search = context;

    return search->trace_count;
}

const struct mr_salvager_ops mr_fat_salvager_ops = {
    .begin = begin,
    .look = look,
    .finish = finish,
    .release = release,
    .visit_remnants = mr_fat_visit_remnants,
    .count_traces = count_traces,
    .find_loose_entries = mr_fat_find_loose_entries,
};
