/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/write/limits.h"

#include "fs/ext/read/xattr.h"
#include "fs/ext/write/map.h"
#include "fs/ext/write/node.h"

/* Flags in an fscrypt context that tie the ciphertext to the inode's number. */
#define POLICY_USES_INODE_NUMBER 0x18

/* The node's fscrypt context; empty if it has none. */
static struct mr_bytes encryption_context(const struct mr_snapshot *snapshot, uint32_t node)
{
    for (uint32_t i = 0; i < mr_node_attribute_count(snapshot, node); i++) {
        const struct mr_attribute attribute = mr_node_attribute(snapshot, node, i);

        if (attribute.kind == MR_ATTRIBUTE_NATIVE &&
            mr_bytes_equal(attribute.name, mr_bytes_of("9.c")))
            return attribute.value;
    }
    return (struct mr_bytes){0};
}

/* Whether a node of an encrypted directory could still be decrypted on this volume. */
static bool keeps_encryption(const struct mr_ext_target *target, const struct mr_snapshot *snapshot,
                             uint32_t node)
{
    const struct mr_bytes context = encryption_context(snapshot, node);

    /* Contents are encrypted block by block. */
    return mr_ext_is_ext_snapshot(snapshot) && context.length >= 4 &&
           !(context.data[3] & POLICY_USES_INODE_NUMBER) &&
           (mr_ext_is_ext4(target) || ext2fs_has_feature_encrypt(target->volume.super)) &&
           snapshot->header.volume.block_bytes == target->volume.block_bytes;
}

/* A hole inside a cluster would be filled with zeros, and those do not decrypt to zeros. */
static bool has_hole_in_cluster(const struct mr_ext_volume *volume,
                                const struct mr_snapshot *snapshot, const struct mr_stream *stream)
{
    uint64_t end = 0;

    for (uint32_t i = 0; i < stream->extent_count; i++) {
        const struct mr_extent *extent = &snapshot->extents.items[stream->first_extent + i];

        if (extent->unwritten)
            continue;
        if (extent->logical_bytes != end && (extent->logical_bytes | end) % volume->cluster_bytes)
            return true;
        end = extent->logical_bytes + extent->length_bytes;
    }
    return end < stream->size_bytes && end % volume->cluster_bytes;
}

bool mr_ext_accepts_stream(const struct mr_ext_target *target, const struct mr_snapshot *snapshot,
                           uint32_t stream)
{
    const struct mr_stream *item = &snapshot->streams.items[stream];

    return item->encoding == MR_ENCODING_ENCRYPTED &&
           keeps_encryption(target, snapshot, item->node) &&
           !has_hole_in_cluster(&target->volume, snapshot, item);
}

static int require_size_fits(const struct mr_ext_target *target, const struct mr_new_stream *stream,
                             struct mr_error *error)
{
    const struct mr_run *last = stream->run_count ? &stream->runs[stream->run_count - 1] : NULL;
    const uint64_t limit = mr_ext_max_file_bytes(&target->volume);

    if (stream->size_bytes > limit ||
        (last && !mr_fits(last->logical_bytes, last->length_bytes, limit)))
        return mr_fail(error, MR_E_UNSUPPORTED, "it is larger than a file of this volume can be");
    return 0;
}

static int require_inode_fits(const struct mr_ext_target *target, const struct mr_new_node *node,
                              const struct mr_node_info *info, struct mr_error *error)
{
    if (info->flags & MR_NODE_ENCRYPTED) {
        if (!keeps_encryption(target, node->snapshot, node->node))
            return mr_fail(error, MR_E_UNSUPPORTED,
                           "it is encrypted, and could not be decrypted on this volume");
        if (info->native_flags & EXT4_CASEFOLD_FL)
            return mr_fail(error, MR_E_UNSUPPORTED,
                           "it is both encrypted and case-insensitive, which needs the key");
    }
    if (info->type == MR_TYPE_FILE)
        return require_size_fits(target, mr_ext_content_of(node), error);
    if (info->type != MR_TYPE_SYMLINK)
        return 0;
    const size_t length =
        mr_node_value(node->snapshot, node->node, MR_ATTRIBUTE_LINK_TARGET).length;

    if (!length || length >= target->volume.block_bytes)
        return mr_fail(error, MR_E_UNSUPPORTED, "its link target is empty or longer than a block");
    return 0;
}

