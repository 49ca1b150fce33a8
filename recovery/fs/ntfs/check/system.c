/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The volume's own files: that they are there, where the boot sector says, and make sense. */
#include "fs/ntfs/check/state.h"

#define MIRRORED_RECORDS 4U
#define VOLUME_INFORMATION_BYTES 12U
#define LEAST_LOG_BYTES 8192U
#define ANYWHERE UINT64_MAX

/* Returns 1 with the file in the present side's loader, or 0 having reported its absence. */
static int load(struct mr_ntfs_checker *checker, uint32_t number)
{
    if (mr_ntfs_load(&checker->now.mft, number, &checker->now.loader, checker->error))
        return mr_ntfs_fault_from_error(&checker->now, "system-file", number);
    return 1;
}

/* Leaves the runs of the loaded file's content in checker->runs. Returns 1 if it has any. */
static int find_content(struct mr_ntfs_checker *checker, uint64_t least_bytes, uint64_t cluster)
{
    struct mr_ntfs_side *side = &checker->now;
    const struct mr_ntfs_geometry *geometry = &side->mft.geometry;
    const uint32_t number = side->loader.file.records[0].number;
    struct mr_ntfs_attribute data;
    bool whole = false;

    if (mr_ntfs_file_find(&side->loader.file, MR_NTFS_AT_DATA, "", &data) && !data.resident &&
        data.size_bytes >= least_bytes &&
        mr_ntfs_file_runs(&side->loader.file, &data, geometry, &checker->runs, &whole,
                          checker->error))
        return -1;
    if (!whole || !checker->runs.count) {
        mr_ntfs_fault(side, "system-file", number, "its content is missing or too short");
        return 0;
    }
    if (cluster != ANYWHERE &&
        checker->runs.items[0].offset_bytes / geometry->cluster_bytes != cluster)
        mr_ntfs_fault(side, "boot-sector", number, "it is not where the boot sector says");
    return 1;
}

/* Reads the start of that content. Returns 1 if it could. */
static int read_content(struct mr_ntfs_checker *checker, void *buffer, size_t length,
                        uint64_t cluster)
{
    struct mr_ntfs_attribute data;

    /* $AttrDef fits in a record of 4 KiB. */
    if (cluster == ANYWHERE &&
        mr_ntfs_file_find(&checker->now.loader.file, MR_NTFS_AT_DATA, "", &data) && data.resident &&
        data.value.length >= length) {
        memcpy(buffer, data.value.data, length);
        return 1;
    }
    const int found = find_content(checker, length, cluster);

    if (found > 0 && mr_ntfs_runs_read(&checker->runs, checker->now.mft.volume, 0, buffer, length,
                                       checker->error))
        return mr_ntfs_fault_from_error(&checker->now, "system-file",
                                        checker->now.loader.file.records[0].number);
    return found;
}

static int check_mirror(struct mr_ntfs_checker *checker)
{
    const struct mr_ntfs_mft *mft = &checker->now.mft;
    const size_t size = mft->geometry.record_bytes;
    uint8_t mirror[MIRRORED_RECORDS * MR_NTFS_MAX_RECORD_BYTES];
    uint8_t block[MR_NTFS_MAX_RECORD_BYTES];
    const int found =
        read_content(checker, mirror, MIRRORED_RECORDS * size, mft->geometry.mirror_cluster);

    for (uint32_t number = 0; found > 0 && number < MIRRORED_RECORDS; number++) {
        struct mr_ntfs_record record;
        struct mr_ntfs_record copy;

        /* libntfs-3g refuses a volume for any difference, even in the log position. */
        if (mr_ntfs_mft_read(mft, number, block, &record, checker->error) == 0 &&
            (!mr_ntfs_record_parse(mirror + number * size, size, &copy) ||
             memcmp(record.data, copy.data, record.used_bytes) != 0))
            mr_ntfs_fault(&checker->now, "mirror", number, "its copy in $MFTMirr differs");
    }
    return found;
}

