/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/fat/read/walk.h"

#include "fs/fat/read/sectors.h"

#define READ_BYTES (16 * MR_KIB)
/* So few clusters without an owner are left by many an unsafe removal. */
#define SPARE_CLUSTERS 8U

struct mr_fat_listing mr_fat_listing_of(const struct mr_fat_tree *tree, uint32_t directory)
{
    return (struct mr_fat_listing){.directory = directory,
                                   .parser = mr_fat_parser_for(&tree->layout)};
}

static int take_file(struct mr_fat_tree *tree, struct mr_fat_listing *listing,
                     struct mr_fat_entry *entry)
{
    struct mr_fat_facts *facts = &entry->facts;

    if (facts->cluster)
        listing->near_cluster = facts->cluster + mr_fat_clusters_for(tree, facts->size_bytes);
    facts->is_deleted |= tree->items.items[listing->directory].facts.is_deleted;
    if (facts->is_deleted && !tree->keeps_deleted)
        return 0;
    return mr_fat_tree_add(tree, listing->directory, facts,
                           (struct mr_bytes){entry->name, entry->name_length});
}

/* exFAT's bitmap and its table of capitals, which formatters write in one piece. */
static void hold_system_file(struct mr_fat_tree *tree, const struct mr_fat_facts *facts)
{
    const uint64_t count = mr_fat_clusters_for(tree, facts->size_bytes);

    for (uint64_t i = 0; i < count && tree->steps_left; i++, tree->steps_left--)
        mr_fat_hold(tree, facts->cluster + i);
}

static int list_sector(struct mr_fat_tree *tree, struct mr_fat_listing *listing,
                       const uint8_t *sector)
{
    const struct mr_fat_likeness likeness = mr_fat_weigh_sector(sector, tree->layout.is_exfat);
    const bool is_live = !tree->items.items[listing->directory].facts.is_deleted;
    struct mr_fat_entry entry;

    /* Some devices write odd entries, but not beside data that is none at all. */
    if (likeness.odd > likeness.typical && !mr_fat_parses_whole(&listing->parser, sector)) {
        tree->fault_count += is_live;
        listing->has_ended = true;
    }
    for (size_t at = 0; at < MR_FAT_SECTOR_BYTES && !listing->has_ended; at += MR_FAT_SLOT_BYTES) {
        const enum mr_fat_kind kind = mr_fat_parse_slot(&listing->parser, sector + at, &entry);

        listing->has_ended = kind == MR_FAT_END;
        tree->fault_count += kind == MR_FAT_BROKEN && is_live;
        if (kind == MR_FAT_FILE && take_file(tree, listing, &entry))
            return -1;
        if ((kind == MR_FAT_BITMAP || kind == MR_FAT_UPPER_CASE) &&
            listing->directory == MR_FAT_ROOT)
            hold_system_file(tree, &entry.facts);
        if (kind == MR_FAT_VOLUME_LABEL && !tree->label[0]) {
            memcpy(tree->label, entry.name, entry.name_length);
            tree->label[entry.name_length] = 0;
        }
    }
    return 0;
}

int mr_fat_list_range(struct mr_fat_tree *tree, struct mr_fat_listing *listing,
                      struct mr_range range)
{
    uint8_t data[READ_BYTES];
    struct mr_error ignored;

    for (uint64_t start = range.start; start < range.end && !listing->has_ended;
         start += sizeof data) {
        const size_t length = (size_t)MR_MIN(range.end - start, sizeof data);
        const bool has_gaps = mr_io_read(tree->volume, start, data, length, &ignored) &&
                              mr_io_read_around(tree->volume, start, data, length);

        tree->fault_count += has_gaps;
        for (size_t at = 0; at < length && !listing->has_ended; at += MR_FAT_SECTOR_BYTES) {
            /* A sector that cannot be read is not the directory's end. */
            if (has_gaps && !data[at])
                continue;
            if (list_sector(tree, listing, data + at) ||
                mr_ranges_add(&tree->listed, start + at, MR_FAT_SECTOR_BYTES, tree->error))
                return -1;
        }
    }
    return mr_meter_add(&tree->meter, 0, tree->error);
}

bool mr_fat_may_be_directory(struct mr_fat_tree *tree, uint64_t cluster, bool is_first,
                             uint32_t *parent)
{
    const struct mr_fat_layout *layout = &tree->layout;
    uint8_t sector[MR_FAT_SECTOR_BYTES];
    struct mr_error ignored;
    uint32_t own;

    if (!mr_fat_is_free(tree, cluster) ||
        mr_io_read(tree->volume, mr_fat_cluster_start(layout, cluster), sector, sizeof sector,
                   &ignored))
        return false;
    if (!layout->is_exfat && mr_fat_read_dots(sector, &own, parent))
        return is_first && own == cluster;
    return (layout->is_exfat || !is_first) && mr_fat_is_directory_sector(sector, layout->is_exfat);
}

/* 0 if no table tells. Only the first table of a volume in use is believed without a look. */
static uint32_t next_cluster(struct mr_fat_tree *tree, const struct mr_fat_listing *listing)
{
    const struct mr_fat_facts *facts = &tree->items.items[listing->directory].facts;
    const uint32_t last = listing->last_cluster;
    const bool is_trusted =
        !facts->is_deleted && tree->layout.table_count && mr_fat_table_is_marked(&tree->tables[0]);
    uint32_t parent;

    if (facts->is_contiguous)
        return last + UINT64_C(1) - facts->cluster < mr_fat_clusters_for(tree, facts->size_bytes) &&
                       mr_fat_is_free(tree, last + UINT64_C(1))
                   ? last + 1
                   : MR_FAT_CHAIN_END;
    for (unsigned i = 0; i < tree->table_count; i++) {
        const uint32_t next = mr_fat_table_next(&tree->tables[i], last);

        if (next == MR_FAT_CHAIN_END ||
            (is_trusted && !i ? mr_fat_is_free(tree, next)
                              : mr_fat_may_be_directory(tree, next, false, &parent)))
            return next;
    }
    return 0;
}

