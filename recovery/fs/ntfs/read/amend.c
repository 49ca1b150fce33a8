/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/read/amend.h"

#include "fs/ntfs/read/special.h"
#include "snapshot/traits.h"

#define FILE_HAS_EA 0x40000U

static bool was_misread(const struct mr_snapshot *snapshot, uint32_t node)
{
    struct mr_node_info info;

    if (!(mr_node_flags(snapshot, node) & MR_NODE_NO_DATA))
        return false;
    mr_node_describe(snapshot, node, &info);
    const struct mr_bytes reparse = mr_node_value(snapshot, node, MR_ATTRIBUTE_REPARSE);

    return (info.native_flags & FILE_HAS_EA) && reparse.length &&
           !mr_ntfs_data_is_elsewhere(reparse, info.native_flags);
}

static int clear_mark(struct mr_snapshot *snapshot, uint32_t node, struct mr_error *error)
{
    uint32_t *traits = &snapshot->nodes.items[node].traits;
    const uint32_t count = mr_node_attribute_count(snapshot, node);
    struct mr_traits fixed = mr_traits_of(snapshot, *traits);
    struct mr_trait_attribute *attributes = calloc(count, sizeof *attributes);

    if (!attributes)
        return mr_fail_memory(error);
    for (uint32_t i = 0; i < count; i++)
        attributes[i] = mr_traits_attribute(snapshot, *traits, i);
    fixed.flags &= ~(uint32_t)MR_NODE_NO_DATA;
    const int status = mr_traits_add(snapshot, &fixed, attributes, count, traits, error);

    free(attributes);
    return status;
}

int mr_ntfs_amend(struct mr_snapshot *snapshot, struct mr_error *error)
{
    if (snapshot->header.volume.family != MR_FAMILY_NTFS)
        return 0;
    for (uint32_t node = 0; node < snapshot->nodes.count; node++) {
        if (was_misread(snapshot, node) && clear_mark(snapshot, node, error))
            return -1;
    }
    return 0;
}
