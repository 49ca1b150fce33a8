/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/fat/salvage/volumes.h"

#include <stdio.h>

#include "fs/fat/read/usage.h"
#include "fs/fat/salvage/folders.h"
#include "fs/fat/salvage/guess.h"
#include "fs/fat/salvage/tables.h"
#include "fs/fat/salvage/traces.h"

/* A volume up to this size is swept by itself, instead of having the whole device swept for it. */
#define SMALL_VOLUME_BYTES MR_GIB

/* The directories that another volume has listed are not this one's, though they may fit it. */
static int start_tree(const struct mr_fat_search *search, struct mr_fat_tree *tree,
                      const struct mr_fat_layout *layout)
{
    tree->keeps_deleted = true;
    if (mr_fat_tree_start(tree, search->device, layout, search->options->observer, search->error))
        return -1;
    for (size_t i = 0; i < search->taken.count; i++)
        mr_fat_hold_range(tree, search->taken.items[i]);
    return 0;
}

/* Those other directories may lie in a disk image that is one of this volume's files. */
static int end_listing(struct mr_fat_search *search, struct mr_fat_tree *tree)
{
    for (size_t i = 0; i < search->taken.count; i++)
        mr_fat_let_go_range(tree, search->taken.items[i]);
    mr_ranges_tidy(&tree->listed);
    return mr_ranges_unite(&search->taken, &tree->listed, search->error);
}

static int place_files(struct mr_fat_search *search, struct mr_fat_tree *tree)
{
    if (end_listing(search, tree) || mr_fat_place_files(search, tree))
        return -1;
    for (size_t i = 0; i < tree->items.count && !search->options->deleted; i++) {
        if (tree->items.items[i].facts.is_deleted)
            tree->items.items[i].state = MR_FAT_DROPPED;
    }
    mr_meter_finish(&tree->meter);
    return 0;
}

/* `volume` has its place, size and boot sector. The tree is of no use afterwards. */
static int add_candidate(struct mr_fat_tree *tree, const struct mr_volume *volume,
                         struct mr_candidates *candidates)
{
    struct mr_snapshot snapshot = {.header.volume = *volume};
    struct mr_fat_layout layout = tree->layout;

    layout.heap_start -= volume->offset_bytes;
    mr_fat_describe_layout(&layout, volume->size_bytes, &snapshot.header.volume);
    snprintf(snapshot.header.volume.label, sizeof volume->label, "%s", tree->label);
    for (size_t i = 0; i < tree->runs.count; i++)
        tree->runs.items[i].offset_bytes -= volume->offset_bytes;
    const bool failed = mr_fat_tree_to_snapshot(tree, &snapshot);
    /* A volume with a boot sector is worth telling of, however empty. */
    const bool is_kept = !failed && (layout.table_count || snapshot.header.totals.files);

    if (is_kept && !MR_PUSH(candidates, snapshot, tree->error))
        return 0;
    mr_snapshot_release(&snapshot);
    return failed || is_kept ? -1 : 0;
}

static int check_soundness(struct mr_fat_tree *tree, bool *is_sound)
{
    struct mr_usage usage = {0};
    struct mr_error why;
    const bool failed = mr_fat_add_allocated(tree->volume, &tree->layout, &usage, &why);

    *is_sound = !failed && !mr_fat_tree_is_partial(tree, &usage.used);
    mr_usage_release(&usage);
    return failed ? mr_fail_if_fatal(&why, tree->error) : 0;
}

static int sweep_volume(struct mr_fat_search *search, const struct mr_fat_layout *layout)
{
    const struct mr_salvage_options *options = search->options;
    const struct mr_range heap = {layout->heap_start, mr_fat_heap_end(layout)};

    if (options->sweep)
        return 0;
    if (!options->wants_sweep || heap.end - heap.start <= SMALL_VOLUME_BYTES)
        return mr_fat_sweep_range(search, heap);
    *options->wants_sweep = true;
    return 0;
}

static int list_booted(struct mr_fat_search *search, struct mr_fat_tree *tree)
{
    bool is_sound = false;

    if (mr_fat_walk(tree) || check_soundness(tree, &is_sound))
        return -1;
    if (is_sound) {
        if (mr_fat_list_lost(search, tree, true))
            return -1;
        /* A deleted directory has lost its chain too. */
        if (search->options->sweep || !search->options->deleted || !tree->loose_ends.count)
            return 0;
    }
    return sweep_volume(search, &tree->layout) ? -1 : mr_fat_list_lost(search, tree, is_sound);
}

int mr_fat_salvage_booted(struct mr_fat_search *search, const uint8_t *boot, uint64_t start_bytes,
                          struct mr_candidates *candidates)
{
    struct mr_volume volume = {.offset_bytes = start_bytes};
    struct mr_fat_layout layout;
    struct mr_fat_tree tree = {0};

