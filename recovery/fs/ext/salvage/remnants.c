/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Where the files of a present volume have lain, by its journal. */
#include "fs/ext/read/bitmap.h"
#include "fs/ext/salvage/state.h"

struct listing {
    const struct mr_remnant_visitor *visitor;
    struct mr_ext_volume volume;
    struct mr_ext_history history;
    struct mr_ext_map map;
};

static int visit_version(void *context, const struct mr_ext_version *version,
                         struct mr_error *error)
{
    struct listing *work = context;
    struct mr_node_info info;

    if (version->kind != MR_EXT_DELETED && version->kind != MR_EXT_SUPERSEDED)
        return 0;
    (void)mr_ext_version_map(&work->volume, &work->history, version, &work->map);
    mr_ext_inode_describe(&work->volume, version->inode, &info);
    /* The data may have been on its way. */
    for (size_t i = 0; i < work->map.runs.count; i++)
        work->map.runs.items[i].unwritten = false;
    const struct mr_remnant remnant = {EXT2_I_SIZE(version->inode.raw),
                                       info.times[MR_TIME_MODIFIED], info.times[MR_TIME_BORN],
                                       work->map.runs.items, work->map.runs.count};

    return work->visitor->visit(work->visitor->context, &remnant, error);
}

int mr_ext_visit_remnants(struct mr_io *io, const struct mr_remnant_visitor *visitor,
                          struct mr_error *error)
{
    struct listing work = {.visitor = visitor};
    const struct mr_ext_history_request request = {.observer = visitor->observer};
    const struct mr_ext_version_visitor versions = {&work, visit_version, true};
    uint64_t unreadable_count = 0;

    if (mr_ext_open(&work.volume, io, false, error))
        return -1;
    int status = mr_ext_history_open(&work.history, &work.volume, &request, error);

    work.volume.io = &work.history.io;
    for (uint32_t group = 0; status == 0 && group < work.volume.fs->group_desc_count; group++) {
        const uint32_t end = mr_ext_copied_slots(&work.volume, &work.history, group);
        const struct mr_ext_slots slots = {group, 0, end,
                                           mr_ext_group_watermark(&work.volume, group)};

        if (mr_ext_scan_versions(&work.volume, &work.history, slots, &versions, &unreadable_count,
                                 error) ||
            (end && mr_check_cancel(visitor->observer, error)))
            status = -1;
    }
    mr_ext_map_release(&work.map);
    mr_ext_history_release(&work.history);
    mr_ext_close(&work.volume);
    return status;
}
