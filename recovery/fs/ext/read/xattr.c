/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/read/xattr.h"

#define ENTRY_BYTES sizeof(struct ext2_ext_attr_entry)
#define I_BLOCK_OFFSET offsetof(struct ext2_inode, i_block)

/* ACLs: the two tags that carry an id, and the versions of the two forms. */
#define ACL_NAMED_USER 2
#define ACL_NAMED_GROUP 8
#define ACL_ON_DISK 1
#define ACL_IN_XATTR 2

/* A whole name comes before the prefix that it starts with. */
static const struct {
    uint8_t index;
    const char *text;
} prefixes[] = {
    {1, "user."},
    {MR_EXT_INDEX_ACL_ACCESS, "system.posix_acl_access"},
    {MR_EXT_INDEX_ACL_DEFAULT, "system.posix_acl_default"},
    {4, "trusted."},
    {6, "security."},
    {8, "system.richacl"},
    {MR_EXT_INDEX_SYSTEM, "system."},
    {10, "gnu."},
};

/* Entries start at `at`; the offsets of values count from the start of `region`. */
struct cursor {
    struct mr_bytes region;
    size_t at;
};

/* 1 for an entry, 0 at the end, -1 for a corrupt one. */
static int next_entry(struct cursor *cursor, struct mr_ext_xattr *xattr)
{
    const size_t limit = cursor->region.length;

    if (!mr_fits(cursor->at, 4, limit))
        return -1;
    const uint8_t *entry = cursor->region.data + cursor->at;

    if (mr_le32(entry) == 0)
        return 0;
    if (!mr_fits(cursor->at, ENTRY_BYTES + entry[0], limit))
        return -1;
    const size_t value_offset = mr_le16(entry + 2);

    *xattr = (struct mr_ext_xattr){
        entry[1], {entry + ENTRY_BYTES, entry[0]}, {NULL, mr_le32(entry + 8)}, mr_le32(entry + 4)};
    cursor->at += mr_round_up(ENTRY_BYTES + entry[0], 4);
    if (xattr->value_inode)
        return xattr->value.length <= MR_EXT_MAX_XATTR_BYTES ? 1 : -1;
    if (xattr->value.length && !mr_fits(value_offset, xattr->value.length, limit))
        return -1;
    xattr->value.data = cursor->region.data + (xattr->value.length ? value_offset : 0);
    return 1;
}

size_t mr_ext_body_offset(struct mr_bytes record)
{
    if (record.length <= EXT2_GOOD_OLD_INODE_SIZE + 8)
        return 0;
    const size_t extra_bytes = mr_le16(record.data + EXT2_GOOD_OLD_INODE_SIZE);
    const size_t magic = EXT2_GOOD_OLD_INODE_SIZE + extra_bytes;

    if (!extra_bytes || !mr_fits(magic, 8, record.length) ||
        mr_le32(record.data + magic) != EXT2_EXT_ATTR_MAGIC)
        return 0;
    return magic + 4;
}

static struct cursor body_cursor(struct mr_bytes record, size_t offset)
{
    return (struct cursor){{record.data + offset, record.length - offset}, 0};
}

static int collect(struct cursor cursor, struct mr_ext_xattrs *xattrs, struct mr_error *error)
{
    struct mr_ext_xattr xattr;
    int found;

    while ((found = next_entry(&cursor, &xattr)) > 0) {
        if (MR_PUSH(&xattrs->items, xattr, error))
            return -1;
    }
    return found ? mr_fail(error, MR_E_CORRUPT, "an extended attribute is corrupt") : 0;
}

static int load_block(const struct mr_ext_volume *volume, uint32_t owner, uint64_t number,
                      struct mr_ext_xattrs *xattrs, struct mr_error *error)
{
    if (!xattrs->block && !(xattrs->block = calloc(1, volume->block_bytes)))
        return mr_fail_memory(error);
    struct ext2_ext_attr_header *header = (void *)xattrs->block;

