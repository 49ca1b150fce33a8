/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/fat/salvage/folders.h"

#include "fs/fat/salvage/links.h"

struct gathering {
    struct mr_fat_tree *tree;
    struct mr_fat_pieces pieces;
    bool lists_deleted;
    size_t next_item; /* those before it have been looked at for directories to list */
    uint64_t reach;   /* the last cluster that any of them starts at */
};

/* 0 if its cluster holds something else now. */
static uint32_t find_first_cluster(struct mr_fat_tree *tree, const struct mr_fat_item *item)
{
    const bool is_deleted = item->facts.is_deleted;
    uint64_t cluster = item->facts.cluster;
    uint32_t dot_dot = 0;

    for (uint32_t tries = mr_fat_count_high_words(tree, &item->facts); tries; tries--) {
        if (mr_fat_may_be_directory(tree, cluster, true, &dot_dot) &&
            (tree->layout.is_exfat || !is_deleted || mr_fat_is_parent(tree, item->parent, dot_dot)))
            return (uint32_t)cluster;
        cluster += MR_FAT_HIGH_WORD_STEP;
    }
    return 0;
}

static int list_directory(struct mr_fat_tree *tree, uint32_t index)
{
    struct mr_fat_item *item = &tree->items.items[index];
    struct mr_fat_listing listing = mr_fat_listing_of(tree, index);
    const uint32_t cluster = find_first_cluster(tree, item);

    item->state = cluster || !item->facts.is_deleted ? MR_FAT_DONE : MR_FAT_DROPPED;
    if (!cluster)
        return 0;
    item->facts.cluster = cluster;
    return mr_fat_list_from(tree, &listing, mr_fat_cluster_start(&tree->layout, cluster));
}

static int list_waiting(struct gathering *work)
{
    struct mr_fat_tree *tree = work->tree;

    for (; work->next_item < tree->items.count; work->next_item++) {
        const struct mr_fat_item *item = &tree->items.items[work->next_item];

        work->reach = MR_MAX(work->reach, item->facts.cluster);
        if (item->state == MR_FAT_WAITING && mr_fat_is_directory(&item->facts) &&
            (work->lists_deleted || !item->facts.is_deleted) &&
            list_directory(tree, (uint32_t)work->next_item))
            return -1;
    }
    return 0;
}

static int add_orphan(struct mr_fat_tree *tree, const struct mr_fat_piece *piece)
{
    const struct mr_fat_facts facts = {.cluster =
                                           piece->owner == MR_NONE ? piece->cluster : piece->owner,
                                       .attributes = MR_FAT_DIRECTORY,
                                       .is_deleted = !piece->has_live_entry};

    if (mr_fat_tree_add(tree, MR_NONE, &facts, mr_bytes_of("")))
        return -1;
    tree->items.items[tree->items.count - 1].state = MR_FAT_DONE;
    return 0;
}

/* The pieces are gone through once for each of these, so that few are left without their place. */
enum round {
    FIRST_LINKS, /* they only go on from loose ends */
    TOPS,        /* what may be the start of a directory, and has no entry, becomes an orphan */
    MORE_LINKS,
    FRAGMENTS, /* all that has no entry does */
    UNREACHED, /* and what has an entry that nothing has led to */
    ROUND_COUNT,
};

static bool becomes_orphan(const struct gathering *work, const struct mr_fat_piece *piece,
                           enum round round)
{
    const struct mr_fat_layout *layout = &work->tree->layout;

    /* Where the volume's end is unknown, what lies beyond its files may be another volume's. */
    if (piece->has_live_entry == work->lists_deleted || piece->fit == MR_FAT_CONTRADICTED ||
        (piece->fit == MR_FAT_DOUBTFUL && !layout->table_count && piece->cluster > work->reach &&
         work->tree->items.count > 1))
        return false;
    if (round == TOPS)
        return piece->has_dots ||
               (layout->is_exfat && mr_fat_slot_begins_entry(true, piece->first_slot));
    return round >= FRAGMENTS;
}

static int list_piece(struct gathering *work, const struct mr_fat_piece *piece, enum round round)
{
    struct mr_fat_tree *tree = work->tree;
    const size_t first_item = tree->items.count;
    struct mr_fat_listing listing;

    if (!mr_fat_is_free(tree, piece->cluster) || (piece->is_named && round < UNREACHED))
        return 0;
    if (!mr_fat_take_loose_end(tree, &work->pieces, piece, &listing)) {
        if (!becomes_orphan(work, piece, round))
            return 0;
        const uint32_t owner = mr_fat_find_owner(tree, &work->pieces, piece);

        if (owner == MR_NONE && add_orphan(tree, piece))
            return -1;
        listing = mr_fat_listing_of(tree, owner == MR_NONE ? (uint32_t)first_item : owner);
    }
    if (mr_fat_list_from(tree, &listing, piece->offset_bytes))
        return -1;
    for (size_t i = first_item; i < tree->items.count && piece->fit != MR_FAT_SUPPORTED; i++)
        tree->items.items[i].stream_flags |= MR_STREAM_GUESSED;
    return list_waiting(work);
}

static int list_pieces(struct gathering *work, bool deleted)
{
    work->lists_deleted = deleted;
    work->next_item = 0;
    if (list_waiting(work))
        return -1;
    for (enum round round = FIRST_LINKS; round < ROUND_COUNT; round++) {
        for (size_t i = 0; i < work->pieces.count; i++) {
            if (list_piece(work, &work->pieces.items[i], round))
                return -1;
        }
    }
    return 0;
}

/* A directory that was moved has a deleted entry too, so all that is live comes first. */
int mr_fat_list_lost(struct mr_fat_search *search, struct mr_fat_tree *tree, bool is_sound)
{
    struct gathering work = {.tree = tree};
    const bool failed = mr_fat_cut_patches(search, tree, &work.pieces) ||
                        (!is_sound && list_pieces(&work, false)) || list_pieces(&work, true);

    free(work.pieces.items);
    return failed ? -1 : 0;
}
