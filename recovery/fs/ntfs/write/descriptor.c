/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/write/descriptor.h"

#include "base/ranges.h"

#define OWNER_AT 4U
#define GROUP_AT 8U
#define SACL_AT 12U
#define DACL_AT 16U
#define HAS_DACL 0x0004U
#define HAS_SACL 0x0010U
#define SID_HEADER_BYTES 8U
#define MAX_SUB_AUTHORITIES 15U
#define LEAST_ACL_REVISION 2U
#define LAST_ACL_REVISION 4U
#define LEAST_ACE_BYTES 4U

/* The length of the SID at `at`; 0 if it is malformed or does not fit. */
static size_t sid_bytes(struct mr_bytes within, size_t at)
{
    if (!mr_fits(at, SID_HEADER_BYTES, within.length) || within.data[at] != 1 ||
        within.data[at + 1] > MAX_SUB_AUTHORITIES)
        return 0;
    const size_t length = SID_HEADER_BYTES + 4U * within.data[at + 1];

    return mr_fits(at, length, within.length) ? length : 0;
}

/* Allow, deny and audit, with a callback or without; a label, a resource attribute, a policy. */
static bool has_sid_after_rights(uint8_t type)
{
    return type <= 0x02 || type == 0x09 || type == 0x0a || type == 0x0d ||
           (type >= 0x11 && type <= 0x13);
}

/* As sid_bytes, for a list. */
static size_t acl_bytes(struct mr_bytes within, size_t start)
{
    if (!mr_fits(start, MR_NTFS_ACL_HEADER_BYTES, within.length))
        return 0;
    const struct mr_bytes acl = {within.data + start, mr_le16(within.data + start + 2)};
    size_t at = MR_NTFS_ACL_HEADER_BYTES;

    if (acl.data[0] < LEAST_ACL_REVISION || acl.data[0] > LAST_ACL_REVISION || acl.length < at ||
        !mr_fits(start, acl.length, within.length))
        return 0;
    for (unsigned left = mr_le16(acl.data + 4); left > 0; left--) {
        if (!mr_fits(at, LEAST_ACE_BYTES, acl.length))
            return 0;
        const struct mr_bytes entry = {acl.data + at, mr_le16(acl.data + at + 2)};

        if (entry.length < LEAST_ACE_BYTES || !mr_fits(at, entry.length, acl.length) ||
            (has_sid_after_rights(entry.data[0]) && !sid_bytes(entry, MR_NTFS_ACE_HEADER_BYTES)))
            return 0;
        at += entry.length;
    }
    return acl.length;
}

/* Finds the part whose offset is at `field`. One that is absent gets an empty place. */
static bool locate(struct mr_bytes descriptor, size_t field, struct mr_range *place)
{
    const size_t start = mr_le32(descriptor.data + field);

    *place = (struct mr_range){0, 0};
    if (start == 0)
        return true;
    if (start < MR_NTFS_DESCRIPTOR_HEADER_BYTES || start % 4 != 0)
        return false;
    const size_t length =
        field < SACL_AT ? sid_bytes(descriptor, start) : acl_bytes(descriptor, start);

    *place = (struct mr_range){start, start + length};
    return length != 0;
}

static bool overlap(struct mr_range a, struct mr_range b)
{
    return a.start < b.end && b.start < a.end;
}

bool mr_ntfs_descriptor_is_valid(struct mr_bytes descriptor)
{
    struct mr_range owner;
    struct mr_range group;
    struct mr_range sacl;
    struct mr_range dacl;

    if (descriptor.length < MR_NTFS_DESCRIPTOR_HEADER_BYTES ||
        descriptor.length > MR_NTFS_MAX_DESCRIPTOR_BYTES || descriptor.data[0] != 1 ||
        !locate(descriptor, OWNER_AT, &owner) || !locate(descriptor, GROUP_AT, &group) ||
        !locate(descriptor, SACL_AT, &sacl) || !locate(descriptor, DACL_AT, &dacl))
        return false;
    const uint16_t control = mr_le16(descriptor.data + 2);

    /* A list of permissions without its flag is ignored, which lets everyone in. */
    if ((dacl.end && !(control & HAS_DACL)) || (sacl.end && !(control & HAS_SACL)))
        return false;
    return !overlap(owner, dacl) && !overlap(group, dacl) && !overlap(owner, sacl) &&
           !overlap(group, sacl);
}
