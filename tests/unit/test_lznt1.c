/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The edges of LZNT1. Real compressed files are in test_copy_formats.py. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include "fs/ntfs/compression/lznt1.h"

#include <cmocka.h>

#define UNIT_BYTES 8192U
#define BYTES(literal) ((struct mr_bytes){(const uint8_t *)(literal), sizeof(literal) - 1})

static void test_a_match_overlaps_itself_and_a_short_block_ends_in_zeros(void **state)
{
    uint8_t unit[UNIT_BYTES];

    (void)state;
    memset(unit, 0xff, sizeof unit);
    assert_true(mr_lznt1_decode(BYTES("\x04\xb0\x04xy\x02\x10\x01\xb0\x00z"), unit, sizeof unit));
    assert_memory_equal(unit, "xyxyxyx", 7);
    assert_true(mr_is_zero(unit + 7, 4096 - 7));
    assert_int_equal(unit[4096], 'z');
    assert_true(mr_is_zero(unit + 4097, 4095));
}

static void test_data_that_reaches_outside_is_refused(void **state)
{
    uint8_t unit[UNIT_BYTES];

    (void)state;
    assert_false(mr_lznt1_decode(BYTES("\x03\xb0\x02x\x00\x10"), unit, sizeof unit)); /* before */
    assert_false(mr_lznt1_decode(BYTES("\x03\xb0\x02x\xfd\x0f"), unit, sizeof unit)); /* behind */
    assert_true(mr_lznt1_decode(BYTES("\x03\xb0\x02x\xfc\x0f"), unit, sizeof unit));
    assert_false(mr_lznt1_decode(BYTES("\x04\xb0\x02x\xfc\x0fy"), unit, sizeof unit));
    assert_false(mr_lznt1_decode(BYTES("\x02\xb0\x02x\x00"), unit, sizeof unit)); /* half a token */
    assert_false(mr_lznt1_decode(BYTES("\x09\xb0\x00x"), unit, sizeof unit));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_a_match_overlaps_itself_and_a_short_block_ends_in_zeros),
        cmocka_unit_test(test_data_that_reaches_outside_is_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
