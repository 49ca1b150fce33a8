/* SPDX-License-Identifier: GPL-3.0-or-later */
/* A report as text and as JSON, for a terminal, a file or a store. */
#ifndef MR_REPORT_RENDER_H
#define MR_REPORT_RENDER_H

#include <jansson.h>

#include "report/report.h"
#include "snapshot/format/file.h"

/* What `verify` recommends. */
struct mr_rendered_advice {
    const char *remedy;
    const char *reason;
    const char *command; /* NULL if there is none to run */
};

struct mr_rendering {
    const struct mr_report *report;
    const struct mr_snapshot *snapshot;
    const char *snapshot_location;
    bool dry_run;
    size_t max_findings;                     /* text only; 0 for all */
    const struct mr_rendered_advice *advice; /* may be NULL */
};

int mr_render_text(const struct mr_rendering *rendering, const struct mr_sink *sink,
                   struct mr_error *error);
int mr_render_json(const struct mr_rendering *rendering, const struct mr_sink *sink,
                   struct mr_error *error);
/* Writes BASE.txt and BASE.json, owner-only and synced. */
int mr_render_files(const struct mr_rendering *rendering, const char *base, struct mr_error *error);

/* A string of any bytes, as valid JSON. */
json_t *mr_json_text(const char *text);
/* `next` is its advice as the front end words it. */
json_t *mr_json_error(const struct mr_error *error, const char *next);
json_t *mr_json_header(const struct mr_header *header);
json_t *mr_json_disk_identity(const struct mr_disk_identity *identity);

/* "3 new, 1 changed, 0 moved, 2 deleted" */
struct mr_news_text {
    char text[256];
};

struct mr_news_text mr_news_text(const struct mr_news *news);
bool mr_news_has_any(const struct mr_news *news);
/* After a deletion, work that is still on the volume is no news to its owner. */
bool mr_news_is_worth_telling(const struct mr_news *news);

#endif