    if (!mr_fat_parse_boot(boot, &layout) ||
        !mr_fat_move_layout(&layout, start_bytes, search->device->size_bytes))
        return 0;
    for (size_t i = 0; i < search->layouts.count; i++) {
        if (search->layouts.items[i].serial == layout.serial &&
            mr_fat_same_geometry(&search->layouts.items[i], &layout))
            return 0;
    }
    memcpy(volume.boot, boot, MR_FAT_SECTOR_BYTES);
    volume.size_bytes = MR_MAX(layout.stated_bytes, mr_fat_heap_end(&layout) - start_bytes);
    bool failed =
        MR_PUSH(&search->layouts, layout, search->error) || start_tree(search, &tree, &layout);

    tree.trusts_links = !failed && mr_fat_table_is_marked(tree.tables);
    failed = failed || list_booted(search, &tree) || place_files(search, &tree) ||
             add_candidate(&tree, &volume, candidates);
    mr_fat_tree_release(&tree);
    return failed ? -1 : 0;
}

/*
 * Nothing states where such a volume starts. Of the likely places before its tables, a later one
 * must be well past an earlier one to win, since the partitions are listed before the customs.
 */
static uint64_t choose_start(const struct mr_fat_search *search, const struct mr_fat_tree *tree)
{
    const struct mr_salvage_options *options = search->options;
    const uint64_t lead_bytes = mr_fat_max_lead_bytes(&tree->layout);
    uint64_t first_bytes = tree->layout.heap_start;
    uint64_t best = UINT64_MAX;

    for (unsigned i = 0; i < tree->table_count; i++)
        first_bytes = MR_MIN(first_bytes, tree->tables[i].start_bytes);
    for (size_t i = 0; i < options->start_count; i++) {
        const uint64_t start = options->starts_bytes[i];

        if (start < first_bytes && first_bytes - start <= lead_bytes &&
            start % MR_FAT_SECTOR_BYTES == 0 && (best == UINT64_MAX || start > best + MR_MIB))
            best = start;
    }
    return best != UINT64_MAX ? best : mr_round_down(first_bytes - !!first_bytes, MR_MIB);
}

/* It is taken to end at the first likely place after its last file. */
static struct mr_volume bound_volume(const struct mr_fat_search *search, struct mr_fat_tree *tree)
{
    const struct mr_salvage_options *options = search->options;
    const struct mr_fat_layout *layout = &tree->layout;
    const uint64_t start = choose_start(search, tree);
    uint64_t reach = layout->heap_start;
    uint64_t end = search->device->size_bytes;

    for (size_t i = 0; i < tree->runs.count; i++)
        reach = MR_MAX(reach, tree->runs.items[i].offset_bytes + tree->runs.items[i].length_bytes);
    reach = layout->heap_start + mr_round_up(reach - layout->heap_start, layout->cluster_bytes);
    for (size_t i = 0; i < options->start_count; i++) {
        if (options->starts_bytes[i] >= reach && options->starts_bytes[i] > start + MR_MIB)
            end = MR_MIN(end, options->starts_bytes[i]);
    }
    mr_fat_fit_layout(&tree->layout, end);
    return (struct mr_volume){.offset_bytes = start, .size_bytes = end - start};
}

static int list_inferred(struct mr_fat_search *search, struct mr_fat_tree *tree,
                         const struct mr_fat_layout *layout, const struct mr_fat_tree *first_try)
{
    if (start_tree(search, tree, layout))
        return -1;
    if (first_try) {
        memcpy(tree->tables, first_try->tables, sizeof tree->tables);
        tree->table_count = first_try->table_count;
        tree->trusts_links = tree->tables->entry_bits == 32;
    }
    tree->items.items[MR_FAT_ROOT].state = MR_FAT_DONE;
    return mr_fat_list_lost(search, tree, false);
}

static int finish_inferred(struct mr_fat_search *search, struct mr_fat_tree *tree, bool is_certain,
                           struct mr_candidates *candidates)
{
    for (size_t i = 0; i < tree->items.count && !is_certain && !tree->table_count; i++)
        tree->items.items[i].stream_flags |= MR_STREAM_GUESSED;
    if (place_files(search, tree))
        return -1;
    const struct mr_volume volume = bound_volume(search, tree);

    return add_candidate(tree, &volume, candidates);
}

/* The files show which tables are the volume's, and those then join the parts of directories. */
int mr_fat_salvage_inferred(struct mr_fat_search *search, const struct mr_fat_geometry *geometry,
                            struct mr_candidates *candidates)
{
    const struct mr_fat_layout *layout = &geometry->layout;
    struct mr_fat_tree bare = {0};
    struct mr_fat_tree chained = {0};
    const bool failed = MR_PUSH(&search->layouts, *layout, search->error) ||
                        list_inferred(search, &bare, layout, NULL) ||
                        mr_fat_find_tables(search, &bare) ||
                        (bare.table_count && list_inferred(search, &chained, layout, &bare)) ||
                        finish_inferred(search, bare.table_count ? &chained : &bare,
                                        geometry->certainty == MR_FAT_CERTAIN, candidates);

    mr_fat_tree_release(&bare);
    mr_fat_tree_release(&chained);
    return failed ? -1 : 0;
}
