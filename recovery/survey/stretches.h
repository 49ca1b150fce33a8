/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Inside the survey: judging stretches of the volume by the probes along it. A probe is a place
 * that has shown itself to be right or wrong: by a hash, a file's structure, or its padding.
 */
#ifndef MR_SURVEY_STRETCHES_H
#define MR_SURVEY_STRETCHES_H

#include "survey/signs.h"

enum mr_probe_kind {
    MR_PROBE_RIGHT,
    MR_PROBE_LIKELY, /* one alone might be chance */
    MR_PROBE_ODD,    /* it may have been so before the accident */
    MR_PROBE_WRONG,
    MR_PROBE_FAILED_SAMPLE, /* of a snapshot without hashes, which has nothing better */
    MR_PROBE_LATE_SAMPLE,   /* it matches, but was taken after the accident */
};

struct mr_probe {
    uint64_t offset_bytes;
    uint32_t length_bytes;
    uint8_t kind; /* enum mr_probe_kind */
};

struct mr_probes {
    struct mr_probe *items;
    size_t count;
    size_t capacity;
};

/* It starts zeroed, and is released after a failure too. */
struct mr_stretches {
    struct mr_ranges condemned;
    struct mr_ranges edges;   /* from the good probe before a condemned run to the one after it */
    struct mr_ranges doubted; /* not wrong enough to be condemned */
};

/* Sorts the probes. */
int mr_stretches_judge(struct mr_probes *probes, const struct mr_signs *signs,
                       struct mr_stretches *stretches, struct mr_error *error);
void mr_stretches_release(struct mr_stretches *stretches);

#endif
