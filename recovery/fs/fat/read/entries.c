/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/fat/read/entries.h"

#include "base/text.h"
#include "fs/fat/read/names.h"
#include "fs/fat/read/times.h"

#define MAX_NAME_UNITS 255U
#define LAST_PART 0x40U /* of a long name; it comes first */
#define PART_UNITS 13U
#define CHECKSUM_AT 13U
#define EXFAT_SECONDARY 0x40U
#define EXFAT_NO_CHAIN 0x02U
#define EXFAT_NAME_UNITS 15U
#define EXFAT_LABEL_UNITS 11U

static void keep_slot(struct mr_fat_parser *parser, const uint8_t *slot)
{
    memcpy(parser->slots[parser->slot_count++], slot, MR_FAT_SLOT_BYTES);
}

static bool is_part(const uint8_t *slot)
{
    return (slot[MR_FAT_ATTRIBUTES_AT] & 0x3f) == MR_FAT_LONG_NAME;
}

/* Deleting overwrites the parts' numbers, which leaves only their checksum to go by. */
static bool part_follows(const struct mr_fat_parser *parser, const uint8_t *slot)
{
    const uint8_t *last = parser->slots[parser->slot_count - 1];

    if (parser->slot_count == MR_FAT_MAX_SLOTS || last[CHECKSUM_AT] != slot[CHECKSUM_AT])
        return false;
    return last[0] == MR_FAT_DELETED ? slot[0] == MR_FAT_DELETED
                                     : slot[0] + 1U == (last[0] & ~LAST_PART);
}

/* Returns its length, or 0 if the parts are not this slot's. */
static size_t join_parts(const struct mr_fat_parser *parser, const uint8_t *slot, uint8_t *name)
{
    const uint8_t *nearest = parser->slots[parser->slot_count - 1];
    uint8_t units[2 * PART_UNITS * MR_FAT_MAX_SLOTS];
    size_t count = 0;

    for (size_t i = 0; i < parser->slot_count; i++) {
        const uint8_t *part = parser->slots[parser->slot_count - 1 - i];
        uint8_t *to = units + 2 * PART_UNITS * i;

        memcpy(to, part + 1, 10);
        memcpy(to + 10, part + 14, 12);
        memcpy(to + 22, part + 28, 4);
    }
    while (count < PART_UNITS * parser->slot_count && mr_le16(units + 2 * count))
        count++;
    if (!count || count > MAX_NAME_UNITS)
        return 0;
    const size_t length = mr_utf16le_to_wtf8(units, count, name);
    const bool may_be_cut =
        count == PART_UNITS * parser->slot_count &&
        (parser->slots[0][0] == MR_FAT_DELETED || !(parser->slots[0][0] & LAST_PART));
    const bool belongs =
        slot[0] == MR_FAT_DELETED
            ? mr_fat_fits_deleted(slot, nearest[CHECKSUM_AT], (struct mr_bytes){name, length})
            : (nearest[0] & ~LAST_PART) == 1 && nearest[CHECKSUM_AT] == mr_fat_short_checksum(slot);

    if (!belongs || memchr(name, '/', length))
        return 0;
    return may_be_cut ? mr_fat_mend_extension(slot, name, length) : length;
}

static bool is_short_name(const uint8_t *slot)
{
    for (size_t i = 0; i < MR_FAT_SHORT_BYTES; i++) {
        if ((slot[i] < ' ' && (i || slot[i] != 0x05)) || slot[i] == '/')
            return false;
    }
    return !(slot[MR_FAT_ATTRIBUTES_AT] & 0x80);
}

static enum mr_fat_kind parse_short(const struct mr_fat_parser *parser, const uint8_t *slot,
                                    struct mr_fat_entry *entry)
{
    const uint8_t attributes = slot[MR_FAT_ATTRIBUTES_AT];
    const bool is_deleted = slot[0] == MR_FAT_DELETED;
    const uint32_t size = attributes & MR_FAT_DIRECTORY ? 0 : mr_le32(slot + 28);

