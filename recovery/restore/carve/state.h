/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Inside a carve: search.c runs PhotoRec, judge.c looks at each file, publish.c names them. */
#ifndef MR_RESTORE_CARVE_STATE_H
#define MR_RESTORE_CARVE_STATE_H

#include "restore/carve/contents.h"
#include "restore/carve/dfxml.h"
#include "restore/carve/known.h"
#include "restore/copy/target.h"
#include "testimony/examiner.h"

/* PhotoRec's working directory, in the destination. */
#define MR_CARVING_NAME ".madrescue-carving"
/* It numbers its folders there. The report is in the first. */
#define MR_PHOTOREC_FOLDER "found"
#define MR_PHOTOREC_FIRST_FOLDER MR_PHOTOREC_FOLDER ".1"

enum mr_find_place {
    MR_FIND_STAGED,
    MR_FIND_PRESENT, /* its path is that of the same content, from before this run */
};

struct mr_find {
    struct mr_carved file; /* its path counts from the destination */
    char *name;            /* made of its sector on the device, and of PhotoRec's ending */
    enum mr_find_place place;
};

struct mr_carving {
    const struct mr_carve_options *options;
    const struct mr_observer *observer;
    struct mr_carve_report *report;
    struct mr_known known;
    struct mr_target target;
    struct mr_contents contents;
    struct mr_examiner *examiner;
    struct mr_ranges unreadable; /* of the device */
    MR_ARRAY(struct mr_find) finds;
};

/* Whether it fails or not, `finds` has what was found. */
int mr_carve_search(struct mr_carving *carving, struct mr_error *error);
/* An mr_dfxml's `visit`. The file joins `finds`, or is removed. */
int mr_carve_judge(void *carving, const struct mr_dfxml_file *file, struct mr_error *error);
/* Moves the finds to their places, and adds them to the report. */
int mr_carve_publish(struct mr_carving *carving, struct mr_error *error);

#endif
