/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/read/map.h"

#define LOGICAL_LIMIT (UINT64_C(1) << 32)

struct walk {
    const struct mr_ext_volume *volume;
    struct mr_ext_inode inode;
    struct mr_ext_map *map;
    uint64_t next_logical; /* in blocks: an extent tree only ever goes forward */
    uint64_t budget;       /* in blocks: indirect blocks that point at each other would never end */
    struct mr_error *error;
};

int mr_ext_map_append(struct mr_ext_map *map, struct mr_run run, struct mr_error *error)
{
    if (map->runs.count) {
        struct mr_run *last = &map->runs.items[map->runs.count - 1];

        if (last->logical_bytes + last->length_bytes == run.logical_bytes &&
            last->offset_bytes + last->length_bytes == run.offset_bytes &&
            last->unwritten == run.unwritten) {
            last->length_bytes += run.length_bytes;
            return 0;
        }
    }
    if (map->runs.count >= MR_MAX_STREAM_EXTENTS)
        return mr_fail(error, MR_E_CORRUPT, "it has too many fragments");
    return MR_PUSH(&map->runs, run, error);
}

static int claim(struct walk *walk, uint64_t block, uint64_t count)
{
    if (!mr_ext_may_own(walk->volume, block, count))
        return mr_fail(walk->error, MR_E_CORRUPT,
                       "it points at block %llu, in the volume's own tables or past its end",
                       (unsigned long long)block);
    if (count > walk->budget)
        return mr_fail(walk->error, MR_E_CORRUPT, "it maps far more blocks than it counts");
    walk->budget -= count;
    return 0;
}

static int add_run(struct walk *walk, uint64_t logical, uint64_t block, uint64_t count,
                   bool unwritten)
{
    const uint64_t unit = walk->volume->block_bytes;

    if (claim(walk, block, count))
        return -1;
    return mr_ext_map_append(walk->map,
                             (struct mr_run){logical * unit, block * unit, count * unit, unwritten},
                             walk->error);
}

/* The caller frees it. */
static void *load_tree_block(struct walk *walk, uint64_t block)
{
    if (claim(walk, block, 1) || MR_PUSH(&walk->map->tree_blocks, block, walk->error))
        return NULL;
    void *buffer = malloc(walk->volume->block_bytes);

    if (!buffer) {
        (void)mr_fail_memory(walk->error);
    } else if (mr_ext_read_block(walk->volume, block, buffer, walk->error)) {
        free(buffer);
        return NULL;
    }
    return buffer;
}

static size_t checksummed_bytes(const struct ext3_extent_header *header)
{
    return sizeof *header + header->eh_max * sizeof(struct ext3_extent);
}

void mr_ext_set_tree_checksum(uint32_t seed, uint8_t *block)
{
    const size_t length = checksummed_bytes((const void *)block);

    mr_put_le32(block + length, mr_ext_crc(seed, block, length));
}

static bool checksum_ok(const struct walk *walk, const struct ext3_extent_header *header)
{
    const uint8_t *bytes = (const uint8_t *)header;
    const size_t length = checksummed_bytes(header);

    return !walk->volume->checksums ||
           mr_le32(bytes + length) ==
               mr_ext_crc(mr_ext_inode_seed(walk->volume, walk->inode), bytes, length);
}

static bool is_tree_node(const struct ext3_extent_header *header, size_t node_bytes)
{
    return header->eh_magic == EXT3_EXT_MAGIC && header->eh_entries <= header->eh_max &&
           checksummed_bytes(header) <= node_bytes && header->eh_depth <= MR_EXT_MAX_TREE_DEPTH;
}

static int walk_leaf(struct walk *walk, const struct ext3_extent_header *header)
{
    const struct ext3_extent *extents = (const void *)(header + 1);

    for (uint16_t i = 0; i < header->eh_entries; i++) {
        const struct ext3_extent *extent = &extents[i];
        const bool unwritten = extent->ee_len > EXT_INIT_MAX_LEN;
        const uint64_t count = extent->ee_len - (unwritten ? EXT_INIT_MAX_LEN : 0);

        if (!count || extent->ee_block < walk->next_logical ||
            !mr_fits(extent->ee_block, count, LOGICAL_LIMIT))
            return mr_fail(walk->error, MR_E_CORRUPT, "an extent is empty or out of order");
        if (add_run(walk, extent->ee_block, extent->ee_start | (uint64_t)extent->ee_start_hi << 32,
                    count, unwritten))
            return -1;
        walk->next_logical = extent->ee_block + count;
    }
    return 0;
}

