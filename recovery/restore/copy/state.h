/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Inside copy-out. Whatever becomes one entry at the destination is an "item": a stream, numbered
 * as in the snapshot, or a symlink or special file, numbered after the streams by its node. An item
 * is written under its number in the staging folder, and renamed once it is whole and durable.
 */
#ifndef MR_RESTORE_COPY_STATE_H
#define MR_RESTORE_COPY_STATE_H

#include <stdatomic.h>

#include "match/names.h"
#include "newest/newest.h"
#include "restore/copy/copy.h"
#include "restore/copy/target.h"
#include "survey/content.h"
#include "survey/survey.h"
#include "volume/sweep.h"

#define MR_TOO_LARGE_REASON                                                                        \
    "it is too large for the destination (FAT holds less than 4 GiB a file): copy it elsewhere"

enum mr_item_state {
    MR_ITEM_UNWANTED,
    MR_ITEM_AWAITED,
    MR_ITEM_STAGED,  /* all its chunks came, and it has its metadata */
    MR_ITEM_DURABLE, /* and the destination has been synced since */
    MR_ITEM_FAILED,  /* see errnum */
};

struct mr_item {
    atomic_uint_least32_t chunks_left;
    uint32_t names_left;
    atomic_uchar state;  /* enum mr_item_state */
    uint8_t losses;      /* enum mr_copy_loss */
    atomic_uchar errnum; /* EBADMSG: it does not decode */
    bool is_counted;     /* in the bytes copied, or left out because the destination had it */
};

/* What is still to be done for a name. */
enum mr_errand {
    MR_ERRAND_NONE,
    MR_ERRAND_ALL,
    MR_ERRAND_STAND_INS, /* the destination has the file, but not all its named streams */
    MR_ERRAND_LINK_BACK, /* it has everything; the node's other names may be linked to it */
};

/* What one thread reads with. */
struct mr_copy_reader {
    struct mr_content *content;
    uint8_t *buffer; /* two chunks long */
};

struct mr_copy {
    const struct mr_job *job;
    const struct mr_copy_options *options;
    const struct mr_snapshot *snapshot;
    struct mr_report *report;
    struct mr_target target;
    struct mr_copy_reader readers[MR_SWEEP_WORKERS];
    uint8_t *errands; /* an enum mr_errand for each name */
    uint8_t *wanted;  /* for each node, whether it must be read */
    struct mr_item *items;
    uint32_t spare_item;    /* the last of them, which belongs to no node */
    uint64_t *first_chunks; /* for each extent, the number of its first chunk */
    uint8_t *arrived;       /* for each chunk, with keep_damaged: whether it has been staged */
    struct mr_newer_work newer;
    struct mr_survey survey;
    bool surveyed;    /* every stream has been judged */
    bool sync_failed; /* a second sync would succeed, with the data gone */
    double published_at;
    atomic_uint_least32_t staged_since; /* items */
    bool must_finish;                   /* during a walk that cannot be cancelled */
    double asked_at;                    /* about a cancel */
    atomic_bool cancelled;
};

/* item.c: the items of a node. */

/* The item that gets the node's own name; MR_NONE for a directory. */
uint32_t mr_copy_own_item(const struct mr_snapshot *snapshot, uint32_t node);
/* Steps through the named streams that become files. Start with MR_NONE, and stop at it. */
uint32_t mr_copy_next_stand_in(const struct mr_snapshot *snapshot, uint32_t node, uint32_t stream);
/* The stream whose chunks make up this one: itself, unless it is compacted. */
uint32_t mr_copy_source(const struct mr_snapshot *snapshot, uint32_t stream);
/* Whether matching hashes are all that it takes to call the stream intact. */
bool mr_copy_is_provable(const struct mr_snapshot *snapshot, uint32_t stream);
/* S_IFREG and the like. */
mode_t mr_copy_format_of(enum mr_type type);
/* Why the name cannot be copied out, whatever the disk holds; NULL when it can. */
const char *mr_copy_obstacle(const struct mr_copy *copy, uint32_t name);

/* Adds an item's data to the report's bytes: once, and again for each name that cannot be a link.
 */
void mr_copy_count(struct mr_copy *copy, uint32_t item, bool is_duplicate);

/* cancel.c */

/*
 * Whether to give up the work on one item, which may be huge. Only worker 0 asks the observer; the
 * others learn of it from that one.
 */
bool mr_copy_is_cancelled(struct mr_copy *copy, unsigned worker);
/* The same for worker 0, as an error. */
int mr_copy_check_cancel(struct mr_copy *copy, struct mr_error *error);

