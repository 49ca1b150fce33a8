/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The type of a volume's entry: the one that it had, or else the one that its content calls for. */
#include <stdio.h>
#include <strings.h>

#include "base/bytes.h"
#include "disk/table/type.h"
#include "restore/table/plan.h"

#define MAX_EFI_BYTES (4 * MR_GIB)
/* Windows needs it, and gives it no drive letter. */
#define RECOVERY_ATTRIBUTES (UINT64_C(1) | UINT64_C(1) << 63)

enum {
    CODE_FAT12 = 0x01,
    CODE_FAT32 = 0x0c,
    CODE_FAT16 = 0x0e,
    CODE_RECOVERY = 0x27,
    CODE_LINUX = 0x83,
    CODE_NO_FILE_SYSTEM = 0xda,
    CODE_EFI = 0xef,
};

static const struct kind {
    uint8_t code;
    const char *guid;
    const char *content; /* as libblkid calls it */
} kinds[] = {
    {CODE_LINUX, MR_GUID_LINUX_DATA, NULL},
    {CODE_EFI, "c12a7328-f81f-11d2-ba4b-00a0c93ec93b", NULL},
    {CODE_RECOVERY, "de94bba4-06d1-4d40-a16a-bfd50179d6ac", NULL},
    {MR_CODE_WINDOWS, MR_GUID_BASIC_DATA, "ntfs"},
    {MR_CODE_WINDOWS, MR_GUID_BASIC_DATA, "exfat"},
    {MR_CODE_WINDOWS, MR_GUID_BASIC_DATA, "BitLocker"},
    {MR_CODE_WINDOWS, MR_GUID_BASIC_DATA, "ReFS"},
    {MR_CODE_WINDOWS, MR_GUID_BASIC_DATA, "udf"},
    {CODE_FAT12, MR_GUID_BASIC_DATA, NULL},
    {0x04, MR_GUID_BASIC_DATA, NULL},
    {0x06, MR_GUID_BASIC_DATA, NULL},
    {0x0b, MR_GUID_BASIC_DATA, NULL},
    {CODE_FAT32, MR_GUID_BASIC_DATA, NULL},
    {CODE_FAT16, MR_GUID_BASIC_DATA, NULL},
    {0x82, "0657fd6d-a4ab-43c4-84e5-0933c84b4f4f", "swap"},
    {0x82, "0657fd6d-a4ab-43c4-84e5-0933c84b4f4f", "swsuspend"},
    {0x8e, "e6d6d379-f507-44c2-a23c-238f2a3df928", "LVM2_member"},
    {0xfd, "a19d880f-05fc-4d3b-a006-743f0f84911e", "linux_raid_member"},
    {0xaf, "48465300-0000-11aa-aa11-00306543ecac", "hfsplus"},
    {0xaf, "7c3457ef-0000-11aa-aa11-00306543ecac", "apfs"},
};

/* A bootable stick has that folder too, and would vanish from Windows with this type. */
bool mr_is_efi_partition(const struct mr_found_volumes *found, const struct mr_found_volume *volume)
{
    return volume->holds_efi && volume->slot.size_bytes <= MAX_EFI_BYTES &&
           (found->volumes.count > 1 || !strcasecmp(volume->folders, "EFI"));
}

static const struct kind *kind_of_code(uint8_t code)
{
    for (size_t i = 0; i < MR_COUNT(kinds); i++) {
        if (kinds[i].code == code)
            return &kinds[i];
    }
    return NULL;
}

static const struct kind *kind_of_guid(const char *guid)
{
    for (size_t i = 0; i < MR_COUNT(kinds); i++) {
        if (!strcasecmp(kinds[i].guid, guid))
            return &kinds[i];
    }
    return NULL;
}

static const struct kind *kind_of_content(const struct mr_found_volumes *found,
                                          const struct mr_found_volume *volume)
{
    if (mr_is_efi_partition(found, volume))
        return kind_of_code(CODE_EFI);
    if (!strcmp(volume->slot.type, "vfat"))
        return kind_of_code(volume->fat_bits == 12   ? CODE_FAT12
                            : volume->fat_bits == 16 ? CODE_FAT16
                                                     : CODE_FAT32);
    if (!strcmp(volume->slot.type, "ntfs") && !strcmp(volume->folders, "Recovery") &&
        !volume->holds_loader && volume->slot.size_bytes <= MAX_EFI_BYTES)
        return kind_of_code(CODE_RECOVERY);
    for (size_t i = 0; i < MR_COUNT(kinds); i++) {
        if (kinds[i].content && !strcmp(kinds[i].content, volume->slot.type))
            return &kinds[i];
    }
    return kind_of_code(CODE_LINUX);
}

void mr_entry_choose_types(const struct mr_found_volumes *found,
                           const struct mr_found_volume *volume, struct mr_layout_entry *entry)
{
    const struct kind *content = kind_of_content(found, volume);
    const struct kind *former =
        entry->type[0] ? kind_of_guid(entry->type) : kind_of_code(entry->code);
    /* One type of a GPT stands for several of an MBR. */
    const struct kind *kind = former && strcmp(former->guid, content->guid) != 0 ? former : content;

    if (!entry->code)
        entry->code = former || volume->slot.type[0] ? kind->code : CODE_NO_FILE_SYSTEM;
    if (entry->type[0])
        return;
    snprintf(entry->type, sizeof entry->type, "%s", kind->guid);
    entry->attributes = kind->code == CODE_RECOVERY ? RECOVERY_ATTRIBUTES : 0;
}
