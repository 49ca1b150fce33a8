/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What can be checked from one inode alone. */
#include <inttypes.h>

#include "base/sort.h"
#include "fs/ext/check/state.h"

#define FEW_CLAIMS 65536U

int mr_ext_fault_from_error(struct mr_ext_tally *tally, const char *kind, uint32_t inode,
                            const struct mr_error *error)
{
    if (!mr_ext_is_damage(error))
        return -1;
    mr_verdict_add(tally->verdict, error->cause == MR_E_IO ? "unreadable" : kind, "inode %u: %s",
                   inode, error->what);
    return 0;
}

/* What an inode's attributes add to its i_blocks, and to its owner's count of inodes. */
struct xattr_cost {
    uint64_t bytes;
    uint32_t inodes;
};

static int validate_value_inode(const struct mr_ext_volume *volume,
                                const struct mr_ext_xattr *xattr, struct mr_error *error)
{
    struct ext2_inode holder;
    const uint64_t offset_bytes = mr_ext_inode_offset(volume, xattr->value_inode);

    if (offset_bytes && mr_io_read(volume->io, offset_bytes, &holder, sizeof holder, error))
        return -1;
    if (!offset_bytes || !holder.i_links_count || !(holder.i_flags & EXT4_EA_INODE_FL) ||
        holder.i_size != xattr->value.length)
        return mr_fail(error, MR_E_CORRUPT, "inode %u does not hold its extended attribute",
                       xattr->value_inode);
    return 0;
}

static int examine_xattrs(struct mr_ext_tally *tally, struct mr_ext_inode inode,
                          struct xattr_cost *cost, struct mr_error *error)
{
    const struct mr_ext_volume *volume = &tally->volume;
    const uint64_t block = mr_ext_inode_xattr_block(volume, inode.raw);
    bool has_data = false;

    cost->bytes = block ? volume->cluster_bytes : 0;
    if (mr_ext_xattrs_read(volume, inode, &tally->xattrs, error))
        return -1;
    if (block && tally->counts_space) {
        const struct mr_ext_xattr_use use = {block, mr_le32(tally->xattrs.block + 4)};

        if (MR_PUSH(&tally->xattr_uses, use, error))
            return -1;
    }
    for (size_t i = 0; i < tally->xattrs.items.count; i++) {
        const struct mr_ext_xattr *xattr = &tally->xattrs.items.items[i];

        has_data |= mr_ext_xattr_is_data(xattr);
        if (!xattr->value_inode)
            continue;
        if (validate_value_inode(volume, xattr, error))
            return -1;
        cost->bytes += mr_round_up(xattr->value.length, volume->cluster_bytes);
        cost->inodes++;
    }
    if (inode.raw->i_flags & EXT4_INLINE_DATA_FL && !has_data)
        return mr_fail(error, MR_E_CORRUPT, "its inline data is missing");
    return 0;
}

static const char *size_fault(const struct mr_ext_tally *tally, const struct ext2_inode_large *raw)
{
    const struct mr_ext_volume *volume = &tally->volume;
    const uint64_t size_bytes = EXT2_I_SIZE(raw);
    uint64_t written_end = 0;
    bool has_hole = false;

    for (size_t i = 0; i < tally->map.runs.count; i++) {
        const struct mr_run *run = &tally->map.runs.items[i];

        if ((run->offset_bytes - run->logical_bytes) % volume->cluster_bytes)
            return "an extent is out of step with its cluster";
        if (run->unwritten)
            continue;
        has_hole |= run->logical_bytes != written_end;
        written_end = run->logical_bytes + run->length_bytes;
    }
    if (!LINUX_S_ISDIR(raw->i_mode))
        return written_end > size_bytes + volume->block_bytes && !(raw->i_flags & EXT4_VERITY_FL)
                   ? "it has written blocks past its size"
                   : NULL;
    if (has_hole && !ext2fs_has_feature_largedir(volume->super))
        return "it is a directory with a hole";
    if (size_bytes % volume->block_bytes || size_bytes > written_end ||
        written_end - size_bytes >
            (uint64_t)volume->super->s_prealloc_dir_blocks * volume->block_bytes)
        return "its size is not that of its directory blocks";
    return NULL;
}

