/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Inside the survey: what the reading and the files' testimony say of places and of files. */
#ifndef MR_SURVEY_PROBES_H
#define MR_SURVEY_PROBES_H

#include "survey/damage.h"
#include "survey/stretches.h"

/* The misses are sorted. A failure that the signs explain says nothing more, and is left out. */
int mr_probes_gather(const struct mr_survey_request *request, const struct mr_evidence *evidence,
                     const struct mr_heard *heard, struct mr_probes *probes,
                     struct mr_error *error);
/* What a file's own testimony makes of it. */
enum mr_standing mr_heard_standing(const struct mr_snapshot *snapshot, struct mr_heard heard);

#endif
