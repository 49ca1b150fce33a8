/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Giving a copied file its owner, extended attributes, mode and times. */
#ifndef MR_RESTORE_COPY_METADATA_H
#define MR_RESTORE_COPY_METADATA_H

#include "report/report.h"
#include "restore/copy/target.h"

/* What the destination did not take. */
enum mr_copy_loss {
    MR_LOSS_OWNER = 1 << 0,
    MR_LOSS_XATTRS = 1 << 1,
    MR_LOSS_MODE = 1 << 2,
    MR_LOSS_TIMES = 1 << 3,
    MR_LOSS_LINK = 1 << 4,
    MR_LOSS_REPARSE = 1 << 5,
    MR_LOSS_EA = 1 << 6,
};

/* For a file that this run staged, or a directory. Both return a set of enum mr_copy_loss. */
uint8_t mr_metadata_apply(const struct mr_target *target, const struct mr_snapshot *snapshot,
                          uint32_t node, int fd, bool is_stand_in);
/* For a staged symlink or special file, which must not be opened. */
uint8_t mr_metadata_apply_staged(const struct mr_target *target, const struct mr_snapshot *snapshot,
                                 uint32_t node, uint32_t item);
int mr_metadata_report(struct mr_report *report, uint32_t name, unsigned losses,
                       struct mr_error *error);

#endif
