/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/fat/read/times.h"

#include <time.h>

#define ZONE_IS_VALID 0x80U
#define ZONE_STEP_SECONDS 900
#define NS_A_HUNDREDTH 10000000U

bool mr_fat_is_date(uint16_t date)
{
    const unsigned month = date >> 5 & 0x0fU;

    return date & 0x1f && month >= 1 && month <= 12;
}

/* mktime would look at the zone's file for each call. */
static int64_t local_offset_seconds(time_t wall_clock)
{
    struct tm local;

    if (!localtime_r(&wall_clock, &local))
        return 0;
    const time_t nearly = wall_clock - local.tm_gmtoff;

    return localtime_r(&nearly, &local) ? local.tm_gmtoff : 0;
}

struct mr_time mr_fat_time(uint32_t stamp, uint8_t hundredths, uint8_t zone)
{
    struct tm fields = {.tm_year = 80 + (int)(stamp >> 25),
                        .tm_mon = (int)(stamp >> 21 & 0x0f) - 1,
                        .tm_mday = (int)(stamp >> 16 & 0x1f),
                        .tm_hour = (int)(stamp >> 11 & 0x1f),
                        .tm_min = (int)(stamp >> 5 & 0x3f),
                        .tm_sec = (int)(stamp & 0x1f) * 2};
    const unsigned fraction = hundredths < 200 ? hundredths : 0;

    if (!mr_fat_is_date((uint16_t)(stamp >> 16)))
        return (struct mr_time){0};
    const time_t wall_clock = timegm(&fields);
    /* Seven bits, in two's complement. */
    const int64_t steps = (zone & 0x3f) - (zone & 0x40);
    const int64_t offset =
        zone & ZONE_IS_VALID ? steps * ZONE_STEP_SECONDS : local_offset_seconds(wall_clock);

    return (struct mr_time){wall_clock - offset + fraction / 100, fraction % 100 * NS_A_HUNDREDTH};
}
