/* SPDX-License-Identifier: GPL-3.0-or-later */
/* One directory: its entries, and whether its index leads to each of them. */
#include <xxhash.h>

#include "fs/ext/check/state.h"

struct listing {
    struct mr_ext_tally *tally;
    struct mr_ext_inode inode;
    uint64_t entry_count;
    uint8_t hash_version;
    uint32_t lowest; /* the hashes that belong in the leaf in hand */
    uint32_t highest;
    uint64_t indexed_count;
    uint64_t blocks_left; /* an index that loops would never end */
};

static int note_dot(struct listing *listing, const struct mr_ext_entry *entry, uint64_t place,
                    struct mr_error *error)
{
    if (!mr_ext_is_dot(entry->name) || entry->name.length != place + 1 ||
        (place == 0 && entry->inode != listing->inode.number))
        return mr_fail(error, MR_E_CORRUPT, "it does not start with its own \".\" and \"..\"");
    return 0;
}

static int note_name(struct listing *listing, struct mr_bytes name, struct mr_error *error)
{
    const uint32_t flags = listing->inode.raw->i_flags;
    uint8_t folded[MR_FOLDED_BYTES];

    if (mr_ext_is_dot(name) ||
        (!(flags & EXT4_ENCRYPT_FL) &&
         (memchr(name.data, '/', name.length) || memchr(name.data, 0, name.length))))
        mr_verdict_add(listing->tally->verdict, "bad-name", "directory %u holds an illegal name",
                       listing->inode.number);
    const uint64_t hash = XXH3_64bits(folded, mr_ext_fold_name(flags, name, folded));

    return MR_PUSH(&listing->tally->name_hashes, hash, error);
}

static int note_entry(void *context, const struct mr_ext_entry *entry, struct mr_error *error)
{
    static const uint8_t kinds[] = {MR_EXT_BY_DOT, MR_EXT_BY_DOT_DOT, MR_EXT_BY_NAME};
    struct listing *listing = context;
    const uint64_t place = listing->entry_count++;
    const struct mr_ext_reference reference = {entry->inode, listing->inode.number, entry->type,
                                               kinds[MR_MIN(place, 2)]};

    if (place < 2 ? note_dot(listing, entry, place, error) : note_name(listing, entry->name, error))
        return -1;
    return mr_ext_count_reference(listing->tally, reference, error);
}

static int check_hash(void *context, const struct mr_ext_entry *entry, struct mr_error *error)
{
    struct listing *listing = context;
    uint64_t hash;

    listing->indexed_count++;
    /* Hashes of names that are both encrypted and folded need the key. */
    if (ext4_hash_in_dirent(EXT2_INODE(listing->inode.raw)))
        return 0;
    if (mr_ext_hash_name(&listing->tally->volume, listing->hash_version,
                         listing->inode.raw->i_flags, entry->name, &hash, error))
        return -1;
    if (hash >> 32 < listing->lowest || hash >> 32 > listing->highest)
        return mr_fail(error, MR_E_CORRUPT, "the name of inode %u is not where its hash belongs",
                       entry->inode);
    return 0;
}

static int load(struct listing *listing, uint32_t number, uint8_t *block, struct mr_error *error)
{
    const struct mr_ext_volume *volume = &listing->tally->volume;
    const uint64_t offset_bytes =
        mr_ext_map_find(&listing->tally->map, (uint64_t)number * volume->block_bytes);

    if (!offset_bytes || !listing->blocks_left--)
        return mr_fail(error, MR_E_CORRUPT, "its index points outside it, or twice at one block");
    return mr_io_read(volume->io, offset_bytes, block, volume->block_bytes, error);
}

/* `block` is followed by room for one block of each level below. */
static int walk_index(struct listing *listing, uint8_t *block, uint32_t offset, uint8_t levels,
                      struct mr_error *error)
{
    const struct mr_ext_volume *volume = &listing->tally->volume;
    const struct mr_ext_entry_visitor visitor = {listing, check_hash};
    const struct ext2_dx_entry *entries = (const void *)(block + offset);
    const uint16_t count = mr_le16(block + offset + 2);
    const uint32_t lowest = listing->lowest;
    const uint32_t highest = listing->highest;
    uint8_t *child = block + volume->block_bytes;

