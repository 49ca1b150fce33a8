/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Inside the survey: letting each file without a hash testify, as soon as the sweep has read its
 * last chunk and while the others are still cached.
 */
#ifndef MR_SURVEY_HEARING_H
#define MR_SURVEY_HEARING_H

#include "survey/survey.h"

struct mr_hearing;

/* Makes `survey->heard`. Files with bytes in `written` are not asked. Free it after a failure too.
 */
int mr_hearing_start(const struct mr_survey_request *request, const struct mr_ranges *written,
                     struct mr_survey *survey, struct mr_hearing **hearing, struct mr_error *error);

/* These three accept NULL. */

/* True also for the nearest neighbours of wanted streams, which tell what became of the place. */
bool mr_hearing_awaits(const struct mr_hearing *hearing, uint32_t stream);
/* Takes note of a piece that was read, from any of the sweep's workers. Fails only on a cancel. */
int mr_hearing_take(struct mr_hearing *hearing, unsigned worker, uint32_t stream,
                    struct mr_bytes data, struct mr_error *error);
void mr_hearing_free(struct mr_hearing *hearing);

#endif
