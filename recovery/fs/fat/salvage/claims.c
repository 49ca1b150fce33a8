/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/fat/salvage/claims.h"

#include "base/sort.h"

#define CONVINCING_POINTS 2

static struct mr_fat_clue clue_of(const struct mr_fat_tree *tree, const struct mr_fat_item *item)
{
    return mr_fat_clue_of(&item->facts, mr_fat_item_name(tree, item));
}

static bool has_data(const struct mr_fat_item *item)
{
    return !mr_fat_is_directory(&item->facts) && item->facts.size_bytes;
}

/* Negative if the file cannot start there. */
static int weigh_start(struct mr_fat_search *search, const struct mr_fat_tree *tree,
                       const struct mr_fat_clue *clue, uint64_t cluster)
{
    if (!mr_fat_is_free(tree, cluster))
        return -1;
    const uint64_t start = mr_fat_cluster_start(&tree->layout, cluster);
    const enum mr_fat_head head = mr_fat_judge_head(search, clue, start);

    return head == MR_FAT_HEAD_WRONG
               ? -1
               : 2 * (head == MR_FAT_HEAD_FITS) + mr_fat_tail_fits(search, clue, start);
}

/* `likely` is the high word to take if nothing speaks for another. */
static uint32_t choose_high_word(struct mr_fat_search *search, const struct mr_fat_tree *tree,
                                 const struct mr_fat_item *file, uint32_t likely)
{
    const struct mr_fat_clue clue = clue_of(tree, file);
    const uint32_t count = mr_fat_count_high_words(tree, &file->facts);
    const int likely_points =
        weigh_start(search, tree, &clue, clue.cluster + likely * MR_FAT_HIGH_WORD_STEP);
    uint32_t best = likely;
    int best_points = MR_MAX(likely_points, 0);

    for (uint32_t word = 0; word < count && likely_points < CONVINCING_POINTS; word++) {
        const int points =
            weigh_start(search, tree, &clue, clue.cluster + word * MR_FAT_HIGH_WORD_STEP);

        if (points > best_points) {
            best = word;
            best_points = points;
        }
    }
    return best;
}

/* Files lie near the one before them in their directory, or else near the directory. */
static int mend_high_words(struct mr_fat_search *search, struct mr_fat_tree *tree)
{
    bool is_kept = false; /* by whatever has deleted files here */

    for (size_t i = 0; i < tree->items.count; i++) {
        const struct mr_fat_item *item = &tree->items.items[i];

        is_kept |= has_data(item) && item->facts.is_deleted &&
                   item->facts.cluster >= MR_FAT_HIGH_WORD_STEP;
    }
    for (size_t i = 1; i < tree->items.count; i++) {
        struct mr_fat_item *file = &tree->items.items[i];

        if (!has_data(file) || mr_fat_count_high_words(tree, &file->facts) == 1)
            continue;
        const struct mr_fat_item *near = file[-1].parent == file->parent && has_data(file - 1)
                                             ? file - 1
                                             : &tree->items.items[file->parent];
        const uint32_t likely = is_kept ? 0 : near->facts.cluster / MR_FAT_HIGH_WORD_STEP;

        file->facts.cluster += choose_high_word(search, tree, file, likely) * MR_FAT_HIGH_WORD_STEP;
        if (mr_meter_add(&tree->meter, 0, tree->error))
            return -1;
    }
    return 0;
}

static int compare_rivals(const void *left, const void *right)
{
    const struct mr_fat_claim *a = left;
    const struct mr_fat_claim *b = right;

    if (a->tail_fits != b->tail_fits)
        return a->tail_fits ? 1 : -1;
    return a->changed_seconds != b->changed_seconds
               ? MR_COMPARE(a->changed_seconds, b->changed_seconds)
               : MR_COMPARE(a->item, b->item);
}

static int gather(const struct mr_fat_tree *tree, struct mr_fat_claims *claims)
{
    for (uint32_t i = 0; i < tree->items.count; i++) {
        const struct mr_fat_facts *facts = &tree->items.items[i].facts;
        const struct mr_fat_claim claim = {.changed_seconds =
                                               MR_MAX(facts->born.seconds, facts->modified.seconds),
                                           .cluster = facts->cluster,
                                           .item = i};

        if (has_data(&tree->items.items[i]) && mr_fat_is_cluster(&tree->layout, facts->cluster) &&
            MR_PUSH(claims, claim, tree->error))
            return -1;
    }
    MR_SORT_BY(claims, struct mr_fat_claim, cluster, compare_rivals);
    return 0;
}

/* Renaming or moving a file leaves a deleted entry that says what the new one does. */
static void drop_former_name(struct mr_fat_item *earlier, struct mr_fat_item *later)
{
    if (earlier->facts.size_bytes != later->facts.size_bytes ||
        earlier->facts.modified.seconds != later->facts.modified.seconds)
        return;
    if (earlier->facts.is_deleted)
        earlier->state = MR_FAT_DROPPED;
    else if (later->facts.is_deleted)
        later->state = MR_FAT_DROPPED;
}

static void drop_former_names(struct mr_fat_tree *tree, const struct mr_fat_claims *claims)
{
    struct mr_fat_item *earlier = NULL;

    for (size_t i = 0; i < claims->count; i++) {
        struct mr_fat_item *later = &tree->items.items[claims->items[i].item];

        if (earlier && earlier->facts.cluster == later->facts.cluster)
            drop_former_name(earlier, later);
        if (later->state != MR_FAT_DROPPED)
            earlier = later;
    }
}

static int keep_waiting(struct mr_fat_search *search, struct mr_fat_tree *tree,
                        struct mr_fat_claims *claims)
{
    size_t kept = 0;

    for (size_t i = 0; i < claims->count; i++) {
        struct mr_fat_claim claim = claims->items[i];
        const struct mr_fat_item *file = &tree->items.items[claim.item];
        const struct mr_fat_clue clue = clue_of(tree, file);
        const uint64_t start = mr_fat_cluster_start(&tree->layout, claim.cluster);
        const bool has_rival =
            (kept && claims->items[kept - 1].cluster == claim.cluster) ||
            (i + 1 < claims->count && claims->items[i + 1].cluster == claim.cluster);

        if (file->state != MR_FAT_WAITING)
            continue;
        claim.head =
            (uint8_t)(mr_fat_is_free(tree, claim.cluster) ? mr_fat_judge_head(search, &clue, start)
                                                          : MR_FAT_HEAD_WRONG);
        claim.tail_fits = (has_rival || claim.head == MR_FAT_HEAD_UNKNOWN) &&
                          mr_fat_tail_fits(search, &clue, start);
        claims->items[kept++] = claim;
        if (mr_meter_add(&tree->meter, 0, tree->error))
            return -1;
    }
    claims->count = kept;
    MR_SORT_BY(claims, struct mr_fat_claim, cluster, compare_rivals);
    return 0;
}

int mr_fat_list_claims(struct mr_fat_search *search, struct mr_fat_tree *tree,
                       struct mr_fat_claims *claims)
{
    if (mend_high_words(search, tree) || gather(tree, claims))
        return -1;
    drop_former_names(tree, claims);
    return keep_waiting(search, tree, claims);
}
