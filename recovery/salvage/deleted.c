/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "salvage/deleted.h"

#include "snapshot/build.h"

static bool is_deleted(const struct mr_snapshot *candidate, uint32_t node)
{
    return mr_node_flags(candidate, node) & MR_NODE_DELETED;
}

bool mr_salvage_has_files(const struct mr_snapshot *candidate, bool deleted)
{
    for (uint32_t node = 0; node < candidate->nodes.count; node++) {
        if (candidate->nodes.items[node].type != MR_TYPE_DIRECTORY &&
            is_deleted(candidate, node) == deleted)
            return true;
    }
    return false;
}

/* Such a directory has been made up to hold orphans, and is needless without them. */
static bool is_stand_in(const struct mr_snapshot *candidate, uint32_t name, uint32_t orphans)
{
    const uint32_t node = candidate->names.items[name].node;
    const struct mr_children children = mr_node_children(candidate, node);

    return children.first != children.end && orphans != MR_NONE &&
           (name == orphans || mr_name_parent(candidate, name) == orphans);
}

int mr_salvage_keep_files(struct mr_snapshot *candidate, bool deleted, struct mr_error *error)
{
    const uint32_t orphans =
        mr_node_child(candidate, candidate->root, mr_bytes_of(MR_ORPHANS_NAME));
    uint8_t *kept = calloc(candidate->names.count + 1, 1);

    if (!kept)
        return mr_fail_memory(error);
    for (uint32_t name = 0; name < candidate->names.count; name++) {
        if (is_deleted(candidate, candidate->names.items[name].node) != deleted ||
            is_stand_in(candidate, name, orphans))
            continue;
        for (uint32_t up = name; up != MR_NONE && !kept[up]; up = mr_name_parent(candidate, up))
            kept[up] = 1;
    }
    const int result = mr_snapshot_keep(candidate, kept, error);

    free(kept);
    return result;
}
