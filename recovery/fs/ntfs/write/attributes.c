/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/write/attributes.h"

#include "fs/ntfs/write/attach.h"

#define REPARSE_HEADER_BYTES 8U
#define REPARSE_IS_MICROSOFTS 0x80000000U
#define MAX_REPARSE_BYTES 16384U
#define EA_HEADER_BYTES 8U
#define EA_IS_NEEDED 0x80U
#define MAX_EA_BYTES 65536U
#define MAX_UTILITY_BYTES 65536U
#define USER_PREFIX "user."

bool mr_ntfs_reparse_is_whole(struct mr_bytes reparse)
{
    if (reparse.length < REPARSE_HEADER_BYTES || reparse.length > MAX_REPARSE_BYTES)
        return false;
    return reparse.length == REPARSE_HEADER_BYTES + mr_le16(reparse.data + 4) +
                                 (mr_le32(reparse.data) & REPARSE_IS_MICROSOFTS ? 0 : sizeof(GUID));
}

/* Works out $EA_INFORMATION. False if the entries are malformed. */
static bool summarize_ea(struct mr_bytes ea, uint8_t summary[8])
{
    uint32_t packed_bytes = 0;
    uint16_t needed_count = 0;

    for (size_t at = 0; at < ea.length;) {
        if (!mr_fits(at, EA_HEADER_BYTES, ea.length))
            return false;
        const uint8_t *entry = ea.data + at;
        const uint32_t body_bytes = entry[5] + 1U + mr_le16(entry + 6);
        const size_t length = mr_le32(entry) ? mr_le32(entry) : ea.length - at;

        if (length < EA_HEADER_BYTES + body_bytes || !mr_fits(at, length, ea.length))
            return false;
        packed_bytes += 4 + body_bytes;
        if (entry[4] & EA_IS_NEEDED)
            needed_count++;
        at += length;
    }
    mr_put_le16(summary, (uint16_t)packed_bytes);
    mr_put_le16(summary + 2, needed_count);
    mr_put_le32(summary + 4, (uint32_t)ea.length);
    return packed_bytes < MAX_EA_BYTES;
}

static int add_ea(struct mr_ntfs_mount *mount, ntfs_inode *ni, struct mr_bytes ea,
                  struct mr_error *error)
{
    uint8_t summary[8];

    if (mr_ntfs_first_piece(ni, AT_EA_INFORMATION))
        return 0;
    if (!summarize_ea(ea, summary)) {
        mr_ntfs_report_loss(mount, "its extended attributes, which are malformed");
        return 0;
    }
    if (mr_ntfs_attach_value(mount, ni, &(struct mr_ntfs_new_attribute){.type = AT_EA_INFORMATION},
                             (struct mr_bytes){summary, sizeof summary}, error))
        return -1;
    return mr_ntfs_attach_value(mount, ni, &(struct mr_ntfs_new_attribute){.type = AT_EA}, ea,
                                error);
}

static size_t put_number_ea(uint8_t *entry, const char *name, uint32_t value)
{
    const size_t name_bytes = strlen(name);
    const size_t length = (size_t)mr_round_up(EA_HEADER_BYTES + name_bytes + 1 + 4, 4);

    mr_put_le32(entry, (uint32_t)length);
    entry[5] = (uint8_t)name_bytes;
    mr_put_le16(entry + 6, 4);
    memcpy(entry + EA_HEADER_BYTES, name, name_bytes + 1);
    mr_put_le32(entry + EA_HEADER_BYTES + name_bytes + 1, value);
    return length;
}

static int add_unix_owner(struct mr_ntfs_mount *mount, ntfs_inode *ni,
                          const struct mr_node_info *info, struct mr_error *error)
{
    uint8_t entries[64] = {0};
    size_t length = put_number_ea(entries, "$LXUID", info->uid);

    length += put_number_ea(entries + length, "$LXGID", info->gid);
    /* To those who read these, an Interix link or device is a regular file. */
    length += put_number_ea(entries + length, "$LXMOD",
                            info->mode | (info->type == MR_TYPE_DIRECTORY ? S_IFDIR : S_IFREG));
    return add_ea(mount, ni, (struct mr_bytes){entries, length}, error);
}

