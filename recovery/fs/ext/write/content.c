/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/write/content.h"

#include "fs/ext/write/map.h"
#include "fs/ext/write/xattr_area.h"

static int write_padded(const struct mr_ext_volume *volume, const struct mr_run *run,
                        struct mr_bytes content, struct mr_error *error)
{
    static const uint8_t zeros[4096];
    const uint64_t length = MR_MIN(run->length_bytes, content.length - run->logical_bytes);

    if (mr_io_write(volume->io, run->offset_bytes, content.data + run->logical_bytes, length,
                    error))
        return -1;
    for (uint64_t at = length; at < run->length_bytes; at += sizeof zeros) {
        if (mr_io_write(volume->io, run->offset_bytes + at, zeros,
                        MR_MIN(sizeof zeros, run->length_bytes - at), error))
            return -1;
    }
    return 0;
}

static int write_content(struct mr_ext_target *target, struct mr_bytes content,
                         struct mr_ext_map *map, struct mr_error *error)
{
    const uint64_t total = mr_round_up(content.length, target->volume.block_bytes);

    for (uint64_t done = 0; done < total;) {
        struct mr_range taken;

        if (mr_ext_space_take(&target->space, total - done, &taken, error))
            return -1;
        const struct mr_run run = {done, taken.start, MR_MIN(taken.end - taken.start, total - done),
                                   false};

        if (write_padded(&target->volume, &run, content, error) ||
            mr_ext_map_append(map, run, error))
            return -1;
        done += run.length_bytes;
    }
    return 0;
}

int mr_ext_attach_content(struct mr_ext_target *target, struct mr_ext_inode inode,
                          struct mr_bytes content, struct mr_error *error)
{
    struct mr_ext_map map = {0};

    inode.raw->i_size = (uint32_t)content.length;
    inode.raw->i_size_high = (uint32_t)((uint64_t)content.length >> 32);
    const bool failed = write_content(target, content, &map, error) ||
                        mr_ext_attach_map(target, inode, &map, error);

    mr_ext_map_release(&map);
    return failed ? -1 : 0;
}

static int give_up_clusters(struct mr_ext_target *target, struct mr_ext_inode inode,
                            struct mr_error *error)
{
    const struct mr_ext_volume *volume = &target->volume;
    struct mr_ext_map map = {0};
    const bool failed = mr_ext_map_read(volume, inode, &map, error) ||
                        mr_ext_map_claims(volume, &map, &target->space.given_up, error);

    if (!failed)
        mr_ext_charge_inode(volume, inode.raw, -(int64_t)mr_ext_map_bytes(volume, &map));
    mr_ext_map_release(&map);
    return failed ? -1 : 0;
}

int mr_ext_detach_content(struct mr_ext_target *target, struct mr_ext_inode inode,
                          struct mr_error *error)
{
    if (inode.raw->i_flags & EXT4_INLINE_DATA_FL)
        mr_ext_drop_inline_data(&target->volume, inode.raw);
    else if (give_up_clusters(target, inode, error))
        return -1;
    memset(inode.raw->i_block, 0, MR_EXT_I_BLOCK_BYTES);
    inode.raw->i_flags &= ~(uint32_t)MR_EXT_STORAGE_FLAGS;
    return 0;
}
