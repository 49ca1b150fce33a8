/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Reading the inode tables of an old volume, with no bitmap to say which slots are inodes. */
#include "fs/ext/read/bitmap.h"
#include "fs/ext/read/names.h"
#include "fs/ext/salvage/state.h"

int mr_ext_site_open(struct mr_ext_site *site, struct mr_io *device, uint64_t start_bytes,
                     const struct mr_salvage_options *options, struct mr_error *error)
{
    const uint64_t size_bytes = device->size_bytes - start_bytes;
    struct mr_usage usage = {0};
    int status = 0;

    *site = (struct mr_ext_site){.start_bytes = start_bytes};
    mr_mask_init(&site->mask,
                 mr_window_init(&site->window, device, (int64_t)start_bytes, size_bytes),
                 &site->written);
    if (options->current_usage(&site->window.io, &usage, error) == 0) {
        /* What lies past the present volume's end counts as used, but nothing wrote it. */
        if (usage.used.count > 1 && usage.used.items[usage.used.count - 1].end >= size_bytes)
            usage.used.count--;
        if (mr_ranges_subtract(&usage.used, &usage.reserved, error) ||
            mr_ranges_unite(&site->written, &usage.used, error))
            status = -1;
    } else if (error->cause == MR_E_NO_MEMORY) {
        status = -1;
    }
    mr_usage_release(&usage);
    return status;
}

void mr_ext_site_release(struct mr_ext_site *site)
{
    mr_ranges_release(&site->written);
}

static int collect(void *collector, const struct mr_ext_version *version, struct mr_error *error)
{
    return mr_ext_collect(collector, version, true, error);
}

static int read_tables(struct mr_ext_collector *collector, bool is_present, struct mr_error *error)
{
    const struct mr_ext_volume *volume = collector->volume;
    struct mr_ext_reader *reader = &collector->reader;
    const struct mr_ext_version_visitor visitor = {collector, collect, is_present};
    const uint32_t per_group = volume->super->s_inodes_per_group;
    struct mr_meter meter;
    int status = 0;

    mr_meter_start(&meter, reader->observer, "Reading old inode tables", MR_UNIT_ITEMS,
                   volume->super->s_inodes_count);
    for (uint32_t group = 0; status == 0 && group < volume->fs->group_desc_count; group++) {
        const uint32_t written = is_present ? mr_ext_group_watermark(volume, group) : per_group;
        const uint32_t copied = mr_ext_copied_slots(volume, &collector->history, group);
        const struct mr_ext_slots slots = {group, 0, MR_MAX(written, copied), written};

        if (mr_ext_scan_versions(volume, &collector->history, slots, &visitor,
                                 &reader->snapshot->skipped_count, error) ||
            mr_meter_add(&meter, per_group, error))
            status = -1;
    }
    mr_meter_finish(&meter);
    if (status || mr_ext_collector_settle(collector, error) ||
        (!is_present && mr_ext_find_lost_directories(reader, error)))
        return -1;
    return mr_ext_reader_finish(reader, error);
}

int mr_ext_salvage_tables(struct mr_ext_site *site, struct mr_ext_volume *volume,
                          const struct mr_salvage_options *options,
                          struct mr_candidates *candidates, struct mr_error *error)
{
    const struct mr_ext_history_request request = {&site->window.io, site->journal_bytes, true,
                                                   options->observer};
    const bool is_present = volume->io != &site->mask.io;
    struct mr_snapshot snapshot = {0};
    struct mr_volume *info = &snapshot.header.volume;
    struct mr_ext_collector collector;

    mr_ext_identify(volume, info);
    info->offset_bytes = site->start_bytes;
    info->size_bytes = MR_MIN(info->size_bytes, volume->block_count * volume->block_bytes);
    int status =
        mr_ext_collector_open(&collector, volume, &request, options->deleted, &snapshot, error)
            ? -1
            : read_tables(&collector, is_present, error);
    const struct mr_totals *totals = &snapshot.header.totals;
    /* Empty directories alone are no find. */
    const bool found = status == 0 && (totals->files || totals->others);

    mr_ext_collector_release(&collector);
    if (found && (status = MR_PUSH(candidates, snapshot, error)) == 0)
        return 0;
    mr_snapshot_release(&snapshot);
    return status;
}
