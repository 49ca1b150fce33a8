/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The geometry in an NTFS boot sector. */
#ifndef MR_FS_NTFS_READ_BOOT_H
#define MR_FS_NTFS_READ_BOOT_H

#include "snapshot/header.h"

#define MR_NTFS_BOOT_SECTOR_BYTES 512U
#define MR_NTFS_MAX_RECORD_BYTES 4096U
#define MR_NTFS_MAX_CLUSTER_BYTES (2U << 20)
#define MR_NTFS_SERIAL_AT 0x48U

struct mr_ntfs_geometry {
    uint32_t sector_bytes;
    uint32_t cluster_bytes;
    uint32_t record_bytes;
    uint64_t sector_count; /* the copy of the boot sector follows the last */
    uint64_t cluster_count;
    uint64_t mft_cluster; /* neither pointer has been checked */
    uint64_t mirror_cluster;
    uint64_t serial;
};

/* MR_E_NOT_FOUND without the signature; MR_E_CORRUPT when the sizes are impossible. */
int mr_ntfs_boot_parse(const uint8_t *sector, struct mr_ntfs_geometry *geometry,
                       struct mr_error *error);
/* Sets family, type, uuid, formatted_bytes and the four unit sizes. */
void mr_ntfs_geometry_describe(const struct mr_ntfs_geometry *geometry, struct mr_volume *info);

#endif
