/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * The libraries are shown a sparse file in memory with only the table in it. The disk is then read
 * once, with our care for bad sectors, and a saved table is read just as a present one is.
 */
#include <blkid/blkid.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "disk/table/layout.h"
#include "disk/table/partitions.h"
#include "os/file.h"

/* More than the 32-bit start and length of an MBR entry can reach, a logical one included. */
#define MBR_DISK_SECTORS (UINT64_C(1) << 34)
#define MAX_DISK_SECTORS (UINT64_C(1) << 48)
/* libblkid counts in these, whatever the table's sector size. */
#define BLKID_SECTOR_BYTES 512U

uint64_t mr_table_disk_sectors(const struct mr_table *table)
{
    struct mr_table_piece piece;
    uint64_t last = 0;

    if (table->kind == MR_TABLE_MBR)
        return MBR_DISK_SECTORS;
    for (size_t at = 0; mr_table_next_piece(table, &at, &piece);) {
        if (piece.bytes.length >= MR_GPT_MIN_HEADER_BYTES &&
            memcmp(piece.bytes.data, MR_GPT_SIGNATURE, 8) == 0) {
            last = MR_MAX(last, mr_le64(piece.bytes.data + MR_GPT_OWN_LBA));
            last = MR_MAX(last, mr_le64(piece.bytes.data + MR_GPT_OTHER_LBA));
        }
    }
    return MR_MIN(last, MAX_DISK_SECTORS) + 1;
}

static int write_copy(const struct mr_table *table, int fd, uint64_t size_bytes)
{
    static const uint8_t no_code[MR_MBR_ID_AT];
    struct mr_table_piece piece;

    if (ftruncate(fd, (off_t)size_bytes))
        return -1;
    for (size_t at = 0; mr_table_next_piece(table, &at, &piece);) {
        if (mr_fits(piece.offset_bytes, piece.bytes.length, size_bytes) &&
            mr_write_fully(fd, piece.offset_bytes, piece.bytes.data, piece.bytes.length))
            return -1;
    }
    /* fdisk leaves a former volume's boot code, for which the libraries would disown the table. */
    return mr_write_fully(fd, 0, no_code, sizeof no_code);
}

int mr_table_mock_disk(const struct mr_table *table, uint64_t size_bytes, int *fd,
                       struct mr_error *error)
{
    *fd = memfd_create("partition table", MFD_CLOEXEC);
    if (*fd >= 0 && write_copy(table, *fd, size_bytes) == 0)
        return 0;
    mr_error_set_errno(error, errno, "cannot copy the partition table into memory");
    if (*fd >= 0)
        close(*fd);
    return -1;
}

static int compare_numbers(const void *left, const void *right)
{
    return MR_COMPARE(((const struct mr_layout_entry *)left)->partition.number,
                      ((const struct mr_layout_entry *)right)->partition.number);
}

/* The nearest of the table's sectors before a logical partition. */
static uint64_t record_before(const struct mr_table *table, uint64_t offset_bytes)
{
    struct mr_table_piece piece;
    uint64_t nearest = 0;

    for (size_t at = 0; mr_table_next_piece(table, &at, &piece);) {
        if (piece.offset_bytes < offset_bytes)
            nearest = MR_MAX(nearest, piece.offset_bytes);
    }
    return nearest;
}

static const char *or_empty(const char *text)
{
    return text ? text : "";
}

static struct mr_layout_entry entry_of(blkid_partition found, const struct mr_table *table,
                                       struct mr_partition partition)
{
    struct mr_layout_entry entry = {.partition = partition};

