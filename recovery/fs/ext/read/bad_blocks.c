/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/read/bad_blocks.h"

#include "snapshot/format/wire.h"

/* Behind the superblock: a byte for `is_partial`, then each run's distance and length in KiB. */
#define LIST_OFFSET (SUPERBLOCK_OFFSET + SUPERBLOCK_SIZE)
#define RUNS_BYTES (MR_BOOT_BYTES - LIST_OFFSET - 1)
#define MAX_LISTED_KIB (UINT64_C(1) << 22)

int mr_ext_bad_inode_read(const struct mr_ext_volume *volume, struct ext2_inode_large *raw,
                          struct mr_ext_map *map, struct mr_error *error)
{
    const struct mr_ext_inode inode = {EXT2_BAD_INO, raw};
    struct mr_ext_volume without_layout = *volume;

    if (mr_ext_inode_load(volume, inode, error))
        return -1;
    if (mr_is_zero(raw, volume->inode_bytes))
        return 0;
    if (raw->i_mode || raw->i_links_count || raw->i_flags & MR_EXT_STORAGE_FLAGS ||
        (volume->checksums && mr_ext_inode_residue(volume, inode)))
        return mr_fail(error, MR_E_CORRUPT, "the list of bad blocks is corrupt");
    without_layout.layout = (struct mr_ranges){0};
    raw->i_mode = LINUX_S_IFREG;
    const int status = mr_ext_map_read(&without_layout, inode, map, error);
    const struct mr_run *last = map->runs.count ? &map->runs.items[map->runs.count - 1] : NULL;

    raw->i_mode = 0;
    if (status == 0 && last && last->logical_bytes + last->length_bytes > EXT2_I_SIZE(raw))
        return mr_fail(error, MR_E_CORRUPT, "the list of bad blocks is longer than it says");
    return status;
}

int mr_ext_bad_blocks_read(const struct mr_ext_volume *volume, struct mr_ranges *bad,
                           struct mr_error *error)
{
    struct ext2_inode_large *raw = malloc(volume->inode_bytes);
    struct mr_ext_map map = {0};
    int status = raw ? mr_ext_bad_inode_read(volume, raw, &map, error) : mr_fail_memory(error);

    if (status && mr_ext_is_damage(error)) {
        map.runs.count = 0;
        status = 0;
    }
    for (size_t i = 0; status == 0 && i < map.runs.count; i++)
        status = mr_ranges_add(bad, map.runs.items[i].offset_bytes, map.runs.items[i].length_bytes,
                               error);
    mr_ranges_tidy(bad);
    mr_ext_map_release(&map);
    free(raw);
    return status;
}

void mr_ext_bad_list_save(const struct mr_ext_bad_list *list, struct mr_volume *info)
{
    uint8_t *saved = memset(info->boot + LIST_OFFSET, 0, 1 + RUNS_BYTES);
    struct mr_wire_out out = {0};
    size_t whole_bytes = 0;
    uint64_t reach_kib = 0;
    uint64_t total_kib = 0;

    saved[0] = list->is_partial;
    for (size_t i = 0; i < list->ranges.count; i++) {
        const uint64_t start_kib = MR_MAX(list->ranges.items[i].start / MR_KIB, reach_kib);
        const uint64_t end_kib = mr_divide_up(list->ranges.items[i].end, MR_KIB);

        if (end_kib <= start_kib)
            continue;
        mr_wire_put_number(&out, start_kib - reach_kib);
        mr_wire_put_number(&out, end_kib - start_kib);
        reach_kib = end_kib;
        total_kib += end_kib - start_kib;
        if (out.out_of_memory || out.bytes.count > RUNS_BYTES || total_kib > MAX_LISTED_KIB) {
            saved[0] = 1;
            break;
        }
        whole_bytes = out.bytes.count;
    }
    if (whole_bytes)
        memcpy(saved + 1, out.bytes.items, whole_bytes);
    free(out.bytes.items);
}

int mr_ext_bad_list_load(const struct mr_volume *info, int64_t shift_bytes, uint64_t limit_bytes,
                         struct mr_ext_bad_list *list, struct mr_error *error)
{
    struct mr_cursor cursor = {{info->boot + LIST_OFFSET + 1, RUNS_BYTES}, false};
    struct mr_ranges saved = {0};
    uint64_t reach_kib = 0;
    uint64_t total_kib = 0;
    int status = 0;

    list->is_partial |= info->boot[LIST_OFFSET] != 0;
    while (status == 0) {
        const uint64_t start_kib =
            reach_kib + mr_cursor_number(&cursor, MR_MAX_SIZE_BYTES / MR_KIB);
        const uint64_t length_kib = mr_cursor_number(&cursor, MAX_LISTED_KIB - total_kib);

        reach_kib = start_kib + length_kib;
        total_kib += length_kib;
        if (!length_kib || reach_kib > MR_MAX_SIZE_BYTES / MR_KIB)
            break;
        status = mr_ranges_add(&saved, start_kib * MR_KIB, length_kib * MR_KIB, error);
    }
    mr_ranges_shift(&saved, shift_bytes, limit_bytes);
    if (status == 0)
        status = mr_ranges_unite(&list->ranges, &saved, error);
    mr_ranges_release(&saved);
    return status;
}
