/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Stores in a directory. */
#ifndef MR_STORE_BACKEND_DIRECTORY_H
#define MR_STORE_BACKEND_DIRECTORY_H

#include "store/backend/anchor.h"
#include "store/backend/backend.h"

extern const struct mr_backend_ops mr_directory_ops;

/* The backend's `create`, which in a directory writes only to the anchor's file system. */
int mr_create_anchored(struct mr_backend *backend, const struct mr_anchor *anchor,
                       const char *location, bool replace, const struct mr_payload *payload,
                       struct mr_error *error);
/* Writes at the descriptor's position, and syncs. */
int mr_directory_write(int fd, const char *path, const struct mr_payload *payload,
                       struct mr_error *error);
/* Removes the temporary files that a killed writer left more than a day ago. */
void mr_directory_sweep(const char *directory);

#endif
