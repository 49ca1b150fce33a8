/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The overlay against a plain array, in memory and spilled. */
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <sys/resource.h>

#include "base/array.h"
#include "base/bytes.h"
#include "disk/overlay.h"

#include <cmocka.h>

/* Twice what an overlay keeps in memory, and not whole blocks. */
#define VOLUME_BYTES (32 * MR_MIB + 1234)
#define MAX_STEP_BYTES 40000U

static uint64_t next_random(uint64_t *state)
{
    *state = *state * 6364136223846793005U + 1442695040888963407U;
    return *state >> 24;
}

/* A base of any size, in which each byte follows from its offset. */
static int pattern_read(struct mr_io *io, uint64_t at, void *buffer, size_t length,
                        struct mr_error *error)
{
    (void)io;
    (void)error;
    for (size_t i = 0; i < length; i++)
        ((uint8_t *)buffer)[i] = (uint8_t)((at + i) % 251);
    return 0;
}

static void change_at_random(struct mr_overlay *overlay, uint8_t *model, const uint8_t *noise,
                             uint64_t *seed)
{
    static uint8_t found[MAX_STEP_BYTES];
    struct mr_error error;

    for (unsigned step = 0; step < 6000; step++) {
        const uint64_t at = step % 100 ? next_random(seed) % VOLUME_BYTES : VOLUME_BYTES - step - 1;
        const size_t wanted = next_random(seed) % MAX_STEP_BYTES;
        const size_t length = MR_MIN(wanted, VOLUME_BYTES - at);
        const uint8_t *data = noise + next_random(seed) % MAX_STEP_BYTES;

        if (step % 8 == 0) {
            assert_int_equal(mr_overlay_zero(overlay, at, length, &error), 0);
            memset(model + at, 0, length);
        } else if (step % 8 == 1) {
            assert_int_equal(mr_io_read(mr_overlay_io(overlay), at, found, length, &error), 0);
            assert_int_equal(memcmp(found, model + at, length), 0);
        } else {
            assert_int_equal(mr_io_write(mr_overlay_io(overlay), at, data, length, &error), 0);
            memcpy(model + at, data, length);
        }
    }
}

static void test_stacked_overlays_read_back_what_was_written(void **state)
{
    struct mr_io base = {.name = "base", .size_bytes = VOLUME_BYTES, .read = pattern_read};
    static uint8_t noise[2 * MAX_STEP_BYTES];
    uint8_t *model = test_malloc(VOLUME_BYTES);
    uint8_t *found = test_malloc(VOLUME_BYTES);
    struct mr_overlay *lower;
    struct mr_overlay *upper;
    struct mr_error error;
    uint64_t seed = 1;

    (void)state;
    for (size_t i = 0; i < sizeof noise; i++)
        noise[i] = (uint8_t)next_random(&seed);
    pattern_read(&base, 0, model, VOLUME_BYTES, &error);
    assert_int_equal(mr_overlay_create(&base, NULL, &lower, &error), 0);
    change_at_random(lower, model, noise, &seed);
    assert_int_equal(mr_overlay_create(mr_overlay_io(lower), "/no/such/place", &upper, &error), 0);
    change_at_random(upper, model, noise, &seed);
    assert_int_equal(mr_io_read(mr_overlay_io(upper), 0, found, VOLUME_BYTES, &error), 0);
    assert_int_equal(memcmp(found, model, VOLUME_BYTES), 0);
    assert_null(mr_overlay_failure(upper));
    mr_overlay_free(upper);
    mr_overlay_free(lower);
    test_free(model);
    test_free(found);
}

static void test_changes_on_a_huge_volume_are_listed_by_block(void **state)
{
    const uint64_t size = 8192 * MR_GIB + 100;
    const struct mr_range expected[] = {{0, 8192}, {MR_GIB, 3 * MR_GIB}, {size - 100, size}};
    struct mr_io base = {.name = "base", .size_bytes = size, .read = pattern_read};
    struct mr_overlay *overlay;
    struct mr_ranges changed;
    struct mr_error error;

    (void)state;
    assert_int_equal(mr_overlay_create(&base, NULL, &overlay, &error), 0);
    assert_int_equal(mr_io_write(mr_overlay_io(overlay), size - 1, "z", 1, &error), 0);
    assert_int_equal(mr_io_write(mr_overlay_io(overlay), 4095, "ab", 2, &error), 0);
    assert_int_equal(mr_overlay_zero(overlay, MR_GIB, 2 * MR_GIB, &error), 0);
    assert_int_equal(mr_overlay_zero(overlay, size, 1, &error), -1);
    assert_int_equal(mr_overlay_changed(overlay, &changed, &error), 0);
    assert_int_equal(changed.count, MR_COUNT(expected));
    assert_memory_equal(changed.items, expected, sizeof expected);
    mr_ranges_release(&changed);
    mr_overlay_free(overlay);
}

static void test_a_spill_that_fails_is_remembered_and_zeros_need_none(void **state)
{
    struct mr_io base = {.name = "base", .size_bytes = VOLUME_BYTES, .read = pattern_read};
    static const uint8_t block[MR_OVERLAY_BLOCK_BYTES] = {1};
    struct mr_overlay *overlay;
    struct mr_error error;
    struct rlimit limit;
    uint64_t at = 0;

    (void)state;
    assert_int_equal(mr_overlay_create(&base, NULL, &overlay, &error), 0);
    signal(SIGXFSZ, SIG_IGN);
    getrlimit(RLIMIT_FSIZE, &limit);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){MR_MIB, limit.rlim_max});
    const int zeroed = mr_overlay_zero(overlay, 0, VOLUME_BYTES, &error);
    while (mr_io_write(mr_overlay_io(overlay), at, block, sizeof block, &error) == 0)
        at += sizeof block;
    setrlimit(RLIMIT_FSIZE, &limit);
    assert_int_equal(zeroed, 0);
    assert_int_equal(at, 17 * MR_MIB);
    assert_non_null(mr_overlay_failure(overlay));
    assert_int_equal(mr_overlay_failure(overlay)->errnum, EFBIG);
    mr_overlay_free(overlay);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_stacked_overlays_read_back_what_was_written),
        cmocka_unit_test(test_changes_on_a_huge_volume_are_listed_by_block),
        cmocka_unit_test(test_a_spill_that_fails_is_remembered_and_zeros_need_none),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