/* walk.c: names and directories at the destination. No symlink there is ever followed. */

/* The names to try for one entry, in order. */
struct mr_candidate {
    const struct mr_copy *copy;
    uint32_t name;
    struct mr_bytes stream; /* empty unless it is a stand-in */
    unsigned strictness;    /* rises when the destination rejects a spelling */
    uint32_t attempt;
    struct mr_name_buffer spelt;
};

void mr_candidate_start(struct mr_candidate *candidate, const struct mr_copy *copy, uint32_t name);
void mr_candidate_start_stand_in(struct mr_candidate *candidate, const struct mr_copy *copy,
                                 uint32_t name, uint32_t stream);
/* Moves on after the destination answered `errnum`; false when no other name would help. */
bool mr_candidate_next(struct mr_candidate *candidate, int errnum);
const char *mr_candidate_text(const struct mr_candidate *candidate);
bool mr_candidate_is_changed(const struct mr_candidate *candidate);

/* Where a name belongs at the destination. */
struct mr_spot {
    uint32_t name;
    int directory_fd; /* -1 when that directory is not there; */
    int errnum;       /* why not, or for a directory why it is not there itself */
    /* For a directory that is there: what it is called, and whether a restore made it. */
    struct mr_candidate called;
    bool is_ours;
};

enum mr_walk_mode {
    MR_WALK_LOOK,
    MR_WALK_MAKE,         /* directories are made */
    MR_WALK_SETTLE,       /* and given their metadata when they are left */
    MR_WALK_MAKE_PRIVATE, /* they are made for their owner alone */
};

struct mr_walk {
    enum mr_walk_mode mode;
    int root_fd;
    const uint8_t *selected;
    const char *phase; /* NULL: no progress is shown, and the walk cannot be cancelled */
    void *context;
    int (*visit)(struct mr_copy *copy, void *context, struct mr_spot *spot, struct mr_error *error);
};

/* Visits the selected names, a directory before its contents. */
int mr_copy_walk(struct mr_copy *copy, const struct mr_walk *walk, struct mr_error *error);

/* Adds a name, and the directories above it, to a walk's selection. */
void mr_copy_select(const struct mr_snapshot *snapshot, uint8_t *selected, uint32_t name);

/* compare.c */

/*
 * Whether one of the candidate's names holds this item already, byte for byte; the candidate is
 * then left at that name. `as_damaged` compares with what the volume has now, not with the hashes.
 * A cancel makes it false, so call mr_copy_check_cancel before acting on that.
 */
bool mr_copy_find(struct mr_copy *copy, int directory_fd, struct mr_candidate *candidate,
                  uint32_t item, bool as_damaged);

/* plan.c */

/* Settles what is present or impossible, marks the rest, and refuses if that will not fit. */
int mr_copy_plan(struct mr_copy *copy, struct mr_error *error);
/* Stages present files whose other names are missing, so that those become links to them. */
int mr_copy_link_back(struct mr_copy *copy, struct mr_error *error);

/* stage.c. A failure that concerns one item alone is kept in that item. */

int mr_copy_stage_start(struct mr_copy *copy, struct mr_error *error);
/* Safe in several threads, each with its own `worker`. */
int mr_copy_stage_chunk(struct mr_copy *copy, unsigned worker, uint32_t stream, uint32_t index,
                        struct mr_bytes data, struct mr_error *error);
/* The items for which no chunk comes: empty files, holes, symlinks and special files. */
int mr_copy_stage_chunkless(struct mr_copy *copy, struct mr_error *error);
/* Completes a damaged stream with whatever the volume has, through a tolerant reader 0. */
int mr_copy_stage_damaged(struct mr_copy *copy, uint32_t stream, struct mr_error *error);
/* Stages a second, separate copy of an item, as spare_item. Returns 0 or an errno. */
int mr_copy_stage_duplicate(struct mr_copy *copy, uint32_t item);

/* publish.c */

/*
 * Syncs, then names what has been staged. Before the survey has ended, that is only what hashes
 * have proved; after it, every name gets its state. A dry run only reports.
 */
int mr_copy_publish(struct mr_copy *copy, struct mr_error *error);
/* The same while the survey runs, going only to the directories that get a file. */
int mr_copy_publish_batch(struct mr_copy *copy, struct mr_error *error);
/* Puts what is left of damaged files into MR_DAMAGED_NAME. */
int mr_copy_keep_damaged(struct mr_copy *copy, struct mr_error *error);

#endif
