/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/read/record.h"

#define FIX_UP_STRIDE 512U
#define HEADER_BYTES_3_0 0x2aU
#define HEADER_BYTES_3_1 0x30U
#define RESIDENT_HEADER_BYTES 0x18U
#define NON_RESIDENT_HEADER_BYTES 0x40U
#define LIST_ENTRY_BYTES 0x1aU
#define FILE_NAME_BYTES 0x42U
#define END_MARK UINT32_MAX

bool mr_ntfs_fix_up(uint8_t *block, size_t length)
{
    const size_t strides = length / FIX_UP_STRIDE;

    if (strides == 0 || length % FIX_UP_STRIDE != 0)
        return false;
    const size_t array = mr_le16(block + 4);

    if (mr_le16(block + 6) != strides + 1 || array < 8 ||
        !mr_fits(array, 2 * (strides + 1), FIX_UP_STRIDE - 2))
        return false;
    for (size_t i = 1; i <= strides; i++) {
        if (memcmp(block + i * FIX_UP_STRIDE - 2, block + array, 2) != 0)
            return false;
    }
    for (size_t i = 1; i <= strides; i++)
        memcpy(block + i * FIX_UP_STRIDE - 2, block + array + 2 * i, 2);
    return true;
}

bool mr_ntfs_record_parse(uint8_t *block, size_t length, struct mr_ntfs_record *record)
{
    if (length < FIX_UP_STRIDE || memcmp(block, "FILE", 4) != 0)
        return false;
    *record = (struct mr_ntfs_record){
        .data = block,
        .used_bytes = mr_le32(block + 0x18),
        .first_attribute = mr_le16(block + 0x14),
        .number = mr_le16(block + 4) >= HEADER_BYTES_3_1 ? mr_le32(block + 0x2c) : UINT32_MAX,
        .base_reference = mr_le64(block + 0x20),
        .sequence = mr_le16(block + 0x10),
        .link_count = mr_le16(block + 0x12),
        .flags = mr_le16(block + 0x16),
    };
    return mr_le32(block + 0x1c) == length && record->used_bytes <= length &&
           record->first_attribute >= HEADER_BYTES_3_0 &&
           mr_fits(record->first_attribute, 4, record->used_bytes) && mr_ntfs_fix_up(block, length);
}

static bool parse_resident(const uint8_t *at, uint32_t length, struct mr_ntfs_attribute *attribute)
{
    const uint32_t size = mr_le32(at + 0x10);
    const uint32_t offset = mr_le16(at + 0x14);

    if (!mr_fits(offset, size, length) || (size && offset < RESIDENT_HEADER_BYTES))
        return false;
    attribute->value = (struct mr_bytes){at + offset, size};
    attribute->size_bytes = size;
    attribute->valid_bytes = size;
    return true;
}

static bool parse_non_resident(const uint8_t *at, uint32_t length,
                               struct mr_ntfs_attribute *attribute)
{
    if (length < NON_RESIDENT_HEADER_BYTES)
        return false;
    const uint32_t offset = mr_le16(at + 0x20);

    if (offset < NON_RESIDENT_HEADER_BYTES || offset > length)
        return false;
    attribute->value = (struct mr_bytes){at + offset, length - offset};
    attribute->first_vcn = mr_le64(at + 0x10);
    attribute->end_vcn = mr_le64(at + 0x18) + 1; /* an empty one ends at -1 */
    attribute->compression_unit = at[0x22];
    attribute->allocated_bytes = mr_le64(at + 0x28);
    attribute->size_bytes = mr_le64(at + 0x30);
    attribute->valid_bytes = mr_le64(at + 0x38);
    if ((attribute->flags & (MR_NTFS_COMPRESSED | MR_NTFS_SPARSE)) &&
        offset >= NON_RESIDENT_HEADER_BYTES + 8)
        attribute->compressed_bytes = mr_le64(at + 0x40);
    return attribute->first_vcn <= attribute->end_vcn;
}

enum mr_ntfs_step mr_ntfs_attribute_next(const struct mr_ntfs_record *record, uint32_t *position,
                                         struct mr_ntfs_attribute *attribute)
{
    const uint32_t start = *position ? *position : record->first_attribute;

    if (!mr_fits(start, 4, record->used_bytes))
        return MR_NTFS_BROKEN;
    const uint8_t *at = record->data + start;

