/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The browser's model: what is marked and what is hurt under each name, and lists of names. */
#ifndef MR_TUI_SCREENS_MARKS_H
#define MR_TUI_SCREENS_MARKS_H

#include "madrescue.h"

/* Of a name and all below it. A leaf is a name with none below it. */
struct sum {
    uint32_t leaves;
    uint32_t marked; /* leaves */
    uint32_t files;
    uint32_t marked_files;
    uint32_t hurt;
    uint64_t bytes;
};

struct marks {
    const struct mr_snapshot *snapshot;
    const struct mr_report *report;
    uint8_t *selected; /* may be NULL. A directory is selected while a leaf below it is */
    uint32_t *slots;   /* for each name, where its sum is kept; MR_NONE for a leaf */
    MR_ARRAY(struct sum) sums;
    struct sum total;
};

struct names {
    uint32_t *items;
    size_t count;
    size_t capacity;
};

/* Set the first three fields. Release after a failure too. */
int marks_count(struct marks *marks, struct mr_error *error);
void marks_release(struct marks *marks);
/* MR_NONE means the root. */
struct sum marks_sum(const struct marks *marks, uint32_t name);
/* Marks or unmarks a name with all below it, in time that follows those and its depth. */
void marks_set(struct marks *marks, uint32_t name, bool marked);

/* These replace the list. Directories come first. */
int names_of_directory(const struct mr_snapshot *snapshot, uint32_t name, struct names *names,
                       struct mr_error *error);
/* The names that contain `text`, in any letter case. */
int names_matching(const struct mr_snapshot *snapshot, const char *text, struct names *names,
                   struct mr_error *error);
/* The names that the report has a finding for, problems first. */
int names_with_findings(const struct mr_report *report, struct names *names,
                        struct mr_error *error);

#endif
