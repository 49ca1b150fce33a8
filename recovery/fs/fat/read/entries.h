/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Parsing a directory. It is a row of 32-byte slots, and one entry takes several: on FAT the parts
 * of its long name and then its 8.3 name, on exFAT a set with a checksum.
 */
#ifndef MR_FS_FAT_READ_ENTRIES_H
#define MR_FS_FAT_READ_ENTRIES_H

#include "fs/fat/read/layout.h"

#define MR_FAT_MAX_SLOTS 20U /* that are kept of one entry */

/* Attributes, which have the same bits on NTFS. */
#define MR_FAT_READ_ONLY 0x01U
#define MR_FAT_LABEL 0x08U
#define MR_FAT_DIRECTORY 0x10U
#define MR_FAT_KEPT_ATTRIBUTES 0x27U /* read-only, hidden, system, archive */
/* FAT's slots with a part of a long name have these. */
#define MR_FAT_LONG_NAME 0x0fU
#define MR_FAT_ATTRIBUTES_AT 11U

/* The types of exFAT's slots. Deleting clears MR_EXFAT_IN_USE. */
#define MR_EXFAT_IN_USE 0x80U
#define MR_EXFAT_BITMAP 0x81U
#define MR_EXFAT_UPPER_CASE 0x82U
#define MR_EXFAT_LABEL 0x83U
#define MR_EXFAT_FILE 0x85U
#define MR_EXFAT_STREAM 0xc0U
#define MR_EXFAT_NAME 0xc1U

/* All that an entry says but its name. */
struct mr_fat_facts {
    uint64_t size_bytes;
    uint64_t valid_bytes;
    struct mr_time modified;
    struct mr_time accessed;
    struct mr_time born; /* zero if unknown */
    uint32_t cluster;
    uint8_t attributes;
    bool is_contiguous; /* exFAT's NoFatChain */
    bool is_deleted;
};

enum mr_fat_kind {
    MR_FAT_NO_ENTRY, /* the slot is unused, or not the last of its entry */
    MR_FAT_END,      /* of the directory */
    MR_FAT_BROKEN,   /* an entry that is in use and makes no sense */
    MR_FAT_FILE,     /* or directory */
    MR_FAT_DOT,
    MR_FAT_DOT_DOT,
    MR_FAT_VOLUME_LABEL,
    MR_FAT_BITMAP,
    MR_FAT_UPPER_CASE,
};

struct mr_fat_entry {
    struct mr_fat_facts facts;
    size_t name_length;
    uint8_t name[3 * 13 * MR_FAT_MAX_SLOTS + 16]; /* WTF-8 */
};

/* What has been seen of an entry that is not complete. Set the first two, and zero the rest. */
struct mr_fat_parser {
    bool is_exfat;
    bool has_high_word; /* of the cluster number, as on FAT32 */
    unsigned slot_count;
    uint8_t slots[MR_FAT_MAX_SLOTS][MR_FAT_SLOT_BYTES];
};

static inline struct mr_fat_parser mr_fat_parser_for(const struct mr_fat_layout *layout)
{
    return (struct mr_fat_parser){.is_exfat = layout->is_exfat,
                                  .has_high_word = layout->entry_bits == 32};
}

static inline bool mr_fat_is_directory(const struct mr_fat_facts *facts)
{
    return facts->attributes & MR_FAT_DIRECTORY;
}

/* Takes the next slot. `entry` is filled for MR_FAT_FILE and the kinds after it. */
enum mr_fat_kind mr_fat_parse_slot(struct mr_fat_parser *parser, const uint8_t *slot,
                                   struct mr_fat_entry *entry);
/* Whether every slot of these 512 bytes can be an entry's, however odd. */
bool mr_fat_parses_whole(const struct mr_fat_parser *parser, const uint8_t *sector);
/* False if it can only be a later slot of its entry. */
bool mr_fat_slot_begins_entry(bool is_exfat, const uint8_t *slot);
/* Whether this slot is the next part of the entry that the parser is in the middle of. */
bool mr_fat_slot_continues(const struct mr_fat_parser *parser, const uint8_t *slot);

#endif
