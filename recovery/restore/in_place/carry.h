/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Which of the present files a rebuild carries over. */
#ifndef MR_RESTORE_IN_PLACE_CARRY_H
#define MR_RESTORE_IN_PLACE_CARRY_H

#include "match/source.h"

/*
 * Makes a selection of `files`, that the caller frees. On a volume that is not `consistent` the
 * snapshot is the better witness of a file that has not changed since. One that `old` is about to
 * restore is left out; one whose bytes no longer match is kept, but renamed to "(damaged) name" in
 * `files`.
 */
int mr_carry_select(struct mr_snapshot *files, const struct mr_source *old, bool consistent,
                    uint8_t **selected, struct mr_error *error);

#endif
