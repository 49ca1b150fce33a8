/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/fat/read/sectors.h"

#include "fs/fat/read/names.h"
#include "fs/fat/read/times.h"

static bool is_short_letter(uint8_t byte)
{
    return byte >= ' ' && (byte < 'a' || byte > 'z') && !strchr("\"*./:<>?\\|", byte);
}

static bool is_typical_fat(const uint8_t *slot)
{
    const uint8_t attributes = slot[MR_FAT_ATTRIBUTES_AT];
    const uint16_t date = mr_le16(slot + 24);

    if (attributes == MR_FAT_LONG_NAME)
        return !slot[12] && !mr_le16(slot + 26) &&
               (slot[0] == MR_FAT_DELETED || (slot[0] & ~0x40U) - 1 < MR_FAT_MAX_SLOTS);
    /* A device without a clock leaves the date out. */
    if (attributes & 0xc0 || slot[12] & ~0x18U || slot[13] >= 200 || slot[0] == ' ' ||
        (date ? !mr_fat_is_date(date) : !mr_le16(slot + 26) && attributes != MR_FAT_LABEL))
        return false;
    if (attributes & MR_FAT_DIRECTORY && (slot[0] == '.' || mr_le32(slot + 28)))
        return !mr_le32(slot + 28) && !memcmp(slot + 2, "         ", MR_FAT_SHORT_BYTES - 2);
    for (size_t i = slot[0] == 0x05; i < MR_FAT_SHORT_BYTES; i++) {
        if (attributes & MR_FAT_LABEL ? slot[i] < ' ' : !is_short_letter(slot[i]))
            return false;
    }
    return true;
}

static bool is_typical_exfat(const uint8_t *slot)
{
    switch (slot[0] | MR_EXFAT_IN_USE) {
    case MR_EXFAT_FILE:
        return slot[1] >= 2 && slot[1] < MR_FAT_MAX_SLOTS && !(mr_le16(slot + 4) & 0xff48) &&
               slot[20] < 200 && slot[21] < 200 && mr_is_zero(slot + 25, 7);
    case MR_EXFAT_STREAM:
        return slot[1] <= 3 && !slot[2] && slot[3] && !mr_le32(slot + 16) &&
               mr_le64(slot + 8) <= mr_le64(slot + 24);
    case MR_EXFAT_NAME:
        return !slot[1] && mr_le16(slot + 2) >= ' ';
    case MR_EXFAT_LABEL:
        return slot[1] <= 11 && (slot[1] ? mr_le16(slot + 2) >= ' ' : mr_is_zero(slot + 24, 8));
    case MR_EXFAT_BITMAP:
    case MR_EXFAT_UPPER_CASE:
        return slot[0] & MR_EXFAT_IN_USE && mr_is_zero(slot + 8, 12) && mr_le32(slot + 20) &&
               mr_le32(slot + 24) && !mr_le32(slot + 28);
    case 0xa0: /* the volume's GUID, or room for it */
        return !slot[1] && mr_is_zero(slot + 22, 10);
    default:
        return false;
    }
}

static bool is_typical(const uint8_t *slot, bool is_exfat)
{
    return is_exfat ? is_typical_exfat(slot) : is_typical_fat(slot);
}

struct mr_fat_likeness mr_fat_weigh_sector(const uint8_t *sector, bool is_exfat)
{
    struct mr_fat_likeness likeness = {0};

    for (size_t at = 0; at < MR_FAT_SECTOR_BYTES && sector[at]; at += MR_FAT_SLOT_BYTES)
        ++*(is_typical(sector + at, is_exfat) ? &likeness.typical : &likeness.odd);
    return likeness;
}

bool mr_fat_is_directory_sector(const uint8_t *sector, bool is_exfat)
{
    if (!sector[0] || !is_typical(sector, is_exfat))
        return false;
    const struct mr_fat_likeness likeness = mr_fat_weigh_sector(sector, is_exfat);
    const size_t used = likeness.typical * MR_FAT_SLOT_BYTES;

    /* One typical slot may be chance, unless the rest is as clean as a directory's. */
    return !likeness.odd &&
           (likeness.typical > 1 || mr_is_zero(sector + used, MR_FAT_SECTOR_BYTES - used));
}

static uint32_t cluster_of(const uint8_t *slot)
{
    return (mr_le16(slot + 20) & 0x0fffU) << 16 | mr_le16(slot + 26);
}

bool mr_fat_read_dots(const uint8_t *sector, uint32_t *own, uint32_t *parent)
{
    const uint8_t *second = sector + MR_FAT_SLOT_BYTES;

    if (memcmp(sector, ".          ", MR_FAT_SHORT_BYTES) != 0 ||
        memcmp(second, "..         ", MR_FAT_SHORT_BYTES) != 0)
        return false;
    *own = cluster_of(sector);
    *parent = cluster_of(second);
    return true;
}
