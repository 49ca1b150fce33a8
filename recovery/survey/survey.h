/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Reading the bytes that a snapshot names, in disk order, to learn which are still there. */
#ifndef MR_SURVEY_SURVEY_H
#define MR_SURVEY_SURVEY_H

#include "report/report.h"
#include "survey/current_fs.h"

enum mr_damage_kind {
    MR_DAMAGE_DIFFERS = 1 << 0,
    MR_DAMAGE_ZEROS = 1 << 1,
    MR_DAMAGE_UNREADABLE = 1 << 2,
    MR_DAMAGE_OCCUPIED = 1 << 3,   /* no hash, and the present file system has written there */
    MR_DAMAGE_DOUBTFUL = 1 << 4,   /* contested without a hash, unstable or incomplete */
    MR_DAMAGE_CONDEMNED = 1 << 5,  /* no hash, and it lies in a stretch that has been overwritten */
    MR_DAMAGE_MISGUESSED = 1 << 6, /* its clusters are a guess, and it fails its own check */
};

struct mr_damage {
    uint32_t stream;
    uint8_t kind;            /* one enum mr_damage_kind */
    struct mr_range logical; /* bytes of the stream */
};

/* How an unchecked file stands. */
enum mr_standing {
    MR_UNPROVEN,
    MR_PROVEN,
    MR_SUSPECT_BY_FORMAT,
    MR_SUSPECT_BY_TAIL,
    MR_SUSPECT_BY_PLACE,
    MR_SUSPECT_BY_GUESS,
};

/* What a stream without a hash has said for itself. */
struct mr_heard {
    uint8_t says;   /* enum mr_says */
    uint8_t format; /* enum mr_format */
    uint8_t tail;   /* enum mr_tail */
    bool ends_a_line;
    uint8_t standing; /* enum mr_standing */
};

struct mr_survey {
    struct mr_heard *heard; /* for each stream; NULL if all that are wanted have hashes */
    uint8_t *states;        /* an enum mr_state for each stream; never MR_PRESENT */
    MR_ARRAY(struct mr_damage) damages; /* by stream, then by position */
};

struct mr_survey_request {
    const struct mr_snapshot *snapshot;
    struct mr_io *old_volume;
    const uint8_t *wanted; /* one byte a node; the streams of other nodes stay unchecked */
    enum mr_depth depth;
    const struct mr_current_fs *current; /* may be NULL for a full survey of hashed streams */
    const struct mr_ranges *overwritten; /* by other knowledge than the survey's own; or NULL */
    const struct mr_observer *observer;
    const char *phase; /* NULL: "Checking files" */
    void *context;
    /*
     * Unless NULL, gets each chunk that matched its hash or has none, from the sweep's threads;
     * for a stream in a record or kept, its content as index 0. Only the states say in the end
     * whether a stream is whole. Failing stops the survey.
     */
    int (*sink)(void *context, unsigned worker, uint32_t stream, uint32_t index,
                struct mr_bytes data, struct mr_error *error);
    bool sink_rereads; /* it reads some of the chunks again */
};

/* Also sets the report's bytes_checked, bytes_unreadable, check_seconds, hit and erased. */
int mr_survey_run(const struct mr_survey_request *request, struct mr_survey *survey,
                  struct mr_report *report, struct mr_error *error);
/* The same on a site, which gives the request its old_volume and, if it needs one, its present. */
int mr_survey_site(struct mr_site *site, const struct mr_survey_request *request,
                   struct mr_survey *survey, struct mr_report *report, struct mr_error *error);
void mr_survey_release(struct mr_survey *survey);

/* Makes a request's `wanted` from a selection of names. The caller frees it. */
int mr_wanted_nodes(const struct mr_snapshot *snapshot, const uint8_t *selected, uint8_t **wanted,
                    struct mr_error *error);

/*
 * The state of a node's content. A hurt named stream, such as a download's mark that lay in its
 * record, is a problem of its own and does not keep the file from coming back.
 */
enum mr_state mr_survey_node_state(const struct mr_survey *survey,
                                   const struct mr_snapshot *snapshot, uint32_t node);
/* Gives a name that state in the report, with reasons and ranges for it and its named streams. */
int mr_survey_report_name(const struct mr_survey *survey, const struct mr_snapshot *snapshot,
                          uint32_t name, struct mr_report *report, struct mr_error *error);

#endif
