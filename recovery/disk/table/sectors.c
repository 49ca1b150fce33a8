/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * No library says which sectors a table occupies, and they must go back byte for byte to keep every
 * identifier. This follows the pointers to them; what they mean is left to libblkid.
 */
#include <inttypes.h>
#include <stdio.h>

#include "disk/table/partitions.h"

#define PIECE_HEAD_BYTES 12U
#define MAX_SECTOR_BYTES 4096U
#define MAX_GPT_ARRAY_BYTES MR_MIB
#define GPT_ENTRY_BYTES 128U

struct gatherer {
    struct mr_io *disk;
    struct mr_table *table;
    struct mr_error *error;
    bool out_of_memory;
};

bool mr_table_next_piece(const struct mr_table *table, size_t *position,
                         struct mr_table_piece *piece)
{
    if (!mr_fits(*position, PIECE_HEAD_BYTES, table->sectors.count))
        return false;
    const uint8_t *head = table->sectors.items + *position;
    *piece = (struct mr_table_piece){mr_le64(head), {head + PIECE_HEAD_BYTES, mr_le32(head + 8)}};
    if (!mr_fits(*position + PIECE_HEAD_BYTES, piece->bytes.length, table->sectors.count))
        return false;
    *position += PIECE_HEAD_BYTES + piece->bytes.length;
    return true;
}

static bool read_sectors(const struct gatherer *from, uint64_t lba, uint8_t *bytes, size_t length)
{
    struct mr_error ignored;

    return lba < from->disk->size_bytes / from->table->sector_bytes &&
           mr_io_read(from->disk, lba * from->table->sector_bytes, bytes, length, &ignored) == 0;
}

int mr_table_add_piece(struct mr_table *table, uint64_t lba, struct mr_bytes bytes,
                       struct mr_error *error)
{
    if (MR_RESERVE(&table->sectors, table->sectors.count + PIECE_HEAD_BYTES + bytes.length, error))
        return -1;
    uint8_t *head = table->sectors.items + table->sectors.count;
    mr_put_le64(head, lba * table->sector_bytes);
    mr_put_le32(head + 8, (uint32_t)bytes.length);
    memcpy(head + PIECE_HEAD_BYTES, bytes.data, bytes.length);
    table->sectors.count += PIECE_HEAD_BYTES + bytes.length;
    return 0;
}

void mr_table_copy_boot_code(struct mr_table *to, const struct mr_table *from)
{
    memcpy(to->sectors.items + PIECE_HEAD_BYTES, from->sectors.items + PIECE_HEAD_BYTES,
           MR_MBR_ID_AT);
}

static void keep(struct gatherer *to, uint64_t lba, const uint8_t *bytes, size_t length)
{
    if (mr_table_add_piece(to->table, lba, (struct mr_bytes){bytes, length}, to->error))
        to->out_of_memory = true;
}

struct mr_mbr_entry mr_mbr_entry_of(const uint8_t *sector, unsigned index)
{
    const uint8_t *at = sector + MR_MBR_ENTRIES_AT + index * MR_MBR_ENTRY_BYTES;

    return (struct mr_mbr_entry){at[0], at[4], mr_le32(at + 8), mr_le32(at + 12)};
}

/* A volume's boot sector has the same signature, but text or code where the flags would be. */
bool mr_is_boot_record(const uint8_t *sector)
{
    for (unsigned i = 0; i < 4; i++) {
        if (mr_mbr_entry_of(sector, i).boot_flag & 0x7f)
            return false;
    }
    return mr_le16(sector + MR_MBR_MARK_AT) == MR_MBR_MARK;
}

uint32_t mr_mbr_extended_start(const uint8_t *sector)
{
    for (unsigned i = 0; i < 4; i++) {
        const struct mr_mbr_entry entry = mr_mbr_entry_of(sector, i);

        if (entry.count && mr_mbr_is_extended(entry.type))
            return entry.start;
    }
    return 0;
}

static bool is_protective(const uint8_t *sector)
{
    for (unsigned i = 0; i < 4; i++) {
        if (mr_mbr_entry_of(sector, i).type == MR_MBR_TYPE_GPT)
            return true;
    }
    return false;
}

static bool gather_mbr(struct gatherer *gatherer, const uint8_t *mbr)
{
    const uint64_t base = mr_mbr_extended_start(mbr);
    uint64_t seen[MR_MAX_LOGICAL_PARTITIONS];
    uint8_t record[MR_MBR_BYTES];
    uint64_t lba = base;

    gatherer->table->kind = MR_TABLE_MBR;
    if (mr_le32(mbr + MR_MBR_ID_AT))
        snprintf(gatherer->table->id, sizeof gatherer->table->id, "%08" PRIx32,
                 mr_le32(mbr + MR_MBR_ID_AT));
    for (unsigned count = 0; base && count < MR_MAX_LOGICAL_PARTITIONS; count++) {
        for (unsigned i = 0; i < count; i++) {
            if (seen[i] == lba)
                return true;
        }
        if (!read_sectors(gatherer, lba, record, sizeof record) || !mr_is_boot_record(record))
            break;
        keep(gatherer, lba, record, sizeof record);
        seen[count] = lba;
        lba = base + mr_mbr_extended_start(record);
    }
    return true;
}

