/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Where an unattended run writes: its snapshots and reports, and its journals. */
#ifndef MR_UNATTENDED_PLACE_H
#define MR_UNATTENDED_PLACE_H

#include "rescue/place.h"

/* Starts zeroed. Close it after a failure too. */
struct mr_auto_place {
    struct mr_place at;
    bool is_share;
};

/* Makes a medium's store writable, unless files that were lost may lie on that medium. */
int mr_auto_open_medium(const struct mr_inventory *inventory, const struct mr_medium *medium,
                        struct mr_auto_place *place, struct mr_error *error);
/* The store that madrescue.store= names, or that holds the snapshot it names, or the stick's. */
int mr_auto_open_store(const struct mr_inventory *inventory, const char *store,
                       struct mr_auto_place *place, struct mr_error *error);
/*
 * A directory that outlasts a power cut: the one that madrescue.journal= names, or else that of
 * mr_journal_place. An NFS share is mounted, and has a directory for each disk.
 */
int mr_auto_open_journal(const struct mr_inventory *inventory, const struct mr_pairing *pairing,
                         const char *journal, struct mr_auto_place *place, struct mr_error *error);
/* Syncs and unmounts. */
int mr_auto_close_place(struct mr_auto_place *place, struct mr_error *error);

#endif
