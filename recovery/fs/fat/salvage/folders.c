/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/fat/salvage/folders.h"

#include "base/sort.h"
#include "fs/fat/salvage/clues.h"
#include "fs/fat/salvage/traces.h"

#define MAX_ROOT_BYTES (64 * MR_KIB)
#define SUPPORTING_POINTS 3U
#define NEAR_CLUSTERS 2U
/* A hostile disk could have millions of loose ends, and as many pieces to try with each. */
#define MAX_COMPARISONS 50000000U

enum support {
    CONTRADICTED, /* its entries' data is not where this volume would have it */
    DOUBTFUL,
    SUPPORTED,
};

/* The part of a patch that lies in one cluster. */
struct piece {
    uint64_t offset_bytes;
    uint32_t cluster;
    uint32_t first_file; /* the cluster that its first entry names */
    uint32_t owner;  /* the first cluster of its directory: 0 for the root, MR_NONE if unknown */
    uint8_t support; /* enum support */
    bool has_dots;
    bool has_live_entry;
    bool is_named; /* by a live entry in another piece */
};

struct gathering {
    struct mr_fat_search *search;
    struct mr_fat_tree *tree;
    MR_ARRAY(struct piece) pieces;
    MR_ARRAY(uint32_t) named;
    bool lists_deleted;
    size_t next_item; /* those before it have been looked at for directories to list */
    uint64_t reach;   /* the last cluster that any of them starts at */
    uint64_t comparisons_left;
};

static bool is_child_of(const struct mr_fat_tree *tree, uint32_t directory, uint32_t dot_dot)
{
    return dot_dot == tree->items.items[directory].facts.cluster ||
           (!dot_dot && directory == MR_FAT_ROOT);
}

