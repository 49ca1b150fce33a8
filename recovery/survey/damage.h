/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Inside the survey: from what the reading found to each stream's state and damaged ranges. */
#ifndef MR_SURVEY_DAMAGE_H
#define MR_SURVEY_DAMAGE_H

#include "survey/signs.h"
#include "survey/survey.h"

struct mr_miss {
    uint32_t stream;
    uint32_t index;         /* of the chunk */
    uint32_t skipped_bytes; /* with the length, the part of it that is hit */
    uint32_t length_bytes;
    uint8_t kind;
};

enum mr_mark {
    MR_MARK_UNREAD = 1 << 0,    /* a quick survey left out some of it */
    MR_MARK_NOT_BLANK = 1 << 1, /* it has no hash, and is more than zeros */
};

struct mr_evidence {
    MR_ARRAY(struct mr_miss) misses;
    _Atomic uint8_t *marks; /* for each stream */
    struct mr_signs signs;
};

int mr_judge(const struct mr_survey_request *request, struct mr_evidence *evidence,
             struct mr_survey *survey, struct mr_report *report, struct mr_error *error);

#endif
