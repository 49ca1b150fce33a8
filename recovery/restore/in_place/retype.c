/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "restore/in_place/retype.h"

#include "disk/table/partitions.h"
#include "disk/table/type.h"

static int write_table(const struct mr_table *now, const struct mr_layout_entry *entry,
                       struct mr_overlay *overlay, struct mr_error *error)
{
    struct mr_table table;
    struct mr_table_piece piece;
    int result = mr_table_copy(&table, now, error);

    if (!result)
        result = mr_table_set_type(&table, entry, error);
    for (size_t at = 0; !result && mr_table_next_piece(&table, &at, &piece);)
        result = mr_io_write(mr_overlay_io(overlay), piece.offset_bytes, piece.bytes.data,
                             piece.bytes.length, error);
    mr_table_release(&table);
    return result;
}

int mr_retyping_stage(struct mr_retyping *retyping, const struct mr_preflight *preflight,
                      const struct mr_job *job, const char *journal_directory,
                      struct mr_error *error)
{
    const struct mr_header *header = &job->snapshot->header;
    const struct mr_site *site = &preflight->site;
    const struct mr_range whole = {0, site->disk.size_bytes};
    const uint64_t offset_bytes = site->disk.start_bytes + preflight->range.start;
    struct mr_layout_entry entry;
    struct mr_error ignored;

    if (!mr_table_choose_type(&site->disk.table, &header->table, offset_bytes,
                              header->volume.family == MR_FAMILY_NTFS, &entry))
        return 0;
    if (site->disk.partition_number ||
        (journal_directory && mr_device_holds_path(site->device, whole, journal_directory)) ||
        mr_device_claim(site->device, whole, &ignored)) {
        mr_notice(job->observer,
                  "The partition's type does not suit %s, and Windows may pass over it. It is put "
                  "right only if the "
                  "whole disk is chosen and nothing on it is mounted; a partition editor can do it "
                  "later.",
                  header->volume.type);
        return 0;
    }
    mr_notice(job->observer, "The partition's type is changed too, to suit %s.",
              header->volume.type);
    if (mr_overlay_create(mr_device_io(site->device), journal_directory, &retyping->overlay, error))
        return -1;
    return write_table(&site->disk.table, &entry, retyping->overlay, error);
}

int mr_retyping_join(struct mr_retyping *retyping, struct mr_commit *commit, struct mr_ranges *live,
                     struct mr_ranges *witness, struct mr_error *error)
{
    const uint64_t start = commit->range.start;
    const uint64_t disk_bytes = commit->disk->size_bytes;
    struct mr_ranges table = {0};
    struct mr_ranges changed = {0};

    if (!retyping->overlay)
        return 0;
    mr_ranges_shift(live, (int64_t)start, disk_bytes);
    mr_ranges_shift(witness, (int64_t)start, disk_bytes);
    bool failed = mr_overlay_changed(retyping->overlay, &table, error) ||
                  mr_ranges_unite(live, &table, error) ||
                  mr_overlay_changed(commit->overlay, &changed, error);

    for (size_t i = 0; i < changed.count && !failed; i++)
        failed = mr_overlay_copy(retyping->overlay, start + changed.items[i].start,
                                 mr_overlay_io(commit->overlay), changed.items[i], error);
    mr_ranges_release(&table);
    mr_ranges_release(&changed);
    commit->range = (struct mr_range){0, disk_bytes};
    commit->overlay = retyping->overlay;
    return failed ? -1 : 0;
}

void mr_retyping_release(struct mr_retyping *retyping)
{
    mr_overlay_free(retyping->overlay);
    retyping->overlay = NULL;
}
