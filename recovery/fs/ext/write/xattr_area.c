/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/write/xattr_area.h"

size_t mr_ext_xattr_entry_bytes(const struct mr_ext_xattr *xattr)
{
    return mr_round_up(sizeof(struct ext2_ext_attr_entry) + xattr->name.length, 4);
}

size_t mr_ext_xattr_value_bytes(const struct mr_ext_xattr *xattr)
{
    return xattr->value_inode ? 0 : mr_round_up(xattr->value.length, 4);
}

size_t mr_ext_area_free_bytes(const struct mr_ext_xattr_area *area)
{
    return area->values_start -
           MR_MIN(area->values_start, area->entries_end + MR_EXT_XATTR_END_BYTES);
}

struct ext2_ext_attr_entry *mr_ext_area_put(struct mr_ext_xattr_area *area,
                                            const struct mr_ext_xattr *xattr)
{
    struct ext2_ext_attr_entry *entry = (void *)(area->bytes + area->entries_end);

    area->entries_end += mr_ext_xattr_entry_bytes(xattr);
    area->values_start -= mr_ext_xattr_value_bytes(xattr);
    *entry = (struct ext2_ext_attr_entry){
        .e_name_len = (uint8_t)xattr->name.length,
        .e_name_index = xattr->index,
        .e_value_offs = (uint16_t)(mr_ext_xattr_value_bytes(xattr) ? area->values_start : 0),
        .e_value_inum = xattr->value_inode,
        .e_value_size = (uint32_t)xattr->value.length,
    };
    memcpy(entry + 1, xattr->name.data, xattr->name.length);
    if (mr_ext_xattr_value_bytes(xattr))
        memcpy(area->bytes + area->values_start, xattr->value.data, xattr->value.length);
    return entry;
}

struct mr_ext_xattr_area mr_ext_area_in_inode(const struct mr_ext_volume *volume,
                                              const struct ext2_inode_large *raw)
{
    if (volume->inode_bytes == EXT2_GOOD_OLD_INODE_SIZE || !raw->i_extra_isize)
        return (struct mr_ext_xattr_area){0};
    const size_t offset = EXT2_GOOD_OLD_INODE_SIZE + (size_t)raw->i_extra_isize + 4;

    if (offset >= volume->inode_bytes)
        return (struct mr_ext_xattr_area){0};
    return (struct mr_ext_xattr_area){(uint8_t *)raw + offset, 0, volume->inode_bytes - offset};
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
    const struct mr_ext_xattr_area body = mr_ext_area_in_inode(volume, raw);
    const struct mr_ext_xattr empty = inline_xattr(mr_bytes_of(""));

    if (!ext2fs_has_feature_inline_data(volume->super) || raw->i_flags & EXT4_ENCRYPT_FL ||
        mr_ext_area_free_bytes(&body) < mr_ext_xattr_entry_bytes(&empty))
        return 0;
    return MR_EXT_I_BLOCK_BYTES + mr_ext_area_free_bytes(&body) - mr_ext_xattr_entry_bytes(&empty);
}

void mr_ext_put_inline_data(struct mr_ext_xattr_area *body, struct ext2_inode_large *raw,
                            struct mr_bytes content)
{
    const struct mr_ext_xattr data = inline_xattr(content);

    memcpy(raw->i_block, content.data, content.length - data.value.length);
    raw->i_flags |= EXT4_INLINE_DATA_FL;
    mr_ext_area_put(body, &data);
}

void mr_ext_drop_inline_data(const struct mr_ext_volume *volume, struct ext2_inode_large *raw)
{
    const struct mr_ext_xattr_area body = mr_ext_area_in_inode(volume, raw);
    size_t kept = 0;
    size_t at = 0;

    raw->i_flags &= ~(uint32_t)EXT4_INLINE_DATA_FL;
    /* The entries were parsed when the directory was read. Values stay where they are. */
    while (at + sizeof(struct ext2_ext_attr_entry) <= body.values_start &&
           mr_le32(body.bytes + at)) {
        const uint8_t *entry = body.bytes + at;
        const struct mr_ext_xattr xattr = {
            .index = entry[1], .name = {entry + sizeof(struct ext2_ext_attr_entry), entry[0]}};
        const size_t length = mr_ext_xattr_entry_bytes(&xattr);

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
