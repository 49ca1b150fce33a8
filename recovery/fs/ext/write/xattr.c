/* Placing extended attributes: in the inode, else in a shared block, else in inodes of their own.
 */
#include "fs/ext/write/write.h"

#define HEADER_BYTES sizeof(struct ext2_ext_attr_header)
#define END_MARK_BYTES 4U

struct placed {
    struct mr_ext_xattr xattr;
    struct mr_bytes full_name;
    uint32_t value_hash; /* of a value in an inode of its own */
};

/* Entries grow up from the start of the region, and values down from its end. */
struct region {
    uint8_t *bytes;
    size_t entries_end;
    size_t values_start;
};

struct placing {
    struct mr_ext_writer *writer;
    struct mr_ext_inode inode;
    MR_ARRAY(struct placed) items;
    uint8_t *room; /* for converted values */
    uint32_t value_inodes;
    struct mr_error *error;
};

static size_t entry_bytes(const struct mr_ext_xattr *xattr)
{
    return mr_round_up(sizeof(struct ext2_ext_attr_entry) + xattr->name.length, 4);
}

static size_t value_bytes(const struct mr_ext_xattr *xattr)
{
    return xattr->value_inode ? 0 : mr_round_up(xattr->value.length, 4);
}

static size_t room_in(const struct region *region)
{
    return region->values_start -
           MR_MIN(region->values_start, region->entries_end + END_MARK_BYTES);
}

static struct ext2_ext_attr_entry *put(struct region *region, const struct mr_ext_xattr *xattr)
{
    struct ext2_ext_attr_entry *entry = (void *)(region->bytes + region->entries_end);

    region->entries_end += entry_bytes(xattr);
    region->values_start -= value_bytes(xattr);
    *entry = (struct ext2_ext_attr_entry){
        .e_name_len = (uint8_t)xattr->name.length,
        .e_name_index = xattr->index,
        .e_value_offs = (uint16_t)(value_bytes(xattr) ? region->values_start : 0),
        .e_value_inum = xattr->value_inode,
        .e_value_size = (uint32_t)xattr->value.length,
    };
    memcpy(entry + 1, xattr->name.data, xattr->name.length);
    if (value_bytes(xattr))
        memcpy(region->bytes + region->values_start, xattr->value.data, xattr->value.length);
    return entry;
}

/* What follows the magic number; empty in a small inode. */
static struct region body_of(const struct mr_ext_volume *volume, const struct ext2_inode_large *raw)
{
    if (volume->inode_bytes == EXT2_GOOD_OLD_INODE_SIZE || !raw->i_extra_isize)
        return (struct region){0};
    const size_t offset = EXT2_GOOD_OLD_INODE_SIZE + (size_t)raw->i_extra_isize + 4;

    if (offset >= volume->inode_bytes)
        return (struct region){0};
    return (struct region){(uint8_t *)raw + offset, 0, volume->inode_bytes - offset};
}

static struct mr_ext_xattr inline_xattr(struct mr_bytes content)
{
    const size_t head = MR_MIN(content.length, MR_EXT_I_BLOCK_BYTES);

    return (struct mr_ext_xattr){
        MR_EXT_INDEX_SYSTEM, mr_bytes_of("data"), {content.data + head, content.length - head}, 0};
}

size_t mr_ext_inline_capacity(const struct mr_ext_volume *volume,
                              const struct ext2_inode_large *raw)
{
    const struct region body = body_of(volume, raw);
    const struct mr_ext_xattr empty = inline_xattr(mr_bytes_of(""));

    if (!ext2fs_has_feature_inline_data(volume->super) || raw->i_flags & EXT4_ENCRYPT_FL ||
        room_in(&body) < entry_bytes(&empty))
        return 0;
    return MR_EXT_I_BLOCK_BYTES + room_in(&body) - entry_bytes(&empty);
}

void mr_ext_drop_inline_data(const struct mr_ext_volume *volume, struct ext2_inode_large *raw)
{
    const struct region body = body_of(volume, raw);
    size_t kept = 0;
    size_t at = 0;

    raw->i_flags &= ~(uint32_t)EXT4_INLINE_DATA_FL;
    /* The entries were parsed when the directory was read. Values stay where they are. */
    while (at + sizeof(struct ext2_ext_attr_entry) <= body.values_start &&
           mr_le32(body.bytes + at)) {
        const uint8_t *entry = body.bytes + at;
        const struct mr_ext_xattr xattr = {
            .index = entry[1], .name = {entry + sizeof(struct ext2_ext_attr_entry), entry[0]}};
        const size_t length = entry_bytes(&xattr);

        if (at + length > body.values_start)
            break;
        if (!mr_ext_xattr_is_data(&xattr)) {
            memmove(body.bytes + kept, entry, length);
            kept += length;
        }
        at += length;
    }
    if (at)
        memset(body.bytes + kept, 0, at - kept);
}