/* Keeps one copy, header and entries, and says where the other should be. */
static bool gather_gpt_copy(struct gatherer *gatherer, uint64_t lba, uint64_t *other_lba)
{
    struct mr_table *table = gatherer->table;
    uint8_t header[MAX_SECTOR_BYTES];

    if (!read_sectors(gatherer, lba, header, table->sector_bytes) ||
        memcmp(header, MR_GPT_SIGNATURE, 8) != 0 || mr_le64(header + MR_GPT_OWN_LBA) != lba)
        return false;
    const uint32_t entry_bytes = mr_le32(header + MR_GPT_ENTRY_BYTES);
    const uint64_t array_bytes = (uint64_t)mr_le32(header + MR_GPT_ENTRY_COUNT) * entry_bytes;
    if (!array_bytes || array_bytes > MAX_GPT_ARRAY_BYTES || entry_bytes % GPT_ENTRY_BYTES)
        return false;
    const size_t length = (size_t)mr_round_up(array_bytes, table->sector_bytes);
    const uint64_t array_lba = mr_le64(header + MR_GPT_ENTRIES_LBA);
    uint8_t *array = malloc(length);
    const bool found = array && read_sectors(gatherer, array_lba, array, length);
    if (found) {
        const uint8_t *guid = header + MR_GPT_DISK_GUID;

        keep(gatherer, lba, header, table->sector_bytes);
        keep(gatherer, array_lba, array, length);
        *other_lba = mr_le64(header + MR_GPT_OTHER_LBA);
        if (!table->id[0])
            snprintf(table->id, sizeof table->id,
                     "%08" PRIx32 "-%04x-%04x-%02x%02x-%02x%02x%02x%02x%02x%02x", mr_le32(guid),
                     mr_le16(guid + 4), mr_le16(guid + 6), guid[8], guid[9], guid[10], guid[11],
                     guid[12], guid[13], guid[14], guid[15]);
    } else if (!array) {
        gatherer->out_of_memory = mr_fail_memory(gatherer->error) != 0;
    }
    free(array);
    return found;
}

static bool gather_gpt(struct gatherer *gatherer)
{
    uint64_t backup_lba = gatherer->disk->size_bytes / gatherer->table->sector_bytes - 1;
    uint64_t ignored;

    gatherer->table->kind = MR_TABLE_GPT;
    const bool primary = gather_gpt_copy(gatherer, 1, &backup_lba);
    const bool backup = backup_lba > 1 && gather_gpt_copy(gatherer, backup_lba, &ignored);
    return primary || backup;
}

static int finish(const struct gatherer *gatherer, bool found)
{
    if (!found || gatherer->out_of_memory)
        mr_table_release(gatherer->table);
    return gatherer->out_of_memory ? -1 : 0;
}

int mr_table_gather(struct mr_io *disk, uint32_t sector_bytes, struct mr_table *table,
                    struct mr_error *error)
{
    struct gatherer gatherer = {disk, table, error, false};
    uint8_t mbr[MR_MBR_BYTES];
    bool found = false;

    table->sector_bytes = sector_bytes;
    if (sector_bytes >= MR_MBR_BYTES && sector_bytes <= MAX_SECTOR_BYTES &&
        read_sectors(&gatherer, 0, mbr, sizeof mbr) && mr_is_boot_record(mbr)) {
        keep(&gatherer, 0, mbr, sizeof mbr);
        found = is_protective(mbr) ? gather_gpt(&gatherer) : gather_mbr(&gatherer, mbr);
    }
    return finish(&gatherer, found);
}

int mr_table_gather_gpt(struct mr_io *disk, uint32_t sector_bytes, uint64_t lba,
                        struct mr_table *table, struct mr_error *error)
{
    /* The libraries look for a GPT only behind a protective MBR. */
    static const uint8_t mbr[MR_MBR_BYTES] = {[MR_MBR_ENTRIES_AT + 4] = MR_MBR_TYPE_GPT,
                                              [MR_MBR_ENTRIES_AT + 8] = 1,
                                              [MR_MBR_ENTRIES_AT + 12] = 1,
                                              [MR_MBR_MARK_AT] = 0x55,
                                              [MR_MBR_MARK_AT + 1] = 0xaa};
    struct gatherer gatherer = {disk, table, error, false};
    uint64_t ignored;

    *table = (struct mr_table){.kind = MR_TABLE_GPT, .sector_bytes = sector_bytes};
    keep(&gatherer, 0, mbr, sizeof mbr);
    return finish(&gatherer, gather_gpt_copy(&gatherer, lba, &ignored));
}
