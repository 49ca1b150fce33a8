/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Range sets, against a model of one bit a byte. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "base/ranges.h"

#define BITS 64U

static struct mr_error error;

/* Adds the bits downwards, and the low half twice. */
static struct mr_ranges set_of(uint64_t bits)
{
    struct mr_ranges set = {0};

    for (unsigned i = BITS + BITS / 2; i > 0; i--) {
        if (bits >> (i - 1) % BITS & 1)
            assert_int_equal(mr_ranges_add(&set, (i - 1) % BITS, 1, &error), 0);
    }
    mr_ranges_tidy(&set);
    return set;
}

static void assert_is(struct mr_ranges *set, uint64_t expected)
{
    uint64_t bits = 0;

    for (size_t i = 0; i < set->count; i++) {
        assert_true(set->items[i].start < set->items[i].end && set->items[i].end <= BITS);
        assert_true(i == 0 || set->items[i - 1].end < set->items[i].start);
        for (uint64_t bit = set->items[i].start; bit < set->items[i].end; bit++)
            bits |= UINT64_C(1) << bit;
    }
    assert_int_equal(bits, expected);
    assert_int_equal(mr_ranges_total(set), __builtin_popcountll(expected));
    mr_ranges_release(set);
}

static uint64_t widened(uint64_t bits)
{
    for (unsigned i = 0; i < BITS; i += 4) {
        if (bits >> i & 15)
            bits |= UINT64_C(15) << i;
    }
    return bits;
}

static void check_pair(uint64_t a, uint64_t b, unsigned at)
{
    struct mr_ranges other = set_of(b);
    struct mr_ranges set = set_of(a);

    assert_int_equal(mr_ranges_overlap(&set, at, 3), (a >> at & 7) != 0);
    assert_int_equal(mr_ranges_cover(&set, at, 3), (a >> at & 7) == 7);
    assert_int_equal(mr_ranges_unite(&set, &other, &error), 0);
    assert_is(&set, a | b);
    set = set_of(a);
    assert_int_equal(mr_ranges_subtract(&set, &other, &error), 0);
    assert_is(&set, a & ~b);
    set = set_of(a);
    assert_int_equal(mr_ranges_intersect(&set, &other, &error), 0);
    assert_is(&set, a & b);
    set = set_of(a);
    mr_ranges_widen(&set, 4);
    assert_is(&set, widened(a));
    set = set_of(a);
    mr_ranges_shift(&set, at, BITS);
    assert_is(&set, a << at);
    mr_ranges_shift(&other, -(int64_t)at, BITS);
    assert_is(&other, b >> at);
}

static void sets_agree_with_the_model(void **state)
{
    uint64_t samples[40] = {0, UINT64_MAX, 1};

    (void)state;
    for (size_t i = 3; i < 40; i++) {
        const uint64_t random = (samples[i - 1] + i) * UINT64_C(0x9e3779b97f4a7c15);

        samples[i] = i % 2 ? random & random >> 7 : widened(random & random >> 3 & random >> 9);
    }
    for (unsigned i = 0; i < 40 * 40; i++)
        check_pair(samples[i / 40], samples[i % 40], i % 61);
}

static void a_long_set_is_sorted(void **state)
{
    const uint64_t count = 100003;
    struct mr_ranges set = {0};

    (void)state;
    for (uint64_t i = 0; i < 2 * count; i++) {
        const uint64_t number = i * 7919 % count;

        assert_int_equal(mr_ranges_add(&set, 2 * number * number * number, 1, &error), 0);
    }
    mr_ranges_tidy(&set);
    assert_int_equal(set.count, count);
    for (uint64_t i = 0; i < count; i++)
        assert_int_equal(set.items[i].start, 2 * i * i * i);
    mr_ranges_release(&set);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(sets_agree_with_the_model),
                                       cmocka_unit_test(a_long_set_is_sorted)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