static void lose(const struct placing *placing, struct mr_bytes name)
{
    mr_ext_lose(placing->writer, "its extended attribute %.*s", (int)name.length,
                (const char *)name.data);
}

static bool is_stored_as_xattr(const struct mr_new_node *node, const struct mr_attribute *attribute)
{
    return attribute->kind == MR_ATTRIBUTE_XATTR ||
           (attribute->kind == MR_ATTRIBUTE_NATIVE &&
            node->snapshot->header.volume.family == MR_FAMILY_EXT);
}

static int gather(struct placing *placing, const struct mr_new_node *node)
{
    const uint32_t count = node->stand_in ? 0 : mr_node_attribute_count(node->snapshot, node->node);
    size_t room_bytes = 0;
    size_t used = 0;

    for (uint32_t i = 0; i < count; i++) {
        const struct mr_attribute attribute = mr_node_attribute(node->snapshot, node->node, i);

        room_bytes += is_stored_as_xattr(node, &attribute) ? attribute.value.length + 1 : 0;
    }
    if (!room_bytes)
        return 0;
    if (!(placing->room = malloc(room_bytes)))
        return mr_fail_memory(placing->error);
    for (uint32_t i = 0; i < count; i++) {
        const struct mr_attribute attribute = mr_node_attribute(node->snapshot, node->node, i);
        struct placed item = {.full_name = attribute.name};

        if (!is_stored_as_xattr(node, &attribute))
            continue;
        if (!mr_ext_xattr_import(&attribute, placing->room + used, &item.xattr))
            lose(placing, attribute.name);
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
    struct region body = body_of(&placing->writer->volume, raw);
    size_t left = 0;

    if (!body.bytes)
        return;
    memset(body.bytes, 0, body.values_start);
    if (inline_content.length) {
        const struct mr_ext_xattr data = inline_xattr(inline_content);

        memcpy(raw->i_block, inline_content.data, inline_content.length - data.value.length);
        raw->i_flags |= EXT4_INLINE_DATA_FL;
        put(&body, &data);
    }
    for (size_t i = 0; i < placing->items.count; i++) {
        const struct placed item = placing->items.items[i];

        if (entry_bytes(&item.xattr) + value_bytes(&item.xattr) <= room_in(&body))
            put(&body, &item.xattr);
        else
            placing->items.items[left++] = item;
    }
    placing->items.count = left;
    if (body.entries_end)
        mr_put_le32(body.bytes - 4, EXT2_EXT_ATTR_MAGIC);
}

static int move_value_out(struct placing *placing, struct placed *item)
{
    struct mr_ext_writer *writer = placing->writer;
    const struct mr_ext_volume *volume = &writer->volume;
    const struct mr_bytes value = item->xattr.value;
    struct mr_ext_inode holder = {0, malloc(volume->inode_bytes)};

    if (!holder.raw)
        return mr_fail_memory(placing->error);
    mr_ext_enable(writer, &volume->super->s_feature_incompat, EXT4_FEATURE_INCOMPAT_EA_INODE);
    int status = mr_ext_new_inode(writer, LINUX_S_IFREG | 0600, &holder, placing->error);

    item->value_hash = mr_ext_crc(volume->fs->csum_seed, value.data, value.length);
    item->xattr.value_inode = holder.number;
    holder.raw->i_flags = EXT4_EA_INODE_FL;
    ext2fs_set_ea_inode_hash(EXT2_INODE(holder.raw), item->value_hash);
    ext2fs_set_ea_inode_ref(EXT2_INODE(holder.raw), 1);
    if (status == 0 && (mr_ext_attach_content(writer, holder, value, placing->error) ||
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
    const bool may_move = mr_ext_is_ext4(placing->writer) ||
                          ext2fs_has_feature_ea_inode(placing->writer->volume.super);
    size_t room = placing->writer->volume.block_bytes - HEADER_BYTES - END_MARK_BYTES;
    size_t entered = 0;
    size_t kept = 0;

    for (; entered < placing->items.count &&
           entry_bytes(&placing->items.items[entered].xattr) <= room;
         entered++)
        room -= entry_bytes(&placing->items.items[entered].xattr);
    for (size_t i = 0; i < placing->items.count; i++) {
        struct placed item = placing->items.items[i];
        const bool fits = value_bytes(&item.xattr) <= room;

        if (i >= entered || (!fits && !may_move)) {
            if (item.xattr.index == MR_EXT_INDEX_ENCRYPTION)
                return mr_fail(placing->error, MR_E_NO_SPACE, "its encryption context has no room");
            lose(placing, item.full_name);
            continue;
        }
        if (!fits && move_value_out(placing, &item))
            return -1;
        room -= value_bytes(&item.xattr);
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
    struct region region = {block, HEADER_BYTES, placing->writer->volume.block_bytes};
    struct ext2_ext_attr_header *header = (void *)block;

    header->h_magic = EXT2_EXT_ATTR_MAGIC;
    header->h_blocks = 1;
    MR_SORT(&placing->items, compare_placed);
    for (size_t i = 0; i < placing->items.count; i++) {
        const struct placed *item = &placing->items.items[i];
        struct ext2_ext_attr_entry *entry = put(&region, &item->xattr);
        const uint32_t hash = ext2fs_ext_attr_hash_entry(entry, block + entry->e_value_offs);

        entry->e_hash = entry->e_value_inum ? hash << 16 ^ hash >> 16 ^ item->value_hash : hash;
    }
    ext2fs_ext_attr_block_rehash(header, (void *)(block + region.entries_end));
}

/* The record of an equal block, or a blank one. Past this many kinds, blocks are not remembered. */
#define MAX_SHARED_BYTES (16 * MR_MIB)

static int find_shared(struct mr_ext_writer *writer, struct mr_bytes content,
                       struct mr_ext_shared_block **shared, struct mr_error *error)
{
    uint32_t number = mr_blobs_find(&writer->xattr_contents, content);

    if (!number && writer->xattr_contents.bytes.count < MAX_SHARED_BYTES &&
        (mr_blobs_add(&writer->xattr_contents, content, &number, error) ||
         MR_PUSH(&writer->xattr_blocks, (struct mr_ext_shared_block){0}, error)))
        return -1;
    if (number)
        *shared = &writer->xattr_blocks.items[number - 1];
    return 0;
}

static int store_block(struct placing *placing, uint8_t *block)
{
    struct mr_ext_writer *writer = placing->writer;
    const struct mr_ext_volume *volume = &writer->volume;
    struct ext2_ext_attr_header *header = (void *)block;
    struct mr_ext_shared_block unshared = {0};
    struct mr_ext_shared_block *shared = &unshared;
    struct mr_range taken;

    if (find_shared(writer, (struct mr_bytes){block, volume->block_bytes}, &shared, placing->error))
        return -1;
    if (!shared->block || shared->references == EXT2_EXT_ATTR_REFCOUNT_MAX) {
        if (mr_ext_space_take(&writer->space, 1, &taken, placing->error))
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
    struct mr_ext_writer *writer = placing->writer;

    if (!placing->items.count && !inline_content.length)
        return 0;
    mr_ext_enable(writer, &writer->volume.super->s_feature_compat, EXT2_FEATURE_COMPAT_EXT_ATTR);
    fill_body(placing, inline_content);
    if (fit_block(placing))
        return -1;
    if (!placing->items.count)
        return 0;
    uint8_t *block = calloc(1, writer->volume.block_bytes);

    if (!block)
        return mr_fail_memory(placing->error);
    fill_block(placing, block);
    const int status = store_block(placing, block);

    free(block);
    return status;
}

int mr_ext_attach_xattrs(struct mr_ext_writer *writer, struct mr_ext_inode inode,
                         const struct mr_new_node *node, struct mr_bytes inline_content,
                         uint32_t *value_inodes, struct mr_error *error)
{
    struct placing placing = {.writer = writer, .inode = inode, .error = error};
    const bool failed = gather(&placing, node) || place(&placing, inline_content);

    *value_inodes = placing.value_inodes;
    MR_RELEASE(&placing.items);
    free(placing.room);
    return failed ? -1 : 0;
}
