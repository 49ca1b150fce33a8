/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Scratch space in nameless files, for the overlay. */
#ifndef MR_DISK_SPILL_H
#define MR_DISK_SPILL_H

#include "base/array.h"

/* Starts zeroed but for `directory`, which is owned and may be NULL. */
struct mr_spill {
    char *directory;
    MR_ARRAY(int) files;
};

/* Offsets count through all the files. Reads may run in several threads. */
int mr_spill_write(struct mr_spill *spill, uint64_t offset_bytes, const uint8_t *data,
                   size_t length, struct mr_error *error);
int mr_spill_read(const struct mr_spill *spill, uint64_t offset_bytes, uint8_t *data, size_t length,
                  struct mr_error *error);
void mr_spill_release(struct mr_spill *spill);

#endif
