/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * To know the cluster size and the number of one cluster whose place is known is to know it all. A
 * directory on FAT states its own number. For any other patch, likely numbers are tried, and the
 * entries' clues choose among them.
 */
#include "fs/fat/salvage/geometry.h"

#include "fs/fat/salvage/clues.h"
#include "testimony/formats.h"

#define MAX_FAT_CLUSTER_BYTES (512 * MR_KIB)
#define NEIGHBOUR_PATCHES 32U
#define POINTS_A_NEIGHBOUR 4U
#define MAX_POINTS_FOR_PACKING 4U
#define LIKELY_POINTS 3
#define CERTAIN_LEAD 6
#define NEAR_CLUES 3U
/* The tables of a 2 TB exFAT with its usual clusters take 64 MiB. */
#define SLIDE_BYTES (96 * MR_MIB)
#define MAX_SLIDE_STEPS 32768U

/* The sizes that formatters give the root directory of FAT12 and FAT16. */
static const uint64_t root_sizes[] = {16 * MR_KIB, 7 * MR_KIB, 3584, 32 * MR_KIB, 8 * MR_KIB};

struct inference {
    struct mr_fat_search *search;
    size_t index;
    const struct mr_fat_patch *patch;
    struct mr_fat_clues clues;
    struct mr_fat_layout best;
    int64_t best_points;
    int64_t second_points;
};

/* Files that were written one after the other lie so. */
static uint32_t count_packed(const struct mr_fat_clues *clues, uint64_t cluster_bytes)
{
    uint32_t count = 0;

    for (size_t i = 1; i < clues->list.count; i++) {
        const struct mr_fat_clue *before = &clues->list.items[i - 1];

        count += before->size_bytes > cluster_bytes &&
                 before->cluster + mr_divide_up(before->size_bytes, cluster_bytes) ==
                     clues->list.items[i].cluster;
    }
    return count;
}

static uint32_t count_agreeing(const struct inference *work, const struct mr_fat_layout *layout)
{
    const struct mr_fat_search *search = work->search;
    const size_t end = MR_MIN(search->patches.count, work->index + NEIGHBOUR_PATCHES);
    uint32_t count = 0;

    for (size_t i = work->index - MR_MIN(work->index, NEIGHBOUR_PATCHES); i < end; i++)
        count += i != work->index && mr_fat_patch_agrees(&search->patches.items[i], layout);
    return count;
}

/* A card is usually formatted again as it was before. */
static bool is_known(const struct mr_fat_search *search, const struct mr_fat_layout *layout)
{
    for (size_t i = 0; i < search->layouts.count; i++) {
        if (mr_fat_same_geometry(&search->layouts.items[i], layout))
            return true;
    }
    return false;
}

static int64_t count_points(const struct inference *work, const struct mr_fat_layout *layout)
{
    const struct mr_fat_support support =
        mr_fat_weigh_clues(work->search, &work->clues, layout, true);
    const int64_t points = (int64_t)support.points - support.against;

    if (!work->patch->own_cluster)
        return points + is_known(work->search, layout);
    return points + LIKELY_POINTS * is_known(work->search, layout) +
           POINTS_A_NEIGHBOUR * count_agreeing(work, layout) +
           MR_MIN(count_packed(&work->clues, layout->cluster_bytes), MAX_POINTS_FOR_PACKING);
}

static void try_heap(struct inference *work, uint64_t cluster_bytes, uint64_t heap_start)
{
    const bool is_exfat = work->patch->is_exfat;
    struct mr_fat_layout layout = {.is_exfat = is_exfat,
                                   .entry_bits = 32,
                                   .sector_bytes = MR_FAT_SECTOR_BYTES,
                                   .heap_start = heap_start,
                                   .cluster_bytes = cluster_bytes,
                                   .cluster_count = mr_fat_max_clusters(is_exfat, 32)};

    if (!heap_start || !mr_fat_fit_layout(&layout, work->search->device->size_bytes) ||
        mr_fat_same_geometry(&layout, &work->best))
        return;
    const int64_t points = count_points(work, &layout);

    work->second_points = MR_MAX(work->second_points, MR_MIN(points, work->best_points));
    if (points > work->best_points) {
        work->best = layout;
        work->best_points = points;
    }
}

/* Takes the patch to be the start of this cluster. */
static void try_cluster(struct inference *work, uint64_t cluster_bytes, uint64_t cluster)
{
    const uint64_t before = cluster - MR_FAT_FIRST_CLUSTER;

    if (cluster >= MR_FAT_FIRST_CLUSTER && before <= work->patch->offset_bytes / cluster_bytes)
        try_heap(work, cluster_bytes, work->patch->offset_bytes - before * cluster_bytes);
}