    if (attributes & MR_FAT_LABEL && !(attributes & 0xd0)) {
        entry->name_length = mr_fat_label(slot, entry->name);
        return is_deleted ? MR_FAT_NO_ENTRY : MR_FAT_VOLUME_LABEL;
    }
    if (!is_short_name(slot))
        return is_deleted ? MR_FAT_NO_ENTRY : MR_FAT_BROKEN;
    entry->facts = (struct mr_fat_facts){
        .size_bytes = size,
        .valid_bytes = size,
        .modified = mr_fat_time(mr_le32(slot + 22), 0, 0),
        .accessed = mr_fat_time((uint32_t)mr_le16(slot + 18) << 16, 0, 0),
        .born = mr_fat_time(mr_le32(slot + 14), slot[13], 0),
        .cluster =
            (parser->has_high_word ? (mr_le16(slot + 20) & 0x0fffU) << 16 : 0) | mr_le16(slot + 26),
        .attributes = attributes,
        .is_deleted = is_deleted,
    };
    if (!memcmp(slot, ".          ", MR_FAT_SHORT_BYTES))
        return MR_FAT_DOT;
    if (!memcmp(slot, "..         ", MR_FAT_SHORT_BYTES))
        return MR_FAT_DOT_DOT;
    entry->name_length = parser->slot_count ? join_parts(parser, slot, entry->name) : 0;
    if (!entry->name_length)
        entry->name_length = mr_fat_short_name(slot, entry->name);
    return MR_FAT_FILE;
}

static enum mr_fat_kind parse_fat(struct mr_fat_parser *parser, const uint8_t *slot,
                                  struct mr_fat_entry *entry)
{
    if (is_part(slot)) {
        if (parser->slot_count && !part_follows(parser, slot))
            parser->slot_count = 0;
        keep_slot(parser, slot);
        return MR_FAT_NO_ENTRY;
    }
    const enum mr_fat_kind kind = parse_short(parser, slot, entry);

    parser->slot_count = 0;
    return kind;
}

/* Deleting leaves the checksum as it was, so it holds for the set as it was in use. */
static bool set_is_sound(const struct mr_fat_parser *parser, uint8_t type_bits)
{
    uint16_t sum = 0;

    for (size_t slot = 0; slot < parser->slot_count; slot++) {
        for (size_t i = 0; i < MR_FAT_SLOT_BYTES; i++) {
            if (slot || (i != 2 && i != 3))
                sum = (uint16_t)((sum >> 1 | sum << 15) +
                                 (parser->slots[slot][i] | (i ? 0 : type_bits)));
        }
    }
    return sum == mr_le16(parser->slots[0] + 2);
}

static bool parse_set(const struct mr_fat_parser *parser, struct mr_fat_entry *entry)
{
    const uint8_t *file = parser->slots[0];
    const uint8_t *stream = parser->slots[1];
    const size_t unit_count = stream[3];
    uint8_t units[2 * MAX_NAME_UNITS];

    if (parser->slot_count < 2 + mr_divide_up(unit_count, EXFAT_NAME_UNITS) || !unit_count ||
        (stream[0] | MR_EXFAT_IN_USE) != MR_EXFAT_STREAM ||
        (!set_is_sound(parser, MR_EXFAT_IN_USE) && !set_is_sound(parser, 0)))
        return false;
    for (size_t done = 0; done < unit_count; done += EXFAT_NAME_UNITS)
        memcpy(units + 2 * done, parser->slots[2 + done / EXFAT_NAME_UNITS] + 2,
               2 * EXFAT_NAME_UNITS);
    entry->name_length = mr_utf16le_to_wtf8(units, unit_count, entry->name);
    entry->facts = (struct mr_fat_facts){
        .size_bytes = mr_le64(stream + 24),
        .valid_bytes = MR_MIN(mr_le64(stream + 8), mr_le64(stream + 24)),
        .modified = mr_fat_time(mr_le32(file + 12), file[21], file[23]),
        .accessed = mr_fat_time(mr_le32(file + 16), 0, file[24]),
        .born = mr_fat_time(mr_le32(file + 8), file[20], file[22]),
        .cluster = mr_le32(stream + 20),
        .attributes = file[4],
        .is_contiguous = stream[1] & EXFAT_NO_CHAIN,
        .is_deleted = !(file[0] & MR_EXFAT_IN_USE),
    };
    return entry->facts.size_bytes <= MR_MAX_SIZE_BYTES;
}

