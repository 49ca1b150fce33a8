/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "disk/table/type.h"

#include "disk/table/gpt.h"

#define MBR_ENTRY_BYTES 16U
#define MBR_TYPE_AT 4U
#define MBR_START_AT 8U
#define GPT_START_AT 32U
#define GPT_MIN_ENTRY_BYTES 128U

/* EBD0A0A2-B9E5-4433-87C0-68B6B72699C7 and 0FC63DAF-8483-4772-8E79-3D69D8477DE4. */
static const struct mr_partition_type basic_data = {{0xa2, 0xa0, 0xd0, 0xeb, 0xe5, 0xb9, 0x33, 0x44,
                                                     0x87, 0xc0, 0x68, 0xb6, 0xb7, 0x26, 0x99,
                                                     0xc7}};
static const struct mr_partition_type linux_data = {{0xaf, 0x3d, 0xc6, 0x0f, 0x83, 0x84, 0x72, 0x47,
                                                     0x8e, 0x79, 0x3d, 0x69, 0xd8, 0x47, 0x7d,
                                                     0xe4}};
/* AF9B60A0-1431-4F62-BC68-3311714A69AD: the data of a dynamic disk, as 0x42 is in an MBR. */
static const struct mr_partition_type dynamic_data = {{0xa0, 0x60, 0x9b, 0xaf, 0x31, 0x14, 0x62,
                                                       0x4f, 0xbc, 0x68, 0x33, 0x11, 0x71, 0x4a,
                                                       0x69, 0xad}};

static bool is_among(uint8_t code, const char *codes)
{
    return code && strchr(codes, code);
}

/* An entry counts from its own boot record, but for those that link extended partitions. */
static const uint8_t *find_in_mbr(const struct mr_table *table, uint64_t offset_bytes)
{
    struct mr_table_piece record;

    for (size_t at = 0; mr_table_next_piece(table, &at, &record);) {
        for (size_t i = 0; i < 4 && record.bytes.length >= MR_MBR_BYTES; i++) {
            const uint8_t *entry = record.bytes.data + MR_MBR_ENTRIES_AT + i * MBR_ENTRY_BYTES;

            if (entry[MBR_TYPE_AT] && !is_among(entry[MBR_TYPE_AT], "\x05\x0f\x85") &&
                record.offset_bytes +
                        (uint64_t)mr_le32(entry + MBR_START_AT) * table->sector_bytes ==
                    offset_bytes)
                return entry + MBR_TYPE_AT;
        }
    }
    return NULL;
}

static size_t array_bytes(const struct mr_gpt *gpt)
{
    const uint8_t *header = gpt->header.bytes.data;

    return (size_t)mr_le32(header + MR_GPT_ENTRY_COUNT) * mr_le32(header + MR_GPT_ENTRY_BYTES);
}

/* Goes on to the next whole copy that has the partition. `position` starts at 0. */
static const uint8_t *find_in_gpt(const struct mr_table *table, uint64_t offset_bytes,
                                  size_t *position, struct mr_gpt *gpt)
{
    if (!*position && !mr_table_next_piece(table, position, &gpt->header))
        return NULL;
    while (mr_table_next_piece(table, position, &gpt->header) &&
           mr_table_next_piece(table, position, &gpt->entries)) {
        const size_t step = mr_gpt_is_whole(gpt, table->sector_bytes)
                                ? mr_le32(gpt->header.bytes.data + MR_GPT_ENTRY_BYTES)
                                : 0;

        for (size_t at = 0; step >= GPT_MIN_ENTRY_BYTES && at < array_bytes(gpt); at += step) {
            const uint8_t *entry = gpt->entries.bytes.data + at;

            if (!mr_is_zero(entry, sizeof basic_data) &&
                mr_le64(entry + GPT_START_AT) == offset_bytes / table->sector_bytes)
                return entry;
        }
    }
    return NULL;
}

bool mr_table_get_type(const struct mr_table *table, uint64_t offset_bytes,
                       struct mr_partition_type *type)
{
    const bool is_gpt = table->kind == MR_TABLE_GPT;
    struct mr_gpt gpt = {0};
    size_t position = 0;
    const uint8_t *found = is_gpt ? find_in_gpt(table, offset_bytes, &position, &gpt)
                                  : find_in_mbr(table, offset_bytes);

    *type = (struct mr_partition_type){{0}};
    if (found)
        memcpy(type->bytes, found, is_gpt ? sizeof type->bytes : 1);
    return found;
}

static uint8_t *writable(struct mr_table *table, const uint8_t *byte)
{
    return table->sectors.items + (byte - table->sectors.items);
}

void mr_table_set_type(struct mr_table *table, uint64_t offset_bytes,
                       const struct mr_partition_type *type)
{
    const uint8_t *found;
    struct mr_gpt gpt = {0};

    if (table->kind != MR_TABLE_GPT) {
        found = find_in_mbr(table, offset_bytes);
        if (found)
            *writable(table, found) = type->bytes[0];
        return;
    }
    for (size_t position = 0; (found = find_in_gpt(table, offset_bytes, &position, &gpt));) {
        uint8_t *header = writable(table, gpt.header.bytes.data);

        memcpy(writable(table, found), type->bytes, sizeof type->bytes);
        mr_put_le32(header + MR_GPT_ENTRIES_CRC,
                    mr_gpt_crc(gpt.entries.bytes.data, array_bytes(&gpt)));
        mr_gpt_seal(header);
    }
}

static bool are_equal(const struct mr_partition_type *a, const struct mr_partition_type *b)
{
    return !memcmp(a->bytes, b->bytes, sizeof a->bytes);
}

/* Such a partition holds other volumes too, and goes with a database that we do not write. */
static bool is_dynamic(const struct mr_partition_type *type)
{
    return are_equal(type, &dynamic_data) || are_equal(type, &(struct mr_partition_type){{0x42}});
}

bool mr_table_choose_type(const struct mr_table *now, const struct mr_table *saved,
                          uint64_t offset_bytes, bool for_ntfs, struct mr_partition_type *type)
{
    const bool is_gpt = now->kind == MR_TABLE_GPT;
    struct mr_partition_type current;

    if (!mr_table_get_type(now, offset_bytes, &current) || is_dynamic(&current))
        return false;
    if (saved->kind == now->kind && mr_table_get_type(saved, offset_bytes, type) &&
        !is_dynamic(type))
        return !are_equal(type, &current);
    *type = is_gpt ? basic_data : (struct mr_partition_type){{0x07}};
    return for_ntfs &&
           (is_gpt ? are_equal(&current, &linux_data)
                   : is_among(current.bytes[0], "\x01\x04\x06\x0b\x0c\x0e\x82\x83\x8e"));
}
