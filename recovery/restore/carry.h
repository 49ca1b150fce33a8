/* Which of the present files a rebuild carries over. */
#ifndef MR_RESTORE_CARRY_H
#define MR_RESTORE_CARRY_H

#include "restore/source.h"

/*
 * Makes a selection of `files`, that the caller frees. From a volume that is not `sound` it leaves
 * out those that `old` is about to restore as they were: there the snapshot is the better witness.
 */
int mr_carry_select(const struct mr_snapshot *files, const struct mr_source *old, bool sound,
                    uint8_t **selected, struct mr_error *error);

#endif