static int check_volume(struct mr_ntfs_checker *checker)
{
    struct mr_ntfs_attribute information;

    if (!mr_ntfs_file_find(&checker->now.loader.file, MR_NTFS_AT_VOLUME, "", &information) ||
        !information.resident || information.value.length < VOLUME_INFORMATION_BYTES)
        mr_ntfs_fault(&checker->now, "system-file", MR_NTFS_VOLUME, "it has no version or flags");
    return 0;
}

static int check_definitions(struct mr_ntfs_checker *checker)
{
    static const char first[] = "$STANDARD_INFORMATION";
    uint8_t name[2 * (sizeof first - 1)];
    const int found = read_content(checker, name, sizeof name, ANYWHERE);

    if (found > 0 && !mr_ntfs_name_is((struct mr_bytes){name, sizeof name}, first))
        mr_ntfs_fault(&checker->now, "system-file", MR_NTFS_ATTRDEF, "it defines no attributes");
    return found;
}

static uint16_t ascii_upper(uint32_t unit)
{
    return (uint16_t)(unit >= 'a' && unit <= 'z' ? unit - 'a' + 'A' : unit);
}

/* Leaves the stand-in table in place unless the volume's own is right about ASCII. */
static int load_upcase(struct mr_ntfs_checker *checker)
{
    const size_t size = 2 * (size_t)MR_NTFS_UPCASE_UNITS;
    uint8_t *table = malloc(size);
    const int found =
        table ? read_content(checker, table, size, ANYWHERE) : mr_fail_memory(checker->error);
    bool sound = found > 0;

    for (size_t unit = 0; sound && unit < 128; unit++)
        sound = mr_le16(table + 2 * unit) == checker->upcase[unit];
    for (size_t unit = 0; sound && unit < MR_NTFS_UPCASE_UNITS; unit++)
        checker->upcase[unit] = mr_le16(table + 2 * unit);
    if (found > 0 && !sound)
        mr_ntfs_fault(&checker->now, "system-file", MR_NTFS_UPCASE, "it is no table of capitals");
    free(table);
    return found;
}

static int check_loaded(struct mr_ntfs_checker *checker, uint32_t number)
{
    const struct mr_ntfs_record *base = &checker->now.loader.file.records[0];
    const struct mr_ntfs_geometry *geometry = &checker->now.mft.geometry;

    if (!(base->flags & MR_NTFS_IS_DIRECTORY) ==
        (number == MR_NTFS_ROOT || number == MR_NTFS_EXTEND))
        mr_ntfs_fault(&checker->now, "system-file", number, "it is of the wrong type");
    switch (number) {
    case MR_NTFS_MFT:
        return find_content(checker, MR_NTFS_SYSTEM_FILES * (uint64_t)geometry->record_bytes,
                            geometry->mft_cluster);
    case MR_NTFS_MIRROR:
        return check_mirror(checker);
    case MR_NTFS_LOG:
        return find_content(checker, LEAST_LOG_BYTES, ANYWHERE);
    case MR_NTFS_VOLUME:
        return check_volume(checker);
    case MR_NTFS_ATTRDEF:
        return check_definitions(checker);
    case MR_NTFS_BOOT:
        return find_content(checker, MR_NTFS_BOOT_SECTOR_BYTES, 0);
    case MR_NTFS_UPCASE:
        return load_upcase(checker);
    default:
        return 0;
    }
}

int mr_ntfs_check_system(struct mr_ntfs_checker *checker)
{
    for (uint32_t unit = 0; unit < MR_NTFS_UPCASE_UNITS; unit++)
        checker->upcase[unit] = ascii_upper(unit);
    for (uint32_t number = 0; number <= MR_NTFS_EXTEND; number++) {
        if (checker->options->path && number != MR_NTFS_UPCASE)
            continue;
        const int loaded = load(checker, number);

        if (loaded < 0 || (loaded && check_loaded(checker, number) < 0))
            return -1;
    }
    return mr_ntfs_secure_load(&checker->secure, &checker->now.mft, checker->error);
}
