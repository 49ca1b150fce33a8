/* SPDX-License-Identifier: GPL-3.0-or-later */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "fs/ntfs/ntfs.h"
#include "fs/ntfs/read/amend.h"
#include "fs/ntfs/read/node.h"
#include "fs/ntfs/read/special.h"
#include "fs/ntfs/write/descriptor.h"

#define BYTES(text) ((struct mr_bytes){(const uint8_t *)(text), sizeof(text) - 1})

static int decode(struct mr_bytes packed, uint64_t end_vcn, struct mr_ntfs_runs *runs)
{
    const struct mr_ntfs_geometry geometry = {.cluster_bytes = 512, .cluster_count = 1000};
    const struct mr_ntfs_attribute piece = {.value = packed, .end_vcn = end_vcn};
    struct mr_error error;

    return mr_ntfs_runs_decode(&piece, &geometry, runs, &error);
}

static void runs_step_both_ways_and_leave_out_holes(void **state)
{
    struct mr_ntfs_runs runs = {0};

    (void)state;
    assert_int_equal(decode(BYTES("\x21\x02\x00\x01\x01\x03\x11\x04\xf0\x00"), 9, &runs), 0);
    assert_int_equal(runs.count, 2);
    assert_int_equal(runs.items[0].offset_bytes, 256 * 512);
    assert_int_equal(runs.items[1].logical_bytes, 5 * 512);
    assert_int_equal(runs.items[1].offset_bytes, 240 * 512);
    assert_int_equal(runs.items[1].length_bytes, 4 * 512);
    MR_RELEASE(&runs);
}

static void bad_runs_add_nothing(void **state)
{
    const struct mr_bytes bad[] = {
        BYTES("\x11\x02\x05\x11\x02\xf0"),     /* before the volume */
        BYTES("\x21\x04\xe5\x03"),             /* past its end */
        BYTES("\x11\x05\x05"),                 /* longer than the attribute */
        BYTES("\x11\x03\x05"),                 /* shorter */
        BYTES("\x11\xff\x05"),                 /* a negative length */
        BYTES("\x31\x04\x05"),                 /* cut off */
        BYTES("\x91\x04\1\0\0\0\0\0\0\0\0\0"), /* a field of nine bytes */
    };
    struct mr_ntfs_runs runs = {0};

    (void)state;
    for (size_t i = 0; i < MR_COUNT(bad); i++) {
        assert_int_equal(decode(bad[i], 4, &runs), -1);
        assert_int_equal(runs.count, 0);
    }
    MR_RELEASE(&runs);
}

static void torn_block_is_refused_and_unchanged(void **state)
{
    uint8_t block[1024] = {[4] = 0x30, [6] = 3, [0x30] = 7, [0x32] = 'a', [0x34] = 'b', [510] = 7};

    (void)state;
    assert_false(mr_ntfs_fix_up(block, sizeof block));
    assert_int_equal(block[510], 7);
    block[1022] = 7;
    assert_true(mr_ntfs_fix_up(block, sizeof block));
    assert_int_equal(block[510], 'a');
    assert_int_equal(block[1022], 'b');
}

static void times_convert_and_saturate(void **state)
{
    (void)state;
    assert_int_equal(mr_ntfs_time(UINT64_C(116444736000000001)).seconds, 0);
    assert_int_equal(mr_ntfs_time(UINT64_C(116444736000000001)).nanoseconds, 100);
    assert_int_equal(mr_ntfs_ticks(mr_ntfs_time(UINT64_MAX)), UINT64_MAX);
    assert_int_equal(mr_ntfs_ticks((struct mr_time){INT64_MIN, 0}), 0);
    assert_int_equal(mr_ntfs_ticks((struct mr_time){INT64_MAX, 0}), UINT64_MAX);
}

static struct mr_node_info interpret(struct mr_bytes reparse, bool has_children, const char *target)
{
    struct mr_node_info info = {.type = has_children ? MR_TYPE_DIRECTORY : MR_TYPE_FILE};
    struct mr_ntfs_buffer found = {0};
    struct mr_error error;

    assert_int_equal(
        mr_ntfs_interpret_reparse(reparse, BYTES(""), has_children, &info, &found, &error), 0);
    assert_true(mr_bytes_equal((struct mr_bytes){found.items, found.count}, mr_bytes_of(target)));
    MR_RELEASE(&found);
    return info;
}

static void reparse_points_give_the_type(void **state)
{
    const struct mr_bytes junction =
        BYTES("\x03\0\0\xa0\x18\0\0\0\0\0\x10\0\0\0\0\0\\\0?\0?\0\\\0C\0:\0\\\0x\0");

    (void)state;
    assert_int_equal(interpret(junction, false, "C:/x").type, MR_TYPE_SYMLINK);
    assert_int_equal(interpret(junction, true, "").type, MR_TYPE_DIRECTORY);
    assert_int_equal(interpret((struct mr_bytes){junction.data, 30}, false, "").type, MR_TYPE_FILE);
    assert_int_equal(interpret(BYTES("\x1d\0\0\xa0\7\0\0\0\2\0\0\0x\\y"), false, "x\\y").type,
                     MR_TYPE_SYMLINK);
    assert_int_equal(interpret(BYTES("\x13\0\0\x80\0\0\0\0"), false, "").flags, MR_NODE_NO_DATA);
    assert_int_equal(interpret(BYTES("\x17\0\0\x80\x08\0\0\0\1\0\0\0\2\0\0\0"), false, "").flags,
                     MR_NODE_WOF);
    assert_int_equal(interpret(BYTES("\x17\0\0\x80\x08\0\0\0\1\0\0\0\1\0\0\0"), false, "").flags,
                     MR_NODE_NO_DATA);
}

