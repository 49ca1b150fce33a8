/* Finding what is left of old MFTs on a device, and making snapshots of it. */
#ifndef MR_NTFS_SALVAGE_H
#define MR_NTFS_SALVAGE_H

#include "disk/io.h"
#include "fs/salvage.h"

/* Adds one candidate for each old NTFS volume; finding none is no failure. See docs/salvage.md. */
int mr_ntfs_salvage(struct mr_io *device, const struct mr_salvage_options *options,
                    struct mr_candidates *candidates, struct mr_error *error);

#endif