static int walk_tree(struct walk *walk, const struct ext3_extent_header *header)
{
    const struct ext3_extent_idx *indexes = (const void *)(header + 1);
    int status = 0;

    if (header->eh_depth == 0)
        return walk_leaf(walk, header);
    for (uint16_t i = 0; status == 0 && i < header->eh_entries; i++) {
        if (indexes[i].ei_block < walk->next_logical)
            return mr_fail(walk->error, MR_E_CORRUPT, "its extent index is out of order");
        struct ext3_extent_header *child =
            load_tree_block(walk, indexes[i].ei_leaf | (uint64_t)indexes[i].ei_leaf_hi << 32);

        if (!child)
            return -1;
        walk->next_logical = indexes[i].ei_block;
        if (!is_tree_node(child, walk->volume->block_bytes - sizeof(uint32_t)) ||
            child->eh_depth != header->eh_depth - 1 || !checksum_ok(walk, child))
            status = mr_fail(walk->error, MR_E_CORRUPT, "a block of its extent tree is corrupt");
        else
            status = walk_tree(walk, child);
        free(child);
    }
    return status;
}

static int walk_pointers(struct walk *walk, const uint32_t *pointers, uint32_t count,
                         uint64_t logical)
{
    for (uint32_t i = 0, length; i < count; i += length) {
        length = 1;
        if (!pointers[i])
            continue;
        while (i + length < count && pointers[i + length] == (uint64_t)pointers[i] + length)
            length++;
        if (add_run(walk, logical + i, pointers[i], length, false))
            return -1;
    }
    return 0;
}

/* Each pointer in `block` stands for `span` blocks of the file. */
static int walk_indirect(struct walk *walk, uint32_t block, uint64_t span, uint64_t logical)
{
    const uint32_t count = walk->volume->block_bytes / 4;
    int status = 0;

    if (!block)
        return 0;
    uint32_t *pointers = load_tree_block(walk, block);

    if (!pointers)
        return -1;
    if (span == 1)
        status = walk_pointers(walk, pointers, count, logical);
    for (uint32_t i = 0; span > 1 && status == 0 && i < count; i++)
        status = walk_indirect(walk, pointers[i], span / count, logical + i * span);
    free(pointers);
    return status;
}

static int walk_block_map(struct walk *walk)
{
    const uint32_t *pointers = walk->inode.raw->i_block;
    uint64_t logical = EXT2_NDIR_BLOCKS;
    uint64_t span = 1;

    if (walk_pointers(walk, pointers, EXT2_NDIR_BLOCKS, 0))
        return -1;
    for (size_t slot = EXT2_IND_BLOCK; slot < EXT2_N_BLOCKS; slot++) {
        if (walk_indirect(walk, pointers[slot], span, logical))
            return -1;
        span *= walk->volume->block_bytes / 4;
        logical += span;
    }
    return 0;
}

int mr_ext_map_read(const struct mr_ext_volume *volume, struct mr_ext_inode inode,
                    struct mr_ext_map *map, struct mr_error *error)
{
    const uint64_t counted = mr_ext_inode_charged_bytes(volume, inode.raw) / volume->block_bytes;
    struct walk walk = {volume, inode, map, 0, volume->block_count, error};

    map->runs.count = 0;
    map->tree_blocks.count = 0;
    if (!mr_ext_inode_has_map(inode.raw))
        return 0;
    if (!(inode.raw->i_flags & EXT4_EXTENTS_FL)) {
        walk.budget = MR_MIN(walk.budget, 2 * counted + 65536);
        return walk_block_map(&walk);
    }
    const struct ext3_extent_header *root = (const void *)inode.raw->i_block;

    if (!is_tree_node(root, MR_EXT_I_BLOCK_BYTES))
        return mr_fail(error, MR_E_CORRUPT, "the root of its extent tree is corrupt");
    return walk_tree(&walk, root);
}

