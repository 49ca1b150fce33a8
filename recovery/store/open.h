/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Choosing the backend for a location. Only store/ uses this. */
#ifndef MR_STORE_OPEN_H
#define MR_STORE_OPEN_H

#include "store/backend/backend.h"

/* Serves every location of the same kind. Close it after a failure too. */
int mr_backend_open(struct mr_backend *backend, const char *location,
                    const struct mr_observer *observer, struct mr_error *error);
void mr_backend_close(struct mr_backend *backend);

#endif
