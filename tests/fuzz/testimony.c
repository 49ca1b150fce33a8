/* SPDX-License-Identifier: GPL-3.0-or-later */
/* An input is a file. It is checked as each format that it may be, through a window that moves. */
#include "testimony/formats.h"
#include "tests/fuzz/fuzz.h"

struct input {
    struct mr_exhibit exhibit; /* first, so that its `move` finds the rest */
    const uint8_t *data;
};

static bool move(struct mr_exhibit *exhibit, uint64_t offset_bytes)
{
    REQUIRE(offset_bytes < exhibit->size_bytes);
    exhibit->window_start = offset_bytes;
    exhibit->window = (struct mr_bytes){((struct input *)exhibit)->data + offset_bytes,
                                        (size_t)(exhibit->size_bytes - offset_bytes)};
    return true;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    for (enum mr_format format = MR_FORMAT_TEXT; format < MR_FORMATS && size; format++) {
        struct input input = {{.size_bytes = size, .move = move}, data};

        if (format == MR_FORMAT_TEXT || mr_format_may_start(format, (struct mr_bytes){data, size}))
            (void)mr_format_check(format, &input.exhibit);
    }
    return 0;
}
