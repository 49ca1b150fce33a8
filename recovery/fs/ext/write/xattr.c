/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/write/xattr.h"

#include "fs/ext/write/content.h"
#include "fs/ext/write/xattr_area.h"

#define HEADER_BYTES sizeof(struct ext2_ext_attr_header)

struct placed {
    struct mr_ext_xattr xattr;
    struct mr_bytes full_name;
    uint32_t value_hash; /* of a value in an inode of its own */
};

struct placing {
    struct mr_ext_target *target;
    struct mr_ext_xattr_cache *cache;
    struct mr_ext_inode inode;
    MR_ARRAY(struct placed) items;
    uint8_t *converted; /* the values that are stored in another form */
    uint32_t value_inodes;
    struct mr_error *error;
};

static void report_lost(const struct placing *placing, struct mr_bytes name)
{
    mr_ext_report_loss(placing->target, "its extended attribute %.*s", (int)name.length,
                       (const char *)name.data);
}

static bool is_stored_as_xattr(const struct mr_new_node *node, const struct mr_attribute *attribute)
{
    return attribute->kind == MR_ATTRIBUTE_XATTR ||
           (attribute->kind == MR_ATTRIBUTE_NATIVE && mr_ext_is_ext_snapshot(node->snapshot));
}

static int gather(struct placing *placing, const struct mr_new_node *node)
{
    const uint32_t count = node->stand_in ? 0 : mr_node_attribute_count(node->snapshot, node->node);
    size_t converted_bytes = 0;
    size_t used = 0;

    for (uint32_t i = 0; i < count; i++) {
        const struct mr_attribute attribute = mr_node_attribute(node->snapshot, node->node, i);

        converted_bytes += is_stored_as_xattr(node, &attribute) ? attribute.value.length + 1 : 0;
    }
    if (!converted_bytes)
        return 0;
    if (!(placing->converted = malloc(converted_bytes)))
        return mr_fail_memory(placing->error);
    for (uint32_t i = 0; i < count; i++) {
        const struct mr_attribute attribute = mr_node_attribute(node->snapshot, node->node, i);
        struct placed item = {.full_name = attribute.name};

        if (!is_stored_as_xattr(node, &attribute))
            continue;
        if (!mr_ext_xattr_import(&attribute, placing->converted + used, &item.xattr))
            report_lost(placing, attribute.name);
        else if (MR_PUSH(&placing->items, item, placing->error))
            return -1;
        used += attribute.value.length;
    }
    return 0;
}

/* Leaves in `items` those that did not fit. */
static void fill_body(struct placing *placing, struct mr_bytes inline_content)
{
    struct ext2_inode_large *raw = placing->inode.raw;
    struct mr_ext_xattr_area body = mr_ext_area_in_inode(&placing->target->volume, raw);
    size_t left = 0;

    if (!body.bytes)
        return;
    memset(body.bytes, 0, body.values_start);
    if (inline_content.length)
        mr_ext_put_inline_data(&body, raw, inline_content);
    for (size_t i = 0; i < placing->items.count; i++) {
        const struct placed item = placing->items.items[i];

        if (mr_ext_xattr_entry_bytes(&item.xattr) + mr_ext_xattr_value_bytes(&item.xattr) <=
            mr_ext_area_free_bytes(&body))
            mr_ext_area_put(&body, &item.xattr);
        else
            placing->items.items[left++] = item;
    }
    placing->items.count = left;
    if (body.entries_end)
        mr_put_le32(body.bytes - 4, EXT2_EXT_ATTR_MAGIC);
}

static int move_value_out(struct placing *placing, struct placed *item)
{
    struct mr_ext_target *target = placing->target;
    const struct mr_ext_volume *volume = &target->volume;
    const struct mr_bytes value = item->xattr.value;
    struct mr_ext_inode holder = {0, malloc(volume->inode_bytes)};

    if (!holder.raw)
        return mr_fail_memory(placing->error);
    mr_ext_enable_feature(target, &volume->super->s_feature_incompat,
                          EXT4_FEATURE_INCOMPAT_EA_INODE);
    int status = mr_ext_new_inode(target, LINUX_S_IFREG | 0600, &holder, placing->error);

    item->value_hash = mr_ext_crc(volume->fs->csum_seed, value.data, value.length);
    item->xattr.value_inode = holder.number;
    holder.raw->i_flags = EXT4_EA_INODE_FL;
    ext2fs_set_ea_inode_hash(EXT2_INODE(holder.raw), item->value_hash);
    ext2fs_set_ea_inode_ref(EXT2_INODE(holder.raw), 1);
    if (status == 0 && (mr_ext_attach_content(target, holder, value, placing->error) ||
                        mr_ext_inode_store(volume, holder, placing->error)))
        status = -1;
    mr_ext_charge_inode(volume, placing->inode.raw,
                        (int64_t)mr_round_up(value.length, volume->cluster_bytes));
    placing->value_inodes++;
    free(holder.raw);
    return status;
}

