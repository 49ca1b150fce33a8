/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/write/map.h"

#define ROOT_ENTRIES 4U

/* An entry of either kind; both start with their first logical block. */
union tree_entry {
    struct ext3_extent extent;
    struct ext3_extent_idx index;
};

struct building {
    struct mr_ext_target *target;
    struct mr_ext_inode inode;
    const struct mr_ext_map *map;
    size_t next_run; /* for indirect blocks: the first run not yet wholly mapped */
    struct mr_error *error;
};

uint64_t mr_ext_max_file_bytes(const struct mr_ext_volume *volume)
{
    const uint64_t unit = volume->block_bytes;
    const uint64_t fan = unit / 4;
    uint64_t blocks = UINT32_MAX;

    if (!ext2fs_has_feature_extents(volume->super))
        blocks = MR_MIN(blocks, EXT2_NDIR_BLOCKS + fan + fan * fan + fan * fan * fan);
    /* i_blocks then has 32 bits for sectors, those of the map included. */
    if (!ext2fs_has_feature_huge_file(volume->super))
        blocks = MR_MIN(blocks, UINT32_MAX / (unit / 512) / (fan + 2) * fan);
    return blocks * unit;
}

static int store_tree_block(const struct building *building, const void *content, uint64_t *block)
{
    const struct mr_ext_volume *volume = &building->target->volume;
    struct mr_range taken;

    if (mr_ext_space_take(&building->target->space, 1, &taken, building->error))
        return -1;
    *block = taken.start / volume->block_bytes;
    mr_ext_charge_inode(volume, building->inode.raw, volume->cluster_bytes);
    return mr_ext_write_block(volume, *block, content, building->error);
}

static void fill_node(void *node, size_t node_bytes, const union tree_entry *entries, size_t count,
                      uint16_t depth)
{
    struct ext3_extent_header *header = memset(node, 0, node_bytes);

    header->eh_magic = EXT3_EXT_MAGIC;
    header->eh_entries = (uint16_t)count;
    header->eh_max = (uint16_t)((node_bytes - sizeof *header) / sizeof *entries);
    header->eh_depth = depth;
    if (count)
        memcpy(header + 1, entries, count * sizeof *entries);
}

/* Packs `entries` into blocks, and replaces them with the entries that point at those blocks. */
static int build_level(const struct building *building, union tree_entry *entries, size_t *count,
                       uint16_t depth)
{
    const struct mr_ext_volume *volume = &building->target->volume;
    const size_t fan = (volume->block_bytes - sizeof(struct ext3_extent_header)) / sizeof *entries;
    uint8_t *node = malloc(volume->block_bytes);
    int status = node ? 0 : mr_fail_memory(building->error);
    size_t made = 0;

    for (size_t first = 0; status == 0 && first < *count; first += fan) {
        uint64_t block = 0;

        fill_node(node, volume->block_bytes, entries + first, MR_MIN(fan, *count - first), depth);
        if (volume->checksums)
            mr_ext_set_tree_checksum(mr_ext_inode_seed(volume, building->inode), node);
        status = store_tree_block(building, node, &block);
        entries[made++].index = (struct ext3_extent_idx){
            entries[first].index.ei_block, (uint32_t)block, (uint16_t)(block >> 32), 0};
    }
    *count = made;
    free(node);
    return status;
}

static int build_extent_tree(struct building *building)
{
    const struct mr_ext_map *map = building->map;
    const uint64_t unit = building->target->volume.block_bytes;
    MR_ARRAY(union tree_entry) entries = {0};
    uint16_t depth = 0;
    int status = 0;

    for (size_t i = 0; status == 0 && i < map->runs.count; i++) {
        const struct mr_run *run = &map->runs.items[i];
        const uint64_t longest = run->unwritten ? EXT_UNINIT_MAX_LEN : EXT_INIT_MAX_LEN;

        for (uint64_t done = 0; status == 0 && done < run->length_bytes / unit; done += longest) {
            const uint64_t block = run->offset_bytes / unit + done;
            const uint64_t length = MR_MIN(longest, run->length_bytes / unit - done);
            const union tree_entry entry = {
                .extent = {(uint32_t)(run->logical_bytes / unit + done),
                           (uint16_t)(length + (run->unwritten ? EXT_INIT_MAX_LEN : 0)),
                           (uint16_t)(block >> 32), (uint32_t)block}};

            status = MR_PUSH(&entries, entry, building->error);
        }
    }
    while (status == 0 && entries.count > ROOT_ENTRIES)
        status = build_level(building, entries.items, &entries.count, depth++);
    if (status == 0)
        fill_node(building->inode.raw->i_block, MR_EXT_I_BLOCK_BYTES, entries.items, entries.count,
                  depth);
    building->inode.raw->i_flags |= EXT4_EXTENTS_FL;
    MR_RELEASE(&entries);
    return status;
}

