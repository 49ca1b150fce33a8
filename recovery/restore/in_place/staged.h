/* Inside a restore in place: what its steps share. in_place.c calls them in order. */
#ifndef MR_RESTORE_IN_PLACE_STAGED_H
#define MR_RESTORE_IN_PLACE_STAGED_H

#include "restore/in_place/create.h"
#include "restore/in_place/in_place.h"

struct mr_staged {
    const struct mr_job *job;
    struct mr_in_place_options options;
    char journal_directory[MR_PATH_BYTES];
    struct mr_report *report;
    struct mr_summary summary;

    struct mr_site site;
    struct mr_range range; /* of the device: the volume that is written */
    struct mr_window window;
    struct mr_io *before; /* that range as it is on the disk */
    struct mr_current_fs current;
    int64_t present_start_bytes; /* in that range; not 0 when no partition starts where it does */
    bool consistent;             /* the checker finds no fault in the present file system */
    bool sound;                  /* and it is clean, so that it can be written */
    struct mr_ranges neighbours; /* other old partitions, from the range's start */
    uint8_t *selected;           /* the job's, and what would not outlive the restore otherwise */

    /* Made anew when the selection has to grow. */
    uint8_t *wanted;
    struct mr_survey survey;
    struct mr_resident_cache residents;
    struct mr_source source;
    struct mr_match match;
    struct mr_overlay *overlay;
    struct mr_host rebuilt;
    struct mr_placing placing;
    struct mr_ranges changed;
};

/* admit.c: opens and claims the volume, and refuses what cannot be made safe. */
int mr_staged_preflight(struct mr_staged *staged, struct mr_error *error);

/* rebuild.c: makes a new file system in the overlay, with the present files, and reads `rebuilt`.
 */
int mr_staged_rebuild(struct mr_staged *staged, struct mr_error *error);

/*
 * endangered.c: a file system's own tables may lie over files that were not asked for. Selects the
 * whole ones that the staged changes would destroy, and says whether there were any.
 */
int mr_staged_select_collateral(struct mr_staged *staged, bool *grown, struct mr_error *error);

#endif