static bool clash(const char *first, const char *second)
{
    uint8_t a[MR_FOLDED_BYTES];
    uint8_t b[MR_FOLDED_BYTES];

    return mr_bytes_equal((struct mr_bytes){a, mr_ntfs.fold_name(0, mr_bytes_of(first), a)},
                          (struct mr_bytes){b, mr_ntfs.fold_name(0, mr_bytes_of(second), b)});
}

static void names_fold_as_on_windows(void **state)
{
    (void)state;
    assert_true(clash("Данные.txt", "данные.TXT"));
    assert_false(clash("straße", "STRASSE"));
    assert_true(mr_ntfs.reserves_name(mr_bytes_of("$mftmirr")));
    assert_false(mr_ntfs.reserves_name(mr_bytes_of("$RECYCLE.BIN")));
}

static void misread_placeholders_get_their_data_back(void **state)
{
    const struct mr_bytes cloud = BYTES("\x1a\x60\0\x90\0\0\0\0");
    const struct {
        struct mr_bytes reparse;
        uint32_t native_flags;
        uint32_t flags;
    } cases[] = {
        {cloud, 0x40420, 0},
        {cloud, 0x41420, MR_NODE_NO_DATA},
        {cloud, 0x440420, MR_NODE_NO_DATA},
        {BYTES("\x13\0\0\x80\0\0\0\0"), 0x40420, MR_NODE_NO_DATA},
        {BYTES("\x17\0\0\x80\x08\0\0\0\1\0\0\0\1\0\0\0"), 0x40420, MR_NODE_NO_DATA},
    };
    struct mr_snapshot snapshot = {.header.volume.family = MR_FAMILY_NTFS};
    struct mr_error error;

    (void)state;
    for (uint32_t i = 0; i < MR_COUNT(cases); i++) {
        const struct mr_node_info info = {
            .id = 64 + i, .flags = MR_NODE_NO_DATA, .native_flags = cases[i].native_flags};
        const struct mr_attribute reparse = {.kind = MR_ATTRIBUTE_REPARSE,
                                             .value = cases[i].reparse};

        assert_int_equal(mr_snapshot_add_node(&snapshot, &info, &reparse, 1, &error), 0);
    }
    assert_int_equal(mr_ntfs_amend(&snapshot, &error), 0);
    for (uint32_t i = 0; i < MR_COUNT(cases); i++) {
        assert_int_equal(mr_node_flags(&snapshot, i), cases[i].flags);
        assert_true(
            mr_bytes_equal(mr_node_value(&snapshot, i, MR_ATTRIBUTE_REPARSE), cases[i].reparse));
    }
    mr_snapshot_release(&snapshot);
}

/* An owner, no group, and a list whose one entry has four bytes of padding. */
static const char sparing_descriptor[] = "\1\0\4\x80\x14\0\0\0\0\0\0\0\0\0\0\0\x20\0\0\0"
                                         "\1\1\0\0\0\0\0\5\x12\0\0\0"
                                         "\2\0\x20\0\1\0\0\0"
                                         "\0\0\x18\0\xff\1\x1f\0\1\1\0\0\0\0\0\5\x12\0\0\0\0\0\0\0";

static void descriptor_is_judged_within_its_bounds(void **state)
{
    static const struct {
        size_t at;
        uint8_t value;
    } faults[] = {
        {0, 2},     /* the revision */
        {2, 0},     /* a list without its flag */
        {4, 0x16},  /* an owner that is not aligned */
        {4, 0x30},  /* an owner inside the list */
        {8, 4},     /* a group inside the header */
        {11, 0xff}, /* a group beyond the end */
        {21, 16},   /* too long a SID */
        {32, 9},    /* the list's revision */
        {34, 0x1c}, /* a list shorter than its entry */
        {36, 2},    /* an entry that is not there */
        {42, 0},    /* an empty entry */
        {42, 0x10}, /* an entry shorter than its SID */
    };
    const struct mr_bytes whole = BYTES(sparing_descriptor);
    uint8_t broken[sizeof sparing_descriptor];

    (void)state;
    assert_true(mr_ntfs_descriptor_is_valid(whole));
    for (size_t length = 0; length < whole.length; length++)
        assert_false(mr_ntfs_descriptor_is_valid((struct mr_bytes){whole.data, length}));
    for (size_t i = 0; i < MR_COUNT(faults); i++) {
        memcpy(broken, whole.data, whole.length);
        broken[faults[i].at] = faults[i].value;
        assert_false(mr_ntfs_descriptor_is_valid((struct mr_bytes){broken, whole.length}));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(runs_step_both_ways_and_leave_out_holes),
        cmocka_unit_test(bad_runs_add_nothing),
        cmocka_unit_test(torn_block_is_refused_and_unchanged),
        cmocka_unit_test(times_convert_and_saturate),
        cmocka_unit_test(reparse_points_give_the_type),
        cmocka_unit_test(names_fold_as_on_windows),
        cmocka_unit_test(misread_placeholders_get_their_data_back),
        cmocka_unit_test(descriptor_is_judged_within_its_bounds),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
