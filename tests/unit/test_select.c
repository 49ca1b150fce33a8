/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What a pattern selects, and how lists of patterns are read. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "snapshot/build.h"
#include "snapshot/select/select.h"

#include <cmocka.h>

enum outcome {
    NEVER,
    ALWAYS,
    ON_NTFS, /* where letter case does not count */
};

static const struct {
    const char *pattern;
    const char *path;
    enum outcome outcome;
} cases[] = {
    {"*.jpg", "a/b/c.jpg", ALWAYS},
    {"*.jpg", "a/b/C.JPG", ON_NTFS},
    {"*.jpg", "a/b/c.jpgx", NEVER},
    {"b", "a/b/c.jpg", ALWAYS},
    {"b/", "a/b/c.jpg", ALWAYS},
    {"c.jpg/", "a/b/c.jpg", NEVER},
    {"/b", "a/b/c.jpg", NEVER},
    {"./a", "a/b/c.jpg", ALWAYS},
    {"./b", "a/b/c.jpg", NEVER},
    {"b/c.jpg", "a/b/c.jpg", NEVER},
    {"a/*.jpg", "a/b/c.jpg", NEVER},
    {"a/*", "a/b/c.jpg", ALWAYS},
    {"a/**/c.jpg", "a/c.jpg", ALWAYS},
    {"a/**/**/c.jpg", "a/b/b/c.jpg", ALWAYS},
    {"a/**", "a", NEVER},
    {"a\\b\\", "a/b/c.jpg", ALWAYS},
    {"a//b", "a/b/c.jpg", ALWAYS},
    {"C:\\A\\B", "a/b/c.jpg", ON_NTFS},
    {"d:/a", "a/b/c.jpg", ALWAYS},
    {"C:\\b", "a/b/c.jpg", NEVER},
    {"\\\\?\\C:\\a", "a/b/c.jpg", ALWAYS},
    {"\"C:\\a\\b\"", "a/b/c.jpg", ALWAYS},
    {"C:", "x", ALWAYS},
    {"/", "x", ALWAYS},
    {"*.*", "README", ON_NTFS},
    {"ДАННЫЕ", "данные", ON_NTFS},
    {"?.txt", "é.txt", ALWAYS},
    {"?.txt", "ab.txt", NEVER},
    {"?.txt", "\xff.txt", ALWAYS},
    {"[a-c]x", "bx", ALWAYS},
    {"[!a-c]x", "bx", NEVER},
    {"[]]x", "]x", ALWAYS},
    {"[x", "[x", ALWAYS},
    {"Photos [2019]", "Photos [2019]/a", ALWAYS},
    {"*a*a*a*a*a*a*a*a*a*a*a*b", "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa", NEVER},
};

static void test_each_pattern_as_include_and_as_exclude(void **state)
{
    struct mr_error error;

    (void)state;
    for (size_t i = 0; i < 4 * MR_COUNT(cases); i++) {
        const bool include = i & 1;
        const enum mr_family family = i & 2 ? MR_FAMILY_NTFS : MR_FAMILY_EXT;
        const enum outcome outcome = cases[i / 4].outcome;
        const bool matches = outcome == ALWAYS || (outcome == ON_NTFS && family == MR_FAMILY_NTFS);
        struct mr_patterns patterns = {0};

        assert_int_equal(mr_patterns_add(&patterns, cases[i / 4].pattern, include, &error), 0);
        const bool selected = mr_patterns_match(&patterns, family, cases[i / 4].path, false);
        mr_patterns_release(&patterns);
        if (selected != (matches == include))
            fail_msg("%s on %s, include %d, family %d", cases[i / 4].pattern, cases[i / 4].path,
                     include, family);
    }
}

static void test_an_exclude_wins_and_parents_stay_open(void **state)
{
    struct mr_patterns patterns = {0};
    struct mr_error error;

    (void)state;
    assert_int_equal(mr_patterns_add(&patterns, "cache", false, &error), 0);
    assert_int_equal(mr_patterns_add(&patterns, "home/anna", true, &error), 0);
    assert_true(mr_patterns_match(&patterns, MR_FAMILY_EXT, "home", true));
    assert_false(mr_patterns_match(&patterns, MR_FAMILY_EXT, "home", false));
    assert_false(mr_patterns_match(&patterns, MR_FAMILY_EXT, "usr", true));
    assert_true(mr_patterns_match(&patterns, MR_FAMILY_EXT, "home/anna/x", false));
    assert_false(mr_patterns_match(&patterns, MR_FAMILY_EXT, "home/anna/cache/x", false));
    mr_patterns_release(&patterns);
}

static void test_a_pattern_that_is_added_later_counts(void **state)
{
    struct mr_patterns patterns = {0};
    struct mr_error error;

    (void)state;
    assert_int_equal(mr_patterns_add(&patterns, "a", true, &error), 0);
    assert_false(mr_patterns_match(&patterns, MR_FAMILY_EXT, "b", false));
    assert_int_equal(mr_patterns_add(&patterns, "b", true, &error), 0);
    assert_true(mr_patterns_match(&patterns, MR_FAMILY_EXT, "b", false));
    assert_false(mr_patterns_match(&patterns, MR_FAMILY_EXT, "B", false));
    assert_true(mr_patterns_match(&patterns, MR_FAMILY_NTFS, "B", false));
    mr_patterns_release(&patterns);
}

#define MANY_PATTERNS 25000U
#define MANY_NAMES 2000U

/* Selection asks about a cancel once for each 1,024 pieces of work, so this counts the work. */
struct asking {
    unsigned count;
    unsigned cancel_at;
};

static bool count_asking(void *context)
{
    struct asking *asking = context;

    return ++asking->count == asking->cancel_at;
}

