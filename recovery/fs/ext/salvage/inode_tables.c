/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Reading the inode tables of an old volume, with no bitmap to say which slots are inodes. */
#include "fs/ext/read/names.h"
#include "fs/ext/read/nodes.h"
#include "fs/ext/salvage/state.h"

static int read_masked(struct mr_io *io, uint64_t offset_bytes, void *buffer, size_t length,
                       struct mr_error *error)
{
    struct mr_ext_site *site = (struct mr_ext_site *)io;
    const struct mr_ranges *written = &site->written;
    const uint64_t limit = offset_bytes + length;

    if (!mr_ranges_cover(written, offset_bytes, length) &&
        mr_io_read(&site->window.io, offset_bytes, buffer, length, error))
        return -1;
    for (size_t i = mr_ranges_seek(written, offset_bytes);
         i < written->count && written->items[i].start < limit; i++) {
        const uint64_t start = MR_MAX(written->items[i].start, offset_bytes);

        memset((uint8_t *)buffer + (start - offset_bytes), 0,
               MR_MIN(written->items[i].end, limit) - start);
    }
    return 0;
}

int mr_ext_site_open(struct mr_ext_site *site, struct mr_io *device, uint64_t start_bytes,
                     const struct mr_salvage_options *options, struct mr_error *error)
{
    const uint64_t size_bytes = device->size_bytes - start_bytes;
    struct mr_usage usage = {0};
    int status = 0;

    *site = (struct mr_ext_site){
        .io = {.name = device->name, .size_bytes = size_bytes, .read = read_masked},
        .start_bytes = start_bytes};
    mr_window_init(&site->window, device, (int64_t)start_bytes, size_bytes);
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

bool mr_ext_is_plausible(const struct mr_ext_volume *volume, struct mr_ext_inode inode)
{
    const struct ext2_inode_large *raw = inode.raw;

    if (!raw->i_links_count || raw->i_links_count > EXT2_LINK_MAX || raw->i_dtime || raw->i_faddr ||
        !raw->i_ctime || !mr_ext_entry_type(raw->i_mode) || mr_ext_inode_is_hidden(volume, inode))
        return false;
    const uint64_t charged = mr_ext_inode_charged_bytes(volume, raw);

    if (charged % volume->block_bytes || charged / volume->block_bytes > volume->block_count ||
        (volume->inode_bytes > EXT2_GOOD_OLD_INODE_SIZE &&
         (raw->i_extra_isize % 4 || raw->i_extra_isize > 64)))
        return false;
    return !(raw->i_flags & EXT4_EXTENTS_FL) || !mr_ext_inode_has_map(raw) ||
           (raw->i_block[0] & 0xFFFF) == EXT3_EXT_MAGIC;
}

static int take_if_plausible(void *context, struct mr_ext_inode inode, struct mr_error *error)
{
    struct mr_ext_reader *reader = context;

    if (!mr_ext_is_plausible(reader->volume, inode) ||
        (reader->volume->checksums && mr_ext_inode_residue(reader->volume, inode)))
        return 0;
    return mr_ext_reader_take(reader, inode, error);
}

static int pass_over(void *reader, uint32_t first, uint32_t count, struct mr_error *error)
{
    (void)count;
    return mr_ext_reader_skip(reader, first, error);
}

static int read_old_volume(struct mr_ext_reader *reader, struct mr_error *error)
{
    const struct mr_ext_volume *volume = reader->volume;
    const struct mr_ext_visitor visitor = {reader, take_if_plausible, pass_over};
    const uint32_t per_group = volume->super->s_inodes_per_group;
    struct mr_meter meter;
    int status = 0;

    mr_meter_start(&meter, reader->observer, "Reading old inode tables", MR_UNIT_ITEMS,
                   volume->super->s_inodes_count);
    for (uint32_t group = 0; status == 0 && group < volume->fs->group_desc_count; group++) {
        const uint64_t table = mr_ext_inode_offset(volume, group * per_group + 1);

        if ((table && table < volume->io->size_bytes &&
             mr_ext_scan_table(volume, group, 0, per_group, &visitor, error)) ||
            mr_meter_add(&meter, per_group, error))
            status = -1;
    }
    mr_meter_finish(&meter);
    if (status || mr_ext_reader_list(reader, error) || mr_ext_find_lost_directories(reader, error))
        return -1;
    return mr_ext_reader_finish(reader, error);
}

int mr_ext_salvage_tables(const struct mr_ext_site *site, const struct mr_ext_volume *volume,
                          const struct mr_observer *observer, struct mr_candidates *candidates,
                          struct mr_error *error)
{
    struct mr_snapshot snapshot = {0};
    struct mr_volume *info = &snapshot.header.volume;
    struct mr_ext_reader reader = {.volume = volume,
                                   .snapshot = &snapshot,
                                   .observer = observer,
                                   .keep_small = true,
                                   .salvaging = true};

    mr_ext_identify(volume, info);
    info->offset_bytes = site->start_bytes;
    info->size_bytes = MR_MIN(info->size_bytes, volume->block_count * volume->block_bytes);
    int status = read_old_volume(&reader, error);
    const struct mr_totals *totals = &snapshot.header.totals;
    /* Empty directories alone are no find. */
    const bool found = status == 0 && (totals->files || totals->others);

    mr_ext_reader_release(&reader);
    if (found && (status = MR_PUSH(candidates, snapshot, error)) == 0)
        return 0;
    mr_snapshot_release(&snapshot);
    return status;
}
