/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "restore/in_place/preflight.h"

static int find_neighbours(struct mr_preflight *preflight, const struct mr_job *job,
                           const struct mr_in_place_options *options, struct mr_error *error)
{
    const struct mr_header *header = &job->snapshot->header;
    const int64_t distance = preflight->site.fit.origin_bytes -
                             (int64_t)header->volume.offset_bytes - (int64_t)preflight->range.start;

    for (size_t i = 0; i < header->table.partitions.count; i++) {
        const struct mr_partition *other = &header->table.partitions.items[i];
        const bool holds_ours =
            other->offset_bytes <= header->volume.offset_bytes &&
            header->volume.offset_bytes - other->offset_bytes < other->size_bytes;

        if (other->role != MR_PARTITION_EXTENDED && !holds_ours &&
            mr_ranges_add(&preflight->neighbours, other->offset_bytes, other->size_bytes, error))
            return -1;
    }
    mr_ranges_tidy(&preflight->neighbours);
    mr_ranges_shift(&preflight->neighbours, distance, preflight->before->size_bytes);
    if (options->rebuild && preflight->neighbours.count)
        mr_notice(
            job->observer,
            "This volume lies over other old partitions, and a rebuild writes into "
            "them. If they hold files that you want, write the saved partition table back first.");
    return 0;
}

int mr_preflight_run(struct mr_preflight *preflight, const struct mr_job *job,
                     const struct mr_in_place_options *options, struct mr_error *error)
{
    struct mr_site *site = &preflight->site;
    const struct mr_slot *slot = &preflight->slot;

    if (mr_site_open(site, job, options->dry_run ? MR_READ_ONLY : MR_READ_WRITE, error))
        return -1;
    preflight->slot = mr_situation_slot(site, &job->snapshot->header);
    preflight->range = (struct mr_range){slot->offset_bytes, slot->offset_bytes + slot->size_bytes};
    preflight->before = mr_window_init(&preflight->window, mr_device_io(site->device),
                                       (int64_t)slot->offset_bytes, slot->size_bytes);
    if (mr_device_claim(site->device, preflight->range, error) ||
        (!options->dry_run &&
         mr_journal_prepare(options->journal_directory, site->device, &site->disk, preflight->range,
                            job->observer, error)) ||
        mr_current_fs_open(&preflight->current, site, job->snapshot, job->observer, error) ||
        mr_situation_read(&preflight->situation, site, &preflight->current, job, true, error) ||
        mr_policy_permit(&preflight->situation,
                         options->rebuild ? MR_REMEDY_REBUILD : MR_REMEDY_IN_PLACE,
                         options->discard_current, job->observer, error))
        return -1;
    preflight->current_start_bytes =
        preflight->current.volume.window.origin_bytes - (int64_t)preflight->range.start;
    return find_neighbours(preflight, job, options, error);
}

void mr_preflight_release(struct mr_preflight *preflight)
{
    mr_ranges_release(&preflight->neighbours);
    mr_current_fs_close(&preflight->current);
    mr_site_close(&preflight->site);
}
