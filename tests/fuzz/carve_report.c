/* SPDX-License-Identifier: GPL-3.0-or-later */
/* An input is PhotoRec's report. It must give the same files, however it is cut into pieces. */
#include "restore/carve/dfxml.h"
#include "tests/fuzz/fuzz.h"

#define IMAGE_BYTES MR_GIB

static int check_file(void *context, const struct mr_dfxml_file *file, struct mr_error *error)
{
    uint64_t total = 0;

    (void)error;
    for (size_t i = 0; i < file->runs.count; i++) {
        const struct mr_range run = file->runs.items[i];

        REQUIRE(run.start < run.end && run.end <= IMAGE_BYTES);
        total += run.end - run.start;
    }
    REQUIRE(total && total == file->size_bytes);
    REQUIRE(file->path[0] != '/' && file->path[0] != '.' && !strstr(file->path, "/."));
    *(uint64_t *)context += total;
    return 0;
}

static uint64_t read_in_pieces(const uint8_t *data, size_t size, size_t piece)
{
    uint64_t total = 0;
    struct mr_dfxml reader = {.image_bytes = IMAGE_BYTES, .context = &total, .visit = check_file};
    struct mr_error error;

    for (size_t at = 0; at < size; at += piece)
        REQUIRE(
            !mr_dfxml_add(&reader, (struct mr_bytes){data + at, MR_MIN(piece, size - at)}, &error));
    mr_dfxml_release(&reader);
    return total;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    REQUIRE(read_in_pieces(data, size, size) == read_in_pieces(data, size, 7));
    return 0;
}
