/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Which snapshots an unattended run uses. In doubt it uses none. */
#ifndef MR_UNATTENDED_CHOICE_H
#define MR_UNATTENDED_CHOICE_H

#include "rescue/inventory.h"

/* One match for each volume. They point into the inventory. */
struct mr_auto_choice {
    const struct mr_pairing **items;
    size_t count;
    size_t capacity;
};

/*
 * Takes, for each volume, the newest snapshot that was taken of this very disk. One whose content
 * is on the disk beats one whose content is not. Refuses when there is none, when different file
 * systems or machines claim one place, and when one snapshot fits two disks.
 * `machine_id` may be empty; `partition_number` is 0 for all.
 */
int mr_auto_choose(const struct mr_inventory *inventory, const char *machine_id,
                   uint32_t partition_number, struct mr_auto_choice *choice,
                   struct mr_error *error);

#endif
