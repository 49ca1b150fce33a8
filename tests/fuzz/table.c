/* SPDX-License-Identifier: GPL-3.0-or-later */
/* An input is a small disk. Its table is read, and fitted to a larger disk as `table` would. */
#include "disk/table/partitions.h"
#include "tests/fuzz/fuzz.h"

static void read_and_fit(struct mr_io *disk, uint32_t sector_bytes)
{
    struct mr_table table = {0};
    struct mr_error error;
    bool rebuilt;

    REQUIRE(!mr_table_gather(disk, sector_bytes, &table, &error));
    if (table.kind != MR_TABLE_NONE && mr_table_parse(&table, &error) == 0) {
        for (size_t i = 0; i < table.partitions.count; i++)
            REQUIRE(mr_fits(table.partitions.items[i].offset_bytes,
                            table.partitions.items[i].size_bytes, INT64_MAX));
        (void)mr_table_fit(&table, MR_GIB, &rebuilt, &error);
    }
    mr_table_release(&table);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct mr_memory_io disk;

    read_and_fit(mr_memory_io_init(&disk, "input", data, size), 512);
    read_and_fit(&disk.io, 4096);
    return 0;
}
