/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Which of the present files a rebuild carries over. */
#ifndef MR_RESTORE_IN_PLACE_CARRY_H
#define MR_RESTORE_IN_PLACE_CARRY_H

#include "match/source.h"

/* How far the present files are trusted against the snapshot. */
enum mr_carrying {
    MR_CARRY_ALL, /* the file system is consistent */
    /*
     * It is not, so the snapshot is the better witness of a file that has not changed since. One
     * that the snapshot is about to restore is left out. One whose bytes no longer match is kept,
     * but renamed to "(damaged) name".
     */
    MR_CARRY_DAMAGED,
    MR_CARRY_NEWER, /* they were salvaged, so only what the snapshot lacks is kept */
};

/*
 * Makes a selection of `files`, which the caller frees. A file whose map is incomplete or contested
 * is always renamed to "(damaged) name". Names are changed in `files` itself.
 */
int mr_carry_select(struct mr_snapshot *files, const struct mr_source *old, enum mr_carrying how,
                    uint8_t **selected, struct mr_error *error);

#endif
