/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What a diagnosis comes to: what became of each volume, and what to do, the best first. */
#ifndef MR_DIAGNOSIS_LEADS_H
#define MR_DIAGNOSIS_LEADS_H

#include "diagnosis/diagnosis.h"

enum mr_fate {
    MR_FATE_UNLISTED, /* it opens, but has no partition */
    MR_FATE_REPLACED, /* something else lies where it started */
    MR_FATE_RAW,      /* nothing has replaced it, but it is damaged or its start is gone */
    MR_FATE_THINNED,  /* it is sound, and files were deleted from it */
    MR_FATE_NESTED,   /* it is a disk image inside a file */
    MR_FATE_BACK,     /* it was lost at the time of the search, and is in its partition now */
    MR_FATES,
};

/* Of one of the salvaged volumes. */
enum mr_fate mr_fate_of(const struct mr_diagnosis *diagnosis, size_t volume);

enum mr_lead_kind {
    MR_LEAD_TABLE,    /* give the lost partitions their entries */
    MR_LEAD_COPY_ALL, /* copy out every volume but the nested ones */
    MR_LEAD_VOLUME,   /* rescue one, by whichever remedy */
    MR_LEAD_SWEEP,
    MR_LEAD_CARVE,
};

struct mr_lead {
    enum mr_lead_kind kind;
    size_t volume; /* for MR_LEAD_VOLUME */
};

/* Starts zeroed. There is always one at least. */
struct mr_leads {
    MR_ARRAY(struct mr_lead) list;
    size_t copied_count; /* the volumes that MR_LEAD_COPY_ALL takes */
    char verdict[640];   /* what has happened, in whole sentences */
};

/* Replaces those that `leads` holds. */
int mr_leads_find(const struct mr_diagnosis *diagnosis, struct mr_leads *leads,
                  struct mr_error *error);

#endif
