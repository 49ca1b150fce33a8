/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Copying out the files that no record describes. PhotoRec finds them by their content. */
#ifndef MR_RESTORE_CARVE_CARVE_H
#define MR_RESTORE_CARVE_CARVE_H

#include "snapshot/format/file.h"
#include "snapshot/select/select.h"
#include "volume/job.h"

/* The folders that a carve makes in its directory. */
#define MR_CARVED_NAMED "named"
#define MR_CARVED_UNNAMED "unnamed"
#define MR_CARVED_BROKEN "broken"

/* Where to look, and what is known already. */
struct mr_carve_scope {
    const char *device_path;
    struct mr_choice choice; /* none: the whole device */
    /* Unless NULL, only these bytes of the device, as a tidy set. */
    const struct mr_ranges *ranges;
    const char *mapfile; /* a GNU ddrescue map, or NULL */
    /* What these bring back is left out. Their damaged and lost files lend their names. */
    const struct mr_snapshot *const *except;
    size_t except_count;
    bool except_present; /* leave out the files of the volumes that open now */
    const struct mr_observer *observer;
};

struct mr_carve_options {
    const char *directory;
    const struct mr_patterns *patterns; /* or NULL for all files */
};

/* What a carved file's own content says of it. */
enum mr_carved_state {
    MR_CARVED_IS_PROVEN,   /* checksums or structure cover all of it */
    MR_CARVED_IS_UNPROVEN, /* no fault was found, but it may be cut short or mixed with another */
    MR_CARVED_IS_BROKEN,
    MR_CARVED_STATES,
};

struct mr_carved {
    char *path;            /* in the directory */
    uint64_t offset_bytes; /* of its start on the device */
    uint64_t size_bytes;
    uint32_t fragment_count;
    enum mr_carved_state state;
    bool is_named; /* after a directory entry of its size and type, which is an inference */
};

/* Starts zeroed, and is released after a failure too. */
struct mr_carve_report {
    MR_ARRAY(struct mr_carved) files; /* those that this run has put in the directory */
    uint64_t counts[MR_CARVED_STATES];
    uint64_t named_count;
    uint64_t present_count;  /* not copied: the directory has that content already */
    uint64_t excepted_count; /* not copied: a snapshot brings it back */
    uint64_t bytes_copied;
    uint64_t bytes_searched;
    uint64_t bytes_left_out; /* of known files, and so not searched */
    uint64_t bytes_unreadable;
    bool is_complete; /* the search came to its end */
    char device[MR_PATH_BYTES];
    char directory[MR_PATH_BYTES];
};

/*
 * Only reads the device. Refuses a directory that lies in what is searched. After a cancel, or when
 * the directory is full, it fails, but the files found so far are there and in the report.
 */
int mr_carve(const struct mr_carve_scope *scope, const struct mr_carve_options *options,
             struct mr_carve_report *report, struct mr_error *error);
void mr_carve_report_release(struct mr_carve_report *report);

/* Text is a summary, followed by a line for each file if `lists_files`. */
int mr_carve_render_text(const struct mr_carve_report *report, bool lists_files,
                         const struct mr_sink *sink, struct mr_error *error);
int mr_carve_render_json(const struct mr_carve_report *report, const struct mr_sink *sink,
                         struct mr_error *error);
/* Writes BASE.txt and BASE.json, owner-only and synced. */
int mr_carve_render_files(const struct mr_carve_report *report, const char *base,
                          struct mr_error *error);

struct mr_carve_estimate {
    uint64_t file_count; /* 0 only if none was seen */
    bool is_sampled;     /* not all was read, and the count is scaled up */
};

/*
 * Counts the files of common formats that lie in the scope, wholly or with their end, and that
 * nothing known explains. It needs no PhotoRec, only reads, and reads 256 MiB of data at most.
 * With the ranges that a staged restore would write, this is what the restore would cost.
 */
int mr_carve_estimate(const struct mr_carve_scope *scope, struct mr_carve_estimate *estimate,
                      struct mr_error *error);

#endif
