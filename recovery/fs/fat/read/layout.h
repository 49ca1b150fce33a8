/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Where a FAT or exFAT volume keeps its tables and its clusters. */
#ifndef MR_FS_FAT_READ_LAYOUT_H
#define MR_FS_FAT_READ_LAYOUT_H

#include "fs/fs.h"

#define MR_FAT_SECTOR_BYTES 512U /* the smallest */
#define MR_FAT_FIRST_CLUSTER 2U
#define MR_FAT_SLOT_BYTES 32U /* of a directory */
#define MR_FAT_MAX_CLUSTER_BYTES (32 * MR_MIB)

/* In bytes from the volume's start. */
struct mr_fat_layout {
    bool is_exfat;
    bool is_dirty;
    unsigned entry_bits;
    unsigned table_count;
    unsigned active_table;
    uint32_t serial;
    uint32_t sector_bytes;
    uint32_t root_cluster; /* 0 where the root directory has a place of its own */
    uint64_t backup_start; /* of the boot sector's copy; 0 if there is none */
    uint64_t table_start;
    uint64_t table_bytes;
    uint64_t tables_end; /* with the copies, and FAT16's root directory */
    uint64_t root_bytes; /* of that directory */
    uint64_t heap_start; /* where cluster 2 lies */
    uint64_t cluster_bytes;
    uint64_t cluster_count;
    uint64_t stated_bytes; /* the volume's size, as the boot sector has it */
};

/* False unless these 512 bytes are a boot sector of FAT or exFAT. */
bool mr_fat_parse_boot(const uint8_t *boot, struct mr_fat_layout *layout);
/* Leaves out the clusters past this size. False if the tables do not fit either. */
bool mr_fat_fit_layout(struct mr_fat_layout *layout, uint64_t size_bytes);
/* The same for a volume that starts at this byte of a device, from which all then counts. */
bool mr_fat_move_layout(struct mr_fat_layout *layout, uint64_t start_bytes, uint64_t device_bytes);
/* Parses and fits it. MR_E_NOT_FOUND for any other format. */
int mr_fat_read_layout(struct mr_io *volume, struct mr_fat_layout *layout, struct mr_error *error);
/* Fills all of `info` but the label, the boot code and the volume's place. */
void mr_fat_describe_layout(const struct mr_fat_layout *layout, uint64_t size_bytes,
                            struct mr_volume *info);

static inline uint64_t mr_fat_cluster_start(const struct mr_fat_layout *layout, uint64_t cluster)
{
    return layout->heap_start + (cluster - MR_FAT_FIRST_CLUSTER) * layout->cluster_bytes;
}

/* The cluster that holds a byte, which does not lie before the first. */
static inline uint64_t mr_fat_cluster_at(const struct mr_fat_layout *layout, uint64_t offset_bytes)
{
    return MR_FAT_FIRST_CLUSTER + (offset_bytes - layout->heap_start) / layout->cluster_bytes;
}

static inline uint64_t mr_fat_heap_end(const struct mr_fat_layout *layout)
{
    return layout->heap_start + layout->cluster_count * layout->cluster_bytes;
}

static inline bool mr_fat_is_cluster(const struct mr_fat_layout *layout, uint64_t cluster)
{
    return cluster >= MR_FAT_FIRST_CLUSTER &&
           cluster - MR_FAT_FIRST_CLUSTER < layout->cluster_count;
}

/* The most that entries of this width can number. */
uint64_t mr_fat_max_clusters(bool is_exfat, unsigned entry_bits);

#endif