/* Leaves in `items` those that the block will hold. Entries get room first, then values. */
static int fit_block(struct placing *placing)
{
    const bool may_move = mr_ext_is_ext4(placing->target) ||
                          ext2fs_has_feature_ea_inode(placing->target->volume.super);
    size_t free_bytes = placing->target->volume.block_bytes - HEADER_BYTES - MR_EXT_XATTR_END_BYTES;
    size_t entered = 0;
    size_t kept = 0;

    for (; entered < placing->items.count &&
           mr_ext_xattr_entry_bytes(&placing->items.items[entered].xattr) <= free_bytes;
         entered++)
        free_bytes -= mr_ext_xattr_entry_bytes(&placing->items.items[entered].xattr);
    for (size_t i = 0; i < placing->items.count; i++) {
        struct placed item = placing->items.items[i];
        const bool fits = mr_ext_xattr_value_bytes(&item.xattr) <= free_bytes;

        if (i >= entered || (!fits && !may_move)) {
            if (item.xattr.index == MR_EXT_INDEX_ENCRYPTION)
                return mr_fail(placing->error, MR_E_NO_SPACE, "its encryption context has no room");
            report_lost(placing, item.full_name);
            continue;
        }
        if (!fits && move_value_out(placing, &item))
            return -1;
        free_bytes -= mr_ext_xattr_value_bytes(&item.xattr);
        placing->items.items[kept++] = item;
    }
    placing->items.count = kept;
    return 0;
}

/* The order in which the kernel searches a block. */
static int compare_placed(const void *left, const void *right)
{
    const struct mr_ext_xattr *a = &((const struct placed *)left)->xattr;
    const struct mr_ext_xattr *b = &((const struct placed *)right)->xattr;

    if (a->index != b->index)
        return MR_COMPARE(a->index, b->index);
    if (a->name.length != b->name.length)
        return MR_COMPARE(a->name.length, b->name.length);
    return mr_bytes_compare(a->name, b->name);
}

static void fill_block(struct placing *placing, uint8_t *block)
{
    struct mr_ext_xattr_area area = {block, HEADER_BYTES, placing->target->volume.block_bytes};
    struct ext2_ext_attr_header *header = (void *)block;

    header->h_magic = EXT2_EXT_ATTR_MAGIC;
    header->h_blocks = 1;
    MR_SORT(&placing->items, compare_placed);
    for (size_t i = 0; i < placing->items.count; i++) {
        const struct placed *item = &placing->items.items[i];
        struct ext2_ext_attr_entry *entry = mr_ext_area_put(&area, &item->xattr);
        const uint32_t hash = ext2fs_ext_attr_hash_entry(entry, block + entry->e_value_offs);

        entry->e_hash = entry->e_value_inum ? hash << 16 ^ hash >> 16 ^ item->value_hash : hash;
    }
    ext2fs_ext_attr_block_rehash(header, (void *)(block + area.entries_end));
}

/* The record of an equal block, or a blank one. Past this many kinds, blocks are not remembered. */
#define MAX_SHARED_BYTES (16 * MR_MIB)

static int find_shared(struct mr_ext_xattr_cache *cache, struct mr_bytes content,
                       struct mr_ext_shared_block **shared, struct mr_error *error)
{
    uint32_t number = mr_blobs_find(&cache->contents, content);

    if (!number && cache->contents.bytes.count < MAX_SHARED_BYTES &&
        (mr_blobs_add(&cache->contents, content, &number, error) ||
         MR_PUSH(&cache->blocks, (struct mr_ext_shared_block){0}, error)))
        return -1;
    if (number)
        *shared = &cache->blocks.items[number - 1];
    return 0;
}

static int store_block(struct placing *placing, uint8_t *block)
{
    struct mr_ext_target *target = placing->target;
    const struct mr_ext_volume *volume = &target->volume;
    struct ext2_ext_attr_header *header = (void *)block;
    struct mr_ext_shared_block unshared = {0};
    struct mr_ext_shared_block *shared = &unshared;
    struct mr_range taken;

    if (find_shared(placing->cache, (struct mr_bytes){block, volume->block_bytes}, &shared,
                    placing->error))
        return -1;
    if (!shared->block || shared->references == EXT2_EXT_ATTR_REFCOUNT_MAX) {
        if (mr_ext_space_take(&target->space, 1, &taken, placing->error))
            return -1;
        *shared = (struct mr_ext_shared_block){taken.start / volume->block_bytes, 0};
    }
    header->h_refcount = ++shared->references;
    ext2fs_ext_attr_block_csum_set(volume->fs, placing->inode.number, shared->block, header);
    ext2fs_file_acl_block_set(volume->fs, EXT2_INODE(placing->inode.raw), shared->block);
    mr_ext_charge_inode(volume, placing->inode.raw, volume->cluster_bytes);
    return mr_ext_write_block(volume, shared->block, block, placing->error);
}

static int place(struct placing *placing, struct mr_bytes inline_content)
{
    struct mr_ext_target *target = placing->target;

    if (!placing->items.count && !inline_content.length)
        return 0;
    mr_ext_enable_feature(target, &target->volume.super->s_feature_compat,
                          EXT2_FEATURE_COMPAT_EXT_ATTR);
    fill_body(placing, inline_content);
    if (fit_block(placing))
        return -1;
    if (!placing->items.count)
        return 0;
    uint8_t *block = calloc(1, target->volume.block_bytes);

    if (!block)
        return mr_fail_memory(placing->error);
    fill_block(placing, block);
    const int status = store_block(placing, block);

    free(block);
    return status;
}

int mr_ext_attach_xattrs(struct mr_ext_target *target, struct mr_ext_xattr_cache *cache,
                         struct mr_ext_inode inode, const struct mr_new_node *node,
                         struct mr_bytes inline_content, uint32_t *value_inodes,
                         struct mr_error *error)
{
    struct placing placing = {.target = target, .cache = cache, .inode = inode, .error = error};
    const bool failed = gather(&placing, node) || place(&placing, inline_content);

    *value_inodes = placing.value_inodes;
    MR_RELEASE(&placing.items);
    free(placing.converted);
    return failed ? -1 : 0;
}

void mr_ext_xattr_cache_release(struct mr_ext_xattr_cache *cache)
{
    MR_RELEASE(&cache->blocks);
    mr_blobs_release(&cache->contents);
}
