/* SPDX-License-Identifier: GPL-3.0-or-later */
/* MBR and GPT: finding a table's own sectors, and reading the partitions out of them. */
#ifndef MR_DISK_TABLE_PARTITIONS_H
#define MR_DISK_TABLE_PARTITIONS_H

#include "base/bytes.h"
#include "base/io.h"
#include "disk/table/table.h"

#define MR_MBR_BYTES 512U
#define MR_MBR_ID_AT 440U /* the boot code ends here */
#define MR_MBR_ENTRIES_AT 446U
#define MR_MBR_ENTRY_BYTES 16U
#define MR_MBR_MARK_AT 510U
#define MR_MBR_MARK 0xaa55U
#define MR_MBR_ACTIVE 0x80U
#define MR_MBR_TYPE_GPT 0xeeU
#define MR_MBR_PRIMARIES 4U
#define MR_MAX_LOGICAL_PARTITIONS 255U

/* It counts in sectors. */
struct mr_mbr_entry {
    uint8_t boot_flag;
    uint8_t type;
    uint32_t start;
    uint32_t count;
};

static inline bool mr_mbr_is_extended(uint8_t type)
{
    return type == 0x05 || type == 0x0f || type == 0x85;
}

/* These take the MBR, or the boot record of a logical partition. */
struct mr_mbr_entry mr_mbr_entry_of(const uint8_t *sector, unsigned index);
bool mr_is_boot_record(const uint8_t *sector);
/* The start of the extended partition, or of the next link in its chain; 0 if there is none. */
uint32_t mr_mbr_extended_start(const uint8_t *sector);

/* One record of mr_table.sectors. */
struct mr_table_piece {
    uint64_t offset_bytes;
    struct mr_bytes bytes;
};

/* `position` starts at 0. False at the end, and at a record that is cut short. */
bool mr_table_next_piece(const struct mr_table *table, size_t *position,
                         struct mr_table_piece *piece);
int mr_table_add_piece(struct mr_table *table, uint64_t lba, struct mr_bytes bytes,
                       struct mr_error *error);
/* Both have their sector 0, as every table that was read has. */
void mr_table_copy_boot_code(struct mr_table *to, const struct mr_table *from);

/*
 * Fills a zeroed table's kind, id and sectors, taking the disk to have sectors of this size. The
 * kind stays MR_TABLE_NONE when there is no such table, or it cannot be read.
 */
int mr_table_gather(struct mr_io *disk, uint32_t sector_bytes, struct mr_table *table,
                    struct mr_error *error);
/* The same for the one copy of a GPT that has its header in this sector, whatever sector 0 holds.
 */
int mr_table_gather_gpt(struct mr_io *disk, uint32_t sector_bytes, uint64_t lba,
                        struct mr_table *table, struct mr_error *error);
/*
 * Fills `partitions`, in the order of their numbers, from `sectors` alone. MR_E_CORRUPT when they
 * are not a table. Partitions may reach past the end of the disk.
 */
int mr_table_parse(struct mr_table *table, struct mr_error *error);
/*
 * Refuses a disk too small for a parsed table. A GPT that was made for another size, or has only
 * one whole copy, gets two that suit this disk, with the same identifiers; any other stays as it
 * is.
 */
int mr_table_fit(struct mr_table *table, uint64_t disk_bytes, bool *rebuilt,
                 struct mr_error *error);
/*
 * Has libparted read the table as on a disk of this size. MR_E_CORRUPT, in its words, if it objects
 * or finds other partitions; any other cause if it could not be asked.
 */
int mr_table_review(const struct mr_table *table, uint64_t disk_bytes, struct mr_error *error);
/* The size of the disk that the table was made for, which an image cut short no longer has. */
uint64_t mr_table_disk_sectors(const struct mr_table *table);
/* A file in memory that holds the table and otherwise zeros. The caller closes it. */
int mr_table_mock_disk(const struct mr_table *table, uint64_t size_bytes, int *fd,
                       struct mr_error *error);

/* The usual 128 entries. */
#define MR_GPT_ARRAY_BYTES 16384U

/* Fields of a GPT header, by their offsets. */
#define MR_GPT_SIGNATURE "EFI PART"
enum {
    MR_GPT_HEADER_BYTES = 12,
    MR_GPT_HEADER_CRC = 16,
    MR_GPT_OWN_LBA = 24,
    MR_GPT_OTHER_LBA = 32,
    MR_GPT_LAST_USABLE_LBA = 48,
    MR_GPT_DISK_GUID = 56,
    MR_GPT_ENTRIES_LBA = 72,
    MR_GPT_ENTRY_COUNT = 80,
    MR_GPT_ENTRY_BYTES = 84,
    MR_GPT_ENTRIES_CRC = 88,
    MR_GPT_MIN_HEADER_BYTES = 92,
};

#endif
