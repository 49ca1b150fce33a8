/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The account of an unattended run, kept as text and as JSON until it is sent to the store. */
#ifndef MR_UNATTENDED_REPORT_H
#define MR_UNATTENDED_REPORT_H

#include <stdio.h>

#include "capture/take.h"
#include "os/linux/machine.h"
#include "report/render.h"
#include "unattended/unattended.h"

struct mr_auto_document {
    FILE *stream;
    char *bytes;
    size_t length;
};

/* Starts zeroed, must not be moved, and is released after a failure too. */
struct mr_auto_report {
    const struct mr_auto_request *request;
    struct mr_observer observer; /* the request's, but notices are recorded as well */
    struct mr_machine machine;
    int64_t started_ns;
    enum mr_auto_outcome outcome;
    size_t volume_count;
    json_t *errors;
    struct mr_auto_document text;
    struct mr_auto_document json;
};

int mr_auto_report_start(struct mr_auto_report *report, const struct mr_auto_request *request,
                         struct mr_error *error);
void mr_auto_report_release(struct mr_auto_report *report);

/* `device` is the disk that it concerns, or NULL. */
void mr_auto_report_failure(struct mr_auto_report *report, const struct mr_error *error,
                            const char *device);
int mr_auto_report_taken(struct mr_auto_report *report, const char *device,
                         const struct mr_taken *taken, struct mr_error *error);
int mr_auto_report_files(struct mr_auto_report *report, const struct mr_rendering *rendering,
                         struct mr_error *error);

/* Ends both documents, and gives the JSON to the request's output if that was asked for. */
int mr_auto_report_finish(struct mr_auto_report *report, struct mr_error *error);
/* Puts both under reports/ in a store, with a name that no other run has. */
int mr_auto_report_send(const struct mr_auto_report *report, const char *store,
                        struct mr_error *error);

#endif
