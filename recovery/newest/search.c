/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "newest/search.h"

#include "survey/signs.h"

static int start_afresh(struct mr_sequel *sequel, bool undeletes, struct mr_error *error)
{
    const struct mr_snapshot *known = sequel->known;

    mr_sequel_release(sequel);
    return mr_sequel_start(sequel, known, undeletes, error);
}

int mr_sequel_find(struct mr_sequel *sequel, const struct mr_job *job, const struct mr_site *site,
                   const struct mr_current_fs *current, bool may_sweep, struct mr_error *error)
{
    const struct mr_snapshot *snapshot = job->snapshot;
    const struct mr_salvager_ops *salvager = mr_fs_of(snapshot->header.volume.family)->salvager;
    const bool is_own = mr_current_fs_is_old(current, snapshot) && !current->shift_bytes;
    struct mr_ranges written = {0};
    const struct mr_rereading request = {site->old_volume, &written, may_sweep, job->observer};

    if (mr_sequel_start(sequel, snapshot, is_own, error))
        return -1;
    if (!salvager || !salvager->reread || snapshot->header.origin == MR_ORIGIN_SALVAGE)
        return 0;
    const bool failed = (!is_own && mr_signs_add_present(current, &written, error)) ||
                        salvager->reread(&request, sequel, error);

    mr_ranges_release(&written);
    if (failed)
        return -1;
    /* A restore gives a volume the old identity, but its records are then another story. */
    return is_own && sequel->foreign_count ? start_afresh(sequel, false, error) : 0;
}

int mr_sequel_recall(struct mr_sequel *sequel, const struct mr_snapshot *newer,
                     struct mr_error *error)
{
    if (start_afresh(sequel, false, error) ||
        mr_ranges_unite(&sequel->later.header.overwritten, &newer->header.overwritten, error))
        return -1;
    for (uint32_t node = 0; node < newer->nodes.count; node++) {
        const uint32_t known = mr_node_find(sequel->known, newer->nodes.items[node].id);

        if (mr_snapshot_copy_node(&sequel->later, newer, node, error))
            return -1;
        if (known != MR_NONE)
            sequel->of_nodes[known] = MR_SINCE_CHANGED | MR_SINCE_ALL_NAMES;
    }
    for (uint32_t name = 0; name < newer->names.count; name++) {
        if (mr_snapshot_copy_name(&sequel->later, newer, name, error))
            return -1;
    }
    return 0;
}

bool mr_sequel_is_empty(const struct mr_sequel *sequel)
{
    for (size_t i = 0; i < sequel->known->nodes.count; i++) {
        if (sequel->of_nodes[i] & MR_SINCE_GONE)
            return false;
    }
    return !sequel->later.nodes.count && !sequel->later.names.count;
}
