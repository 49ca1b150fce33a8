/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/salvage/collector.h"

#include "fs/ext/read/names.h"
#include "fs/ext/read/nodes.h"

static bool recall(void *collector, uint64_t offset_bytes, uint32_t nth, uint8_t *block)
{
    return mr_ext_history_recall(&((struct mr_ext_collector *)collector)->history, offset_bytes,
                                 nth, block);
}

int mr_ext_collector_open(struct mr_ext_collector *collector, struct mr_ext_volume *volume,
                          const struct mr_ext_history_request *request, bool with_deleted,
                          struct mr_snapshot *snapshot, struct mr_error *error)
{
    *collector = (struct mr_ext_collector){.volume = volume,
                                           .with_deleted = with_deleted,
                                           .reader = {.volume = volume,
                                                      .snapshot = snapshot,
                                                      .observer = request->observer,
                                                      .keep_small = true,
                                                      .salvaging = true,
                                                      .helper = {collector, recall, NULL}}};
    const int status = mr_ext_history_open(&collector->history, volume, request, error);

    volume->io = &collector->history.io;
    return status;
}

/* The collector's map is the directory's. */
static int add_shelves(struct mr_ext_collector *collector, const struct mr_ext_version *version,
                       uint32_t id, struct mr_error *error)
{
    const bool is_live = version->kind == MR_EXT_LIVE;
    struct mr_ext_shelf shelf = {
        .listing = {.directory = id,
                    .seed = mr_ext_inode_seed(collector->volume, version->inode),
                    .encrypted = version->inode.raw->i_flags & EXT4_ENCRYPT_FL},
        .number = version->inode.number,
        .not_before = version->not_before,
        .ended = is_live ? MR_EXT_NOW : version->ended,
        .is_live = is_live};

    for (size_t i = 0; i < collector->map.runs.count; i++) {
        const struct mr_run *run = &collector->map.runs.items[i];

        shelf.listing.offset_bytes = run->offset_bytes;
        shelf.listing.length_bytes = (uint32_t)MR_MIN(run->length_bytes, MR_GIB);
        if (!run->unwritten && MR_PUSH(&collector->shelves, shelf, error))
            return -1;
    }
    return 0;
}

static int add_bygone(struct mr_ext_collector *collector, const struct mr_ext_version *version,
                      uint32_t id, struct mr_error *error)
{
    const struct mr_ext_bygone bygone = {.number = version->inode.number,
                                         .id = id,
                                         .not_before = version->not_before,
                                         .ended = version->ended,
                                         .type = mr_ext_entry_type(version->inode.raw->i_mode)};

    if (mr_ext_reader_add_node(&collector->reader, version->inode, id, MR_NODE_DELETED, error))
        return mr_ext_is_damage(error) ? 0 : -1;
    return MR_PUSH(&collector->bygones, bygone, error);
}

/* A copy may be from while the data was on its way, and then it calls the blocks unwritten. */
static bool awaits_data(const struct mr_ext_map *map, const struct mr_ext_version *version)
{
    for (size_t i = 0; version->kind == MR_EXT_DELETED && i < map->runs.count; i++) {
        if (map->runs.items[i].unwritten &&
            map->runs.items[i].logical_bytes < EXT2_I_SIZE(version->inode.raw))
            return true;
    }
    return false;
}

static int collect(struct mr_ext_collector *collector, const struct mr_ext_version *version,
                   bool is_wanted, struct mr_error *error)
{
    struct mr_snapshot *snapshot = collector->reader.snapshot;
    const size_t stream = snapshot->streams.count;
    const size_t node = snapshot->nodes.count;
    const bool is_live = version->kind == MR_EXT_LIVE;
    const uint64_t id =
        is_live ? version->inode.number
                : (uint64_t)collector->volume->super->s_inodes_count + 1 + collector->bygones.count;
    const bool whole =
        mr_ext_version_map(collector->volume, &collector->history, version, &collector->map);

    if (is_wanted && is_live && mr_ext_reader_take(&collector->reader, version->inode, error))
        return -1;
    if (is_wanted && version->kind == MR_EXT_DELETED && collector->with_deleted &&
        id < MR_NONE - 1 && add_bygone(collector, version, (uint32_t)id, error))
        return -1;
    const bool has_stream = snapshot->streams.count > stream;

    if (has_stream && (!whole || awaits_data(&collector->map, version)))
        snapshot->streams.items[stream].flags |= MR_STREAM_INCOMPLETE;
    if (collector->with_deleted && snapshot->nodes.count > node &&
        LINUX_S_ISDIR(version->inode.raw->i_mode) &&
        add_shelves(collector, version, (uint32_t)id, error))
        return -1;
    return mr_ext_note_holdings(collector, version, has_stream ? (uint32_t)stream : MR_NONE, error);
}

int mr_ext_collect(struct mr_ext_collector *collector, const struct mr_ext_version *version,
                   bool is_wanted, struct mr_error *error)
{
    if (version->kind == MR_EXT_FREE)
        return 0;
    const int status = collect(collector, version, is_wanted, error);

    collector->history.moment = MR_EXT_NOW;
    return status;
}

int mr_ext_collector_settle(struct mr_ext_collector *collector, struct mr_error *error)
{
    if (mr_ext_reader_list(&collector->reader, error) || mr_ext_settle_holdings(collector, error))
        return -1;
    return collector->bygones.count ? mr_ext_name_bygones(collector, error) : 0;
}

void mr_ext_collector_release(struct mr_ext_collector *collector)
{
    if (collector->volume)
        collector->volume->io = collector->history.disk;
    mr_ext_reader_release(&collector->reader);
    mr_ext_history_release(&collector->history);
    mr_ext_map_release(&collector->map);
    MR_RELEASE(&collector->bygones);
    MR_RELEASE(&collector->shelves);
    MR_RELEASE(&collector->holdings);
    mr_ranges_release(&collector->live_blocks);
}