    if (mr_le32(at) == END_MARK)
        return MR_NTFS_END;
    if (!mr_fits(start, RESIDENT_HEADER_BYTES, record->used_bytes))
        return MR_NTFS_BROKEN;
    const uint32_t length = mr_le32(at + 4);
    const uint32_t name_bytes = 2U * at[9];
    const uint32_t name_offset = name_bytes ? mr_le16(at + 0x0a) : 0;

    if (length < RESIDENT_HEADER_BYTES || length % 8 != 0 || at[8] > 1 ||
        !mr_fits(start, length, record->used_bytes) || !mr_fits(name_offset, name_bytes, length))
        return MR_NTFS_BROKEN;
    *attribute = (struct mr_ntfs_attribute){
        .type = mr_le32(at),
        .flags = mr_le16(at + 0x0c),
        .instance = mr_le16(at + 0x0e),
        .name = {at + name_offset, name_bytes},
        .resident = at[8] == 0,
    };
    if (!(attribute->resident ? parse_resident : parse_non_resident)(at, length, attribute))
        return MR_NTFS_BROKEN;
    *position = start + length;
    return MR_NTFS_FOUND;
}

bool mr_ntfs_attribute_find(const struct mr_ntfs_record *record, uint32_t type, const char *name,
                            struct mr_ntfs_attribute *attribute)
{
    uint32_t position = 0;

    while (mr_ntfs_attribute_next(record, &position, attribute) == MR_NTFS_FOUND) {
        if (attribute->type == type && mr_ntfs_name_is(attribute->name, name))
            return true;
    }
    return false;
}

static bool name_matches(struct mr_bytes utf16, const char *ascii, bool fold)
{
    if (utf16.length != 2 * strlen(ascii))
        return false;
    for (size_t i = 0; ascii[i]; i++) {
        const int unit = mr_le16(utf16.data + 2 * i);

        if ((fold && unit >= 'a' && unit <= 'z' ? unit - 'a' + 'A' : unit) != ascii[i])
            return false;
    }
    return true;
}

bool mr_ntfs_name_is(struct mr_bytes utf16, const char *ascii)
{
    return name_matches(utf16, ascii, false);
}

bool mr_ntfs_name_folds_to(struct mr_bytes utf16, const char *upper)
{
    return name_matches(utf16, upper, true);
}

enum mr_ntfs_step mr_ntfs_list_next(struct mr_bytes list, uint32_t *position,
                                    struct mr_ntfs_list_entry *entry)
{
    if (*position == list.length)
        return MR_NTFS_END;
    if (!mr_fits(*position, LIST_ENTRY_BYTES, list.length))
        return MR_NTFS_BROKEN;
    const uint8_t *at = list.data + *position;
    const uint32_t length = mr_le16(at + 4);
    const uint32_t name_bytes = 2U * at[6];
    const uint32_t name_offset = name_bytes ? at[7] : 0;

    if (length < LIST_ENTRY_BYTES || !mr_fits(*position, length, list.length) ||
        !mr_fits(name_offset, name_bytes, length))
        return MR_NTFS_BROKEN;
    *entry = (struct mr_ntfs_list_entry){
        .type = mr_le32(at),
        .name = {at + name_offset, name_bytes},
        .first_vcn = mr_le64(at + 0x08),
        .reference = mr_le64(at + 0x10),
        .instance = mr_le16(at + 0x18),
    };
    *position += length;
    return MR_NTFS_FOUND;
}

bool mr_ntfs_file_name_parse(struct mr_bytes value, struct mr_ntfs_file_name *name)
{
    if (value.length < FILE_NAME_BYTES)
        return false;
    const uint8_t *at = value.data;
    const size_t text_bytes = 2U * at[0x40];

    if (text_bytes == 0 || !mr_fits(FILE_NAME_BYTES, text_bytes, value.length) ||
        at[0x41] > MR_NTFS_WIN32_AND_DOS)
        return false;
    *name = (struct mr_ntfs_file_name){
        .parent_reference = mr_le64(at),
        .times = at + 0x08,
        .allocated_bytes = mr_le64(at + 0x28),
        .size_bytes = mr_le64(at + 0x30),
        .file_flags = mr_le32(at + 0x38),
        .space = (enum mr_ntfs_name_space)at[0x41],
        .text = {at + FILE_NAME_BYTES, text_bytes},
    };
    return true;
}
