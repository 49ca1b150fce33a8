/* SPDX-License-Identifier: GPL-3.0-or-later */
/* A run with nobody there to ask: what the kernel parameters say is done, or refused. */
#ifndef MR_UNATTENDED_UNATTENDED_H
#define MR_UNATTENDED_UNATTENDED_H

#include "journal/journal.h"
#include "snapshot/format/file.h"
#include "volume/job.h"

enum mr_auto_action {
    MR_AUTO_NONE,
    MR_AUTO_SNAPSHOT,
    MR_AUTO_VERIFY,
    MR_AUTO_RESTORE,
};

/* A zeroed one has the defaults. */
struct mr_auto_settings {
    enum mr_auto_action action;
    enum mr_depth depth;
    bool confirmed;
    bool keep_small;
    bool newest;                 /* the state just before the accident, not that of the snapshot */
    uint32_t partition_number;   /* 0 for all */
    char store[MR_PATH_BYTES];   /* LABEL=name, a URL or a path; empty: look everywhere */
    char journal[MR_PATH_BYTES]; /* LABEL=name, nfs://host/path or a directory; may be empty */
};

/*
 * Applies the madrescue.* words of a kernel command line, the last of each name winning. An unknown
 * name or value is MR_E_USAGE: a slip of the keys must not change what happens to a disk.
 */
int mr_auto_parse(const char *line, struct mr_auto_settings *settings, struct mr_error *error);
const char *mr_auto_action_text(enum mr_auto_action action);

struct mr_auto_request {
    const struct mr_auto_settings *settings;
    const char *const *devices; /* none: all of the machine's */
    size_t device_count;
    const struct mr_observer *observer;
    const struct mr_sink *output; /* gets the result: as text while it happens, or as JSON */
    bool json;
    /* An error's advice and actions as text that the run frees, or NULL. `device` may be NULL. */
    char *(*word_advice)(const struct mr_error *error, const char *device);
};

/* Each is the exit code of the same name. */
enum mr_auto_outcome {
    MR_AUTO_DONE = 0,
    MR_AUTO_FAILED = 1,
    MR_AUTO_LOSSES = 3,
};

/*
 * Works on each of the machine's volumes, going on after one fails, and sends one report to the
 * store. Failures are told to the observer and are part of the report.
 */
enum mr_auto_outcome mr_auto_run(const struct mr_auto_request *request);

#endif
