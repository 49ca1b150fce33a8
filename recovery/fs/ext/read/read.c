/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/read/read.h"

#include "fs/ext/read/bitmap.h"
#include "fs/ext/read/names.h"
#include "fs/ext/read/nodes.h"

static int take_visited(void *reader, struct mr_ext_inode inode, struct mr_error *error)
{
    return mr_ext_reader_take(reader, inode, error);
}

static int skip_unreadable(void *reader, uint32_t first, uint32_t count, struct mr_error *error)
{
    mr_error_prefix(error, "nor can the %u after it", count - 1);
    return mr_ext_reader_skip(reader, first, error);
}

static int read_tables(struct mr_ext_reader *reader, struct mr_error *error)
{
    const struct mr_ext_volume *volume = reader->volume;
    const struct mr_ext_visitor visitor = {reader, take_visited, skip_unreadable};
    const uint32_t groups = volume->fs->group_desc_count;
    uint8_t *bits = malloc(volume->block_bytes);
    uint32_t *ends = calloc(groups, sizeof *ends);
    int status = bits && ends ? 0 : mr_fail_memory(error);
    uint64_t total = 0;
    struct mr_meter meter;

    /* All bitmaps first: with flex_bg they lie together, ahead of their tables. */
    for (uint32_t group = 0; status == 0 && group < groups; group++)
        total += ends[group] = mr_ext_group_slots_to_read(volume, group, bits);
    mr_meter_start(&meter, reader->observer, "Reading inodes", MR_UNIT_ITEMS, total);
    for (uint32_t group = 0; status == 0 && group < groups; group++) {
        if (ends[group] && (mr_ext_scan_table(volume, group, 0, ends[group], &visitor, error) ||
                            mr_meter_add(&meter, ends[group], error)))
            status = -1;
    }
    mr_meter_finish(&meter);
    free(ends);
    free(bits);
    return status;
}

static int read_chosen(struct mr_ext_reader *reader, const struct mr_read_options *options,
                       struct mr_error *error)
{
    const struct mr_ext_volume *volume = reader->volume;
    const struct mr_ext_visitor visitor = {reader, take_visited, skip_unreadable};
    const uint32_t per_group = volume->super->s_inodes_per_group;

    for (size_t i = 0, count; i < options->only_count; i += count) {
        const uint32_t number = options->only_ids[i];

        count = 1;
        if (!number || number > volume->super->s_inodes_count)
            continue;
        const uint32_t group = (number - 1) / per_group;
        const uint32_t slot = (number - 1) % per_group;

        while (i + count < options->only_count && slot + count < per_group &&
               options->only_ids[i + count] == number + count)
            count++;
        const uint32_t watermark = mr_ext_group_watermark(volume, group);

        if (mr_ext_scan_table(volume, group, slot, MR_MIN(slot + (uint32_t)count, watermark),
                              &visitor, error))
            return -1;
    }
    return 0;
}

static int note_tables(const struct mr_ext_volume *volume, struct mr_header *header,
                       struct mr_error *error)
{
    const uint64_t table_bytes = (uint64_t)volume->fs->inode_blocks_per_group * volume->block_bytes;

    header->tables.count = 0;
    for (uint32_t group = 0; group < volume->fs->group_desc_count; group++) {
        const struct mr_run run = {
            group * table_bytes,
            mr_ext_inode_offset(volume, group * volume->super->s_inodes_per_group + 1), table_bytes,
            false};

        if (run.offset_bytes && mr_header_add_table(header, run, error))
            return -1;
    }
    return 0;
}

static int read_all(struct mr_ext_reader *reader, struct mr_ext_volume *volume,
                    struct mr_error *error)
{
    uint32_t mended;

    if (mr_ext_mend_descriptors(volume, &mended, error))
        return -1;
    if (mended)
        mr_notice(reader->observer, "%u group descriptors are damaged; their backups were used",
                  mended);
    if (note_tables(volume, &reader->snapshot->header, error) || read_tables(reader, error))
        return -1;
    return mr_ext_reader_finish(reader, error);
}

int mr_ext_read(struct mr_io *io, const struct mr_read_options *options,
                struct mr_snapshot *snapshot, struct mr_error *error)
{
    struct mr_ext_volume volume;
    struct mr_ext_reader reader = {.volume = &volume,
                                   .snapshot = snapshot,
                                   .observer = options->observer,
                                   .keep_small = options->keep_small,
                                   .without_names = options->only_ids != NULL};

    if (mr_ext_open(&volume, io, false, error))
        return -1;
    const int status = options->only_ids ? read_chosen(&reader, options, error)
                                         : read_all(&reader, &volume, error);

    mr_ext_reader_release(&reader);
    mr_ext_close(&volume);
    return status;
}