    if (number == xattrs->block_number)
        return 0;
    xattrs->block_number = 0;
    if (!mr_ext_may_own(volume, number, 1))
        return mr_fail(error, MR_E_CORRUPT, "its block of extended attributes is misplaced");
    if (mr_ext_read_block(volume, number, xattrs->block, error))
        return -1;
    if (header->h_magic != EXT2_EXT_ATTR_MAGIC || header->h_blocks != 1 ||
        !ext2fs_ext_attr_block_csum_verify(volume->fs, owner, number, header))
        return mr_fail(error, MR_E_CORRUPT, "its block of extended attributes is corrupt");
    xattrs->block_number = number;
    return 0;
}

int mr_ext_xattrs_read(const struct mr_ext_volume *volume, struct mr_ext_inode inode,
                       struct mr_ext_xattrs *xattrs, struct mr_error *error)
{
    const struct mr_bytes record = {(const uint8_t *)inode.raw, volume->inode_bytes};
    const size_t offset = mr_ext_body_offset(record);
    const uint64_t block = mr_ext_inode_xattr_block(volume, inode.raw);

    xattrs->items.count = 0;
    if (offset && collect(body_cursor(record, offset), xattrs, error))
        return -1;
    if (!block)
        return 0;
    if (load_block(volume, inode.number, block, xattrs, error))
        return -1;
    return collect(
        (struct cursor){{xattrs->block, volume->block_bytes}, sizeof(struct ext2_ext_attr_header)},
        xattrs, error);
}

void mr_ext_xattrs_release(struct mr_ext_xattrs *xattrs)
{
    MR_RELEASE(&xattrs->items);
    free(xattrs->block);
    *xattrs = (struct mr_ext_xattrs){0};
}

bool mr_ext_xattr_is_data(const struct mr_ext_xattr *xattr)
{
    return xattr->index == MR_EXT_INDEX_SYSTEM && mr_bytes_equal(xattr->name, mr_bytes_of("data"));
}

bool mr_ext_inline_tail(struct mr_bytes record, struct mr_bytes *tail)
{
    const size_t offset = mr_ext_body_offset(record);
    struct cursor cursor = body_cursor(record, offset);
    struct mr_ext_xattr xattr;

    *tail = (struct mr_bytes){record.data, 0};
    while (offset && next_entry(&cursor, &xattr) > 0) {
        if (mr_ext_xattr_is_data(&xattr) && !xattr.value_inode) {
            *tail = xattr.value;
            return true;
        }
    }
    return false;
}

void mr_ext_inline_copy(struct mr_bytes record, struct mr_bytes tail, uint8_t *content,
                        size_t length)
{
    const size_t head = MR_MIN(length, MR_EXT_I_BLOCK_BYTES);

    memset(content, 0, length);
    memcpy(content, record.data + I_BLOCK_OFFSET, head);
    memcpy(content + head, tail.data, MR_MIN(length - head, tail.length));
}

bool mr_ext_extract(struct mr_bytes record, const struct mr_snapshot *snapshot, uint32_t stream,
                    uint32_t attempt, uint8_t *content)
{
    const struct mr_stream *wanted = &snapshot->streams.items[stream];
    const size_t rest =
        mr_round_up(MR_MAX(wanted->size_bytes, MR_EXT_I_BLOCK_BYTES), 4) - MR_EXT_I_BLOCK_BYTES;
    struct ext2_inode head;
    struct mr_bytes tail;

    if (record.length < sizeof head || attempt > 2)
        return false;
    memcpy(&head, record.data, sizeof head);
    const bool has_tail = mr_ext_inline_tail(record, &tail);

    if (attempt == 0 && (!has_tail || !(head.i_flags & EXT4_INLINE_DATA_FL) ||
                         EXT2_I_SIZE(&head) != wanted->size_bytes ||
                         head.i_generation != snapshot->nodes.items[wanted->node].generation))
        return false;
    /* With the entries broken, the value is most likely where the first one goes: at the end. */
    if (attempt == 2 && rest <= record.length)
        tail = (struct mr_bytes){record.data + record.length - rest, rest};
    mr_ext_inline_copy(record, tail, content, wanted->size_bytes);
    return true;
}

/*
 * Both forms are a version and then entries of tag, permissions and id. The disk leaves the id out
 * where it means nothing. Returns the length, or 0 for a corrupt ACL.
 */