static int validate_link_target(const struct mr_ext_tally *tally, struct mr_ext_inode inode,
                                struct mr_error *error)
{
    const struct mr_bytes record = {(const uint8_t *)inode.raw, tally->volume.inode_bytes};
    const size_t length = inode.raw->i_size;
    uint8_t *target = malloc(length);
    struct mr_bytes tail;
    int status = 0;

    if (!target)
        return mr_fail_memory(error);
    if (mr_ext_inode_has_map(inode.raw)) {
        status = mr_ext_map_load(&tally->volume, &tally->map, 0, target, length, error);
    } else {
        mr_ext_inline_tail(record, &tail);
        mr_ext_inline_copy(record, tail, target, length);
    }
    if (status == 0 && !(inode.raw->i_flags & EXT4_ENCRYPT_FL) && memchr(target, 0, length))
        status = mr_fail(error, MR_E_CORRUPT, "its link target is shorter than its size");
    free(target);
    return status;
}

static const char *flag_fault(struct ext2_super_block *super, const struct ext2_inode_large *raw)
{
    if (raw->i_flags & EXT4_INLINE_DATA_FL && !ext2fs_has_feature_inline_data(super))
        return "it has inline data, which the volume does not allow";
    if (raw->i_flags & EXT4_CASEFOLD_FL && !ext2fs_has_feature_casefold(super))
        return "it ignores case, which the volume does not allow";
    if (raw->i_flags & EXT4_EXTENTS_FL && !ext2fs_has_feature_extents(super) &&
        mr_ext_inode_has_map(raw))
        return "it has extents, which the volume does not allow";
    return NULL;
}

/* Most files lie end to end, so joining those that touch keeps the list short. Overlaps stay. */
static void join_claims(struct mr_ext_tally *tally)
{
    struct mr_range *claims = tally->claims.items;
    size_t kept = 0;

    MR_SORT_BY(&tally->claims, struct mr_range, start, NULL);
    for (size_t i = 0; i < tally->claims.count; i++) {
        if (kept && claims[kept - 1].end == claims[i].start)
            claims[kept - 1].end = claims[i].end;
        else
            claims[kept++] = claims[i];
    }
    tally->claims.count = tally->joined_count = kept;
}

static int count_space(struct mr_ext_tally *tally, struct mr_ext_inode inode,
                       const struct xattr_cost *cost, struct mr_error *error)
{
    const bool hidden = mr_ext_inode_is_hidden(&tally->volume, inode);

    if (mr_ext_map_claims(&tally->volume, &tally->map, &tally->claims, error))
        return -1;
    if (tally->claims.count > 2 * tally->joined_count + FEW_CLAIMS)
        join_claims(tally);
    if (hidden)
        return 0;
    for (size_t i = 0;
         tally->file_data && !LINUX_S_ISDIR(inode.raw->i_mode) && i < tally->map.runs.count; i++) {
        if (mr_ranges_add(tally->file_data, tally->map.runs.items[i].offset_bytes,
                          tally->map.runs.items[i].length_bytes, error))
            return -1;
    }
    return mr_ext_quotas_charge(&tally->quotas, inode.raw, -1, 1 + cost->inodes, error);
}

static void judge_sizes(struct mr_ext_tally *tally, struct mr_ext_inode inode,
                        const struct xattr_cost *cost)
{
    const uint64_t held = mr_ext_map_bytes(&tally->volume, &tally->map) + cost->bytes;
    const uint64_t counted = mr_ext_inode_charged_bytes(&tally->volume, inode.raw);
    const char *fault = mr_ext_inode_has_map(inode.raw) ? size_fault(tally, inode.raw) : NULL;

    if (fault)
        mr_verdict_add(tally->verdict, "bad-size", "inode %u: %s", inode.number, fault);
    if (held != counted)
        mr_verdict_add(tally->verdict, "block-count",
                       "inode %u holds %" PRIu64 " bytes of blocks and counts %" PRIu64,
                       inode.number, held, counted);
}