/* Fills the pointers to the `count` blocks of the file from `logical` on. */
static int fill_pointers(struct building *building, uint32_t *pointers, uint64_t count,
                         uint64_t logical)
{
    const struct mr_ext_map *map = building->map;
    const uint64_t unit = building->target->volume.block_bytes;

    for (; building->next_run < map->runs.count; building->next_run++) {
        const struct mr_run *run = &map->runs.items[building->next_run];
        const uint64_t start = run->logical_bytes / unit;
        const uint64_t end = start + run->length_bytes / unit;
        const uint64_t shift = run->offset_bytes / unit - start;

        if (end + shift - 1 > UINT32_MAX)
            return mr_fail(building->error, MR_E_CORRUPT, "a block map cannot hold these runs");
        for (uint64_t at = MR_MAX(start, logical); at < MR_MIN(end, logical + count); at++)
            pointers[at - logical] = (uint32_t)(at + shift);
        if (end > logical + count)
            break;
    }
    return 0;
}

/* Each pointer in the new block stands for `span` blocks of the file. A hole needs no block. */
static int build_indirect(struct building *building, uint32_t *pointer, uint64_t span,
                          uint64_t logical)
{
    const struct mr_ext_map *map = building->map;
    const uint64_t unit = building->target->volume.block_bytes;
    const uint64_t fan = unit / 4;
    uint64_t block = 0;

    if (building->next_run == map->runs.count ||
        map->runs.items[building->next_run].logical_bytes / unit >= logical + span * fan)
        return 0;
    uint32_t *pointers = calloc(1, unit);
    int status = pointers ? 0 : mr_fail_memory(building->error);

    if (status == 0 && span == 1)
        status = fill_pointers(building, pointers, fan, logical);
    for (uint64_t i = 0; status == 0 && span > 1 && i < fan; i++)
        status = build_indirect(building, &pointers[i], span / fan, logical + i * span);
    if (status == 0)
        status = store_tree_block(building, pointers, &block);
    *pointer = (uint32_t)block;
    free(pointers);
    return status;
}

static int build_block_map(struct building *building)
{
    uint32_t *pointers = building->inode.raw->i_block;
    uint64_t logical = EXT2_NDIR_BLOCKS;
    uint64_t span = 1;

    if (fill_pointers(building, pointers, EXT2_NDIR_BLOCKS, 0))
        return -1;
    for (size_t slot = EXT2_IND_BLOCK; slot < EXT2_N_BLOCKS; slot++) {
        if (build_indirect(building, &pointers[slot], span, logical))
            return -1;
        span *= building->target->volume.block_bytes / 4;
        logical += span;
    }
    return 0;
}

static int attach(struct building building, int (*build)(struct building *))
{
    const struct mr_ext_volume *volume = &building.target->volume;

    mr_ext_charge_inode(volume, building.inode.raw,
                        (int64_t)mr_ext_map_bytes(volume, building.map));
    return build(&building);
}

int mr_ext_attach_block_map(struct mr_ext_target *target, struct mr_ext_inode inode,
                            const struct mr_ext_map *map, struct mr_error *error)
{
    return attach((struct building){target, inode, map, 0, error}, build_block_map);
}

int mr_ext_attach_map(struct mr_ext_target *target, struct mr_ext_inode inode,
                      const struct mr_ext_map *map, struct mr_error *error)
{
    return attach((struct building){target, inode, map, 0, error},
                  mr_ext_is_ext4(target) ? build_extent_tree : build_block_map);
}