    if (!count || mr_ext_index_offset(volume, block) != offset)
        return mr_fail(error, MR_E_CORRUPT, "a block of its index is corrupt");
    for (uint16_t i = 0; i < count; i++) {
        listing->lowest = i ? entries[i].hash & ~1U : lowest;
        listing->highest = i + 1 < count ? entries[i + 1].hash & ~1U : highest;
        if (listing->lowest < lowest || listing->lowest > listing->highest)
            return mr_fail(error, MR_E_CORRUPT, "its index is out of order");
        if (load(listing, entries[i].block & EXT4_DX_BLOCK_MASK, child, error))
            return -1;
        if (levels ? walk_index(listing, child, MR_EXT_NODE_INDEX_OFFSET, levels - 1, error)
                   : mr_ext_visit_entries(volume, (struct mr_bytes){child, volume->block_bytes},
                                          &visitor, error))
            return -1;
    }
    return 0;
}

static int check_index(struct listing *listing, struct mr_error *error)
{
    const struct mr_ext_volume *volume = &listing->tally->volume;
    const uint8_t deepest = ext2fs_has_feature_largedir(volume->super) ? 2 : 1;
    uint8_t *blocks = malloc((size_t)(deepest + 2) * volume->block_bytes);

    if (!blocks)
        return mr_fail_memory(error);
    const struct ext2_dx_root_info *info = (const void *)(blocks + MR_EXT_ROOT_INFO_OFFSET);

    listing->blocks_left = mr_ext_map_bytes(volume, &listing->tally->map) / volume->block_bytes;
    listing->highest = UINT32_MAX;
    int status = load(listing, 0, blocks, error);

    if (status == 0 && info->indirect_levels > deepest)
        status = mr_fail(error, MR_E_CORRUPT, "its index is too deep");
    if (status == 0) {
        listing->hash_version = info->hash_version;
        status =
            walk_index(listing, blocks, MR_EXT_ROOT_INDEX_OFFSET, info->indirect_levels, error);
    }
    free(blocks);
    return status;
}

static int compare_hashes(const void *a, const void *b)
{
    return MR_COMPARE(*(const uint64_t *)a, *(const uint64_t *)b);
}

static bool has_duplicates(struct mr_ext_tally *tally)
{
    MR_SORT(&tally->name_hashes, compare_hashes);
    for (size_t i = 1; i < tally->name_hashes.count; i++) {
        if (tally->name_hashes.items[i] == tally->name_hashes.items[i - 1])
            return true;
    }
    return false;
}

static int examine_directory(struct mr_ext_tally *tally, struct mr_ext_inode inode,
                             struct mr_error *error)
{
    struct listing listing = {.tally = tally, .inode = inode};
    const struct mr_ext_entry_visitor visitor = {&listing, note_entry};

    tally->name_hashes.count = 0;
    if (mr_ext_visit_directory(&tally->volume, inode, &visitor, error) ||
        (listing.entry_count < 2 && mr_fail(error, MR_E_CORRUPT, "it has no \".\" and \"..\"")))
        return mr_ext_fault_from_error(tally, "bad-directory", inode.number, error);
    if (has_duplicates(tally))
        mr_verdict_add(tally->verdict, "duplicate-name", "directory %u holds one name twice",
                       inode.number);
    if (!(inode.raw->i_flags & EXT2_INDEX_FL) || inode.raw->i_flags & EXT4_INLINE_DATA_FL)
        return 0;
    if (check_index(&listing, error))
        return mr_ext_fault_from_error(tally, "bad-index", inode.number, error);
    if (listing.indexed_count != listing.entry_count - 2)
        mr_verdict_add(tally->verdict, "unindexed",
                       "the index of directory %u does not lead to each name once", inode.number);
    return 0;
}

int mr_ext_examine_directories(struct mr_ext_tally *tally, const struct mr_observer *observer,
                               struct mr_error *error)
{
    struct mr_ext_inode inode = {0, malloc(tally->volume.inode_bytes)};
    int status = inode.raw ? 0 : mr_fail_memory(error);
    struct mr_meter meter;

    mr_meter_start(&meter, observer, "Checking directories", MR_UNIT_ITEMS,
                   tally->directories.count);
    for (size_t i = 0; status == 0 && i < tally->directories.count; i++) {
        inode.number = tally->directories.items[i].inode;
        /* A bad map has been counted as a fault already. */
        if (mr_ext_inode_load(&tally->volume, inode, error))
            status = mr_ext_fault_from_error(tally, "bad-record", inode.number, error);
        else if (mr_ext_map_read(&tally->volume, inode, &tally->map, error))
            status = mr_ext_is_damage(error) ? 0 : -1;
        else
            status = examine_directory(tally, inode, error);
        if (status == 0)
            status = mr_meter_add(&meter, 1, error);
    }
    mr_meter_finish(&meter);
    free(inode.raw);
    return status;
}
