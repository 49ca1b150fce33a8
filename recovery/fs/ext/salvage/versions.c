/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/salvage/versions.h"

#define READ_BYTES (256 * MR_KIB)

enum content {
    NOTHING, /* it was never used, or has been overwritten */
    IN_USE,
    FREED,
    HIDDEN, /* the file system has taken the slot for itself, as for a large attribute */
};

/* The file that a slot holds, as far as its copies have been gone through. */
struct slot {
    bool in_use;
    bool freed;
    uint64_t moment;
    uint64_t not_before;
};

struct scan {
    const struct mr_ext_volume *volume;
    const struct mr_ext_history *history;
    const struct mr_ext_version_visitor *visitor;
    uint32_t per_block;
    struct slot *slots; /* of the block in hand */
    uint8_t *latest;    /* a block: each slot's inode as last seen */
    uint8_t *copy;
    struct mr_error *error;
};

static bool has_usual_fields(const struct mr_ext_volume *volume, struct mr_ext_inode inode)
{
    const struct ext2_inode_large *raw = inode.raw;

    if (raw->i_links_count > EXT2_LINK_MAX || raw->i_faddr || !raw->i_ctime ||
        !mr_ext_entry_type(raw->i_mode) || mr_ext_inode_is_hidden(volume, inode))
        return false;
    const uint64_t charged = mr_ext_inode_charged_bytes(volume, raw);

    if (charged % volume->block_bytes || charged / volume->block_bytes > volume->block_count ||
        (volume->inode_bytes > EXT2_GOOD_OLD_INODE_SIZE &&
         (raw->i_extra_isize % 4 || raw->i_extra_isize > 64)))
        return false;
    return !(raw->i_flags & EXT4_EXTENTS_FL) || !mr_ext_inode_has_map(raw) ||
           (raw->i_block[0] & 0xFFFF) == EXT3_EXT_MAGIC;
}

bool mr_ext_is_plausible(const struct mr_ext_volume *volume, struct mr_ext_inode inode)
{
    return inode.raw->i_links_count && !inode.raw->i_dtime && has_usual_fields(volume, inode);
}

/* While a file is being cut, i_dtime holds the next inode in the list of orphans. */
static enum content classify(const struct mr_ext_volume *volume, struct mr_ext_inode inode,
                             bool trusted)
{
    const struct ext2_inode_large *raw = inode.raw;

    if (!raw->i_mode || (volume->checksums && mr_ext_inode_residue(volume, inode)))
        return NOTHING;
    if (mr_ext_inode_is_hidden(volume, inode))
        return inode.number >= EXT2_FIRST_INO(volume->super) && LINUX_S_ISREG(raw->i_mode) &&
                       raw->i_links_count <= 1 && !raw->i_faddr
                   ? HIDDEN
                   : NOTHING;
    if (!trusted && !has_usual_fields(volume, inode))
        return NOTHING;
    if (!raw->i_links_count)
        return FREED;
    return raw->i_dtime <= volume->super->s_inodes_count ? IN_USE : NOTHING;
}

static struct mr_ext_inode inode_in(const struct scan *scan, uint8_t *block, uint32_t base,
                                    uint32_t index)
{
    return (struct mr_ext_inode){base + index,
                                 (void *)(block + (size_t)index * scan->volume->inode_bytes)};
}

static int tell(const struct scan *scan, enum mr_ext_version_kind kind, struct mr_ext_inode inode,
                const struct slot *slot, uint64_t ended)
{
    const struct mr_ext_version version = {kind, inode, slot->moment, slot->not_before, ended};

    return scan->visitor->visit(scan->visitor->context, &version, scan->error);
}

/* Old kernels and e2fsprogs leave the map in an inode that they delete. */
static bool keeps_map(const struct ext2_inode_large *raw)
{
    return raw->i_dtime && EXT2_I_SIZE(raw) &&
           (raw->i_blocks || raw->i_flags & EXT4_INLINE_DATA_FL || LINUX_S_ISLNK(raw->i_mode));
}

