/* SPDX-License-Identifier: GPL-3.0-or-later */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <cmocka.h>

#include "base/array.h"
#include "base/date.h"

/* The seconds are those that GNU date gives. */
static void reads_iso_dates(void **state)
{
    static const struct {
        const char *text;
        int64_t seconds;
        int64_t nanoseconds;
    } cases[] = {
        {"2027-03-04T15:30:10Z", 1804174210, 999999999},
        {"20270304T153010Z", 1804174210, 999999999},
        {" 2027-03-04 16:30:10 +01:00\r\n", 1804174210, 999999999},
        {"2027-03-04t10:00:10-0530", 1804174210, 999999999},
        {"2027-03-04T16:30:10", 1804174210, 999999999},
        {"2027-03-04T15:30:10.25Z", 1804174210, 259999999},
        {"2027-03-04T15:30:10,1234567891Z", 1804174210, 123456789},
        {"2027-03-04T15:30Z", 1804174259, 999999999},
        {"2027-03-04", 1804201199, 999999999},
        {"2027-03-04Z", 1804204799, 999999999},
        {"2027-07-01T12:00:00", 1814436000, 999999999},
        {"2028-02-29Z", 1835481599, 999999999},
    };
    struct mr_error error;
    int64_t time_ns;

    (void)state;
    for (size_t i = 0; i < MR_COUNT(cases); i++) {
        if (mr_date_parse(cases[i].text, &time_ns, &error))
            fail_msg("%s", error.what);
        assert_int_equal(time_ns, cases[i].seconds * 1000000000 + cases[i].nanoseconds);
    }
}

static void refuses_with_the_reason(void **state)
{
    static const char *const cases[][2] = {
        {"03/04/2027", "ambiguous"},
        {"3.4.2027", "ambiguous"},
        {"27-03-04", "ambiguous"},
        {"2027-10-31T02:30", "comes twice"},
        {"2027-03-28T02:30", "not exist"},
        {"2027-02-29", "calendar"},
        {"2027-13-01", "calendar"},
        {"2027-03-04T24:00", "calendar"},
        {"9999-01-01", "year"},
        {"1969-12-31", "year"},
        {"", "not an ISO"},
        {"tomorrow", "not an ISO"},
        {"2027-03", "not an ISO"},
        {"2027-03-04T", "not an ISO"},
        {"2027-03-04-10", "not an ISO"},
        {"2027-03-04T10:00:00.", "not an ISO"},
        {"2027-03-04T10:5", "not an ISO"},
        {"2027-03-04T10:00+25:00", "not an ISO"},
    };
    struct mr_error error;
    int64_t time_ns;

    (void)state;
    for (size_t i = 0; i < MR_COUNT(cases); i++) {
        assert_int_equal(mr_date_parse(cases[i][0], &time_ns, &error), -1);
        assert_int_equal(error.cause, MR_E_USAGE);
        if (!strstr(error.what, cases[i][1]))
            fail_msg("%s", error.what);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(reads_iso_dates),
        cmocka_unit_test(refuses_with_the_reason),
    };

    setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3", 1);
    tzset();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
