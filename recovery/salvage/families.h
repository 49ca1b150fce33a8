/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Asking every file system family to search a device. */
#ifndef MR_SALVAGE_FAMILIES_H
#define MR_SALVAGE_FAMILIES_H

#include "base/io.h"
#include "fs/salvage.h"

/* Adds what they find. A sweep reads the disk once for them all. */
int mr_salvage_ask_families(struct mr_io *device, const struct mr_salvage_options *options,
                            struct mr_candidates *found, struct mr_error *error);

#endif
