/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/fat/salvage/pieces.h"

#include "base/sort.h"
#include "fs/fat/salvage/clues.h"
#include "fs/fat/salvage/traces.h"

#define MAX_ROOT_BYTES (64 * MR_KIB)
#define SUPPORTING_POINTS 3U
#define MAX_COMPARISONS 200000000U

struct cutting {
    struct mr_fat_search *search;
    struct mr_fat_tree *tree;
    struct mr_fat_pieces *pieces;
    MR_ARRAY(uint32_t) named;
};

static enum mr_fat_fit judge_fit(struct cutting *work, const struct mr_fat_clues *clues,
                                 bool starts_cluster)
{
    /* The last few bytes of a file, with the zeros after them, may pass for one slot. */
    if (!clues->list.count && !clues->has_live_entry)
        return MR_FAT_CONTRADICTED;
    const struct mr_fat_support support =
        mr_fat_weigh_clues(work->search, clues, &work->tree->layout, false);

    if (support.points >= SUPPORTING_POINTS && support.points > 2 * support.against)
        return MR_FAT_SUPPORTED;
    return starts_cluster && (support.points >= SUPPORTING_POINTS || !support.against)
               ? MR_FAT_DOUBTFUL
               : MR_FAT_CONTRADICTED;
}

/* On FAT, the ".." of any directory that a piece names tells whose piece it is. */
static int note_subdirectories(struct cutting *work, const struct mr_fat_clues *clues,
                               struct mr_fat_piece *piece)
{
    const struct mr_fat_layout *layout = &work->tree->layout;

    for (size_t i = 0; i < clues->list.count; i++) {
        const struct mr_fat_clue *clue = &clues->list.items[i];

        if (!clue->is_directory || !mr_fat_is_cluster(layout, clue->cluster))
            continue;
        const struct mr_fat_patch *child =
            mr_fat_patch_at(work->search, mr_fat_cluster_start(layout, clue->cluster));

        if (child && child->own_cluster == clue->cluster && !piece->has_dots &&
            (piece->owner == MR_NONE || !clue->is_deleted))
            piece->owner = child->parent_cluster;
        if (!clue->is_deleted && MR_PUSH(&work->named, clue->cluster, work->search->error))
            return -1;
    }
    return 0;
}

static int add_piece(struct cutting *work, struct mr_range range, bool has_dots,
                     struct mr_fat_clues *clues)
{
    const struct mr_fat_layout *layout = &work->tree->layout;
    const uint32_t cluster = (uint32_t)mr_fat_cluster_at(layout, range.start);

    if (!mr_fat_is_free(work->tree, cluster) || mr_fat_is_taken(work->search, range.start))
        return 0;
    if (mr_fat_read_clues(work->search, range, layout->is_exfat, clues))
        return -1;
    const bool starts_cluster = mr_fat_cluster_start(layout, cluster) == range.start;
    const bool is_root =
        layout->is_exfat ? clues->upper_case_cluster : !has_dots && cluster == MR_FAT_FIRST_CLUSTER;
    struct mr_fat_piece piece = {
        .offset_bytes = range.start,
        .cluster = cluster,
        .first_file = clues->list.count ? clues->list.items->cluster : 0,
        .owner = is_root ? 0 : MR_NONE,
        .fit = (uint8_t)(has_dots ? MR_FAT_SUPPORTED : judge_fit(work, clues, starts_cluster)),
        .has_dots = has_dots,
        .has_live_entry = clues->has_live_entry};

    if (piece.fit != MR_FAT_CONTRADICTED && note_subdirectories(work, clues, &piece))
        return -1;
    memcpy(piece.first_slot, clues->first_slot, sizeof piece.first_slot);
    if (MR_PUSH(work->pieces, piece, work->search->error))
        return -1;
    return mr_meter_add(&work->tree->meter, 0, work->search->error);
}

/* FAT12 and FAT16 keep the root just before the first cluster. */
static int list_fixed_root(struct cutting *work, const struct mr_fat_patch *patch,
                           struct mr_fat_clues *clues)
{
    struct mr_fat_tree *tree = work->tree;
    struct mr_fat_listing listing = mr_fat_listing_of(tree, MR_FAT_ROOT);
    const struct mr_range range = {patch->offset_bytes,
                                   MR_MIN(mr_fat_patch_range(patch).end, tree->layout.heap_start)};

    if (tree->layout.table_count || patch->is_exfat || patch->own_cluster ||
        mr_fat_is_taken(work->search, range.start))
        return 0;
    if (mr_fat_read_clues(work->search, range, false, clues))
        return -1;
    return judge_fit(work, clues, true) == MR_FAT_CONTRADICTED
               ? 0
               : mr_fat_list_range(tree, &listing, range);
}

static int cut_patch(struct cutting *work, const struct mr_fat_patch *patch,
                     struct mr_fat_clues *clues)
{
    const struct mr_fat_layout *layout = &work->tree->layout;
    const uint64_t end = MR_MIN(mr_fat_patch_range(patch).end, mr_fat_heap_end(layout));

    if (patch->offset_bytes < layout->heap_start)
        return list_fixed_root(work, patch, clues);
    if (patch->own_cluster && !mr_fat_patch_agrees(patch, layout))
        return 0;
    for (uint64_t at = patch->offset_bytes, next; at < end; at = next) {
        next = mr_fat_cluster_start(layout, mr_fat_cluster_at(layout, at) + 1);
        if (add_piece(work, (struct mr_range){at, MR_MIN(next, end)},
                      patch->own_cluster && at == patch->offset_bytes, clues))
            return -1;
    }
    return 0;
}

static void mark_named(const struct cutting *work)
{
    for (size_t i = 0; i < work->named.count; i++) {
        const uint32_t cluster = work->named.items[i];
        const size_t at = MR_SEEK_BY(work->pieces, struct mr_fat_piece, cluster, cluster);

        if (at < work->pieces->count && work->pieces->items[at].cluster == cluster)
            work->pieces->items[at].is_named = true;
    }
}

int mr_fat_cut_patches(struct mr_fat_search *search, struct mr_fat_tree *tree,
                       struct mr_fat_pieces *pieces)
{
    struct cutting work = {.search = search, .tree = tree, .pieces = pieces};
    const struct mr_fat_layout *layout = &tree->layout;
    const uint64_t start = layout->heap_start - MR_MIN(layout->heap_start, MAX_ROOT_BYTES);
    struct mr_fat_clues clues = {0};
    int result = 0;

    for (size_t i = MR_SEEK_BY(&search->patches, struct mr_fat_patch, offset_bytes, start);
         i < search->patches.count && !result; i++) {
        if (search->patches.items[i].is_exfat == layout->is_exfat)
            result = cut_patch(&work, &search->patches.items[i], &clues);
    }
    mark_named(&work);
    pieces->comparisons_left = MAX_COMPARISONS;
    free(clues.list.items);
    free(work.named.items);
    return result;
}