static bool gave_up_blocks(const struct ext2_inode_large *before,
                           const struct ext2_inode_large *after)
{
    return after->i_blocks < before->i_blocks ||
           (memcmp(before->i_block, after->i_block, sizeof before->i_block) != 0 &&
            (EXT2_I_SIZE(after) <= EXT2_I_SIZE(before) || before->i_block[5] != after->i_block[5]));
}

/* Moves a slot on to the state that it has at `moment`. */
static int advance(struct scan *scan, uint32_t index, struct mr_ext_inode next, uint64_t moment)
{
    const enum content content =
        classify(scan->volume, next, scan->visitor->trusts_table && moment == MR_EXT_NOW);
    const struct mr_ext_inode last = inode_in(scan, scan->latest, next.number - index, index);
    struct slot *slot = &scan->slots[index];
    const bool same_file = slot->in_use && last.raw->i_generation == next.raw->i_generation &&
                           !((last.raw->i_mode ^ next.raw->i_mode) & LINUX_S_IFMT);
    const bool keeps = content == FREED && moment == MR_EXT_NOW && keeps_map(next.raw);

    if (content == NOTHING) {
        slot->not_before = slot->in_use || moment == MR_EXT_NOW ? slot->not_before : moment;
        return 0;
    }
    if (slot->in_use && !(same_file && (content == IN_USE || keeps))) {
        if (tell(scan, MR_EXT_DELETED, last, slot, moment))
            return -1;
        slot->not_before = slot->moment;
    } else if (slot->in_use && gave_up_blocks(last.raw, next.raw) &&
               tell(scan, MR_EXT_SUPERSEDED, last, slot, 0)) {
        return -1;
    }
    const bool was_told = slot->freed && last.raw->i_generation == next.raw->i_generation;

    slot->moment = keeps ? MR_EXT_JOURNAL_END + next.raw->i_dtime : moment;
    if (keeps && !was_told && tell(scan, MR_EXT_DELETED, next, slot, MR_EXT_NOW))
        return -1;
    slot->in_use = content == IN_USE;
    slot->freed = content != IN_USE;
    slot->not_before = slot->freed ? moment : slot->not_before;
    memcpy(last.raw, next.raw, scan->volume->inode_bytes);
    return 0;
}

static int advance_block(struct scan *scan, uint8_t *block, uint32_t base, uint64_t moment)
{
    for (uint32_t i = 0; i < scan->per_block; i++) {
        if (advance(scan, i, inode_in(scan, block, base, i), moment))
            return -1;
    }
    return 0;
}

/* `on_disk` is the block as the table has it, or NULL. */
static int scan_block(struct scan *scan, uint64_t block, uint32_t base, uint8_t *on_disk)
{
    const struct mr_ext_history *history = scan->history;

    memset(scan->slots, 0, scan->per_block * sizeof *scan->slots);
    for (size_t i = mr_ext_history_seek(history, block);
         i < history->copies.count && history->copies.items[i].target == block; i++) {
        const uint32_t moment = history->copies.items[i].moment;

        if (!mr_ext_history_load(history, i, scan->copy))
            continue;
        if (advance_block(scan, scan->copy, base, moment))
            return -1;
        on_disk = moment >= history->unreplayed ? NULL : on_disk;
    }
    if (on_disk && advance_block(scan, on_disk, base, MR_EXT_NOW))
        return -1;
    for (uint32_t i = 0; i < scan->per_block; i++) {
        const struct slot *slot = &scan->slots[i];

        if ((slot->in_use || slot->freed) && tell(scan, slot->in_use ? MR_EXT_LIVE : MR_EXT_FREE,
                                                  inode_in(scan, scan->latest, base, i), slot, 0))
            return -1;
    }
    return 0;
}

