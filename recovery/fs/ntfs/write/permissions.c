/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/write/permissions.h"

/* From [MS-DTYP] 2.4. */
#define HEADER_BYTES 20U
#define ACL_HEADER_BYTES 8U
#define ACE_HEADER_BYTES 8U
#define SELF_RELATIVE_WITH_PROTECTED_DACL 0x9004U
#define INHERITED_BY_FILES_AND_DIRECTORIES 0x03U
#define RIGHTS_ALL 0x001f01ffU
#define RIGHTS_READ 0x00120089U
#define RIGHTS_WRITE 0x00120116U
#define RIGHTS_EXECUTE 0x001200a0U

#define MAX_OWN_DESCRIPTOR_BYTES 128U
/* The library's validation reads the header of a SID or an entry before it checks the bounds. */
#define VALIDATION_SLACK_BYTES 128U

static const uint8_t administrators[] = {1, 2, 0, 0, 0, 0, 0, 5, 32, 0, 0, 0, 0x20, 2, 0, 0};
static const uint8_t local_system[] = {1, 1, 0, 0, 0, 0, 0, 5, 18, 0, 0, 0};
static const uint8_t everyone[] = {1, 1, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0};

static void allow(uint8_t *acl, const uint8_t *sid, size_t sid_bytes, uint32_t rights,
                  bool inherited)
{
    uint8_t *entry = acl + mr_le16(acl + 2);
    const uint16_t length = (uint16_t)(ACE_HEADER_BYTES + sid_bytes);

    entry[1] = inherited ? INHERITED_BY_FILES_AND_DIRECTORIES : 0;
    mr_put_le16(entry + 2, length);
    mr_put_le32(entry + 4, rights);
    memcpy(entry + ACE_HEADER_BYTES, sid, sid_bytes);
    mr_put_le16(acl + 2, (uint16_t)(mr_le16(acl + 2) + length));
    mr_put_le16(acl + 4, (uint16_t)(mr_le16(acl + 4) + 1));
}

static struct mr_bytes make_descriptor(const struct mr_node_info *info,
                                       uint8_t out[MAX_OWN_DESCRIPTOR_BYTES])
{
    const bool is_directory = info->type == MR_TYPE_DIRECTORY;
    const uint32_t mode = info->flags & MR_NODE_HAS_OWNER ? info->mode : 0;
    const uint32_t others = (mode & S_IROTH ? RIGHTS_READ : 0) |
                            (mode & S_IWOTH ? RIGHTS_WRITE : 0) |
                            (mode & S_IXOTH ? RIGHTS_EXECUTE : 0);
    uint8_t *acl = out + HEADER_BYTES;

    memset(out, 0, MAX_OWN_DESCRIPTOR_BYTES);
    acl[0] = ACL_REVISION;
    mr_put_le16(acl + 2, ACL_HEADER_BYTES);
    allow(acl, administrators, sizeof administrators, RIGHTS_ALL, is_directory);
    allow(acl, local_system, sizeof local_system, RIGHTS_ALL, is_directory);
    if (others)
        allow(acl, everyone, sizeof everyone, others, false);

    const uint32_t owner = HEADER_BYTES + mr_le16(acl + 2);
    const uint32_t group = owner + sizeof administrators;

    out[0] = SECURITY_DESCRIPTOR_REVISION;
    mr_put_le16(out + 2, SELF_RELATIVE_WITH_PROTECTED_DACL);
    mr_put_le32(out + 4, owner);
    mr_put_le32(out + 8, group);
    mr_put_le32(out + 16, HEADER_BYTES);
    memcpy(out + owner, administrators, sizeof administrators);
    memcpy(out + group, administrators, sizeof administrators);
    return (struct mr_bytes){out, group + sizeof administrators};
}

/* Leaves `*id` at 0 for a malformed descriptor. The library stores it only by way of a file. */
static int store(struct mr_ntfs_mount *mount, ntfs_inode *ni, struct mr_bytes descriptor, le32 *id,
                 struct mr_error *error)
{
    struct SECURITY_CONTEXT context = {.vol = mount->vol};
    char *copy = calloc(descriptor.length + VALIDATION_SLACK_BYTES, 1);
    int status = 0;

    if (!copy)
        return mr_fail_memory(error);
    memcpy(copy, descriptor.data, descriptor.length);
    /* It is stored without its padding, which cuts into one whose parts overlap. */
    if (ntfs_valid_descr(copy, (unsigned)descriptor.length) &&
        ntfs_valid_descr(copy, ntfs_attr_size(copy))) {
        if (ntfs_set_ntfs_acl(&context, ni, copy, ntfs_attr_size(copy), 0))
            status = mr_ntfs_fail(mount, "store a security descriptor", error);
        *id = ni->security_id;
    }
    free(copy);
    return status;
}

static int find_id(struct mr_ntfs_mount *mount, struct mr_ntfs_permissions *permissions,
                   ntfs_inode *ni, struct mr_bytes descriptor, le32 *id, struct mr_error *error)
{
    uint32_t number;

    *id = 0;
    if (mr_blobs_add(&permissions->descriptors, descriptor, &number, error))
        return -1;
    if (number > permissions->ids.count)
        return store(mount, ni, descriptor, id, error) ? -1
                                                       : MR_PUSH(&permissions->ids, *id, error);
    /* Only the library can take a file from a descriptor of its own to a shared one. */
    if (!test_nino_flag(ni, v3_Extensions))
        return store(mount, ni, descriptor, id, error);
    *id = permissions->ids.items[number - 1];
    return 0;
}

int mr_ntfs_permissions_apply(struct mr_ntfs_mount *mount, struct mr_ntfs_permissions *permissions,
                              ntfs_inode *ni, struct mr_bytes descriptor,
                              const struct mr_node_info *info, struct mr_error *error)
{
    uint8_t own[MAX_OWN_DESCRIPTOR_BYTES];
    le32 id = 0;

    if (descriptor.length && find_id(mount, permissions, ni, descriptor, &id, error))
        return -1;
    if (descriptor.length && !id)
        mr_ntfs_report_loss(mount,
                            "its permissions, which are malformed: administrators have access");
    if (!id && find_id(mount, permissions, ni, make_descriptor(info, own), &id, error))
        return -1;
    ni->security_id = id;
    ntfs_inode_mark_dirty(ni);
    return 0;
}

void mr_ntfs_permissions_release(struct mr_ntfs_permissions *permissions)
{
    mr_blobs_release(&permissions->descriptors);
    MR_RELEASE(&permissions->ids);
}
