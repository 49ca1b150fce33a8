/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The names of deleted files, from old copies of directory blocks and from their slack. */
#include "base/sort.h"
#include "fs/ext/read/directory.h"
#include "fs/ext/read/names.h"
#include "fs/ext/salvage/collector.h"

/* A copy's entry ranks by its moment, above both of these. */
#define RANK_SLACK 1U
#define RANK_LEFT_ON_DISK 2U

struct naming {
    struct mr_ext_collector *collector;
    struct mr_blobs texts;
    const struct mr_ext_shelf *shelf;
    uint64_t moment; /* of the block in hand */
    bool in_slack;
};

static int compare_endings(const void *left, const void *right)
{
    return MR_COMPARE(((const struct mr_ext_bygone *)left)->ended,
                      ((const struct mr_ext_bygone *)right)->ended);
}

/* Of the files that have had this inode, the one that the entry was for; or NULL. */
static struct mr_ext_bygone *find_bygone(const struct naming *work, uint32_t number)
{
    const struct mr_ext_collector *collector = work->collector;
    const bool was_linked = !work->in_slack && work->moment != MR_EXT_NOW;
    const uint64_t until = MR_MIN(work->moment, work->shelf->ended);
    struct mr_ext_bygone *found = NULL;

    for (size_t i = MR_SEEK_BY(&collector->bygones, struct mr_ext_bygone, number, number);
         i < collector->bygones.count && collector->bygones.items[i].number == number; i++) {
        struct mr_ext_bygone *bygone = &collector->bygones.items[i];

        if (was_linked ? bygone->not_before < work->moment && work->moment < bygone->ended
                       : bygone->ended <= until && bygone->ended > work->shelf->not_before)
            found = bygone;
    }
    return found;
}

static int take_entry(void *context, const struct mr_ext_entry *entry, struct mr_error *error)
{
    struct naming *work = context;
    const bool is_parent = mr_ext_is_dot(entry->name) && entry->name.length == 2;
    struct mr_ext_bygone *bygone =
        find_bygone(work, is_parent ? work->shelf->number : entry->inode);
    const uint64_t rank = work->in_slack               ? RANK_SLACK
                          : work->moment == MR_EXT_NOW ? RANK_LEFT_ON_DISK
                                                       : RANK_LEFT_ON_DISK + work->moment;
    const uint32_t directory = work->shelf->listing.directory;
    uint32_t name;

    if (bygone && is_parent && bygone->id == directory && !bygone->name_rank)
        bygone->parent_id = entry->inode;
    if (!bygone || mr_ext_is_dot(entry->name) || (entry->type && entry->type != bygone->type) ||
        rank < bygone->name_rank)
        return 0;
    if (mr_blobs_add(&work->texts, entry->name, &name, error))
        return -1;
    bygone->is_disputed =
        rank == RANK_SLACK && bygone->name_rank &&
        (bygone->is_disputed || bygone->name != name || bygone->parent_id != directory);
    bygone->name_rank = rank;
    bygone->name = name;
    bygone->parent_id = directory;
    bygone->encrypted_name = work->shelf->listing.encrypted;
    return 0;
}

static int read_block(struct naming *work, const uint8_t *block, uint64_t moment,
                      struct mr_error *error)
{
    const struct mr_ext_volume *volume = work->collector->volume;
    const struct mr_ext_entry_visitor visitor = {work, take_entry};
    const struct mr_bytes bytes = {block, volume->block_bytes};

    if (!mr_ext_directory_checksum_ok(volume, work->shelf->listing.seed, block) ||
        (block[6] == 1 && block[8] == '.' && mr_le32(block) != work->shelf->number))
        return 0;
    work->moment = moment;
    work->in_slack = false;
    if (!(work->shelf->is_live && moment == MR_EXT_NOW) &&
        mr_ext_visit_entries(volume, bytes, &visitor, error))
        return mr_ext_is_damage(error) ? 0 : -1;
    work->in_slack = true;
    return mr_ext_index_offset(volume, block) ? 0
                                              : mr_ext_visit_slack(volume, bytes, &visitor, error);
}

