/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/write/identity.h"

#include "base/text.h"
#include "fs/ntfs/read/settings.h"
#include "fs/ntfs/write/attach.h"
#include "fs/ntfs/write/attributes.h"

#define MEDIA_AT 0x15U
#define TRACK_SECTORS_AT 0x18U
#define HEADS_AT 0x1aU
#define HIDDEN_SECTORS_AT 0x1cU
#define DRIVE_AT 0x24U /* the BIOS's number for the disk, then flags and a signature */
#define DRIVE_BYTES 4U
#define BOOT_CODE_AT 0x54U
/* Beyond this lies the header of the volume's shadow copies, which the restored ones do not fit. */
#define BOOT_CODE_END 0x1e00U
#define MAX_LABEL_UNITS 128U

/* Salvage may have only the backup of the first sector, and Windows' code needs those after it. */
static bool has_whole_boot_code(const uint8_t *old, const uint8_t *present)
{
    const size_t first = MR_NTFS_BOOT_SECTOR_BYTES;

    return mr_le16(old + first - 2) == mr_le16(present + first - 2) &&
           (!mr_is_zero(old + first, BOOT_CODE_END - first) ||
            mr_is_zero(present + first, BOOT_CODE_END - first));
}

/*
 * The boot code finds the volume on its disk by these three fields. The format's values stay where
 * they show that the volume has moved, and where the old volume had none. A format of an image of
 * one volume cannot know them.
 */
static void take_disk_position(uint8_t *boot, const struct mr_volume *old, uint32_t sector_bytes)
{
    const uint32_t was = mr_le32(old->boot + HIDDEN_SECTORS_AT);
    const uint32_t is = mr_le32(boot + HIDDEN_SECTORS_AT);

    if (is && is != was && (uint64_t)is * sector_bytes != old->offset_bytes)
        return;
    if (was)
        mr_put_le32(boot + HIDDEN_SECTORS_AT, was);
    if (mr_le16(old->boot + TRACK_SECTORS_AT) && mr_le16(old->boot + HEADS_AT))
        memcpy(boot + TRACK_SECTORS_AT, old->boot + TRACK_SECTORS_AT,
               HIDDEN_SECTORS_AT - TRACK_SECTORS_AT);
}

/* The layout stays the new volume's. Salvage may have found no boot sector to take from. */
static int set_boot(const struct mr_ntfs_mount *mount, const struct mr_volume *old,
                    struct mr_error *error)
{
    const struct mr_ntfs_geometry *geometry = &mount->mft.geometry;
    const uint64_t copy_at = geometry->sector_count * geometry->sector_bytes;
    struct mr_ntfs_geometry old_geometry;
    uint8_t boot[BOOT_CODE_END];

    if (mr_ntfs_boot_parse(old->boot, &old_geometry, error))
        return 0;
    if (mr_io_read(mount->io, 0, boot, sizeof boot, error))
        return -1;
    mr_put_le64(boot + MR_NTFS_SERIAL_AT, old_geometry.serial);
    boot[MEDIA_AT] = old->boot[MEDIA_AT];
    memcpy(boot + DRIVE_AT, old->boot + DRIVE_AT, DRIVE_BYTES);
    if (old_geometry.sector_bytes == geometry->sector_bytes)
        take_disk_position(boot, old, geometry->sector_bytes);
    if (has_whole_boot_code(old->boot, boot)) {
        memcpy(boot, old->boot, 3);
        memcpy(boot + BOOT_CODE_AT, old->boot + BOOT_CODE_AT, sizeof boot - BOOT_CODE_AT);
    }
    if (mr_io_write(mount->io, 0, boot, sizeof boot, error))
        return -1;
    if (!mr_fits(copy_at, geometry->sector_bytes, mount->io->size_bytes))
        return 0;
    return mr_io_write(mount->io, copy_at, boot, geometry->sector_bytes, error);
}

int mr_ntfs_set_identity(struct mr_ntfs_mount *mount, const struct mr_volume *old,
                         struct mr_error *error)
{
    const struct mr_bytes text = {(const uint8_t *)old->label,
                                  strnlen(old->label, sizeof old->label)};
    struct mr_ntfs_name label;

    if (mr_ntfs_name_from(text, &label) && label.length <= MAX_LABEL_UNITS &&
        ntfs_volume_rename(mount->vol, label.units, label.length) && errno != EILSEQ)
        return mr_ntfs_fail(mount, "set the label", error);
    return set_boot(mount, old, error);
}

static int set_flags(struct mr_ntfs_mount *mount, uint16_t settings, struct mr_error *error)
{
    ntfs_inode *ni = mount->vol->vol_ni;
    ATTR_RECORD *information = mr_ntfs_first_piece(ni, AT_VOLUME_INFORMATION);

    if (!information)
        return mr_ntfs_fail(mount, "find the volume's flags", error);
    /* The library's call for this clears the flags that it does not know, which are these. */
    uint8_t *flags =
        (uint8_t *)information + le16_to_cpu(information->value_offset) + MR_NTFS_VOLUME_FLAGS_AT;

    mr_put_le16(flags, (uint16_t)((mr_le16(flags) & ~MR_NTFS_VOLUME_SETTINGS) |
                                  (settings & MR_NTFS_VOLUME_SETTINGS)));
    ntfs_inode_mark_dirty(ni);
    return 0;
}

static int apply_settings(struct mr_ntfs_mount *mount, struct mr_bytes value,
                          struct mr_error *error)
{
    const struct mr_bytes id = {value.data + MR_NTFS_VOLUME_FLAGS_BYTES,
                                value.length - MR_NTFS_VOLUME_FLAGS_BYTES};

    if (set_flags(mount, mr_le16(value.data), error))
        return -1;
    if (id.length == 0)
        return 0;
    return mr_ntfs_add_object_id(mount, mount->vol->vol_ni, id, error);
}

int mr_ntfs_set_settings(struct mr_ntfs_mount *mount, const struct mr_new_node *root,
                         struct mr_error *error)
{
    if (root->snapshot->header.volume.family != MR_FAMILY_NTFS)
        return 0;
    for (uint32_t i = 0; i < mr_node_attribute_count(root->snapshot, root->node); i++) {
        const struct mr_attribute attribute = mr_node_attribute(root->snapshot, root->node, i);

        if (attribute.kind == MR_ATTRIBUTE_NATIVE && attribute.name.length == 0 &&
            attribute.value.length >= MR_NTFS_VOLUME_FLAGS_BYTES)
            return apply_settings(mount, attribute.value, error);
    }
    return 0;
}
