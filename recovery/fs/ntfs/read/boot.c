/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/read/boot.h"

#include <inttypes.h>
#include <stdio.h>

#include "snapshot/snapshot.h"

static bool is_size(uint64_t bytes, uint64_t least, uint64_t most)
{
    return bytes >= least && bytes <= most && (bytes & (bytes - 1)) == 0;
}

/* A count too large for its byte is stored as a negated power of two. */
static uint64_t negated_power(uint8_t field)
{
    return field > 0xe0 ? UINT64_C(1) << (0x100 - field) : 0;
}

int mr_ntfs_boot_parse(const uint8_t *sector, struct mr_ntfs_geometry *geometry,
                       struct mr_error *error)
{
    if (memcmp(sector + 3, "NTFS    ", 8) != 0)
        return mr_fail(error, MR_E_NOT_FOUND, "there is no NTFS boot sector");

    const uint64_t sector_bytes = mr_le16(sector + 0x0b);
    const uint64_t cluster_bytes =
        sector_bytes * (sector[0x0d] > 0x80 ? negated_power(sector[0x0d]) : sector[0x0d]);
    const uint64_t record_bytes =
        sector[0x40] >= 0x80 ? negated_power(sector[0x40]) : sector[0x40] * cluster_bytes;
    const uint64_t sector_count = mr_le64(sector + 0x28);

    if (!is_size(sector_bytes, 256, 4096) ||
        !is_size(cluster_bytes, 512, MR_NTFS_MAX_CLUSTER_BYTES) ||
        !is_size(record_bytes, 1024, MR_NTFS_MAX_RECORD_BYTES) ||
        sector_count > MR_MAX_SIZE_BYTES / sector_bytes ||
        sector_count * sector_bytes < cluster_bytes)
        return mr_fail(error, MR_E_CORRUPT, "the NTFS boot sector gives impossible sizes");

    *geometry = (struct mr_ntfs_geometry){
        .sector_bytes = (uint32_t)sector_bytes,
        .cluster_bytes = (uint32_t)cluster_bytes,
        .record_bytes = (uint32_t)record_bytes,
        .sector_count = sector_count,
        .cluster_count = sector_count * sector_bytes / cluster_bytes,
        .mft_cluster = mr_le64(sector + 0x30),
        .mirror_cluster = mr_le64(sector + 0x38),
        .serial = mr_le64(sector + MR_NTFS_SERIAL_AT),
    };
    return 0;
}

void mr_ntfs_geometry_describe(const struct mr_ntfs_geometry *geometry, struct mr_volume *info)
{
    info->family = MR_FAMILY_NTFS;
    snprintf(info->type, sizeof info->type, "ntfs");
    if (geometry->serial)
        snprintf(info->uuid, sizeof info->uuid, "%016" PRIX64, geometry->serial);
    info->formatted_bytes = geometry->cluster_count * geometry->cluster_bytes;
    info->sector_bytes = geometry->sector_bytes;
    info->block_bytes = geometry->cluster_bytes;
    info->cluster_bytes = geometry->cluster_bytes;
    info->record_bytes = geometry->record_bytes;
}
