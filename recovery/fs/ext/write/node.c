/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/write/node.h"

#include "fs/ext/write/content.h"
#include "fs/ext/write/map.h"
#include "fs/ext/write/metadata.h"
#include "fs/ext/write/xattr_area.h"

const struct mr_new_stream *mr_ext_content_of(const struct mr_new_node *node)
{
    static const struct mr_new_stream empty;

    for (size_t i = 0; i < node->stream_count; i++) {
        if (node->stand_in || !node->streams[i].name.length)
            return &node->streams[i];
    }
    return &empty;
}

/* Windows' permissions, DOS attributes and object ids go by a documented rule, not file by file. */
static void report_foreign(const struct mr_ext_target *target, const struct mr_new_node *node,
                           const struct mr_node_info *info)
{
    if (mr_ext_is_ext_snapshot(node->snapshot) || node->stand_in)
        return;
    if (mr_node_value(node->snapshot, node->node, MR_ATTRIBUTE_REPARSE).length &&
        info->type != MR_TYPE_SYMLINK && !(info->flags & MR_NODE_WOF))
        mr_ext_report_loss(target, "its reparse point");
    if (mr_node_value(node->snapshot, node->node, MR_ATTRIBUTE_EA).length)
        mr_ext_report_loss(target, "its NTFS extended attributes");
    for (size_t i = 0; i < node->stream_count; i++) {
        if (node->streams[i].name.length)
            mr_ext_report_loss(target, "its stream %.*s", (int)node->streams[i].name.length,
                               (const char *)node->streams[i].name.data);
    }
}

/* A block map cannot say "unwritten", but a hole reads the same. */
static int add_unwritten(struct mr_ext_target *target, struct mr_run run, struct mr_ext_map *map,
                         struct mr_error *error)
{
    const struct mr_range clusters = {run.offset_bytes, run.offset_bytes + run.length_bytes};

    if (mr_ext_is_ext4(target))
        return mr_ext_map_append(map, run, error);
    return MR_PUSH(&target->space.given_up, clusters, error);
}

/* The blocks of a cluster that lie past the valid length stay unmapped, as e2fsck requires. */
static int gather_runs(struct mr_ext_target *target, const struct mr_new_stream *stream,
                       struct mr_ext_map *map, struct mr_error *error)
{
    const uint64_t valid_end = mr_round_up(stream->valid_bytes, target->volume.block_bytes);
    const uint64_t cluster_end = mr_round_up(valid_end, target->volume.cluster_bytes);

    for (size_t i = 0; i < stream->run_count; i++) {
        const struct mr_run *run = &stream->runs[i];
        const uint64_t start = run->logical_bytes;
        const uint64_t end = start + run->length_bytes;
        const uint64_t spare = run->unwritten ? start : MR_MAX(start, cluster_end);

        if (!run->unwritten && start < valid_end &&
            mr_ext_map_append(
                map,
                (struct mr_run){start, run->offset_bytes, MR_MIN(end, valid_end) - start, false},
                error))
            return -1;
        if (spare < end && add_unwritten(target,
                                         (struct mr_run){spare, run->offset_bytes + spare - start,
                                                         end - spare, true},
                                         map, error))
            return -1;
    }
    return 0;
}

static int attach_runs(struct mr_ext_target *target, struct mr_ext_inode inode,
                       const struct mr_new_stream *stream, struct mr_error *error)
{
    struct mr_ext_map map = {0};
    const bool failed =
        gather_runs(target, stream, &map, error) || mr_ext_attach_map(target, inode, &map, error);

    mr_ext_map_release(&map);
    return failed ? -1 : 0;
}

static int fill_file(struct mr_ext_target *target, struct mr_ext_inode inode,
                     const struct mr_new_stream *stream, struct mr_bytes *inline_content,
                     struct mr_error *error)
{
    const struct mr_bytes content = {stream->content, stream->content ? stream->size_bytes : 0};

    if (!content.length) {
        if (attach_runs(target, inode, stream, error))
            return -1;
    } else if (content.length <= mr_ext_inline_capacity(&target->volume, inode.raw)) {
        *inline_content = content;
    } else if (mr_ext_attach_content(target, inode, content, error)) {
        return -1;
    }
    inode.raw->i_size = (uint32_t)stream->size_bytes;
    inode.raw->i_size_high = (uint32_t)(stream->size_bytes >> 32);
    if (stream->size_bytes > INT32_MAX)
        mr_ext_enable_feature(target, &target->volume.super->s_feature_ro_compat,
                              EXT2_FEATURE_RO_COMPAT_LARGE_FILE);
    return 0;
}

static int fill_symlink(struct mr_ext_target *target, struct mr_ext_inode inode,
                        struct mr_bytes path, struct mr_error *error)
{
    if (path.length >= MR_EXT_I_BLOCK_BYTES)
        return mr_ext_attach_content(target, inode, path, error);
    memcpy(inode.raw->i_block, path.data, path.length);
    inode.raw->i_size = (uint32_t)path.length;
    return 0;
}

static void fill_device(struct ext2_inode_large *raw, uint32_t major, uint32_t minor)
{
    raw->i_block[major < 256 && minor < 256 ? 0 : 1] =
        (minor & 0xFF) | (major & 0xFFF) << 8 | (minor & 0xFFF00) << 12;
}

int mr_ext_make_node(struct mr_ext_target *target, struct mr_ext_xattr_cache *cache,
                     const struct mr_new_node *node, const struct mr_node_info *info,
                     struct mr_ext_inode *inode, struct mr_error *error)
{
    struct ext2_inode_large *raw = inode->raw;
    struct mr_bytes inline_content = {0};
    uint32_t value_inodes;

    if (mr_ext_new_inode(target, mr_ext_mode_of(info->type), inode, error))
        return -1;
    mr_ext_set_metadata(target, raw, node->snapshot, info);
    report_foreign(target, node, info);
    if (node->stand_in)
        raw->i_mode &= (uint16_t)~07111;
    if (info->type == MR_TYPE_FILE &&
        fill_file(target, *inode, mr_ext_content_of(node), &inline_content, error))
        return -1;
    if (info->type == MR_TYPE_SYMLINK &&
        fill_symlink(target, *inode,
                     mr_node_value(node->snapshot, node->node, MR_ATTRIBUTE_LINK_TARGET), error))
        return -1;
    if (info->type == MR_TYPE_CHARACTER_DEVICE || info->type == MR_TYPE_BLOCK_DEVICE)
        fill_device(raw, info->device_major, info->device_minor);
    if (mr_ext_attach_xattrs(target, cache, *inode, node, inline_content, &value_inodes, error) ||
        mr_ext_quotas_charge(&target->quotas, raw, 1, 1 + value_inodes, error))
        return -1;
    return mr_ext_inode_store(&target->volume, *inode, error);
}
