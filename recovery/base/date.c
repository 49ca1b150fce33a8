/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "base/date.h"

#include <ctype.h>
#include <stdbool.h>
#include <string.h>
#include <time.h>

#define SECOND_NS INT64_C(1000000000)
#define FIRST_YEAR 1970
#define LAST_YEAR 2261 /* the last whole year that 64 bits of nanoseconds reach */

struct date {
    int year, month, day;
    int hour, minute, second;
    int64_t nanoseconds;
    bool has_time;
    bool has_zone;
    int zone_seconds;
};

static bool take_digits(const char **at, int count, int *value)
{
    int number = 0;

    for (int i = 0; i < count; i++) {
        if (!isdigit((unsigned char)(*at)[i]))
            return false;
        number = number * 10 + ((*at)[i] - '0');
    }
    *at += count;
    *value = number;
    return true;
}

static bool take_one_of(const char **at, const char *characters)
{
    if (**at == '\0' || !strchr(characters, **at))
        return false;
    ++*at;
    return true;
}

/* Two digits, after a separator that ISO's basic form leaves out. */
static bool take_field(const char **at, const char *separator, int *value)
{
    const char *next = *at;

    take_one_of(&next, separator);
    if (!take_digits(&next, 2, value))
        return false;
    *at = next;
    return true;
}

static bool take_fraction(const char **at, struct date *date)
{
    int64_t unit = SECOND_NS;
    int digit;

    if (!take_one_of(at, ".,"))
        return true;
    date->nanoseconds = 0;
    while (take_digits(at, 1, &digit)) {
        if (unit > 1) {
            unit /= 10;
            date->nanoseconds += digit * unit;
        }
    }
    date->nanoseconds += unit - 1;
    return unit < SECOND_NS;
}

static bool take_zone(const char **at, struct date *date)
{
    int hours;
    int minutes = 0;

    *at += strspn(*at, " ");
    const int sign = **at == '-' ? -1 : 1;

    date->has_zone = take_one_of(at, "Zz");
    if (date->has_zone || !take_one_of(at, "+-"))
        return true;
    if (!take_digits(at, 2, &hours))
        return false;
    take_field(at, ":", &minutes);
    date->has_zone = true;
    date->zone_seconds = sign * (hours * 3600 + minutes * 60);
    return hours < 24 && minutes < 60;
}

static bool take_date(const char *at, struct date *date)
{
    if (!take_digits(&at, 4, &date->year) || !take_field(&at, "-", &date->month) ||
        !take_field(&at, "-", &date->day))
        return false;
    if (*at != '\0' && isdigit((unsigned char)at[1]) && take_one_of(&at, "Tt ")) {
        date->has_time = true;
        if (!take_digits(&at, 2, &date->hour))
            return false;
        if (take_field(&at, ":", &date->minute) && take_field(&at, ":", &date->second) &&
            !take_fraction(&at, date))
            return false;
    }
    if ((date->has_time || *at != '-') && !take_zone(&at, date))
        return false;
    return at[strspn(at, " \t\r\n")] == '\0';
}

static int refuse_form(const char *text, struct mr_error *error)
{
    const size_t first = strspn(text, "0123456789");

    if (first >= 1 && first <= 2 && text[first] != '\0' && strchr("/.-", text[first]))
        mr_error_set(error, MR_E_USAGE,
                     "the date '%s' is ambiguous: countries differ on whether the day or the "
                     "month comes first",
                     text);
    else
        mr_error_set(error, MR_E_USAGE, "'%s' is not an ISO 8601 date", text);
    return mr_advise(error, "Write the year, the month and the day, as in 2027-03-04, "
                            "2027-03-04T15:30 or 2027-03-04T15:30:00Z.");
}

static struct tm fields_of(const struct date *date, int summer_time)
{
    return (struct tm){.tm_year = date->year - 1900,
                       .tm_mon = date->month - 1,
                       .tm_mday = date->day,
                       .tm_hour = date->hour,
                       .tm_min = date->minute,
                       .tm_sec = date->second,
                       .tm_isdst = summer_time};
}

/* The C library carries a field that is out of range into the next one. */
static bool kept(const struct tm *fields, const struct date *date)
{
    return fields->tm_mon == date->month - 1 && fields->tm_mday == date->day &&
           fields->tm_hour == date->hour && fields->tm_min == date->minute &&
           fields->tm_sec == date->second;
}

static int local_seconds(const char *text, const struct date *date, int64_t *seconds,
                         struct mr_error *error)
{
    struct tm winter = fields_of(date, 0);
    struct tm summer = fields_of(date, 1);
    const int64_t in_winter = mktime(&winter);
    const int64_t in_summer = mktime(&summer);
    const bool twice = kept(&winter, date) && kept(&summer, date) && in_winter != in_summer;

    *seconds = kept(&winter, date) ? in_winter : in_summer;
    if (!date->has_time || (!twice && (kept(&winter, date) || kept(&summer, date))))
        return 0;
    mr_error_set(error, MR_E_USAGE, "the time '%s' %s here, because the clocks change", text,
                 twice ? "is ambiguous: it comes twice" : "does not exist");
    return mr_advise(error, "Add the zone, as in Z or +01:00.");
}

int mr_date_parse(const char *text, int64_t *time_ns, struct mr_error *error)
{
    struct date date = {.hour = 23, .minute = 59, .second = 59, .nanoseconds = SECOND_NS - 1};

    text += strspn(text, " \t");
    if (!take_date(text, &date))
        return refuse_form(text, error);
    if (date.year < FIRST_YEAR || date.year > LAST_YEAR)
        return mr_fail(error, MR_E_USAGE, "the year of '%s' is not between %d and %d", text,
                       FIRST_YEAR, LAST_YEAR);

    struct tm fields = fields_of(&date, 0);
    int64_t seconds = timegm(&fields) - date.zone_seconds;

    if (!kept(&fields, &date))
        return mr_fail(error, MR_E_USAGE, "the calendar has no '%s'", text);
    if (!date.has_zone && local_seconds(text, &date, &seconds, error))
        return -1;
    *time_ns = seconds * SECOND_NS + date.nanoseconds;
    return 0;
}