static int examine_used(struct mr_ext_tally *tally, struct mr_ext_inode inode,
                        struct mr_error *error)
{
    const char *fault = flag_fault(tally->volume.super, inode.raw);
    struct xattr_cost cost = {0};

    if (fault)
        mr_verdict_add(tally->verdict, "bad-record", "inode %u: %s", inode.number, fault);
    if (examine_xattrs(tally, inode, &cost, error) &&
        mr_ext_fault_from_error(tally, "bad-attribute", inode.number, error))
        return -1;
    const bool mapped = mr_ext_map_read(&tally->volume, inode, &tally->map, error) == 0;

    if ((!mapped && mr_ext_fault_from_error(tally, "bad-map", inode.number, error)) ||
        (tally->counts_space && count_space(tally, inode, &cost, error)))
        return -1;
    if (!mapped)
        return 0;
    judge_sizes(tally, inode, &cost);
    if (LINUX_S_ISLNK(inode.raw->i_mode) && validate_link_target(tally, inode, error))
        return mr_ext_fault_from_error(tally, "bad-record", inode.number, error);
    return 0;
}

/* These two own blocks in ways of their own; the resize inode's others are part of the layout. */
static int examine_reserved(struct mr_ext_tally *tally, struct mr_ext_inode inode,
                            struct mr_error *error)
{
    const uint32_t block = inode.raw->i_block[EXT2_DIND_BLOCK];
    const uint16_t mode = inode.raw->i_mode;

    if (!tally->counts_space)
        return 0;
    if (inode.number == EXT2_RESIZE_INO)
        return block ? mr_ext_claim_block(&tally->volume, block, &tally->claims, error) : 0;
    inode.raw->i_mode = LINUX_S_IFREG;
    const int status = mr_ext_map_read(&tally->volume, inode, &tally->map, error);

    inode.raw->i_mode = mode;
    if (status && mr_ext_fault_from_error(tally, "bad-map", inode.number, error))
        return -1;
    return mr_ext_map_claims(&tally->volume, &tally->map, &tally->claims, error);
}

int mr_ext_examine(struct mr_ext_tally *tally, struct mr_ext_inode inode, struct mr_error *error)
{
    if (inode.number == EXT2_BAD_INO || inode.number == EXT2_RESIZE_INO)
        return examine_reserved(tally, inode, error);
    if (!inode.raw->i_links_count)
        return 0;
    tally->verdict->records_checked++;
    if (mr_ext_inode_validate(&tally->volume, inode, error))
        return mr_ext_fault_from_error(tally, "bad-record", inode.number, error);
    const struct mr_ext_checked checked = {.inode = inode.number,
                                           .links = inode.raw->i_links_count,
                                           .type = mr_ext_entry_type(inode.raw->i_mode)};
    const struct mr_ext_checked_directory directory = {.inode = inode.number};

    if (!mr_ext_inode_is_hidden(&tally->volume, inode) &&
        (MR_PUSH(&tally->inodes, checked, error) ||
         (checked.type == EXT2_FT_DIR && MR_PUSH(&tally->directories, directory, error))))
        return -1;
    return examine_used(tally, inode, error);
}

void mr_ext_tally_release(struct mr_ext_tally *tally)
{
    MR_RELEASE(&tally->inodes);
    MR_RELEASE(&tally->directories);
    MR_RELEASE(&tally->strays);
    MR_RELEASE(&tally->xattr_uses);
    MR_RELEASE(&tally->claims);
    MR_RELEASE(&tally->name_hashes);
    mr_ext_quotas_release(&tally->quotas);
    mr_ext_map_release(&tally->map);
    mr_ext_xattrs_release(&tally->xattrs);
    mr_ext_close(&tally->volume);
}
