/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The names at the top of a volume, by which its owner knows it, and we know what it is for. */
#include <stdio.h>
#include <strings.h>

#include "base/text.h"
#include "fs/ext/read/directory.h"
#include "fs/fat/read/entries.h"
#include "fs/fat/read/table.h"
#include "fs/ntfs/read/index.h"
#include "fs/ntfs/read/node.h"
#include "restore/table/search/state.h"

#define MAX_NAME_BYTES 40U
#define MAX_SHOWN 6U
/* NTFS marks a directory so in its parent's index. */
#define NTFS_HAS_INDEX 0x10000000U
#define NTFS_OWN_RECORDS 16U

struct listing {
    struct mr_sighting *sighting;
    const struct mr_ext_volume *ext;
    char first[MAX_SHOWN][MAX_NAME_BYTES + 1]; /* in the order of the alphabet */
    size_t count;
};

static bool is_named(struct mr_bytes name, const char *word)
{
    return name.length == strlen(word) && !strncasecmp((const char *)name.data, word, name.length);
}

static void keep_folder(struct listing *listing, struct mr_bytes name)
{
    char text[MAX_NAME_BYTES + 1];
    size_t length = MR_MIN(name.length, MAX_NAME_BYTES);
    size_t at = MR_MIN(listing->count, MAX_SHOWN);

    while (length && length < name.length && (name.data[length] & 0xc0) == 0x80)
        length--;
    snprintf(text, sizeof text, "%.*s", (int)length, (const char *)name.data);
    for (; at && strcasecmp(text, listing->first[at - 1]) < 0; at--) {
        if (at < MAX_SHOWN)
            memcpy(listing->first[at], listing->first[at - 1], sizeof text);
    }
    if (at < MAX_SHOWN)
        memcpy(listing->first[at], text, sizeof text);
    listing->count++;
}

static void take_name(struct listing *listing, struct mr_bytes name, bool is_folder)
{
    struct mr_found_volume *volume = &listing->sighting->volume;

    if (!is_folder) {
        volume->holds_loader |= is_named(name, "bootmgr") || is_named(name, "ntldr");
        return;
    }
    volume->holds_efi |= is_named(name, "EFI") && !strcmp(volume->slot.type, "vfat");
    if (name.length && name.data[0] != '.' && name.data[0] != '$' &&
        !is_named(name, "lost+found") && !is_named(name, "System Volume Information"))
        keep_folder(listing, name);
}

static void join_folders(const struct listing *listing)
{
    char *text = listing->sighting->volume.folders;
    const size_t room = sizeof listing->sighting->volume.folders - sizeof ", ...";
    size_t shown = 0;

    while (shown < MR_MIN(listing->count, MAX_SHOWN) &&
           strlen(text) + 2 + strlen(listing->first[shown]) <= room) {
        const size_t used = strlen(text);

        snprintf(text + used, room + 1 - used, "%s%s", shown ? ", " : "", listing->first[shown]);
        shown++;
    }
    if (shown < listing->count)
        memcpy(text + strlen(text), ", ...", sizeof ", ...");
}

static int visit_ntfs(void *context, uint64_t reference, const struct mr_ntfs_file_name *name)
{
    struct listing *listing = context;
    uint8_t text[3 * MR_NTFS_MAX_NAME_UNITS];

    if (mr_ntfs_reference_number(reference) < NTFS_OWN_RECORDS)
        listing->sighting->made_seconds =
            MR_MAX(listing->sighting->made_seconds, mr_ntfs_time(mr_le64(name->times)).seconds);
    else if (name->space != MR_NTFS_DOS)
        take_name(listing,
                  (struct mr_bytes){
                      text, mr_utf16le_to_wtf8(name->text.data, name->text.length / 2, text)},
                  name->file_flags & NTFS_HAS_INDEX);
    return 0;
}

static int list_ntfs(struct listing *listing, struct mr_io *volume, struct mr_error *error)
{
    struct mr_ntfs_mft mft;
    const bool failed = mr_ntfs_mft_open(&mft, volume, error) ||
                        mr_ntfs_directory_walk(&mft, MR_NTFS_ROOT, visit_ntfs, listing, error);

    mr_ntfs_mft_release(&mft);
    return failed ? -1 : 0;
}

/* Without the feature `filetype`, only the inode tells. */
static int visit_ext(void *context, const struct mr_ext_entry *entry, struct mr_error *error)
{
    const struct listing *listing = context;
    struct ext2_inode inode;

    (void)error;
    take_name(context, entry->name,
              entry->type ? entry->type == EXT2_FT_DIR
                          : !ext2fs_read_inode(listing->ext->fs, entry->inode, &inode) &&
                                LINUX_S_ISDIR(inode.i_mode));
    return 0;
}

