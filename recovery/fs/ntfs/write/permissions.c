/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/write/permissions.h"

#include "fs/ntfs/write/descriptor.h"

/* From [MS-DTYP] 2.4. */
#define SELF_RELATIVE_WITH_PROTECTED_DACL 0x9004U
#define INHERITED_BY_FILES_AND_DIRECTORIES 0x03U
#define RIGHTS_ALL 0x001f01ffU
#define RIGHTS_READ 0x00120089U
#define RIGHTS_WRITE 0x00120116U
#define RIGHTS_EXECUTE 0x001200a0U

#define MAX_OWN_DESCRIPTOR_BYTES 128U

static const uint8_t administrators[] = {1, 2, 0, 0, 0, 0, 0, 5, 32, 0, 0, 0, 0x20, 2, 0, 0};
static const uint8_t local_system[] = {1, 1, 0, 0, 0, 0, 0, 5, 18, 0, 0, 0};
static const uint8_t everyone[] = {1, 1, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0};

static void allow(uint8_t *acl, const uint8_t *sid, size_t sid_bytes, uint32_t rights,
                  bool inherited)
{
    uint8_t *entry = acl + mr_le16(acl + 2);
    const uint16_t length = (uint16_t)(MR_NTFS_ACE_HEADER_BYTES + sid_bytes);

    entry[1] = inherited ? INHERITED_BY_FILES_AND_DIRECTORIES : 0;
    mr_put_le16(entry + 2, length);
    mr_put_le32(entry + 4, rights);
    memcpy(entry + MR_NTFS_ACE_HEADER_BYTES, sid, sid_bytes);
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
    uint8_t *acl = out + MR_NTFS_DESCRIPTOR_HEADER_BYTES;

    memset(out, 0, MAX_OWN_DESCRIPTOR_BYTES);
    acl[0] = ACL_REVISION;
    mr_put_le16(acl + 2, MR_NTFS_ACL_HEADER_BYTES);
    allow(acl, administrators, sizeof administrators, RIGHTS_ALL, is_directory);
    allow(acl, local_system, sizeof local_system, RIGHTS_ALL, is_directory);
    if (others)
        allow(acl, everyone, sizeof everyone, others, false);

    const uint32_t owner = MR_NTFS_DESCRIPTOR_HEADER_BYTES + mr_le16(acl + 2);
    const uint32_t group = owner + sizeof administrators;

    out[0] = SECURITY_DESCRIPTOR_REVISION;
    mr_put_le16(out + 2, SELF_RELATIVE_WITH_PROTECTED_DACL);
    mr_put_le32(out + 4, owner);
    mr_put_le32(out + 8, group);
    mr_put_le32(out + 16, MR_NTFS_DESCRIPTOR_HEADER_BYTES);
    memcpy(out + owner, administrators, sizeof administrators);
    memcpy(out + group, administrators, sizeof administrators);
    return (struct mr_bytes){out, group + sizeof administrators};
}

/* Leaves `*id` at 0 for a malformed descriptor. */
static int find_id(struct mr_ntfs_mount *mount, struct mr_ntfs_permissions *permissions,
                   struct mr_bytes descriptor, uint32_t *id, struct mr_error *error)
{
    uint32_t number;

    *id = 0;
    if (mr_blobs_add(&permissions->descriptors, descriptor, &number, error))
        return -1;
    if (number <= permissions->ids.count) {
        *id = permissions->ids.items[number - 1];
        return 0;
    }
    if (mr_ntfs_descriptor_is_valid(descriptor) &&
        mr_ntfs_secure_store_add(mount, &permissions->store, descriptor, id, error))
        return -1;
    return MR_PUSH(&permissions->ids, *id, error);
}

/* The root that mkntfs makes has a descriptor of its own, and no room for a shared one's id. */
static int make_room_for_id(struct mr_ntfs_mount *mount, ntfs_inode *ni, struct mr_error *error)
{
    if (ntfs_attr_exist(ni, AT_SECURITY_DESCRIPTOR, AT_UNNAMED, 0) &&
        ntfs_attr_remove(ni, AT_SECURITY_DESCRIPTOR, AT_UNNAMED, 0))
        return mr_ntfs_fail(mount, "remove a security descriptor", error);
    ntfs_attr *standard = ntfs_attr_open(ni, AT_STANDARD_INFORMATION, AT_UNNAMED, 0);
    const int status = !standard || ntfs_attr_truncate(standard, sizeof(STANDARD_INFORMATION))
                           ? mr_ntfs_fail(mount, "make room for a security id", error)
                           : 0;

    ntfs_attr_close(standard);
    if (status == 0) {
        ni->owner_id = 0;
        ni->quota_charged = ni->usn = 0;
        set_nino_flag(ni, v3_Extensions);
    }
    return status;
}

int mr_ntfs_permissions_apply(struct mr_ntfs_mount *mount, struct mr_ntfs_permissions *permissions,
                              ntfs_inode *ni, struct mr_bytes descriptor,
                              const struct mr_node_info *info, struct mr_error *error)
{
    uint8_t own[MAX_OWN_DESCRIPTOR_BYTES];
    uint32_t id = 0;

    if (descriptor.length && find_id(mount, permissions, descriptor, &id, error))
        return -1;
    if (descriptor.length && !id)
        mr_ntfs_report_loss(mount,
                            "its permissions, which are malformed: administrators have access");
    if (!id && find_id(mount, permissions, make_descriptor(info, own), &id, error))
        return -1;
    if (!test_nino_flag(ni, v3_Extensions) && make_room_for_id(mount, ni, error))
        return -1;
    ni->security_id = cpu_to_le32(id);
    ntfs_inode_mark_dirty(ni);
    return 0;
}

void mr_ntfs_permissions_release(struct mr_ntfs_permissions *permissions)
{
    mr_blobs_release(&permissions->descriptors);
    MR_RELEASE(&permissions->ids);
    mr_ntfs_secure_store_release(&permissions->store);
}
