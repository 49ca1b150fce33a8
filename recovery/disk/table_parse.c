/*
 * libparted 3.5 opens whatever it is given for writing, offers to repair it, and takes the sector
 * size from the kernel. So it never sees a disk: only a sparse file in memory with the table in it.
 */
#include <parted/parted.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "disk/file.h"
#include "disk/partitions.h"

/* More than the 32-bit start and length of an MBR entry can reach, a logical one included. */
#define MBR_DISK_SECTORS (UINT64_C(1) << 34)
#define MAX_DISK_SECTORS (UINT64_C(1) << 48)

/* libparted keeps its devices and its exception handler in globals. */
static pthread_mutex_t parted_lock = PTHREAD_MUTEX_INITIALIZER;

static PedExceptionOption go_on_without_fixing(PedException *exception)
{
    static const PedExceptionOption preferred[] = {PED_EXCEPTION_IGNORE, PED_EXCEPTION_OK,
                                                   PED_EXCEPTION_NO, PED_EXCEPTION_CANCEL};

    for (size_t i = 0; i < MR_COUNT(preferred); i++) {
        if (exception->options & preferred[i])
            return preferred[i];
    }
    return PED_EXCEPTION_UNHANDLED;
}

/* The size of the disk that the table was made for, which an image cut short no longer has. */
static uint64_t disk_sectors(const struct mr_table *table)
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
    /* fdisk leaves a former volume's boot code, for which libparted would disown the table. */
    return mr_write_fully(fd, 0, no_code, sizeof no_code);
}

static int compare_numbers(const void *left, const void *right)
{
    return MR_COMPARE(((const struct mr_partition *)left)->number,
                      ((const struct mr_partition *)right)->number);
}

static int list_partitions(const PedDisk *disk, struct mr_table *table, struct mr_error *error)
{
    for (const PedPartition *found = ped_disk_next_partition(disk, NULL); found;
         found = ped_disk_next_partition(disk, found)) {
        struct mr_partition partition = {(uint32_t)found->num, MR_PARTITION_PRIMARY,
                                         (uint64_t)found->geom.start * table->sector_bytes,
                                         (uint64_t)found->geom.length * table->sector_bytes};

        if (found->type & PED_PARTITION_EXTENDED)
            partition.role = MR_PARTITION_EXTENDED;
        else if (found->type & PED_PARTITION_LOGICAL)
            partition.role = MR_PARTITION_LOGICAL;
        if (found->num > 0 && found->geom.start >= 0 && found->geom.length > 0 &&
            (uint64_t)found->geom.end < MAX_DISK_SECTORS &&
            MR_PUSH(&table->partitions, partition, error))
            return -1;
    }
    MR_SORT(&table->partitions, compare_numbers);
    return 0;
}

static int parse_copy(const char *path, uint64_t sector_count, struct mr_table *table,
                      struct mr_error *error)
{
    PedDevice *device = ped_device_get(path);
    int result;

    if (!device)
        return mr_fail(error, MR_E_IO, "libparted cannot open %s; is /proc mounted?", path);
    device->sector_size = device->phys_sector_size = table->sector_bytes;
    device->length = (PedSector)sector_count;
    PedDisk *disk = ped_disk_new(device);
    if (disk && strcmp(disk->type->name, table->kind == MR_TABLE_GPT ? "gpt" : "msdos") == 0)
        result = list_partitions(disk, table, error);
    else
        result = mr_fail(error, MR_E_CORRUPT, "the partition table is not valid");
    if (disk)
        ped_disk_destroy(disk);
    ped_device_destroy(device);
    return result;
}

int mr_table_parse(struct mr_table *table, struct mr_error *error)
{
    const uint64_t sector_count = disk_sectors(table);
    char path[64];
    int result;

    table->partitions.count = 0;
    if (table->sector_bytes < 512 || table->sector_bytes > 4096 || sector_count < 8 ||
        (table->sector_bytes & (table->sector_bytes - 1)))
        return mr_fail(error, MR_E_CORRUPT, "the partition table is not valid");
    const int fd = memfd_create("partition table", MFD_CLOEXEC);
    if (fd < 0 || write_copy(table, fd, sector_count * table->sector_bytes)) {
        result = mr_fail_errno(error, "cannot copy the partition table into memory");
    } else {
        snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
        pthread_mutex_lock(&parted_lock);
        PedExceptionHandler *const previous = ped_exception_get_handler();
        ped_exception_set_handler(go_on_without_fixing);
        result = parse_copy(path, sector_count, table, error);
        ped_exception_set_handler(previous);
        pthread_mutex_unlock(&parted_lock);
    }
    if (fd >= 0)
        close(fd);
    return result;
}
