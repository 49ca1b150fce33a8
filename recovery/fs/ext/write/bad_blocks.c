/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/write/bad_blocks.h"

#include "base/text.h"
#include "fs/ext/read/bad_blocks.h"
#include "fs/ext/write/map.h"

/* What the list's 32-bit block numbers can name. */
static uint64_t listable_bytes(const struct mr_ext_volume *volume)
{
    return mr_round_down(MR_MIN(volume->block_count, UINT32_MAX) * volume->block_bytes,
                         volume->cluster_bytes);
}

/* e2fsck accepts one bad block in a cluster, which then stands for all of it. */
static int choose_blocks(const struct mr_ext_volume *volume, const struct mr_ranges *bad,
                         struct mr_ranges *blocks, struct mr_error *error)
{
    uint64_t next = 0;

    for (size_t i = 0; i < bad->count; i++) {
        for (uint64_t at = MR_MAX(bad->items[i].start, next); at < bad->items[i].end; at = next) {
            if (mr_ranges_add(blocks, at, volume->block_bytes, error))
                return -1;
            next = mr_round_up(at + 1, volume->cluster_bytes);
        }
    }
    return 0;
}

static int find_new(const struct mr_ext_volume *volume, const struct mr_heritage *heritage,
                    struct mr_ext_bad_list *bad, struct mr_error *error)
{
    struct mr_ranges listed = {0};

    if (mr_ext_bad_list_load(heritage->volume, heritage->shift_bytes, listable_bytes(volume), bad,
                             error))
        return -1;
    mr_ranges_widen(&bad->ranges, volume->block_bytes);
    int status = bad->ranges.count ? mr_ext_bad_blocks_read(volume, &listed, error) : 0;

    mr_ranges_widen(&listed, volume->cluster_bytes);
    if (status == 0)
        status = mr_ranges_subtract(&bad->ranges, &listed, error);
    mr_ranges_release(&listed);
    return status;
}

static void report_left_out(const struct mr_ext_target *target, const struct mr_ext_bad_list *rest)
{
    const uint64_t unit = target->volume.block_bytes;

    if (rest->ranges.count)
        mr_ext_report_loss(target,
                           "%s known bad blocks, from block %llu on, are in use and so are not in "
                           "the list of bad blocks; e2fsck -c -k looks for them again",
                           mr_count_text(mr_ranges_total(&rest->ranges) / unit).text,
                           (unsigned long long)(rest->ranges.items[0].start / unit));
    if (rest->is_partial)
        mr_ext_report_loss(target, "the list of bad blocks was too long to keep whole; "
                                   "e2fsck -c -k looks for the rest");
}

int mr_ext_take_bad_blocks(struct mr_ext_target *target, const struct mr_heritage *heritage,
                           struct mr_ranges *taken, struct mr_ranges *unlisted,
                           struct mr_error *error)
{
    struct mr_ext_bad_list bad = {0};
    struct mr_ranges vacant = {0};
    bool failed = find_new(&target->volume, heritage, &bad, error) ||
                  mr_ranges_unite(&vacant, &bad.ranges, error) ||
                  mr_ranges_subtract(&vacant, heritage->used, error) ||
                  mr_ranges_subtract(&bad.ranges, &vacant, error) ||
                  choose_blocks(&target->volume, &vacant, unlisted, error);

    mr_ranges_widen(&vacant, target->volume.cluster_bytes);
    for (size_t i = 0; !failed && i < vacant.count; i++)
        failed = mr_ext_space_mark(&target->space, vacant.items[i], true, error);
    failed = failed || mr_ranges_unite(taken, &vacant, error);
    if (!failed)
        report_left_out(target, &bad);
    mr_ranges_release(&vacant);
    mr_ranges_release(&bad.ranges);
    return failed ? -1 : 0;
}

/* Adds the blocks that are listed now to `all`, and gives up those of the list's map. */
static int dissolve_list(struct mr_ext_target *target, struct ext2_inode_large *raw,
                         struct mr_ranges *all, struct mr_error *error)
{
    struct mr_ext_map map = {0};
    int status = mr_ext_bad_inode_read(&target->volume, raw, &map, error);

    for (size_t i = 0; status == 0 && i < map.runs.count; i++)
        status = mr_ranges_add(all, map.runs.items[i].offset_bytes, map.runs.items[i].length_bytes,
                               error);
    for (size_t i = 0; status == 0 && i < map.tree_blocks.count; i++)
        status = mr_ext_claim_block(&target->volume, map.tree_blocks.items[i],
                                    &target->space.given_up, error);
    mr_ranges_tidy(all);
    mr_ext_map_release(&map);
    return status;
}

static int store_list(struct mr_ext_target *target, struct mr_ext_inode inode,
                      const struct mr_ranges *all, struct mr_error *error)
{
    struct mr_ext_map map = {0};
    uint64_t size_bytes = 0;
    int status = 0;

    for (size_t i = 0; status == 0 && i < all->count; i++) {
        const uint64_t length = all->items[i].end - all->items[i].start;

        status = mr_ext_map_append(
            &map, (struct mr_run){size_bytes, all->items[i].start, length, false}, error);
        size_bytes += length;
    }
    memset(inode.raw->i_block, 0, MR_EXT_I_BLOCK_BYTES);
    inode.raw->i_blocks = inode.raw->osd2.linux2.l_i_blocks_hi = 0;
    inode.raw->i_size = (uint32_t)size_bytes;
    inode.raw->i_size_high = (uint32_t)(size_bytes >> 32);
    if (status == 0)
        status = mr_ext_attach_block_map(target, inode, &map, error);
    mr_ext_map_release(&map);
    return status ? -1 : mr_ext_inode_store(&target->volume, inode, error);
}

int mr_ext_list_bad_blocks(struct mr_ext_target *target, struct mr_ranges *unlisted,
                           struct mr_error *error)
{
    if (!unlisted->count)
        return 0;
    const struct mr_ext_inode inode = {EXT2_BAD_INO, malloc(target->volume.inode_bytes)};

    if (!inode.raw)
        return mr_fail_memory(error);
    const bool failed = dissolve_list(target, inode.raw, unlisted, error) ||
                        store_list(target, inode, unlisted, error);

    free(inode.raw);
    mr_ranges_release(unlisted);
    return failed ? -1 : 0;
}