/* A ciphertext name means nothing outside an encrypted directory, and so on. */
int mr_ext_require_name_fits(const struct mr_ext_directories *directories,
                             const struct mr_new_name *name, struct mr_error *error)
{
    const struct mr_ext_volume *volume = &directories->target->volume;
    const uint32_t flags = directories->open.inode.raw->i_flags;
    const bool encrypted = flags & EXT4_ENCRYPT_FL;

    if (encrypted != (name->space == MR_NAME_ENCRYPTED) || (encrypted && flags & EXT4_CASEFOLD_FL))
        return mr_fail(error, MR_E_UNSUPPORTED,
                       "without the key, a name cannot be changed in an encrypted directory, or "
                       "moved into or out of one");
    if (!name->text.length || name->text.length > EXT2_NAME_LEN)
        return mr_fail(error, MR_E_UNSUPPORTED, "ext holds names of 1 to 255 bytes");
    if (flags & EXT4_CASEFOLD_FL && volume->super->s_encoding_flags & EXT4_ENC_STRICT_MODE_FL &&
        !mr_ext_is_foldable(volume->fs->encoding, name->text))
        return mr_fail(error, MR_E_UNSUPPORTED, "this directory holds only names in valid UTF-8");
    return 0;
}

/* Names are encrypted with a nonce of their directory: one made since has another. */
static int require_same_nonce(const struct mr_ext_directories *directories,
                              const struct mr_new_node *node, struct mr_error *error)
{
    const struct mr_snapshot *snapshot = node->snapshot;
    struct mr_ext_xattrs xattrs = {0};
    const int status =
        mr_ext_xattrs_read(&directories->target->volume, directories->open.inode, &xattrs, error);
    bool same = false;

    for (size_t i = 0; status == 0 && i < xattrs.items.count; i++) {
        const struct mr_ext_xattr *xattr = &xattrs.items.items[i];

        if (xattr->index != MR_EXT_INDEX_ENCRYPTION || xattr->value_inode)
            continue;
        for (uint32_t name = snapshot->nodes.items[node->node].first_name; !same && name != MR_NONE;
             name = snapshot->names.items[name].next_link)
            same = mr_bytes_equal(xattr->value,
                                  encryption_context(snapshot, snapshot->names.items[name].parent));
    }
    mr_ext_xattrs_release(&xattrs);
    if (status == 0 && !same)
        return mr_fail(error, MR_E_UNSUPPORTED,
                       "another encrypted directory has taken the place of its own");
    return status;
}

static int require_subdirectory_fits(const struct mr_ext_directories *directories,
                                     struct mr_error *error)
{
    struct ext2_super_block *super = directories->target->volume.super;

    if (directories->subdirectory_count + 2 < EXT2_LINK_MAX ||
        (ext2fs_has_feature_dir_nlink(super) && ext2fs_has_feature_dir_index(super)))
        return 0;
    return mr_fail(error, MR_E_UNSUPPORTED, "this volume holds %d directories in one at most",
                   EXT2_LINK_MAX - 2);
}

int mr_ext_require_node_fits(const struct mr_ext_directories *directories,
                             const struct mr_new_name *name, const struct mr_new_node *node,
                             const struct mr_node_info *info, struct mr_error *error)
{
    if (require_inode_fits(directories->target, node, info, error) ||
        (name->space == MR_NAME_ENCRYPTED && require_same_nonce(directories, node, error)))
        return -1;
    return info->type == MR_TYPE_DIRECTORY ? require_subdirectory_fits(directories, error) : 0;
}
