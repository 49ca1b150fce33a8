/* Where an unattended run writes: its snapshots and reports, and its journals. */
#ifndef MR_UNATTENDED_PLACE_H
#define MR_UNATTENDED_PLACE_H

#include "rescue/inventory.h"

/* Starts zeroed. Close it after a failure too. */
struct mr_auto_place {
    char location[MR_PATH_BYTES];
    struct mr_medium_use use;
    bool is_share;
};

/* The medium that LABEL=name means, or without a name the rescue stick. It must be the only one. */
int mr_auto_find_medium(const struct mr_inventory *inventory, const char *name,
                        const struct mr_medium **medium, struct mr_error *error);

/* Makes a medium's store writable, unless files that were lost may lie on that medium. */
int mr_auto_open_medium(const struct mr_inventory *inventory, const struct mr_medium *medium,
                        struct mr_auto_place *place, struct mr_error *error);
/* The store that madrescue.store= names, or that holds the snapshot it names, or the stick's. */
int mr_auto_open_store(const struct mr_inventory *inventory, const char *store,
                       struct mr_auto_place *place, struct mr_error *error);
/*
 * A directory that outlasts a power cut: the one madrescue.journal= names, else the one beside the
 * snapshot, else the stick's. An NFS share is mounted, and has a directory for each disk.
 */
int mr_auto_open_journal(const struct mr_inventory *inventory, const struct mr_pairing *pairing,
                         const char *journal, struct mr_auto_place *place, struct mr_error *error);
/* Syncs and unmounts. */
int mr_auto_close_place(struct mr_auto_place *place, struct mr_error *error);

#endif
