/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * The allocation maps, one group at a time. The library would load and rewrite all of them, and
 * give up at the first bad checksum.
 */
#ifndef MR_FS_EXT_READ_BITMAP_H
#define MR_FS_EXT_READ_BITMAP_H

#include "fs/ext/read/volume.h"

static inline bool mr_ext_bit(const uint8_t *bits, uint32_t index)
{
    return bits[index / 8] >> index % 8 & 1;
}

void mr_ext_bits_fill(uint8_t *bits, uint32_t first, uint32_t end, bool value);
/* The first index in [first, end) whose bit is `value`, or `end`. */
uint32_t mr_ext_bits_find(const uint8_t *bits, uint32_t first, uint32_t end, bool value);
/* The bits set below `end`. */
uint32_t mr_ext_bits_count(const uint8_t *bits, uint32_t end);

/* Where the group starts, and its clusters: the last group may have fewer than the others. */
uint64_t mr_ext_group_offset(const struct mr_ext_volume *volume, uint32_t group);
uint32_t mr_ext_group_clusters(const struct mr_ext_volume *volume, uint32_t group);
/* Whether a descriptor with a good checksum has this EXT2_BG_ flag. */
bool mr_ext_group_is(const struct mr_ext_volume *volume, uint32_t group, uint16_t flag);
/* How many of the group's inodes have ever been written; the table may hold anything after. */
uint32_t mr_ext_group_watermark(const struct mr_ext_volume *volume, uint32_t group);
/* Rounds a count of slots up to whole blocks. The kernel zeroes a table only from there on. */
uint32_t mr_ext_slot_block_end(const struct mr_ext_volume *volume, uint32_t slots);

/*
 * Both fill one block, making up the map of an uninitialised group. A bad checksum is
 * MR_E_CORRUPT.
 */
int mr_ext_cluster_bitmap(const struct mr_ext_volume *volume, uint32_t group, uint8_t *bits,
                          struct mr_error *error);
int mr_ext_inode_bitmap(const struct mr_ext_volume *volume, uint32_t group, uint8_t *bits,
                        struct mr_error *error);
/*
 * The slots worth reading: up to the last one marked, if the bitmap agrees with the descriptor, and
 * else to the watermark. `bits` is room for one block.
 */
uint32_t mr_ext_group_slots_to_read(const struct mr_ext_volume *volume, uint32_t group,
                                    uint8_t *bits);
/* Adds the bytes of the clusters that a group's map marks. */
int mr_ext_add_marked(const struct mr_ext_volume *volume, uint32_t group, const uint8_t *bits,
                      struct mr_ranges *used, struct mr_error *error);

#endif
