/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Stores in a directory. */
#ifndef MR_STORE_BACKEND_DIRECTORY_H
#define MR_STORE_BACKEND_DIRECTORY_H

#include "store/backend/backend.h"

extern const struct mr_backend_ops mr_directory_ops;

/* Writes at the descriptor's position, and syncs. */
int mr_directory_write(int fd, const char *path, const struct mr_payload *payload,
                       struct mr_error *error);
/* Removes the temporary files that a killed writer left more than a day ago. */
void mr_directory_sweep(const char *directory);

#endif
