/* SPDX-License-Identifier: GPL-3.0-or-later */
/* NTFS's own compression. libntfs-3g decodes it only for files of a volume that it has mounted. */
#ifndef MR_FS_NTFS_COMPRESSION_LZNT1_H
#define MR_FS_NTFS_COMPRESSION_LZNT1_H

#include "base/bytes.h"

/* Fills all of `unit`, with zeros where the data stops short. False when `packed` is not LZNT1. */
bool mr_lznt1_decode(struct mr_bytes packed, uint8_t *unit, size_t unit_bytes);

#endif