/* A directory gets a cluster just before its next file does, or just after. */
static void try_likely_clusters(struct inference *work, uint64_t cluster_bytes)
{
    const struct mr_fat_clues *clues = &work->clues;

    for (size_t i = 0; i < MR_MIN(clues->list.count, NEAR_CLUES); i++) {
        const struct mr_fat_clue *clue = &clues->list.items[i];

        try_cluster(work, cluster_bytes, clue->cluster - 1);
        try_cluster(work, cluster_bytes,
                    clue->cluster + MR_MAX(mr_divide_up(clue->size_bytes, cluster_bytes), 1));
    }
    if (clues->upper_case_cluster)
        try_cluster(work, cluster_bytes,
                    clues->upper_case_cluster +
                        mr_divide_up(clues->upper_case_bytes, cluster_bytes));
    if (work->patch->is_exfat)
        return;
    try_cluster(work, cluster_bytes, MR_FAT_FIRST_CLUSTER);
    for (size_t i = 0; i < MR_COUNT(root_sizes); i++)
        try_heap(work, cluster_bytes, work->patch->offset_bytes + root_sizes[i]);
}

static void try_known_layouts(struct inference *work)
{
    for (size_t i = 0; i < work->search->layouts.count; i++) {
        const struct mr_fat_layout *known = &work->search->layouts.items[i];

        if (known->heap_start <= work->patch->offset_bytes)
            try_cluster(work, known->cluster_bytes,
                        mr_fat_cluster_at(known, work->patch->offset_bytes));
    }
}

/* The last place before the patch where a volume may have started. */
static uint64_t find_start(const struct inference *work)
{
    const struct mr_salvage_options *options = work->search->options;
    uint64_t start = 0;

    for (size_t i = 0; i < options->start_count; i++) {
        if (options->starts_bytes[i] < work->patch->offset_bytes)
            start = MR_MAX(start, options->starts_bytes[i]);
    }
    return start - MR_MIN(start, MR_MIB);
}

/* Tries each heap near the volume's start that makes the largest file of a known type fit. */
static int slide(struct inference *work, uint64_t cluster_bytes)
{
    const uint64_t offset = work->patch->offset_bytes;
    const uint64_t start = find_start(work);
    const uint64_t end =
        MR_MIN(offset, start + MR_MIN(SLIDE_BYTES, MAX_SLIDE_STEPS * cluster_bytes));
    struct mr_fat_clue probe = {0};

    for (size_t i = 0; i < work->clues.list.count; i++) {
        const struct mr_fat_clue *clue = &work->clues.list.items[i];

        if (clue->type > MR_FORMAT_TEXT && clue->size_bytes > probe.size_bytes &&
            clue->cluster >= MR_FAT_FIRST_CLUSTER)
            probe = *clue;
    }
    for (uint64_t heap = start + (offset - start) % cluster_bytes; probe.type && heap <= end;
         heap += cluster_bytes) {
        if (mr_fat_judge_head(work->search, &probe,
                              heap + (probe.cluster - MR_FAT_FIRST_CLUSTER) * cluster_bytes) ==
            MR_FAT_HEAD_FITS)
            try_heap(work, cluster_bytes, heap);
        if (mr_check_cancel(work->search->options->observer, work->search->error))
            return -1;
    }
    return 0;
}

static bool is_usual(uint64_t cluster_bytes)
{
    return cluster_bytes == 4 * MR_KIB || cluster_bytes == 32 * MR_KIB ||
           cluster_bytes == 128 * MR_KIB;
}

static int try_all(struct inference *work, bool slides)
{
    const uint32_t own = work->patch->own_cluster;
    const uint64_t largest =
        work->patch->is_exfat ? MR_FAT_MAX_CLUSTER_BYTES : MAX_FAT_CLUSTER_BYTES;

    if (!own)
        try_known_layouts(work);
    for (uint64_t bytes = MR_FAT_SECTOR_BYTES; bytes <= largest; bytes *= 2) {
        if (own) {
            try_cluster(work, bytes, own);
            continue;
        }
        try_likely_clusters(work, bytes);
        if (slides && (is_usual(bytes) || count_packed(&work->clues, bytes)) && slide(work, bytes))
            return -1;
    }
    /* Among files of one type and size, the clusters beside the right ones do nearly as well. */
    if (!own && work->best_points) {
        const struct mr_fat_layout best = work->best;

        try_heap(work, best.cluster_bytes, best.heap_start + best.cluster_bytes);
        try_heap(work, best.cluster_bytes,
                 best.heap_start - MR_MIN(best.heap_start, best.cluster_bytes));
    }
    return 0;
}

int mr_fat_infer_geometry(struct mr_fat_search *search, size_t patch, bool slides,
                          struct mr_fat_geometry *geometry)
{
    struct inference work = {
        .search = search, .index = patch, .patch = &search->patches.items[patch]};
    const bool failed = mr_fat_read_clues(search, mr_fat_patch_range(work.patch),
                                          work.patch->is_exfat, &work.clues) ||
                        try_all(&work, slides);

    free(work.clues.list.items);
    geometry->layout = work.best;
    geometry->certainty = work.best_points < LIKELY_POINTS                       ? MR_FAT_UNKNOWN
                          : work.best_points < work.second_points + CERTAIN_LEAD ? MR_FAT_LIKELY
                                                                                 : MR_FAT_CERTAIN;
    return failed ? -1 : 0;
}
