/* SPDX-License-Identifier: GPL-3.0-or-later */
/* An input is the record of a saved search. What is accepted lies on the disk, and can be saved. */
#include "diagnosis/record.h"
#include "tests/fuzz/fuzz.h"

#define DISK_BYTES (16 * MR_MIB)

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct mr_search_record record = {0};
    struct mr_error error;

    if (!mr_search_record_decode((struct mr_bytes){data, size}, DISK_BYTES, &record, &error)) {
        REQUIRE(record.bookmark.swept_bytes <= DISK_BYTES);
        REQUIRE(mr_ranges_total(&record.bookmark.traces) <= record.bookmark.swept_bytes);
        for (size_t i = 0; i < record.volumes.count; i++)
            REQUIRE(!strchr(record.volumes.items[i].file, '/'));
        free(mr_search_record_encode(&record));
    }
    mr_search_record_release(&record);
    return 0;
}
