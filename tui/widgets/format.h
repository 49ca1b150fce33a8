/* SPDX-License-Identifier: GPL-3.0-or-later */
/* How things are named on every screen. The texts are returned by value. */
#ifndef MR_TUI_WIDGETS_FORMAT_H
#define MR_TUI_WIDGETS_FORMAT_H

#include "madrescue.h"

struct phrase {
    char text[640];
};

struct phrase disk_name(const struct mr_disk *disk);
/* "partition 2, NTFS "Data", 40.0 GiB" */
struct phrase slot_name(const struct mr_slot *slot);
struct phrase volume_name(const struct mr_volume *volume);
struct phrase medium_name(const struct mr_medium *medium);
/* "2027-03-04 10:00:00 UTC", "3 days ago", and both. */
struct phrase day_text(int64_t seconds);
struct phrase date_text(int64_t time_ns);
struct phrase age_text(int64_t time_ns);
struct phrase when_text(int64_t time_ns);
/* "1 file", "2,000 files" */
struct phrase counted(uint64_t count, const char *noun);
struct phrase estimate_text(double seconds);

#endif
