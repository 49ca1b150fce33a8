/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Clones that no header tells apart. Only store/ uses this.
 *
 * A file that last changed before an older snapshot was taken must be in that snapshot too, as it
 * is. If it is not, the newer snapshot is no later state of the same volume. This holds on ext,
 * where only the kernel sets that time; Windows lets any program set it.
 */
#ifndef MR_STORE_DESCENT_H
#define MR_STORE_DESCENT_H

#include "store/backend/backend.h"

struct mr_descent_line;

/* The newest snapshot of each line of descent that was met. Starts zeroed. */
struct mr_descent {
    struct mr_descent_line *items;
    size_t count;
    size_t capacity;
};

/* Takes a volume's snapshots newest first, and says whether none before is a later state of it. */
int mr_descent_add(struct mr_descent *descent, struct mr_backend *backend, const char *location,
                   bool *begins_line, struct mr_error *error);
void mr_descent_release(struct mr_descent *descent);

#endif
