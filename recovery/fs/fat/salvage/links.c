/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/fat/salvage/links.h"

#define NEAR_CLUSTERS 2U

/* How surely a piece goes on where a directory broke off. */
enum link {
    NO_LINK,
    NEAR,     /* it, or its first file, lies just after the directory's last */
    SPANNING, /* an entry that the break has cut in two is whole again */
    STATED,
};

static bool can_compare(struct mr_fat_pieces *pieces, size_t count)
{
    const bool can = pieces->comparisons_left >= count;

    pieces->comparisons_left -= can ? count : 0;
    return can;
}

/* On exFAT, by the checksum of the whole set. */
static bool completes_entry(const struct mr_fat_tree *tree, const struct mr_fat_parser *broken_off,
                            const struct mr_fat_piece *piece)
{
    if (!mr_fat_slot_continues(broken_off, piece->first_slot))
        return false;
    if (!broken_off->is_exfat)
        return true;
    struct mr_fat_parser parser = *broken_off;
    struct mr_fat_entry entry;
    struct mr_error ignored;
    enum mr_fat_kind kind = MR_FAT_NO_ENTRY;
    uint8_t slots[MR_FAT_SECTOR_BYTES];

    if (mr_io_read(tree->volume, piece->offset_bytes, slots, sizeof slots, &ignored))
        return false;
    for (size_t at = 0; at < sizeof slots && parser.slot_count; at += MR_FAT_SLOT_BYTES)
        kind = mr_fat_parse_slot(&parser, slots + at, &entry);
    return kind == MR_FAT_FILE;
}

/*
 * On FAT the checksum is of the 8.3 name alone, which files in other directories share. A wrong
 * link would give a file another's long name.
 */
static bool has_rival(struct mr_fat_pieces *pieces, const struct mr_fat_listing *end,
                      const struct mr_fat_piece *piece)
{
    if (end->parser.is_exfat)
        return false;
    if (!can_compare(pieces, pieces->count))
        return true;
    for (const struct mr_fat_piece *other = pieces->items; other < pieces->items + pieces->count;
         other++) {
        if (other != piece && mr_fat_slot_continues(&end->parser, other->first_slot))
            return true;
    }
    return false;
}

static uint64_t distance(const struct mr_fat_listing *end, const struct mr_fat_piece *piece)
{
    const uint64_t near = end->near_cluster;

    if (piece->cluster == end->last_cluster + 1)
        return 0;
    return MR_MIN(MR_MAX(near, piece->cluster) - MR_MIN(near, piece->cluster),
                  MR_MAX(near, piece->first_file) - MR_MIN(near, piece->first_file));
}

static enum link judge_link(const struct mr_fat_tree *tree, struct mr_fat_pieces *pieces,
                            const struct mr_fat_listing *end, const struct mr_fat_piece *piece)
{
    const struct mr_fat_item *directory = &tree->items.items[end->directory];
    const bool is_stated =
        piece->owner != MR_NONE && mr_fat_is_parent(tree, end->directory, piece->owner);
    const bool is_near = distance(end, piece) <= NEAR_CLUSTERS;

    /* An orphan's first cluster may be unknown. */
    if (piece->owner != MR_NONE && !is_stated && directory->parent != MR_NONE)
        return NO_LINK;
    if (end->parser.slot_count) {
        if (!completes_entry(tree, &end->parser, piece))
            return NO_LINK;
        return is_stated ? STATED : is_near || !has_rival(pieces, end, piece) ? SPANNING : NO_LINK;
    }
    if (!mr_fat_slot_begins_entry(tree->layout.is_exfat, piece->first_slot))
        return NO_LINK;
    if (piece->owner != MR_NONE)
        return is_stated ? STATED : NO_LINK;
    return is_near && piece->fit != MR_FAT_CONTRADICTED &&
                   !(piece->has_live_entry && directory->facts.is_deleted)
               ? NEAR
               : NO_LINK;
}

bool mr_fat_take_loose_end(struct mr_fat_tree *tree, struct mr_fat_pieces *pieces,
                           const struct mr_fat_piece *piece, struct mr_fat_listing *listing)
{
    struct mr_fat_listing *best = NULL;
    enum link best_link = NO_LINK;

    if (piece->has_dots || !can_compare(pieces, tree->loose_ends.count))
        return false;
    for (size_t i = 0; i < tree->loose_ends.count; i++) {
        struct mr_fat_listing *end = &tree->loose_ends.items[i];
        const enum link link = judge_link(tree, pieces, end, piece);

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

uint32_t mr_fat_find_owner(const struct mr_fat_tree *tree, struct mr_fat_pieces *pieces,
                           const struct mr_fat_piece *piece)
{
    if (piece->owner == MR_NONE || (piece->owner && !can_compare(pieces, tree->items.count)))
        return MR_NONE;
    for (uint32_t i = 0; i < tree->items.count; i++) {
        const struct mr_fat_item *item = &tree->items.items[i];

        if (item->state == MR_FAT_DONE && mr_fat_is_directory(&item->facts) &&
            mr_fat_is_parent(tree, i, piece->owner))
            return i;
    }
    return MR_NONE;
}
