/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * The file system that a path was on when the work began. Once that is unmounted, the same path
 * leads to the file system under it, which may be the very one that is to be protected.
 */
#ifndef MR_STORE_BACKEND_ANCHOR_H
#define MR_STORE_BACKEND_ANCHOR_H

#include "base/error.h"

/* A zeroed one allows any file system. */
struct mr_anchor {
    char identity[512]; /* stays the same when a stick comes back as another device */
};

/* The directory need not exist yet. For a URL, or one out of reach, the anchor is zeroed. */
struct mr_anchor mr_anchor_of(const char *directory);
/* MR_E_NOT_FOUND while the directory is, or would be made, on another file system. */
int mr_anchor_check(const struct mr_anchor *anchor, const char *directory, struct mr_error *error);
/* The same for a directory that is open, which `name` is only to word the error. */
int mr_anchor_check_open(const struct mr_anchor *anchor, int fd, const char *name,
                         struct mr_error *error);

/*
 * An O_PATH descriptor of the directory, or else of its nearest parent that exists; or -1 with
 * errno set. `missing` is then the rest of `directory`, which is empty if it exists.
 */
int mr_open_nearest(const char *directory, const char **missing);

#endif
