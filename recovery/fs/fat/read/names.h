/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The 8.3 names of FAT, and how a long name is tied to one. */
#ifndef MR_FS_FAT_READ_NAMES_H
#define MR_FS_FAT_READ_NAMES_H

#include "base/bytes.h"

#define MR_FAT_SHORT_BYTES 11U
#define MR_FAT_DELETED 0xe5U /* in place of the first byte */

/* These write WTF-8, 36 bytes at most, and return its length. Code page 850 is assumed. */

/* A deleted name gets '_' for the first letter that it has lost. */
size_t mr_fat_short_name(const uint8_t *slot, uint8_t *out);
size_t mr_fat_label(const uint8_t *slot, uint8_t *out);

uint8_t mr_fat_short_checksum(const uint8_t *slot);
/* Whether a long name with this checksum belongs to a deleted 8.3 name. */
bool mr_fat_fits_deleted(const uint8_t *slot, uint8_t checksum, struct mr_bytes long_name);
/* Gives a long name that may have lost its end the 8.3 name's extension, if it lacks that. */
size_t mr_fat_mend_extension(const uint8_t *slot, uint8_t *name, size_t length);

#endif
