/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What became of each file. */
#ifndef MR_REPORT_REPORT_H
#define MR_REPORT_REPORT_H

#include "base/ranges.h"
#include "journal/journal.h"
#include "volume/job.h"

enum mr_state {
    MR_INTACT,    /* every byte matched its hash */
    MR_UNCHECKED, /* not read, or no hash to compare with */
    MR_PRESENT,   /* the destination has it already */
    MR_DAMAGED,   /* some bytes differ or cannot be read */
    MR_LOST,      /* all do */
    MR_STATES,
    MR_UNSELECTED = MR_STATES,
};

/* What an unchecked file's own content, and its neighbours', say of it. */
enum mr_trust {
    MR_TRUST_UNKNOWN,
    MR_TRUST_PROVEN,  /* by its own checksums or structure */
    MR_TRUST_SUSPECT, /* it comes back, but a finding says why it may be wrong */
    MR_TRUSTS,
};

enum mr_finding_kind {
    MR_FINDING_NOTE, /* it came back otherwise than it was, such as under a new name */
    MR_FINDING_SUSPECT,
    MR_FINDING_PROBLEM, /* a file, or one of its named streams, is damaged or lost */
    MR_FINDING_KINDS,
};

struct mr_finding {
    uint32_t name;
    uint32_t stream;      /* MR_NONE unless it is about a named stream alone */
    uint8_t state;        /* of a problem */
    uint32_t text;        /* use mr_finding_text */
    uint32_t first_range; /* the damaged bytes of the file, in the report's `ranges` */
    uint32_t range_count;
    uint8_t kind; /* enum mr_finding_kind */
};

/* Starts zeroed, and is released after a failure too. */
struct mr_report {
    uint8_t *states;                  /* an enum mr_state for each of the snapshot's names */
    uint64_t counts[MR_STATES];       /* regular files, by name */
    uint8_t *trusts;                  /* an enum mr_trust for each name */
    uint64_t trust_counts[MR_TRUSTS]; /* of the unchecked files; the unknown are not counted */
    MR_ARRAY(struct mr_finding) findings;
    MR_ARRAY(struct mr_range) ranges;
    struct mr_blobs texts;
    uint64_t finding_counts[MR_FINDING_KINDS];
    bool left_unread; /* a quick survey has not read all of it */
    uint64_t bytes_adopted;
    uint64_t bytes_moved;   /* out of clusters, in place; data inside records is not counted */
    uint64_t bytes_copied;  /* by copy-out */
    uint64_t bytes_checked; /* read and compared */
    double check_seconds;   /* the time that took */
    uint64_t bytes_unreadable;
    bool erased;          /* the named bytes read as zeros: trimmed or zero-filled */
    struct mr_ranges hit; /* bytes of the old volume found overwritten or unreadable */
    char action[24];      /* "verify", "copy-out", "in-place", "rebuild" */
    char device[MR_PATH_BYTES];
    struct mr_disk_identity disk;
    char journal[MR_PATH_BYTES]; /* empty unless the disk was written */
    struct mr_news news;
    char newer_snapshot[MR_PATH_BYTES]; /* where a restore in place has saved the newer records */
};

/* Every name starts as MR_UNSELECTED. */
int mr_report_start(struct mr_report *report, const struct mr_snapshot *snapshot,
                    const char *action, const struct mr_disk *disk, struct mr_error *error);
void mr_report_release(struct mr_report *report);

/* Sets or changes a name's state, keeping the counts right. */
void mr_report_state(struct mr_report *report, const struct mr_snapshot *snapshot, uint32_t name,
                     enum mr_state state);
/* Sets the state to damaged or lost, and says why. `ranges` may be NULL. */
int mr_report_problem(struct mr_report *report, const struct mr_snapshot *snapshot, uint32_t name,
                      enum mr_state state, const char *reason, const struct mr_ranges *ranges,
                      struct mr_error *error);
/* A named stream that does not come back, though its file may. The name keeps its state. */
int mr_report_stream_problem(struct mr_report *report, uint32_t name, uint32_t stream,
                             enum mr_state state, const char *reason,
                             const struct mr_ranges *ranges, struct mr_error *error);
/* These two are for a name that has just been called unchecked. */
void mr_report_proof(struct mr_report *report, uint32_t name);
int mr_report_suspect(struct mr_report *report, uint32_t name, const char *reason,
                      struct mr_error *error);
/* Changes the text of one of the findings. */
int mr_report_reword(struct mr_report *report, size_t finding, const char *text,
                     struct mr_error *error);
/* Something that came back otherwise than it was. MR_NONE is the root directory. */
int mr_report_remark(struct mr_report *report, uint32_t name, const char *text,
                     struct mr_error *error);

const char *mr_finding_text(const struct mr_report *report, const struct mr_finding *finding);
/* "dir/file", or "dir/file:stream". The caller frees it; NULL: no memory. */
char *mr_finding_path(const struct mr_snapshot *snapshot, const struct mr_finding *finding);
/* "note", "suspect", "damaged" or "lost" */
const char *mr_finding_word(const struct mr_finding *finding);
const char *mr_state_text(enum mr_state state);
/* Whether anything selected, or any part of the snapshot itself, did not come back: exit 3. */
bool mr_report_has_losses(const struct mr_report *report, const struct mr_snapshot *snapshot);

#endif