int mr_fat_list_from(struct mr_fat_tree *tree, struct mr_fat_listing *listing,
                     uint64_t offset_bytes)
{
    const struct mr_fat_layout *layout = &tree->layout;
    uint32_t cluster = (uint32_t)mr_fat_cluster_at(layout, offset_bytes);

    while (cluster && cluster != MR_FAT_CHAIN_END) {
        const uint64_t start = mr_fat_cluster_start(layout, cluster);

        mr_fat_hold(tree, cluster);
        listing->last_cluster = cluster;
        listing->near_cluster = cluster;
        if (mr_fat_list_range(
                tree, listing,
                (struct mr_range){MR_MAX(start, offset_bytes), start + layout->cluster_bytes}))
            return -1;
        offset_bytes = 0;
        cluster = next_cluster(tree, listing);
    }
    const bool is_deleted = tree->items.items[listing->directory].facts.is_deleted;

    /* Some drivers shorten a directory as they empty it. */
    if (listing->has_ended || (cluster && !is_deleted))
        return 0;
    tree->fault_count += !is_deleted;
    return MR_PUSH(&tree->loose_ends, *listing, tree->error);
}

static struct mr_fat_table *table_with_chain(struct mr_fat_tree *tree, uint32_t first,
                                             uint64_t count)
{
    for (unsigned i = 0; i < tree->table_count; i++) {
        if (mr_fat_chain_fits(&tree->tables[i], &tree->layout, first, count, &tree->steps_left))
            return &tree->tables[i];
    }
    return NULL;
}

int mr_fat_follow_chain(struct mr_fat_tree *tree, struct mr_fat_item *file, bool yields)
{
    const struct mr_fat_facts *facts = &file->facts;
    const uint64_t count = mr_fat_clusters_for(tree, facts->size_bytes);
    struct mr_fat_table *table =
        count && !facts->is_contiguous ? table_with_chain(tree, facts->cluster, count) : NULL;
    uint32_t cluster = facts->cluster;

    if (count && !table) {
        if (!facts->is_contiguous || !mr_fat_is_cluster(&tree->layout, cluster) ||
            !mr_fat_is_cluster(&tree->layout, cluster + count - 1) || tree->steps_left < count)
            return 0;
        tree->steps_left -= count;
    }
    tree->needs_copy |= table && table != tree->tables && !facts->is_deleted;
    for (uint64_t i = 0; i < count; i++) {
        if (yields && !mr_fat_is_free(tree, cluster))
            file->stream_flags |= MR_STREAM_INCOMPLETE | MR_STREAM_CONTESTED;
        else if (mr_fat_add_cluster(tree, file, i, cluster))
            return -1;
        cluster = table ? mr_fat_table_next(table, cluster) : cluster + 1;
    }
    file->state = MR_FAT_DONE;
    return mr_meter_add(&tree->meter, 0, tree->error);
}

static int list_directory(struct mr_fat_tree *tree, uint32_t index)
{
    const struct mr_fat_layout *layout = &tree->layout;
    struct mr_fat_item *item = &tree->items.items[index];
    struct mr_fat_listing listing = mr_fat_listing_of(tree, index);
    const uint32_t cluster = item->facts.cluster;
    const size_t count_before = tree->items.count;
    uint32_t parent;

    item->state = MR_FAT_DONE;
    if (index == MR_FAT_ROOT && layout->root_bytes)
        return mr_fat_list_range(
            tree, &listing,
            (struct mr_range){layout->tables_end - layout->root_bytes, layout->tables_end});
    /* On exFAT, an empty directory may have no cluster. */
    if (layout->is_exfat && !cluster && index != MR_FAT_ROOT)
        return 0;
    const bool has_dots = layout->is_exfat || index == MR_FAT_ROOT ||
                          mr_fat_may_be_directory(tree, cluster, true, &parent);
    const bool is_free = mr_fat_is_free(tree, cluster);

    if (is_free && mr_fat_list_from(tree, &listing, mr_fat_cluster_start(layout, cluster)))
        return -1;
    tree->fault_count += !is_free || (!has_dots && tree->items.count == count_before);
    return 0;
}

int mr_fat_walk(struct mr_fat_tree *tree)
{
    for (uint32_t i = 0; i < tree->items.count; i++) {
        const struct mr_fat_facts *facts = &tree->items.items[i].facts;

        if (!facts->is_deleted && mr_fat_is_directory(facts) && list_directory(tree, i))
            return -1;
    }
    for (size_t i = 0; i < tree->items.count; i++) {
        struct mr_fat_item *item = &tree->items.items[i];

        if (item->facts.is_deleted || item->state != MR_FAT_WAITING)
            continue;
        if (mr_fat_follow_chain(tree, item, false))
            return -1;
        tree->fault_count += item->state == MR_FAT_WAITING;
    }
    return 0;
}

bool mr_fat_tree_is_partial(const struct mr_fat_tree *tree, const struct mr_ranges *used)
{
    return tree->fault_count || mr_ranges_total(used) / tree->layout.cluster_bytes >
                                    2 * tree->held_count + SPARE_CLUSTERS;
}
