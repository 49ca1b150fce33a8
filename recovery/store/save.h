/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Saving a snapshot whose taking lasts long enough for the store's volume to go away. */
#ifndef MR_STORE_SAVE_H
#define MR_STORE_SAVE_H

#include "store/backend/anchor.h"
#include "store/store.h"

/* The directory that a snapshot with this header is saved in, given a file or a store. */
int mr_store_directory(char directory[MR_PATH_BYTES], const char *location,
                       const struct mr_header *header, struct mr_error *error);
/* As mr_store_save, but only on the anchor's file system. */
int mr_store_save_anchored(const char *location, const struct mr_anchor *anchor,
                           const struct mr_snapshot *snapshot, const struct mr_observer *observer,
                           char saved[MR_PATH_BYTES], struct mr_error *error);

#endif
