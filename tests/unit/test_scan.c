/* SPDX-License-Identifier: GPL-3.0-or-later */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/array.h"
#include "base/bytes.h"
#include "disk/scan.h"

#define BAD_START (4 * MR_MIB - 8192)
#define BAD_END (4 * MR_MIB + 4096)

/* The visits come from two threads, where cmocka cannot fail a test, so they only take notes. */
struct seen {
    uint64_t size_bytes;
    uint64_t reached;
    uint64_t stop_at;
    uint64_t faults;
};

static uint8_t byte_at(uint64_t offset_bytes)
{
    return (uint8_t)(offset_bytes % 251 + 1);
}

static int read_pattern(struct mr_io *io, uint64_t offset_bytes, void *buffer, size_t length,
                        struct mr_error *error)
{
    if (offset_bytes < BAD_END && offset_bytes + length > BAD_START)
        return mr_fail(error, MR_E_IO, "cannot read %s", io->name);
    for (size_t i = 0; i < length; i++)
        ((uint8_t *)buffer)[i] = byte_at(offset_bytes + i);
    return 0;
}

static int visit(void *context, const struct mr_stretch *stretch, struct mr_error *error)
{
    struct seen *seen = context;

    seen->faults += stretch->offset_bytes != seen->reached;
    seen->faults += stretch->held != MR_MIN(stretch->length + MR_STRETCH_OVERHANG_BYTES,
                                            seen->size_bytes - stretch->offset_bytes);
    for (size_t i = 0; i < stretch->held; i++) {
        const uint64_t at = stretch->offset_bytes + i;

        seen->faults += stretch->data[i] != (at >= BAD_START && at < BAD_END ? 0 : byte_at(at));
    }
    memset(stretch->data, 0, stretch->held);
    seen->reached += stretch->length;
    return seen->reached > seen->stop_at ? mr_fail(error, MR_E_REFUSED, "enough") : 0;
}

static int run(struct seen *seen, uint64_t *unreadable_bytes, struct mr_error *error)
{
    struct mr_io io = {.name = "pattern", .size_bytes = seen->size_bytes, .read = read_pattern};

    return mr_scan_run(&(struct mr_scan){&io, "Passing", NULL, seen, visit}, unreadable_bytes,
                       error);
}

static void a_pass_shows_every_byte_once_and_in_order(void **state)
{
    static const uint64_t sizes[] = {1, 4097, 8 * MR_MIB - 8192, 8 * MR_MIB - 8191, 13 * MR_MIB};
    struct mr_error error;

    (void)state;
    for (size_t i = 0; i < MR_COUNT(sizes); i++) {
        struct seen seen = {.size_bytes = sizes[i], .stop_at = UINT64_MAX};
        uint64_t unreadable_bytes = 0;

        assert_int_equal(run(&seen, &unreadable_bytes, &error), 0);
        assert_int_equal(seen.faults, 0);
        assert_int_equal(seen.reached, sizes[i]);
        assert_int_equal(unreadable_bytes, sizes[i] > BAD_END ? BAD_END - BAD_START : 0);
    }
}

static void a_visit_in_either_thread_stops_the_pass(void **state)
{
    (void)state;
    for (uint64_t stop_at = MR_MIB; stop_at < 10 * MR_MIB; stop_at += 4 * MR_MIB) {
        struct seen seen = {.size_bytes = 64 * MR_MIB, .stop_at = stop_at};
        uint64_t unreadable_bytes = 0;
        struct mr_error error;

        assert_int_equal(run(&seen, &unreadable_bytes, &error), -1);
        assert_string_equal(error.what, "enough");
        assert_in_range(seen.reached, stop_at, stop_at + 4 * MR_MIB);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_pass_shows_every_byte_once_and_in_order),
        cmocka_unit_test(a_visit_in_either_thread_stops_the_pass),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