/* After a failed read each block is tried alone. Slots from `table_end` on are made blank. */
static int scan_window(struct scan *scan, struct mr_ext_slots slots, uint8_t *window,
                       uint64_t *unreadable_count)
{
    const struct mr_ext_volume *volume = scan->volume;
    const uint32_t base = slots.group * volume->super->s_inodes_per_group + 1;
    const uint64_t start = mr_ext_inode_offset(volume, base + slots.first);
    const size_t length =
        (size_t)mr_round_up(slots.end - slots.first, scan->per_block) * volume->inode_bytes;
    const size_t held =
        (size_t)(MR_MAX(MR_MIN(slots.end, slots.table_end), slots.first) - slots.first) *
        volume->inode_bytes;
    const bool failed = mr_io_read(scan->history->disk, start, window, held, scan->error);

    memset(window + held, 0, length - held);
    for (size_t at = 0; at < length; at += volume->block_bytes) {
        const bool unreadable = failed && at < held &&
                                mr_io_read(scan->history->disk, start + at, window + at,
                                           MR_MIN(held - at, volume->block_bytes), scan->error);
        const bool blank = unreadable || mr_is_zero(window + at, volume->block_bytes);

        *unreadable_count += unreadable;
        if (scan_block(scan, (start + at) / volume->block_bytes,
                       base + slots.first + (uint32_t)(at / volume->inode_bytes),
                       blank ? NULL : window + at))
            return -1;
    }
    return 0;
}

int mr_ext_scan_versions(const struct mr_ext_volume *volume, const struct mr_ext_history *history,
                         struct mr_ext_slots slots, const struct mr_ext_version_visitor *visitor,
                         uint64_t *unreadable_count, struct mr_error *error)
{
    const uint32_t per_read = (uint32_t)(READ_BYTES / volume->inode_bytes);
    const uint64_t table =
        mr_ext_inode_offset(volume, slots.group * volume->super->s_inodes_per_group + 1);
    struct scan scan = {volume, history, visitor, volume->block_bytes / volume->inode_bytes,
                        .error = error};

    if (slots.first >= slots.end || !table || table >= history->disk->size_bytes)
        return 0;
    uint8_t *buffer = malloc(READ_BYTES + 2 * (size_t)volume->block_bytes);

    scan.slots = malloc(scan.per_block * sizeof *scan.slots);
    int status = buffer && scan.slots ? 0 : mr_fail_memory(error);

    for (struct mr_ext_slots part = slots; status == 0 && part.first < slots.end;
         part.first = part.end) {
        scan.latest = buffer + READ_BYTES;
        scan.copy = scan.latest + volume->block_bytes;
        part.end = MR_MIN(slots.end, part.first + per_read);
        status = scan_window(&scan, part, buffer, unreadable_count);
    }
    free(scan.slots);
    free(buffer);
    return status;
}

uint32_t mr_ext_copied_slots(const struct mr_ext_volume *volume,
                             const struct mr_ext_history *history, uint32_t group)
{
    const uint32_t per_group = volume->super->s_inodes_per_group;
    const uint64_t first = mr_ext_inode_offset(volume, group * per_group + 1) / volume->block_bytes;
    const size_t after = mr_ext_history_seek(history, first + volume->fs->inode_blocks_per_group);

    if (!first || !after || history->copies.items[after - 1].target < first)
        return 0;
    return (uint32_t)MR_MIN((history->copies.items[after - 1].target - first + 1) *
                                (volume->block_bytes / volume->inode_bytes),
                            per_group);
}

static bool read_whole_map(const struct mr_ext_volume *volume, struct mr_ext_inode inode,
                           struct mr_ext_map *map)
{
    const uint64_t xattr_bytes = inode.raw->i_file_acl ? volume->cluster_bytes : 0;
    struct mr_error ignored;

    if (mr_ext_map_read(volume, inode, map, &ignored))
        return false;
    /* i_blocks counts the values of large attributes too. */
    return !map->tree_blocks.count || ext2fs_has_feature_ea_inode(volume->super) ||
           mr_ext_map_bytes(volume, map) + xattr_bytes ==
               mr_ext_inode_charged_bytes(volume, inode.raw);
}

bool mr_ext_version_map(const struct mr_ext_volume *volume, struct mr_ext_history *history,
                        const struct mr_ext_version *version, struct mr_ext_map *map)
{
    const bool is_past = version->kind != MR_EXT_LIVE;

    history->moment = is_past ? version->moment : MR_EXT_NOW;
    if (read_whole_map(volume, version->inode, map))
        return true;
    history->moment = is_past ? MR_EXT_NOW : MR_EXT_JOURNAL_END;
    if (read_whole_map(volume, version->inode, map))
        return true;
    history->moment = is_past ? version->moment : MR_EXT_NOW;
    (void)read_whole_map(volume, version->inode, map);
    return false;
}