static enum mr_fat_kind parse_primary(const uint8_t *slot, struct mr_fat_entry *entry)
{
    if (slot[0] == MR_EXFAT_LABEL) {
        entry->name_length =
            mr_utf16le_to_wtf8(slot + 2, MR_MIN(slot[1], EXFAT_LABEL_UNITS), entry->name);
        return MR_FAT_VOLUME_LABEL;
    }
    if (slot[0] != MR_EXFAT_BITMAP && slot[0] != MR_EXFAT_UPPER_CASE)
        return MR_FAT_NO_ENTRY;
    entry->facts =
        (struct mr_fat_facts){.cluster = mr_le32(slot + 20), .size_bytes = mr_le32(slot + 24)};
    return slot[0] == MR_EXFAT_BITMAP ? MR_FAT_BITMAP : MR_FAT_UPPER_CASE;
}

static enum mr_fat_kind parse_exfat(struct mr_fat_parser *parser, const uint8_t *slot,
                                    struct mr_fat_entry *entry)
{
    const bool was_in_use = parser->slot_count && parser->slots[0][0] & MR_EXFAT_IN_USE;
    const enum mr_fat_kind failure = was_in_use ? MR_FAT_BROKEN : MR_FAT_NO_ENTRY;

    if (!mr_fat_slot_continues(parser, slot)) {
        parser->slot_count = 0;
        if ((slot[0] | MR_EXFAT_IN_USE) == MR_EXFAT_FILE)
            keep_slot(parser, slot);
        return was_in_use ? MR_FAT_BROKEN : parse_primary(slot, entry);
    }
    keep_slot(parser, slot);
    if (parser->slot_count <= parser->slots[0][1] && parser->slot_count < MR_FAT_MAX_SLOTS)
        return MR_FAT_NO_ENTRY;
    const bool is_sound = parse_set(parser, entry);

    parser->slot_count = 0;
    return is_sound ? MR_FAT_FILE : failure;
}

bool mr_fat_slot_begins_entry(bool is_exfat, const uint8_t *slot)
{
    if (is_exfat)
        return !(slot[0] & EXFAT_SECONDARY);
    return !is_part(slot) || slot[0] & LAST_PART;
}

bool mr_fat_slot_continues(const struct mr_fat_parser *parser, const uint8_t *slot)
{
    uint8_t name[sizeof((struct mr_fat_entry *)0)->name];

    if (!parser->slot_count)
        return false;
    if (parser->is_exfat)
        return slot[0] & EXFAT_SECONDARY && !((slot[0] ^ parser->slots[0][0]) & MR_EXFAT_IN_USE);
    return is_part(slot) ? part_follows(parser, slot) : join_parts(parser, slot, name) > 0;
}

bool mr_fat_parses_whole(const struct mr_fat_parser *parser, const uint8_t *sector)
{
    for (const uint8_t *slot = sector; slot < sector + MR_FAT_SECTOR_BYTES && slot[0];
         slot += MR_FAT_SLOT_BYTES) {
        const bool is_unused = parser->is_exfat ? mr_is_zero(slot + 1, MR_FAT_SLOT_BYTES - 1)
                                                : slot[0] == MR_FAT_DELETED;

        if (!is_unused && (parser->is_exfat || slot[MR_FAT_ATTRIBUTES_AT] & 0xc0 ||
                           (!is_part(slot) && !is_short_name(slot))))
            return false;
    }
    return true;
}

enum mr_fat_kind mr_fat_parse_slot(struct mr_fat_parser *parser, const uint8_t *slot,
                                   struct mr_fat_entry *entry)
{
    if (!slot[0])
        return MR_FAT_END;
    return parser->is_exfat ? parse_exfat(parser, slot, entry) : parse_fat(parser, slot, entry);
}
