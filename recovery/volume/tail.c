/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "volume/tail.h"

#include "volume/families.h"

/* Fewer zeros might be chance. */
#define MIN_PADDING_BYTES 16U
#define MAX_PADDING_BYTES 4096U
/* Many formats end in a number, whose last bytes are zeros too. */
#define ENDING_BYTES 8U
#define SECTOR_BYTES 512U

static uint64_t room_after(uint64_t offset_bytes, uint64_t unit)
{
    return mr_round_up(offset_bytes, unit) - offset_bytes;
}

uint64_t mr_tail_offset(const struct mr_snapshot *snapshot, uint32_t stream)
{
    const struct mr_stream *held = &snapshot->streams.items[stream];

    if (held->place != MR_PLACE_EXTENTS || held->encoding != MR_ENCODING_PLAIN)
        return 0;
    for (uint32_t i = held->extent_count; i--;) {
        const struct mr_extent *extent = &snapshot->extents.items[held->first_extent + i];
        const uint64_t end = extent->offset_bytes + extent->length_bytes;

        if (!extent->unwritten)
            return room_after(end, snapshot->header.volume.block_bytes) >= MIN_PADDING_BYTES ? end
                                                                                             : 0;
    }
    return 0;
}

enum mr_tail mr_tail_read(const struct mr_volume *info, struct mr_io *volume, uint64_t offset_bytes)
{
    /* Windows pads only to the end of the sector. */
    const uint64_t unit = mr_fs_of(info->family)->abilities.needs_zero_tail
                              ? MR_MIN(info->block_bytes, MAX_PADDING_BYTES)
                              : SECTOR_BYTES;
    const size_t padding = (size_t)MR_MAX(room_after(offset_bytes, unit), MIN_PADDING_BYTES);
    const size_t ending = (size_t)MR_MIN(offset_bytes % info->block_bytes, ENDING_BYTES);
    uint8_t bytes[ENDING_BYTES + MAX_PADDING_BYTES];
    struct mr_error ignored;

    if (mr_io_read(volume, offset_bytes - ending, bytes, ending + padding, &ignored))
        return MR_TAIL_UNKNOWN;
    if (!mr_is_zero(bytes + ending, padding))
        return MR_TAIL_DIRTY;
    return mr_is_zero(bytes, ending) ? MR_TAIL_UNKNOWN : MR_TAIL_FITS;
}