int mr_ntfs_add_object_id(struct mr_ntfs_mount *mount, ntfs_inode *ni, struct mr_bytes id,
                          struct mr_error *error)
{
    if (ntfs_set_ntfs_object_id(ni, (const char *)id.data, id.length, 0) == 0)
        return 0;
    if (errno != EEXIST && errno != EINVAL)
        return mr_ntfs_fail(mount, "store an object id", error);
    mr_ntfs_report_loss(mount, "its object id, which %s",
                        errno == EEXIST ? "another file has now" : "is malformed");
    return 0;
}

static int add_reparse(struct mr_ntfs_mount *mount, ntfs_inode *ni, struct mr_bytes reparse,
                       struct mr_error *error)
{
    if (ntfs_set_ntfs_reparse_data(ni, (const char *)reparse.data, reparse.length, 0) == 0)
        return 0;
    if (errno != EINVAL)
        return mr_ntfs_fail(mount, "store a reparse point", error);
    mr_ntfs_report_loss(mount, "its reparse point, which is malformed");
    return 0;
}

static int add_named(struct mr_ntfs_mount *mount, ntfs_inode *ni, ATTR_TYPES type,
                     const struct mr_ntfs_name *name, struct mr_bytes value, struct mr_error *error)
{
    const struct mr_ntfs_new_attribute attribute = {type, name->units, name->length, 0};

    if (ntfs_attr_exist(ni, type, name->units, name->length))
        return 0;
    return mr_ntfs_attach_value(mount, ni, &attribute, value, error);
}

static bool stream_name_of(struct mr_bytes xattr, struct mr_ntfs_name *name)
{
    const size_t prefix = strlen(USER_PREFIX);

    if (xattr.length <= prefix || memcmp(xattr.data, USER_PREFIX, prefix) != 0)
        return false;
    const struct mr_bytes rest = {xattr.data + prefix, xattr.length - prefix};

    for (const char *forbidden = ":/\\"; *forbidden; forbidden++) {
        if (memchr(rest.data, *forbidden, rest.length))
            return false;
    }
    return mr_ntfs_name_from(rest, name);
}

static int add_attribute(struct mr_ntfs_mount *mount, ntfs_inode *ni, enum mr_family family,
                         struct mr_attribute attribute, struct mr_error *error)
{
    struct mr_ntfs_name name;

    switch (attribute.kind) {
    case MR_ATTRIBUTE_OBJECT_ID:
        return mr_ntfs_add_object_id(mount, ni, attribute.value, error);
    case MR_ATTRIBUTE_REPARSE:
        return ni->mft_no == FILE_root ? 0 : add_reparse(mount, ni, attribute.value, error);
    case MR_ATTRIBUTE_EA:
        return attribute.value.length ? add_ea(mount, ni, attribute.value, error) : 0;
    case MR_ATTRIBUTE_XATTR:
        if (stream_name_of(attribute.name, &name))
            return add_named(mount, ni, AT_DATA, &name, attribute.value, error);
        mr_ntfs_report_loss(mount, "the extended attribute %.*s", (int)attribute.name.length,
                            (const char *)attribute.name.data);
        return 0;
    case MR_ATTRIBUTE_NATIVE:
        if (family == MR_FAMILY_NTFS && attribute.value.length <= MAX_UTILITY_BYTES &&
            mr_ntfs_name_from(attribute.name, &name) && name.length)
            return add_named(mount, ni, AT_LOGGED_UTILITY_STREAM, &name, attribute.value, error);
        return 0;
    default:
        return 0;
    }
}

int mr_ntfs_add_attributes(struct mr_ntfs_mount *mount, ntfs_inode *ni,
                           const struct mr_new_node *node, const struct mr_node_info *info,
                           struct mr_error *error)
{
    const struct mr_snapshot *snapshot = node->snapshot;
    const uint32_t count = node->stand_in ? 0 : mr_node_attribute_count(snapshot, node->node);

    if ((info->flags & MR_NODE_HAS_OWNER) && add_unix_owner(mount, ni, info, error))
        return -1;
    for (uint32_t i = 0; i < count; i++) {
        if (add_attribute(mount, ni, snapshot->header.volume.family,
                          mr_node_attribute(snapshot, node->node, i), error))
            return -1;
    }
    return 0;
}
