/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "volume/choose.h"

#include <inttypes.h>

#include "base/text.h"
#include "volume/families.h"

static int list_slots(const struct mr_disk *disk, struct mr_error *error)
{
    for (size_t i = 0; i < disk->slots.count; i++) {
        const struct mr_slot *slot = &disk->slots.items[i];

        if (slot->number)
            mr_error_advise(error, "Partition %" PRIu32 ": %s, %s.", slot->number,
                            mr_size_text(slot->size_bytes).text, slot->description);
    }
    return -1;
}

static int choose_number(const struct mr_disk *disk, uint32_t number, struct mr_slot *slot,
                         struct mr_error *error)
{
    for (size_t i = 0; i < disk->slots.count; i++) {
        if (disk->slots.items[i].number == number || disk->partition_number == number) {
            *slot = disk->slots.items[i];
            return 0;
        }
    }
    mr_error_set(error, MR_E_NOT_FOUND, "%s has no partition %" PRIu32 " that could hold a volume",
                 disk->path, number);
    if (disk->table.kind == MR_TABLE_NONE)
        mr_error_advise(error, "It has no partition table: name no partition, or give an offset.");
    if (!disk->partition_number &&
        (!disk->slots.count || disk->slots.items[0].holding == MR_HOLDS_NOTHING))
        error->actions |= MR_DO_SEARCH_TABLE;
    return list_slots(disk, error);
}

static int choose_offset(struct mr_device *device, const struct mr_disk *disk,
                         uint64_t offset_bytes, struct mr_slot *slot, struct mr_error *error)
{
    if (offset_bytes >= disk->size_bytes)
        return mr_fail(error, MR_E_NOT_FOUND,
                       "offset %" PRIu64 " lies past the end of %s, which has %" PRIu64 " bytes",
                       offset_bytes, disk->path, disk->size_bytes);
    for (size_t i = 0; i < disk->slots.count; i++) {
        if (disk->slots.items[i].offset_bytes == offset_bytes) {
            *slot = disk->slots.items[i];
            return 0;
        }
    }
    *slot = mr_disk_slot_at(device, disk, offset_bytes);
    return 0;
}

int mr_volume_choose(struct mr_device *device, const struct mr_disk *disk, struct mr_choice choice,
                     struct mr_slot *slot, struct mr_error *error)
{
    size_t ours = 0;

    if (choice.partition_number)
        return choose_number(disk, choice.partition_number, slot, error);
    if (choice.has_offset)
        return choose_offset(device, disk, choice.offset_bytes, slot, error);
    /* An EFI partition beside the one system volume does not make the choice doubtful. */
    for (unsigned round = 0; round < 2 && !ours; round++) {
        for (size_t i = 0; i < disk->slots.count; i++) {
            const char *type = disk->slots.items[i].type;

            if ((round ? mr_fs_for_type(type) != NULL : mr_type_is_writable(type)) && ours++ == 0)
                *slot = disk->slots.items[i];
        }
    }
    if (ours == 1)
        return 0;
    if (disk->slots.count == 1) {
        *slot = disk->slots.items[0];
        /* libblkid passes over a volume with a damaged record, which its own reader may not. */
        return slot->holding == MR_HOLDS_NOTHING ? 0 : mr_slot_refuse(disk, slot, error);
    }
    mr_error_set(error, ours ? MR_E_REFUSED : MR_E_NOT_FOUND, "%s has %s", disk->path,
                 ours ? "several volumes" : "no NTFS, ext, FAT or exFAT volume");
    error->actions |= MR_DO_CHOOSE_VOLUME | (ours ? 0 : MR_DO_SEARCH_TABLE);
    return list_slots(disk, error);
}
