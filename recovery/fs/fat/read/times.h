/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The dates and times of directory entries. */
#ifndef MR_FS_FAT_READ_TIMES_H
#define MR_FS_FAT_READ_TIMES_H

#include "snapshot/snapshot.h"

/*
 * `stamp` has the date in its high half. `zone` is exFAT's offset from UTC; without one, the time
 * is taken to be this machine's local time. An impossible date gives zero.
 */
struct mr_time mr_fat_time(uint32_t stamp, uint8_t hundredths, uint8_t zone);
bool mr_fat_is_date(uint16_t date);

#endif
