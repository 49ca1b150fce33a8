/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The rules by which names change, as docs/what-is-kept.md states them. */
#include <setjmp.h>
#include <stdarg.h>

#include "base/text.h"
#include "match/names.h"

#include <cmocka.h>

static const struct mr_abilities posix = {0};
static const struct mr_abilities windows = {.utf16_names = true, .windows_names = true};

static void test_examples(void **state)
{
    static const struct {
        const struct mr_abilities *abilities;
        const char *text;
        const char *stream;
        bool is_directory;
        uint32_t attempt;
        const char *fitted;
    } cases[] = {
        {&posix, "a:b?\xff. ", "", false, 0, "a:b?\xff. "},
        {&posix, "a.tar.gz", "", false, 1, "a.tar (restored).gz"},
        {&posix, "a.txt", "", false, 2, "a (restored 2).txt"},
        {&posix, ".bashrc", "", false, 1, ".bashrc (restored)"},
        {&posix, "v1.2", "", true, 1, "v1.2 (restored)"},
        {&posix, "a.txt", "Zone.Identifier", false, 0, "a.txt:Zone.Identifier"},
        {&posix, "a", "../b", false, 0, "a:..%2Fb"},
        {&posix, "..", "", true, 0, ".%2E"},
        {&posix, ".", "", true, 0, "%2E"},
        {&windows, "a.txt", "s", false, 0, "a.txt%3As"},
        {&windows, "what?\n.txt", "", false, 0, "what%3F%0A.txt"},
        {&windows, "caf\xe9", "", false, 0, "caf%E9"},
        {&windows, "данные", "", false, 0, "данные"},
        {&windows, "lone\xed\xa0\x80", "", false, 0, "lone\xed\xa0\x80"},
        {&windows, "end.", "", false, 0, "end%2E"},
        {&windows, "a.b ", "", false, 0, "a.b%20"},
        {&windows, "aux.c", "", false, 0, "au%78.c"},
        {&windows, "COM1", "", true, 0, "COM%31"},
        {&windows, "auxiliary.c", "", false, 0, "auxiliary.c"},
    };
    struct mr_name_buffer fitted;

    (void)state;
    for (size_t i = 0; i < MR_COUNT(cases); i++) {
        mr_name_fit(cases[i].abilities, mr_bytes_of(cases[i].text), mr_bytes_of(cases[i].stream),
                    cases[i].is_directory, cases[i].attempt, &fitted);
        assert_string_equal(fitted.bytes, cases[i].fitted);
    }
    mr_name_fit_ascii(mr_bytes_of("é.txt"), mr_bytes_of(""), false, 0, &fitted);
    assert_string_equal(fitted.bytes, "%C3%A9.txt");
}

static void test_long_names_are_cut_between_characters_and_stay_apart(void **state)
{
    uint8_t text[3 * 250 + 5];
    uint8_t units[2 * 255];
    const struct mr_bytes name = {text, sizeof text};
    struct mr_name_buffer fitted[2];

    (void)state;
    for (size_t i = 0; i < 250; i++)
        mr_wtf8_encode(0x5199, text + 3 * i);
    for (size_t i = 0; i < 2; i++) {
        memcpy(text + 750, i ? "1.txt" : "0.txt", 5); /* NOLINT: no terminator is wanted */
        mr_name_fit(&posix, name, mr_bytes_of(""), false, 0, &fitted[i]);
        assert_in_range(fitted[i].length, 253, 255);
        assert_string_equal(fitted[i].bytes + fitted[i].length - 4, ".txt");
        assert_int_not_equal(
            mr_wtf8_to_utf16le((struct mr_bytes){fitted[i].bytes, fitted[i].length}, units, 255),
            SIZE_MAX);
    }
    assert_string_not_equal(fitted[0].bytes, fitted[1].bytes);

    mr_name_fit(&windows, name, mr_bytes_of(""), false, 0, &fitted[0]);
    assert_true(mr_bytes_equal((struct mr_bytes){fitted[0].bytes, fitted[0].length}, name));
    mr_name_fit(&windows, name, mr_bytes_of(""), false, 1, &fitted[0]);
    assert_int_equal(
        mr_wtf8_to_utf16le((struct mr_bytes){fitted[0].bytes, fitted[0].length}, units, 255), 255);
    assert_non_null(strstr((const char *)fitted[0].bytes, " (restored).txt"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_examples),
        cmocka_unit_test(test_long_names_are_cut_between_characters_and_stay_apart),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
