/* Reading the bytes that a snapshot names, in disk order, to learn which are still there. */
#ifndef MR_RESTORE_SURVEY_H
#define MR_RESTORE_SURVEY_H

#include "fs/fs.h"
#include "restore/job.h"
#include "restore/report.h"

enum mr_harm {
    MR_HARM_DIFFERS = 1 << 0,
    MR_HARM_ZEROS = 1 << 1,
    MR_HARM_UNREADABLE = 1 << 2,
    MR_HARM_OCCUPIED = 1 << 3, /* no hash, and the present file system has written there */
    MR_HARM_DOUBTFUL = 1 << 4, /* contested without a hash, unstable or incomplete */
};

struct mr_wound {
    uint32_t stream;
    uint8_t harm;            /* one enum mr_harm */
    struct mr_range logical; /* bytes of the stream */
};

struct mr_survey {
    uint8_t *states;                  /* an enum mr_state for each stream; never MR_PRESENT */
    MR_ARRAY(struct mr_wound) wounds; /* by stream, then by position */
};

struct mr_survey_request {
    const struct mr_snapshot *snapshot;
    struct mr_io *old_volume;
    const uint8_t *wanted; /* one byte a node; the streams of other nodes stay unchecked */
    enum mr_depth depth;
    /* What the present file system uses, counted from the old volume's start; or NULL. */
    const struct mr_usage *usage;
    const struct mr_observer *observer;
};

/* Also sets the report's bytes_checked, check_seconds, hit and erased. */
int mr_survey_run(const struct mr_survey_request *request, struct mr_survey *survey,
                  struct mr_report *report, struct mr_error *error);
void mr_survey_release(struct mr_survey *survey);

/* The state of all of a node's streams together. */
enum mr_state mr_survey_node_state(const struct mr_survey *survey,
                                   const struct mr_snapshot *snapshot, uint32_t node);
/* Gives a name its node's state in the report, with the reason and the ranges if it is hurt. */
int mr_survey_report_name(const struct mr_survey *survey, const struct mr_snapshot *snapshot,
                          uint32_t name, struct mr_report *report, struct mr_error *error);

#endif
