/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The places of an ext volume whose bytes follow from its superblock. */
#ifndef MR_FS_EXT_READ_LANDMARKS_H
#define MR_FS_EXT_READ_LANDMARKS_H

#include "fs/fs.h"

/* See `list_landmarks` in fs/fs.h. */
size_t mr_ext_list_landmarks(const struct mr_volume *info, struct mr_sample *landmarks);

#endif