/* 0 if its cluster holds something else now. */
static uint32_t find_first_cluster(struct mr_fat_tree *tree, const struct mr_fat_item *item)
{
    const bool is_deleted = item->facts.is_deleted;
    uint64_t cluster = item->facts.cluster;
    uint32_t dot_dot = 0;

    for (uint32_t tries = mr_fat_count_high_words(tree, &item->facts); tries; tries--) {
        if (mr_fat_may_be_directory(tree, cluster, true, &dot_dot) &&
            (tree->layout.is_exfat || !is_deleted || is_child_of(tree, item->parent, dot_dot)))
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

static enum support judge_support(struct gathering *work, const struct mr_fat_clues *clues,
                                  bool starts_cluster)
{
    const struct mr_fat_support support =
        mr_fat_weigh_clues(work->search, clues, &work->tree->layout, false);

    if (support.points >= SUPPORTING_POINTS && support.points > 2 * support.against)
        return SUPPORTED;
    return starts_cluster && (support.points >= SUPPORTING_POINTS || !support.against)
               ? DOUBTFUL
               : CONTRADICTED;
}

/* On FAT, the ".." of any directory that a piece names tells whose piece it is. */
static int note_subdirectories(struct gathering *work, const struct mr_fat_clues *clues,
                               struct piece *piece)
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

static int add_piece(struct gathering *work, struct mr_range range, bool has_dots,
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
    struct piece piece = {
        .offset_bytes = range.start,
        .cluster = cluster,
        .first_file = clues->list.count ? clues->list.items->cluster : 0,
        .owner = is_root ? 0 : MR_NONE,
        .support = (uint8_t)(has_dots ? SUPPORTED : judge_support(work, clues, starts_cluster)),
        .has_dots = has_dots,
        .has_live_entry = clues->has_live_entry};

    if (piece.support != CONTRADICTED && note_subdirectories(work, clues, &piece))
        return -1;
    if (MR_PUSH(&work->pieces, piece, work->search->error))
        return -1;
    return mr_meter_add(&work->tree->meter, 0, work->search->error);
}

/* FAT12 and FAT16 keep the root just before the first cluster. */
static int list_fixed_root(struct gathering *work, const struct mr_fat_patch *patch,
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
    return judge_support(work, clues, true) == CONTRADICTED
               ? 0
               : mr_fat_list_range(tree, &listing, range);
}

static int cut_patch(struct gathering *work, const struct mr_fat_patch *patch,
                     struct mr_fat_clues *clues)
{
    const struct mr_fat_layout *layout = &work->tree->layout;
    const uint64_t end = MR_MIN(mr_fat_patch_range(patch).end, mr_fat_heap_end(layout));

    if (patch->offset_bytes < layout->heap_start)
        return list_fixed_root(work, patch, clues);
    if (patch->own_cluster &&
        (!mr_fat_is_cluster(layout, patch->own_cluster) ||
         mr_fat_cluster_start(layout, patch->own_cluster) != patch->offset_bytes))
        return 0;
    for (uint64_t at = patch->offset_bytes, next; at < end; at = next) {
        next = mr_fat_cluster_start(layout, mr_fat_cluster_at(layout, at) + 1);
        if (add_piece(work, (struct mr_range){at, MR_MIN(next, end)},
                      patch->own_cluster && at == patch->offset_bytes, clues))
            return -1;
    }
    return 0;
}

static int cut_patches(struct gathering *work)
{
    const struct mr_fat_search *search = work->search;
    const struct mr_fat_layout *layout = &work->tree->layout;
    const uint64_t start = layout->heap_start - MR_MIN(layout->heap_start, MAX_ROOT_BYTES);
    struct mr_fat_clues clues = {0};
    int result = 0;

    for (size_t i = MR_SEEK_BY(&search->patches, struct mr_fat_patch, offset_bytes, start);
         i < search->patches.count && !result; i++) {
        if (search->patches.items[i].is_exfat == layout->is_exfat)
            result = cut_patch(work, &search->patches.items[i], &clues);
    }
    free(clues.list.items);
    for (size_t i = 0; i < work->named.count; i++) {
        const uint32_t cluster = work->named.items[i];
        const size_t at = MR_SEEK_BY(&work->pieces, struct piece, cluster, cluster);

        if (at < work->pieces.count && work->pieces.items[at].cluster == cluster)
            work->pieces.items[at].is_named = true;
    }
    return result;
}

/* How surely a piece goes on where a directory broke off. */
enum link {
    NO_LINK,
    NEAR,     /* it, or its first file, lies just after the directory's last */
    SPANNING, /* an entry that the break has cut in two is whole again */
    STATED,
};

static bool completes_entry(const struct mr_fat_parser *broken_off, const uint8_t *slots)
{
    if (!mr_fat_slot_continues(broken_off, slots))
        return false;
    struct mr_fat_parser parser = *broken_off;
    struct mr_fat_entry entry;
    enum mr_fat_kind kind = MR_FAT_NO_ENTRY;

    for (size_t at = 0; at < MR_FAT_SECTOR_BYTES && parser.slot_count; at += MR_FAT_SLOT_BYTES)
        kind = mr_fat_parse_slot(&parser, slots + at, &entry);
    return kind == MR_FAT_FILE || parser.slot_count;
}

static uint64_t distance(const struct mr_fat_listing *end, const struct piece *piece)
{
    const uint64_t near = end->near_cluster;

    if (piece->cluster == end->last_cluster + 1)
        return 0;
    return MR_MIN(MR_MAX(near, piece->cluster) - MR_MIN(near, piece->cluster),
                  MR_MAX(near, piece->first_file) - MR_MIN(near, piece->first_file));
}

static enum link judge_link(const struct mr_fat_tree *tree, const struct mr_fat_listing *end,
                            const struct piece *piece, const uint8_t *slots)
{
    const bool spans = end->parser.slot_count && completes_entry(&end->parser, slots);

    if (piece->owner != MR_NONE && !is_child_of(tree, end->directory, piece->owner))
        return spans && tree->items.items[end->directory].parent == MR_NONE ? SPANNING : NO_LINK;
    if (end->parser.slot_count)
        return !spans ? NO_LINK : piece->owner == MR_NONE ? SPANNING : STATED;
    if (!mr_fat_slot_begins_entry(tree->layout.is_exfat, slots))
        return NO_LINK;
    if (piece->owner != MR_NONE)
        return STATED;
    return piece->support != CONTRADICTED && distance(end, piece) <= NEAR_CLUSTERS &&
                   !(piece->has_live_entry && tree->items.items[end->directory].facts.is_deleted)
               ? NEAR
               : NO_LINK;
}

static bool can_compare(struct gathering *work, size_t count)
{
    const bool can = work->comparisons_left >= count;

    work->comparisons_left -= can ? count : 0;
    return can;
}

/* Takes the loose end that the piece goes on from out of the tree's list. */
static bool take_loose_end(struct gathering *work, const struct piece *piece, const uint8_t *slots,
                           struct mr_fat_listing *listing)
{
    struct mr_fat_tree *tree = work->tree;
    struct mr_fat_listing *best = NULL;
    enum link best_link = NO_LINK;

    if (!can_compare(work, tree->loose_ends.count))
        return false;
    for (size_t i = 0; i < tree->loose_ends.count; i++) {
        struct mr_fat_listing *end = &tree->loose_ends.items[i];
        const enum link link = judge_link(tree, end, piece, slots);

        if (link > best_link ||
            (best && link == best_link && distance(end, piece) < distance(best, piece))) {
            best = end;
            best_link = link;
        }
    }
    if (!best)
        return false;
    *listing = *best;
    *best = tree->loose_ends.items[--tree->loose_ends.count];
    return true;
}

/* The directory that the piece is known to be of, or MR_NONE. */
static uint32_t find_owner(struct gathering *work, const struct piece *piece)
{
    const struct mr_fat_tree *tree = work->tree;

    if (piece->owner == MR_NONE || (piece->owner && !can_compare(work, tree->items.count)))
        return MR_NONE;
    for (uint32_t i = 0; i < tree->items.count; i++) {
        const struct mr_fat_item *item = &tree->items.items[i];

        if (item->state == MR_FAT_DONE && mr_fat_is_directory(&item->facts) &&
            is_child_of(tree, i, piece->owner))
            return i;
    }
    return MR_NONE;
}

static int add_orphan(struct mr_fat_tree *tree, const struct piece *piece)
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
    TOPS,      /* what may be the start of a directory, and has no entry, becomes an orphan */
    LINKS,     /* nothing does */
    FRAGMENTS, /* all that has no entry does */
    UNREACHED, /* and what has an entry that nothing has led to */
    ROUND_COUNT,
};

static bool becomes_orphan(const struct gathering *work, const struct piece *piece,
                           const uint8_t *slots, enum round round)
{
    const struct mr_fat_layout *layout = &work->tree->layout;

    /* Where the volume's end is unknown, what lies beyond its files may be another volume's. */
    if (piece->has_live_entry == work->lists_deleted || piece->support == CONTRADICTED ||
        (piece->support == DOUBTFUL && !layout->table_count && piece->cluster > work->reach &&
         work->tree->items.count > 1))
        return false;
    if (round == TOPS)
        return piece->has_dots || (layout->is_exfat && mr_fat_slot_begins_entry(true, slots));
    return round != LINKS;
}

static int list_piece(struct gathering *work, const struct piece *piece, enum round round)
{
    struct mr_fat_tree *tree = work->tree;
    const size_t first_item = tree->items.count;
    uint8_t slots[MR_FAT_SECTOR_BYTES];
    struct mr_fat_listing listing;
    struct mr_error ignored;

    if (!mr_fat_is_free(tree, piece->cluster) || (piece->is_named && round < UNREACHED) ||
        mr_io_read(tree->volume, piece->offset_bytes, slots, sizeof slots, &ignored))
        return 0;
    if (piece->has_dots || !take_loose_end(work, piece, slots, &listing)) {
        const bool is_due = becomes_orphan(work, piece, slots, round);
        const uint32_t owner = is_due ? find_owner(work, piece) : MR_NONE;

        if (!is_due)
            return 0;
        if (owner == MR_NONE && add_orphan(tree, piece))
            return -1;
        listing = mr_fat_listing_of(tree, owner == MR_NONE ? (uint32_t)first_item : owner);
    }
    if (mr_fat_list_from(tree, &listing, piece->offset_bytes))
        return -1;
    for (size_t i = first_item; i < tree->items.count && piece->support != SUPPORTED; i++)
        tree->items.items[i].stream_flags |= MR_STREAM_GUESSED;
    return list_waiting(work);
}

static int list_pieces(struct gathering *work, bool deleted)
{
    work->lists_deleted = deleted;
    work->next_item = 0;
    if (list_waiting(work))
        return -1;
    for (enum round round = TOPS; round < ROUND_COUNT; round++) {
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
    struct gathering work = {.search = search, .tree = tree, .comparisons_left = MAX_COMPARISONS};
    const bool failed =
        cut_patches(&work) || (!is_sound && list_pieces(&work, false)) || list_pieces(&work, true);

    free(work.pieces.items);
    free(work.named.items);
    return failed ? -1 : 0;
}