static int read_shelf(struct naming *work, uint8_t *block, struct mr_error *error)
{
    const struct mr_ext_history *history = &work->collector->history;
    const struct mr_ext_shelf *shelf = work->shelf;
    const uint32_t unit = work->collector->volume->block_bytes;
    const uint64_t first = shelf->listing.offset_bytes / unit;

    for (uint64_t target = first; target < first + shelf->listing.length_bytes / unit; target++) {
        bool reused = false;

        for (size_t i = mr_ext_history_seek(history, target);
             i < history->copies.count && history->copies.items[i].target == target; i++) {
            const uint32_t moment = history->copies.items[i].moment;

            reused |= moment > shelf->ended;
            if (moment > shelf->not_before && moment <= shelf->ended &&
                mr_ext_history_load(history, i, block) && read_block(work, block, moment, error))
                return -1;
        }
        if (!reused && !mr_io_read(history->disk, target * unit, block, unit, error) &&
            read_block(work, block, MR_EXT_NOW, error))
            return -1;
    }
    return 0;
}

/* ".." gives only a number. That is the id too, unless the directory has been deleted since. */
static uint32_t parent_by_number(const struct mr_ext_collector *collector,
                                 const struct mr_ext_bygone *child)
{
    for (size_t i = MR_SEEK_BY(&collector->bygones, struct mr_ext_bygone, number, child->parent_id);
         i < collector->bygones.count && collector->bygones.items[i].number == child->parent_id;
         i++) {
        if (collector->bygones.items[i].ended >= child->ended)
            return collector->bygones.items[i].id;
    }
    return child->parent_id;
}

static int add_name(const struct naming *work, const struct mr_ext_bygone *bygone,
                    struct mr_error *error)
{
    struct mr_snapshot *snapshot = work->collector->reader.snapshot;
    const struct mr_name_info name = {.node_id = bygone->id,
                                      .parent_id = bygone->parent_id,
                                      .text = mr_blob(&work->texts, bygone->name),
                                      .space = bygone->encrypted_name ? MR_NAME_ENCRYPTED
                                                                      : MR_NAME_POSIX};

    if (bygone->name_rank && !bygone->is_disputed) {
        if (mr_snapshot_add_name(snapshot, &name, error) == 0)
            return 0;
        if (!mr_ext_is_damage(error))
            return -1;
    }
    const struct mr_ext_taken nameless = {.inode = bygone->number,
                                          .parent = bygone->parent_id && !bygone->name_rank
                                                        ? parent_by_number(work->collector, bygone)
                                                        : 0};

    return mr_ext_reader_name_by_number(&work->collector->reader, &nameless, bygone->id, error);
}

static int compare_shelves(const void *left, const void *right)
{
    return MR_COMPARE(((const struct mr_ext_shelf *)left)->listing.offset_bytes,
                      ((const struct mr_ext_shelf *)right)->listing.offset_bytes);
}

int mr_ext_name_bygones(struct mr_ext_collector *collector, struct mr_error *error)
{
    struct naming work = {.collector = collector};
    uint8_t *block = malloc(collector->volume->block_bytes);
    int status = block ? 0 : mr_fail_memory(error);
    struct mr_meter meter;

    MR_SORT_BY(&collector->bygones, struct mr_ext_bygone, number, compare_endings);
    MR_SORT(&collector->shelves, compare_shelves);
    mr_meter_start(&meter, collector->reader.observer, "Looking for the names of deleted files",
                   MR_UNIT_ITEMS, collector->shelves.count);
    for (size_t i = 0; i < collector->shelves.count && status == 0; i++) {
        work.shelf = &collector->shelves.items[i];
        status = read_shelf(&work, block, error) ? -1 : mr_meter_add(&meter, 1, error);
    }
    mr_meter_finish(&meter);
    for (size_t i = 0; i < collector->bygones.count && status == 0; i++)
        status = add_name(&work, &collector->bygones.items[i], error);
    mr_blobs_release(&work.texts);
    free(block);
    return status;
}
