/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Writing a report piece by piece. The first failure is kept, and the rest is passed over. */
#ifndef MR_REPORT_PAGE_H
#define MR_REPORT_PAGE_H

#include <jansson.h>

#include "snapshot/format/file.h"

struct mr_page {
    const struct mr_sink *sink;
    struct mr_error *error;
    bool failed;
};

/* NULL stands for text that there was no memory for. */
void mr_put(struct mr_page *page, const char *text);
/* Control characters are escaped. */
void mr_put_line(struct mr_page *page, const char *format, ...) MR_PRINTF(2, 3);
/* Takes the reference. `flags` are jansson's. */
void mr_put_json(struct mr_page *page, json_t *value, size_t flags);

typedef int mr_renderer(const void *context, bool json, const struct mr_sink *sink,
                        struct mr_error *error);

/* Writes BASE.txt and BASE.json, owner-only and synced. */
int mr_pages_save(mr_renderer *render, const void *context, const char *base,
                  struct mr_error *error);

#endif
