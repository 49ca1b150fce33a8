/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/write/existing_directory.h"

#include "fs/ext/read/xattr.h"
#include "fs/ext/write/metadata.h"

static bool has_xattr(const struct mr_ext_xattrs *xattrs, const struct mr_attribute *wanted,
                      uint8_t *buffer)
{
    struct mr_ext_xattr stored;

    if (!mr_ext_xattr_import(wanted, buffer, &stored))
        return false;
    for (size_t i = 0; i < xattrs->items.count; i++) {
        const struct mr_ext_xattr *xattr = &xattrs->items.items[i];

        if (xattr->index == stored.index && mr_bytes_equal(xattr->name, stored.name))
            return xattr->value_inode || mr_bytes_equal(xattr->value, stored.value);
    }
    return false;
}

static int report_missing_xattrs(const struct mr_ext_target *target,
                                 const struct mr_ext_xattrs *xattrs, const struct mr_new_node *node,
                                 struct mr_error *error)
{
    uint8_t *buffer = malloc(MR_EXT_MAX_XATTR_BYTES);

    if (!buffer)
        return mr_fail_memory(error);
    for (uint32_t i = 0; i < mr_node_attribute_count(node->snapshot, node->node); i++) {
        const struct mr_attribute wanted = mr_node_attribute(node->snapshot, node->node, i);

        if (wanted.kind == MR_ATTRIBUTE_XATTR && !has_xattr(xattrs, &wanted, buffer))
            mr_ext_report_loss(target,
                               "its extended attribute %.*s, as it has been given others since",
                               (int)wanted.name.length, (const char *)wanted.name.data);
    }
    free(buffer);
    return 0;
}

/* Attributes that the directory has now are live data, and stay. */
static int update_xattrs(struct mr_ext_target *target, struct mr_ext_xattr_cache *cache,
                         struct mr_ext_inode inode, const struct mr_new_node *node,
                         uint32_t *value_inodes, struct mr_error *error)
{
    struct mr_ext_xattrs xattrs = {0};
    int status = mr_ext_xattrs_read(&target->volume, inode, &xattrs, error);

    *value_inodes = 0;
    if (status == 0 && (xattrs.items.count || inode.raw->i_file_acl))
        status = report_missing_xattrs(target, &xattrs, node, error);
    else if (status == 0 && !(mr_node_flags(node->snapshot, node->node) & MR_NODE_ENCRYPTED))
        status = mr_ext_attach_xattrs(target, cache, inode, node, (struct mr_bytes){0},
                                      value_inodes, error);
    mr_ext_xattrs_release(&xattrs);
    return status;
}

int mr_ext_update_directory(struct mr_ext_target *target, struct mr_ext_xattr_cache *cache,
                            struct mr_ext_inode inode, const struct mr_new_node *node,
                            struct mr_error *error)
{
    struct mr_node_info info;
    uint32_t value_inodes;

    mr_node_describe(node->snapshot, node->node, &info);
    if (mr_ext_inode_load(&target->volume, inode, error) ||
        mr_ext_quotas_charge(&target->quotas, inode.raw, -1, 1, error))
        return -1;
    mr_ext_update_metadata(target, inode.raw, node->snapshot, &info);
    if (update_xattrs(target, cache, inode, node, &value_inodes, error) ||
        mr_ext_quotas_charge(&target->quotas, inode.raw, 1, 1 + value_inodes, error))
        return -1;
    ext2fs_mark_super_dirty(target->volume.fs);
    return mr_ext_inode_store(&target->volume, inode, error);
}