/* The first run that ends after that byte. */
static size_t seek(const struct mr_ext_map *map, uint64_t logical_bytes)
{
    size_t low = 0;

    for (size_t high = map->runs.count; low < high;) {
        const size_t middle = low + (high - low) / 2;
        const struct mr_run *run = &map->runs.items[middle];

        if (run->logical_bytes + run->length_bytes <= logical_bytes)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

uint64_t mr_ext_map_find(const struct mr_ext_map *map, uint64_t logical_bytes)
{
    const size_t index = seek(map, logical_bytes);

    if (index == map->runs.count || map->runs.items[index].logical_bytes > logical_bytes)
        return 0;
    return map->runs.items[index].offset_bytes + logical_bytes -
           map->runs.items[index].logical_bytes;
}

int mr_ext_map_load(const struct mr_ext_volume *volume, const struct mr_ext_map *map,
                    uint64_t logical_bytes, void *buffer, size_t length, struct mr_error *error)
{
    const uint64_t limit = logical_bytes + length;

    memset(buffer, 0, length);
    for (size_t i = seek(map, logical_bytes);
         i < map->runs.count && map->runs.items[i].logical_bytes < limit; i++) {
        const struct mr_run *run = &map->runs.items[i];
        const uint64_t start = MR_MAX(run->logical_bytes, logical_bytes);
        const uint64_t end = MR_MIN(run->logical_bytes + run->length_bytes, limit);

        if (!run->unwritten &&
            mr_io_read(volume->io, run->offset_bytes + start - run->logical_bytes,
                       (uint8_t *)buffer + (start - logical_bytes), end - start, error))
            return -1;
    }
    return 0;
}

/* With bigalloc, two runs may share a cluster; it is then the first one's. */
static struct mr_range clusters_of(const struct mr_ext_volume *volume, const struct mr_ext_map *map,
                                   size_t index)
{
    const uint64_t unit = volume->cluster_bytes;
    const struct mr_run *run = &map->runs.items[index];
    struct mr_range range = {run->offset_bytes, run->offset_bytes + run->length_bytes};

    if (unit == volume->block_bytes)
        return range;
    range = (struct mr_range){mr_round_down(range.start, unit), mr_round_up(range.end, unit)};
    if (index) {
        const struct mr_run *last = run - 1;

        if ((last->logical_bytes + last->length_bytes - 1) / unit == run->logical_bytes / unit &&
            (last->offset_bytes + last->length_bytes - 1) / unit == run->offset_bytes / unit)
            range.start += unit;
    }
    return range;
}

uint64_t mr_ext_map_bytes(const struct mr_ext_volume *volume, const struct mr_ext_map *map)
{
    uint64_t total = map->tree_blocks.count * volume->cluster_bytes;

    for (size_t i = 0; i < map->runs.count; i++) {
        const struct mr_range range = clusters_of(volume, map, i);

        total += range.end - range.start;
    }
    return total;
}

int mr_ext_claim_block(const struct mr_ext_volume *volume, uint64_t block,
                       struct mr_ext_claims *claims, struct mr_error *error)
{
    const uint64_t start = mr_round_down(block * volume->block_bytes, volume->cluster_bytes);
    const struct mr_range range = {start, start + volume->cluster_bytes};

    return MR_PUSH(claims, range, error);
}

int mr_ext_map_claims(const struct mr_ext_volume *volume, const struct mr_ext_map *map,
                      struct mr_ext_claims *claims, struct mr_error *error)
{
    for (size_t i = 0; i < map->runs.count; i++) {
        const struct mr_range range = clusters_of(volume, map, i);

        if (range.start < range.end && MR_PUSH(claims, range, error))
            return -1;
    }
    for (size_t i = 0; i < map->tree_blocks.count; i++) {
        if (mr_ext_claim_block(volume, map->tree_blocks.items[i], claims, error))
            return -1;
    }
    return 0;
}

void mr_ext_map_release(struct mr_ext_map *map)
{
    MR_RELEASE(&map->runs);
    MR_RELEASE(&map->tree_blocks);
}

int mr_ext_load_content(const struct mr_ext_volume *volume, struct mr_ext_inode inode, void *buffer,
                        size_t length, struct mr_error *error)
{
    struct mr_ext_map map = {0};
    const bool failed = mr_ext_map_read(volume, inode, &map, error) ||
                        mr_ext_map_load(volume, &map, 0, buffer, length, error);

    mr_ext_map_release(&map);
    return failed ? -1 : 0;
}
