/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The table of operations for NTFS, and those of them that need no volume. */
#include "fs/ntfs/ntfs.h"

#include <pthread.h>

#include "base/text.h"
#include "fs/ntfs/check/check.h"
#include "fs/ntfs/read/boot.h"
#include "fs/ntfs/read/reader.h"
#include "fs/ntfs/read/volume.h"
#include "fs/ntfs/salvage/salvage.h"
#include "fs/ntfs/write/library.h"
#include "fs/ntfs/write/writer.h"
#include "os/process.h"
#include "snapshot/chunks.h"

#define UNIT_COUNT 65536U
/* In the boot sector, after the volume's start, which a program that moves it changes. */
#define FIRST_SHARED_FIELD_AT 0x28U

/* The table of Windows 7, which is also the one that mkntfs writes. */
static ntfschar upper_case[UNIT_COUNT];

static void build_upper_case(void)
{
    ntfs_upcase_table_build(upper_case, sizeof upper_case);
}

static size_t fold_name(uint32_t directory_flags, struct mr_bytes name, uint8_t *folded)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    const size_t units = mr_wtf8_to_utf16le(name, folded, MR_FOLDED_BYTES / 2);

    (void)directory_flags;
    if (units == SIZE_MAX) {
        const size_t length = MR_MIN(name.length, MR_FOLDED_BYTES);

        memcpy(folded, name.data, length);
        return length;
    }
    pthread_once(&once, build_upper_case);
    for (size_t i = 0; i < units; i++)
        mr_put_le16(folded + 2 * i, le16_to_cpu(upper_case[mr_le16(folded + 2 * i)]));
    return 2 * units;
}

static bool reserves_name(struct mr_bytes name)
{
    static const char *const reserved[] = {"$MFT",     "$MFTMIRR", "$LOGFILE", "$VOLUME",
                                           "$ATTRDEF", "$BITMAP",  "$BOOT",    "$BADCLUS",
                                           "$SECURE",  "$UPCASE",  "$EXTEND"};
    uint8_t folded[MR_FOLDED_BYTES];
    const struct mr_bytes key = {folded, fold_name(0, name, folded)};

    for (size_t i = 0; i < MR_COUNT(reserved); i++) {
        if (mr_ntfs_name_is(key, reserved[i]))
            return true;
    }
    return false;
}

static struct mr_short_text decimal(uint64_t number)
{
    struct mr_short_text result;

    snprintf(result.text, sizeof result.text, "%llu", (unsigned long long)number);
    return result;
}

static int format(const char *scratch_path, const struct mr_volume *old, struct mr_error *error)
{
    const uint32_t sector_bytes = old->sector_bytes ? old->sector_bytes : 512;
    const uint64_t start = old->offset_bytes / sector_bytes;
    const struct mr_short_text sector = decimal(sector_bytes);
    const struct mr_short_text cluster = decimal(old->cluster_bytes);
    const struct mr_short_text hidden = decimal(start <= UINT32_MAX ? start : 0);
    /* Quick, on a file, quietly, and with the heads and tracks that every BIOS reports. */
    const char *const arguments[] = {"mkntfs", "-QFq",      "-H255",      "-S63",
                                     "-s",     sector.text, "-c",         cluster.text,
                                     "-p",     hidden.text, scratch_path, NULL};

    return mr_process_run(arguments, error);
}

/* A copy of the boot sector follows the sectors that it counts. */
static uint64_t extent_bytes(const struct mr_volume *info)
{
    struct mr_ntfs_geometry geometry;
    struct mr_error ignored;

    if (mr_ntfs_boot_parse(info->boot, &geometry, &ignored))
        return info->size_bytes;
    return (geometry.sector_count + 1) * geometry.sector_bytes;
}

static size_t list_landmarks(const struct mr_volume *info, struct mr_sample *landmarks)
{
    struct mr_ntfs_geometry geometry;
    struct mr_error ignored;

    if (mr_ntfs_boot_parse(info->boot, &geometry, &ignored))
        return 0;
    /* Its fields up to the serial number, which both copies have alike. */
    const uint32_t length = MR_NTFS_SERIAL_AT + 8 - FIRST_SHARED_FIELD_AT;
    const uint64_t hash = mr_hash(info->boot + FIRST_SHARED_FIELD_AT, length);

    landmarks[0] = (struct mr_sample){FIRST_SHARED_FIELD_AT, length, hash};
    landmarks[1] = (struct mr_sample){
        geometry.sector_count * geometry.sector_bytes + FIRST_SHARED_FIELD_AT, length, hash};
    return 2;
}

const struct mr_fs mr_ntfs = {
    .family = MR_FAMILY_NTFS,
    .types = (const char *const[]){"ntfs", NULL},
    .root_id = MR_NTFS_ROOT,
    .describe = mr_ntfs_describe,
    .read = mr_ntfs_read,
    .usage = mr_ntfs_usage,
    .find_hazards = mr_ntfs_find_hazards,
    .extent_bytes = extent_bytes,
    .list_landmarks = list_landmarks,
    .extract = mr_ntfs_extract,
    .fold_name = fold_name,
    .reserves_name = reserves_name,
    .abilities = {.utf16_names = true, .windows_names = true, .named_streams = true},
    .check = mr_ntfs_check,
    .format = format,
    .writer = &mr_ntfs_writer,
    .salvager = &mr_ntfs_salvager_ops,
};
