/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What the deleted entries of a volume that opens say it has written. */
#ifndef MR_FS_FAT_SALVAGE_REMNANTS_H
#define MR_FS_FAT_SALVAGE_REMNANTS_H

#include "fs/salvage.h"

/* As in struct mr_salvager_ops. */
int mr_fat_visit_remnants(struct mr_io *volume, const struct mr_remnant_visitor *visitor,
                          struct mr_error *error);

#endif