    if (table->kind == MR_TABLE_MBR) {
        entry.code = (uint8_t)blkid_partition_get_type(found);
        entry.is_active = blkid_partition_get_flags(found) & MR_MBR_ACTIVE;
        if (partition.role == MR_PARTITION_LOGICAL)
            entry.record_bytes = record_before(table, partition.offset_bytes);
        return entry;
    }
    snprintf(entry.type, sizeof entry.type, "%s", or_empty(blkid_partition_get_type_string(found)));
    snprintf(entry.uuid, sizeof entry.uuid, "%s", or_empty(blkid_partition_get_uuid(found)));
    snprintf(entry.name, sizeof entry.name, "%s", or_empty(blkid_partition_get_name(found)));
    entry.attributes = blkid_partition_get_flags(found);
    return entry;
}

static int add_partition(blkid_partition found, const struct mr_table *table,
                         struct mr_layout *layout, struct mr_error *error)
{
    struct mr_partition partition = {.number = (uint32_t)blkid_partition_get_partno(found)};

    if (table->kind == MR_TABLE_MBR && partition.number > 4)
        partition.role = MR_PARTITION_LOGICAL;
    else if (blkid_partition_is_extended(found))
        partition.role = MR_PARTITION_EXTENDED;
    if (__builtin_mul_overflow(blkid_partition_get_start(found), BLKID_SECTOR_BYTES,
                               &partition.offset_bytes) ||
        __builtin_mul_overflow(blkid_partition_get_size(found), BLKID_SECTOR_BYTES,
                               &partition.size_bytes) ||
        !partition.size_bytes || !mr_fits(partition.offset_bytes, partition.size_bytes, INT64_MAX))
        return 0;
    return MR_PUSH(&layout->entries, entry_of(found, table, partition), error);
}

static int invalid(struct mr_error *error)
{
    return mr_fail(error, MR_E_CORRUPT, "the partition table is not valid");
}

static int list_partitions(blkid_probe probe, int fd, const struct mr_table *table,
                           struct mr_layout *layout, struct mr_error *error)
{
    char gpt[] = "gpt";
    char dos[] = "dos";
    char *names[] = {table->kind == MR_TABLE_GPT ? gpt : dos, NULL};

    if (blkid_probe_set_device(probe, fd, 0, 0) ||
        blkid_probe_set_sectorsize(probe, table->sector_bytes) ||
        blkid_probe_filter_partitions_type(probe, BLKID_FLTR_ONLYIN, names))
        return mr_fail(error, MR_E_IO, "libblkid cannot examine the partition table");
    blkid_partlist list = blkid_probe_get_partitions(probe);
    if (!list || !blkid_partlist_get_table(list))
        return invalid(error);
    for (int i = 0; i < blkid_partlist_numof_partitions(list); i++) {
        if (add_partition(blkid_partlist_get_partition(list, i), table, layout, error))
            return -1;
    }
    MR_SORT(&layout->entries, compare_numbers);
    return 0;
}

int mr_layout_read(const struct mr_table *table, struct mr_layout *layout, struct mr_error *error)
{
    const uint64_t sector_count = mr_table_disk_sectors(table);
    int fd;

    *layout = (struct mr_layout){.kind = table->kind, .sector_bytes = table->sector_bytes};
    memcpy(layout->id, table->id, sizeof layout->id);
    if (table->sector_bytes < 512 || table->sector_bytes > 4096 || sector_count < 8 ||
        (table->sector_bytes & (table->sector_bytes - 1)))
        return invalid(error);
    if (mr_table_mock_disk(table, sector_count * table->sector_bytes, &fd, error))
        return -1;
    blkid_probe probe = blkid_new_probe();
    const int result =
        probe ? list_partitions(probe, fd, table, layout, error) : mr_fail_memory(error);
    blkid_free_probe(probe);
    close(fd);
    return result;
}

int mr_table_parse(struct mr_table *table, struct mr_error *error)
{
    struct mr_layout layout;
    int result = mr_layout_read(table, &layout, error);

    table->partitions.count = 0;
    for (size_t i = 0; !result && i < layout.entries.count; i++)
        result = MR_PUSH(&table->partitions, layout.entries.items[i].partition, error);
    MR_RELEASE(&layout.entries);
    return result;
}
