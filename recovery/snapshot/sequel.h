/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * A snapshot's sequel: what the records that survive on its volume say beyond it. Only the
 * differences are kept, so the cost in memory follows the work that has been done since.
 */
#ifndef MR_SNAPSHOT_SEQUEL_H
#define MR_SNAPSHOT_SEQUEL_H

#include "snapshot/build.h"

/* Of a node of the snapshot. With none of the first three, its record has not survived. */
enum mr_since {
    MR_SINCE_UNCHANGED = 1 << 0, /* its record agrees */
    MR_SINCE_CHANGED = 1 << 1,   /* `later` has a node with its id */
    MR_SINCE_GONE = 1 << 2,      /* its record is free, or another file's */
    MR_SINCE_ALL_NAMES = 1 << 3, /* `later` has every name that it has now */
    MR_SINCE_RELISTED = 1 << 4,  /* a directory: every entry that it has now has been read */
    MR_SINCE_MENTIONED = 1 << 5, /* an entry under another name may be for it */
};

struct mr_sequel {
    const struct mr_snapshot *known;
    /* The volume is still the snapshot's own, so the accident was a deletion. */
    bool undeletes;
    /*
     * Unfinished. A node has the id that it has in `known`, or one that is not in use there. A name
     * may be for a node, or in a directory, of either.
     */
    struct mr_snapshot later;
    uint8_t *of_nodes;        /* enum mr_since, for each of the known nodes */
    uint8_t *confirmed_names; /* for each of the known names: a directory still has it */
    struct mr_ranges records; /* where those of the later nodes lie; not tidy */
    uint64_t since_ticks;     /* the last change that the snapshot knows of */
    /* Records in use that cannot be this volume's: it has been made anew, as by a restore. */
    uint64_t foreign_count;
    bool has_deleted; /* some record shows a deletion since the snapshot */

    struct mr_snapshot scratch; /* for a reader to add the node in hand to */
    struct mr_blobs references;
    MR_ARRAY(uint32_t) reference_ids;
};

enum mr_relation {
    MR_RELATION_NO_NEWS,
    MR_RELATION_SAME_FILE, /* as the snapshot has, but changed */
    MR_RELATION_OTHER_FILE,
};

/* Release it after a failure too. */
int mr_sequel_start(struct mr_sequel *sequel, const struct mr_snapshot *known, bool undeletes,
                    struct mr_error *error);
void mr_sequel_release(struct mr_sequel *sequel);

/*
 * Judges the node in `scratch`, takes note of what it says of the snapshot's, and empties that. Its
 * id is its record's number, and its small streams are not kept. It may have names, with final ids
 * for their parents. Unless there is no news, the reader then adds it to `later`.
 */
enum mr_relation mr_sequel_relate(struct mr_sequel *sequel);
/* A record that is free, and was last changed at that time. */
void mr_sequel_note_free(struct mr_sequel *sequel, uint32_t number, struct mr_time changed);
/* The id for the file that had this record in this generation, the same whenever it is asked for.
 */
int mr_sequel_id(struct mr_sequel *sequel, uint32_t number, uint32_t generation, bool is_other_file,
                 uint32_t *id, struct mr_error *error);
/*
 * A directory's entry for a node of the snapshot that `later` does not have. With `has_generation`
 * it is for that very file, not just for its record's number.
 */
int mr_sequel_add_entry(struct mr_sequel *sequel, const struct mr_name_info *entry,
                        bool has_generation, struct mr_error *error);
/* A new file of which only an entry is left. It is there to be reported as lost. */
int mr_sequel_add_lost(struct mr_sequel *sequel, const struct mr_name_info *entry,
                       struct mr_error *error);

#endif
