/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Salvaging a volume whose move was interrupted. Its records too may lie in both halves. */
#ifndef MR_SALVAGE_MOVED_H
#define MR_SALVAGE_MOVED_H

#include "disk/probe.h"
#include "fs/salvage.h"

/* Puts the whole volume in the place of each candidate that is a half of one. */
int mr_salvage_join_halves(struct mr_device *device, const struct mr_disk *disk,
                           const struct mr_salvage_options *options, struct mr_candidates *found,
                           struct mr_error *error);

#endif
