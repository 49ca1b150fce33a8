/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * An input is a list of sectors, each after its 16-bit number, on a disk that is otherwise zeros.
 * The disk is searched, and a table is staged for what is found.
 */
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "disk/table/partitions.h"
#include "os/file.h"
#include "restore/table/plan.h"
#include "restore/table/table.h"
#include "tests/fuzz/fuzz.h"

#define SECTOR_BYTES 512U
#define DISK_SECTORS 1024U

/* In place of the child process with libparted, which would take nearly all the time. */
int mr_table_review(const struct mr_table *table, uint64_t disk_bytes, struct mr_error *error)
{
    (void)table;
    (void)disk_bytes;
    return mr_fail(error, MR_E_NOT_FOUND, "libparted is not asked");
}

static int make_disk(const uint8_t *data, size_t size)
{
    const int fd = memfd_create("disk", 0);

    REQUIRE(fd >= 0 && !ftruncate(fd, DISK_SECTORS * SECTOR_BYTES));
    for (size_t at = 0; at + 2 + SECTOR_BYTES <= size; at += 2 + SECTOR_BYTES)
        REQUIRE(!mr_write_fully(fd, (uint64_t)(mr_le16(data + at) % DISK_SECTORS) * SECTOR_BYTES,
                                data + at + 2, SECTOR_BYTES));
    return fd;
}

static void require_entry(const struct mr_table *table, const struct mr_found_volume *volume)
{
    bool has_entry = false;

    for (size_t i = 0; i < table->partitions.count; i++)
        has_entry |= table->partitions.items[i].offset_bytes == volume->slot.offset_bytes;
    REQUIRE(has_entry);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const int fd = make_disk(data, size);
    char path[40];
    const struct mr_search_request request = {.device_path = path, .depth = MR_SEARCH_QUICK};
    const struct mr_table_options options = {.journal_directory = "/nonexistent", .dry_run = true};
    struct mr_found_volumes found = {0};
    struct mr_staged_table *staged = NULL;
    struct mr_error error;

    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    if (!mr_table_search(&request, &found, &error))
        (void)mr_table_stage_found(&request, &found, &options, &staged, &error);
    for (size_t i = 0; i < found.volumes.count; i++) {
        REQUIRE(mr_found_volume_line(&found.volumes.items[i]).text[0]);
        if (staged && mr_gets_entry(&found.volumes.items[i]))
            require_entry(mr_table_planned(staged), &found.volumes.items[i]);
    }
    mr_table_close(staged);
    mr_found_volumes_release(&found);
    close(fd);
    return 0;
}