/* Chooses among the names "photo 00000.jpg" and up. Returns how many, or -1 after a cancel. */
static int select_photos(const char *before, const char *after, struct asking *asking)
{
    const struct mr_observer observer = {.context = asking, .cancelled = count_asking};
    struct mr_snapshot snapshot = {.header.volume.family = MR_FAMILY_EXT};
    struct mr_patterns patterns = {0};
    struct mr_error error;
    uint8_t *selected = NULL;
    char text[64];
    int count = 0;

    for (uint32_t i = 0; i < MANY_NAMES; i++) {
        const struct mr_node_info node = {.id = 100 + i, .type = MR_TYPE_FIFO};

        snprintf(text, sizeof text, "photo %05u.jpg", i);
        const struct mr_name_info name = {node.id, 2, .text = mr_bytes_of(text)};
        assert_int_equal(mr_snapshot_add_node(&snapshot, &node, NULL, 0, &error), 0);
        assert_int_equal(mr_snapshot_add_name(&snapshot, &name, &error), 0);
    }
    assert_int_equal(mr_snapshot_finish(&snapshot, 2, MR_FINISH_MEND, &error), 0);
    for (unsigned i = 0; i < MANY_PATTERNS; i++) {
        snprintf(text, sizeof text, "%s%05u%s", before, 2 * i, after);
        assert_int_equal(mr_patterns_add(&patterns, text, true, &error), 0);
    }
    if (mr_select(&snapshot, &patterns, &observer, &selected, &error)) {
        assert_int_equal(error.cause, MR_E_CANCELLED);
        count = -1;
    }
    for (size_t i = 0; selected && i < snapshot.names.count; i++)
        count += selected[i];
    free(selected);
    mr_patterns_release(&patterns);
    mr_snapshot_release(&snapshot);
    return count;
}

static void test_a_name_is_tried_on_few_of_many_wildcard_patterns(void **state)
{
    const char *const shapes[][2] = {
        {"*", "*"}, {"photo ", ".*"}, {"*", ".jpg"}, {"ph[o]*", "?j*"}};

    (void)state;
    for (size_t i = 0; i < MR_COUNT(shapes); i++) {
        struct asking asking = {0};

        assert_int_equal(select_photos(shapes[i][0], shapes[i][1], &asking), MANY_NAMES / 2);
        assert_in_range(asking.count, 1, (MANY_PATTERNS + 50 * MANY_NAMES) / 1024);
    }
}

static void test_patterns_that_must_all_be_tried_can_be_cancelled(void **state)
{
    /* Sets have no text to look up. This is the first name, after all patterns have been read. */
    struct asking asking = {.cancel_at = MANY_PATTERNS / 1024 + 10};

    (void)state;
    assert_int_equal(select_photos("*[", "]", &asking), -1);
    assert_int_equal(asking.count, asking.cancel_at);
}

#define BYTES(literal) ((struct mr_bytes){(const uint8_t *)(literal), sizeof(literal) - 1})

static int read_list(struct mr_bytes list, struct mr_patterns *patterns, struct mr_error *error)
{
    const int fd = memfd_create("list", 0);
    char path[32];

    assert_int_equal(write(fd, list.data, list.length), list.length);
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    const int result = mr_patterns_add_file(patterns, path, true, error);
    close(fd);
    return result;
}

static void test_lists_read_alike_however_they_are_saved(void **state)
{
    const struct mr_bytes lists[] = {
        BYTES("é x\ny\n"),
        BYTES("\xef\xbb\xbfé x\r\n\r\ny"),
        BYTES("é x\ry\r\x1a"),
        BYTES(" \t\"é x\" \n\xe2\x80\xaay\xc2\xa0\n"),
        BYTES("\xff\xfe\xe9\0 \0x\0\r\0\n\0y\0"),
        BYTES("\xfe\xff\0\xe9\0 \0x\0\n\0y"),
        BYTES("\xe9\0 \0x\0\n\0y\0"),
    };
    struct mr_error error;

    (void)state;
    for (size_t i = 0; i < MR_COUNT(lists); i++) {
        struct mr_patterns patterns = {0};

        assert_int_equal(read_list(lists[i], &patterns, &error), 0);
        assert_int_equal(patterns.count, 2);
        assert_string_equal(patterns.items[0].text, "é x");
        assert_string_equal(patterns.items[1].text, "y");
        mr_patterns_release(&patterns);
    }
}

static void test_lists_that_cannot_be_meant_are_refused(void **state)
{
    const struct {
        struct mr_bytes list;
        const char *cause;
    } lists[] = {
        {BYTES("\r\n \r\n"), "holds no pattern"},
        {BYTES("\xff\xfex\0y"), "middle of a UTF-16 character"},
        {BYTES("PK\3\4 and a zero:\0"), "not text"},
    };
    struct mr_error error;

    (void)state;
    for (size_t i = 0; i < MR_COUNT(lists); i++) {
        struct mr_patterns patterns = {0};

        assert_int_equal(read_list(lists[i].list, &patterns, &error), -1);
        assert_non_null(strstr(error.what, lists[i].cause));
        mr_patterns_release(&patterns);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_each_pattern_as_include_and_as_exclude),
        cmocka_unit_test(test_an_exclude_wins_and_parents_stay_open),
        cmocka_unit_test(test_a_pattern_that_is_added_later_counts),
        cmocka_unit_test(test_a_name_is_tried_on_few_of_many_wildcard_patterns),
        cmocka_unit_test(test_patterns_that_must_all_be_tried_can_be_cancelled),
        cmocka_unit_test(test_lists_read_alike_however_they_are_saved),
        cmocka_unit_test(test_lists_that_cannot_be_meant_are_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