static size_t convert_acl(struct mr_bytes acl, bool to_disk, uint8_t *out)
{
    size_t length = 4;

    if (acl.length < 4 || mr_le32(acl.data) != (to_disk ? ACL_IN_XATTR : ACL_ON_DISK))
        return 0;
    mr_put_le32(out, to_disk ? ACL_ON_DISK : ACL_IN_XATTR);
    for (size_t at = 4; at < acl.length;) {
        if (!mr_fits(at, 4, acl.length))
            return 0;
        const uint16_t tag = mr_le16(acl.data + at);
        const bool named = tag == ACL_NAMED_USER || tag == ACL_NAMED_GROUP;
        const size_t taken = named || to_disk ? 8 : 4;

        if (!mr_fits(at, taken, acl.length))
            return 0;
        memcpy(out + length, acl.data + at, named ? 8 : 4);
        if (!named && !to_disk)
            mr_put_le32(out + length + 4, UINT32_MAX);
        length += named || !to_disk ? 8 : 4;
        at += taken;
    }
    return length;
}

static bool is_acl(uint8_t index)
{
    return index == MR_EXT_INDEX_ACL_ACCESS || index == MR_EXT_INDEX_ACL_DEFAULT;
}

bool mr_ext_xattr_export(const struct mr_ext_xattr *xattr, uint8_t *buffer,
                         struct mr_attribute *attribute)
{
    size_t known = 0;

    while (known < MR_COUNT(prefixes) && prefixes[known].index != xattr->index)
        known++;
    const bool native = known == MR_COUNT(prefixes);
    const int prefix = native ? snprintf((char *)buffer, 32, "%u.", xattr->index)
                              : snprintf((char *)buffer, 32, "%s", prefixes[known].text);

    memcpy(buffer + prefix, xattr->name.data, xattr->name.length);
    *attribute = (struct mr_attribute){native ? MR_ATTRIBUTE_NATIVE : MR_ATTRIBUTE_XATTR,
                                       {buffer, (size_t)prefix + xattr->name.length},
                                       xattr->value};
    if (!is_acl(xattr->index))
        return true;
    buffer += attribute->name.length;
    attribute->value = (struct mr_bytes){buffer, convert_acl(xattr->value, false, buffer)};
    return attribute->value.length > 0;
}

/* The length of the prefix, or 0 when it is not one. */
static size_t split_name(const struct mr_attribute *attribute, uint8_t *index)
{
    const struct mr_bytes name = attribute->name;

    if (attribute->kind == MR_ATTRIBUTE_NATIVE) {
        unsigned number = 0;
        size_t at = 0;

        for (; at < MR_MIN(name.length, 3) && name.data[at] >= '0' && name.data[at] <= '9'; at++)
            number = number * 10 + (unsigned)(name.data[at] - '0');
        *index = (uint8_t)number;
        return at && at < name.length && name.data[at] == '.' && number <= UINT8_MAX ? at + 1 : 0;
    }
    for (size_t i = 0; i < MR_COUNT(prefixes); i++) {
        const size_t length = strlen(prefixes[i].text);

        *index = prefixes[i].index;
        if (name.length >= length && memcmp(name.data, prefixes[i].text, length) == 0)
            return length;
    }
    return 0;
}

bool mr_ext_xattr_import(const struct mr_attribute *attribute, uint8_t *buffer,
                         struct mr_ext_xattr *xattr)
{
    *xattr = (struct mr_ext_xattr){.value = attribute->value};
    const size_t prefix = split_name(attribute, &xattr->index);

    if (!prefix)
        return false;
    xattr->name = (struct mr_bytes){attribute->name.data + prefix, attribute->name.length - prefix};
    if (xattr->name.length > UINT8_MAX || xattr->value.length > MR_EXT_MAX_XATTR_BYTES ||
        mr_ext_xattr_is_data(xattr) || (!xattr->index && !xattr->name.length))
        return false;
    if (!is_acl(xattr->index))
        return true;
    xattr->value = (struct mr_bytes){buffer, convert_acl(attribute->value, true, buffer)};
    return xattr->value.length > 0;
}