static int list_ext_root(struct listing *listing, struct mr_error *error)
{
    const struct mr_ext_volume *ext = listing->ext;
    const struct mr_ext_inode root = {EXT2_ROOT_INO, malloc(ext->inode_bytes)};

    if (!root.raw)
        return mr_fail_memory(error);
    const bool failed =
        mr_ext_inode_load(ext, root, error) || mr_ext_inode_validate(ext, root, error) ||
        (!LINUX_S_ISDIR(root.raw->i_mode) && mr_fail(error, MR_E_CORRUPT, "there is no root")) ||
        mr_ext_visit_directory(ext, root, &(struct mr_ext_entry_visitor){listing, visit_ext},
                               error);

    free(root.raw);
    return failed ? -1 : 0;
}

/* libblkid does not see a headless one, so it is named here. */
static void name_ext(struct mr_slot *slot, const struct mr_ext_volume *ext)
{
    struct mr_volume info = {0};

    mr_ext_identify(ext, &info);
    snprintf(slot->type, sizeof slot->type, "%s", info.type);
    snprintf(slot->description, sizeof slot->description, "%s", info.type);
    snprintf(slot->label, sizeof slot->label, "%s", info.label);
    snprintf(slot->uuid, sizeof slot->uuid, "%s", info.uuid);
}

static int list_ext(struct listing *listing, struct mr_io *volume, const struct mr_trace *trace,
                    struct mr_error *error)
{
    struct mr_ext_volume ext;

    if (trace->backup_bytes
            ? mr_ext_open_backup(&ext, volume, trace->backup_bytes / trace->sector_bytes,
                                 trace->sector_bytes, error)
            : mr_ext_open(&ext, volume, false, error))
        return -1;
    if (trace->backup_bytes)
        name_ext(&listing->sighting->volume.slot, &ext);
    listing->sighting->made_seconds = ext.super->s_mkfs_time;
    listing->ext = &ext;
    const int result = list_ext_root(listing, error);

    listing->ext = NULL;
    mr_ext_close(&ext);
    return result;
}

/* Sets `*kind` to that of the last slot. */
static int list_fat_range(struct listing *listing, struct mr_io *volume, struct mr_range range,
                          struct mr_fat_parser *parser, enum mr_fat_kind *kind,
                          struct mr_error *error)
{
    uint8_t sector[MR_FAT_SECTOR_BYTES];
    struct mr_fat_entry entry;

    for (uint64_t at = 0; at < range.end - range.start && *kind != MR_FAT_END;
         at += MR_FAT_SLOT_BYTES) {
        if (at % sizeof sector == 0 &&
            mr_io_read(volume, range.start + at, sector, sizeof sector, error))
            return -1;
        *kind = mr_fat_parse_slot(parser, sector + at % sizeof sector, &entry);
        if (*kind == MR_FAT_BROKEN)
            return mr_fail(error, MR_E_CORRUPT, "the root directory is broken");
        if (*kind == MR_FAT_FILE && !entry.facts.is_deleted)
            take_name(listing, (struct mr_bytes){entry.name, entry.name_length},
                      mr_fat_is_directory(&entry.facts));
    }
    return 0;
}

/* A chain that loops ends when the volume's allowance does. */
static int list_fat(struct listing *listing, struct mr_io *volume, struct mr_error *error)
{
    enum mr_fat_kind kind = MR_FAT_NO_ENTRY;
    struct mr_fat_layout layout;
    struct mr_fat_table table;

    if (mr_fat_read_layout(volume, &layout, error))
        return -1;
    struct mr_fat_parser parser = mr_fat_parser_for(&layout);

    mr_fat_table_open(&table, volume, &layout, mr_fat_best_table(volume, &layout));
    if (!mr_fat_table_is_marked(&table))
        return mr_fail(error, MR_E_CORRUPT, "the FAT is gone");
    if (!layout.root_cluster)
        return list_fat_range(
            listing, volume,
            (struct mr_range){layout.tables_end - layout.root_bytes, layout.tables_end}, &parser,
            &kind, error);
    for (uint32_t cluster = layout.root_cluster;
         kind != MR_FAT_END && mr_fat_is_cluster(&layout, cluster);
         cluster = mr_fat_table_next(&table, cluster)) {
        const uint64_t start = mr_fat_cluster_start(&layout, cluster);

        if (list_fat_range(listing, volume, (struct mr_range){start, start + layout.cluster_bytes},
                           &parser, &kind, error))
            return -1;
    }
    return 0;
}

int mr_sighting_read_root(struct mr_sighting *sighting, struct mr_io *volume,
                          const struct mr_trace *trace, struct mr_error *error)
{
    struct listing listing = {.sighting = sighting};
    struct mr_error why = {0};

    if (!strcmp(trace->type, "ntfs"))
        sighting->lists_root = !list_ntfs(&listing, volume, &why);
    else if (!strcmp(trace->type, "ext4"))
        sighting->lists_root = !list_ext(&listing, volume, trace, &why);
    else
        sighting->lists_root = !list_fat(&listing, volume, &why);
    join_folders(&listing);
    return sighting->lists_root ? 0 : mr_fail_if_fatal(&why, error);
}
