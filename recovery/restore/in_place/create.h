/* Putting a matched source's files on a host, in an overlay: steps 3 to 6 of a restore in place. */
#ifndef MR_RESTORE_IN_PLACE_CREATE_H
#define MR_RESTORE_IN_PLACE_CREATE_H

#include "match/match.h"
#include "restore/in_place/plan.h"

/* Starts zeroed but for the first group, and space.spared and space.stale. It must not be moved. */
struct mr_placing {
    const struct mr_source *source;
    const struct mr_host *host; /* as it stands in `overlay` */
    struct mr_match *match;     /* gets the ids of what is made */
    struct mr_io *overlay;
    /* Bytes of other old partitions, which are left alone if there is room enough; or NULL. */
    const struct mr_ranges *neighbours;
    bool takes_over; /* the host gets the old root's metadata and the old volume's identity */
    struct mr_report *report;
    const struct mr_observer *observer;

    struct mr_space space;
    struct mr_ranges shielded;
    struct mr_writer *writer;
    struct mr_loss_listener listener;
    uint32_t name_in_hand;
    bool remark_failed;
    struct mr_plan plan;
    uint64_t name_count; /* planned */
    uint64_t names_created;

    /* The streams of the node in hand. */
    struct mr_content *content;
    uint8_t *buffer;
    MR_ARRAY(struct mr_new_stream) streams;
    MR_ARRAY(struct mr_run) runs;
    MR_ARRAY(uint8_t) small;
    uint64_t adopted_bytes;
    uint64_t moved_bytes;
};

/* Marks every free cluster that holds named bytes as used, so that nothing is written there. */
int mr_placing_fence(struct mr_placing *placing, struct mr_error *error);
/* Sets aside the clusters for moves and room for the records, or refuses with the numbers. */
int mr_placing_plan(struct mr_placing *placing, struct mr_error *error);
/* Makes the directories and files. One that the host cannot hold becomes a problem in the report.
 */
int mr_placing_create(struct mr_placing *placing, struct mr_error *error);
/* Frees what was fenced and not given to a file, and closes the writer. */
int mr_placing_lift(struct mr_placing *placing, struct mr_error *error);
void mr_placing_release(struct mr_placing *placing);

/* streams.c: an entry's streams. An entry with no name is the root. */

/* Why the entry cannot be made on this host, or NULL. */
const char *mr_placing_obstacle(const struct mr_placing *placing,
                                const struct mr_entry_plan *entry);
/* Adds the clusters that the entry's streams need from the pool. */
int mr_placing_measure(struct mr_placing *placing, const struct mr_entry_plan *entry,
                       uint64_t *pool_bytes, struct mr_error *error);
/*
 * Moves what must be moved, and leaves `streams`, `runs`, adopted_bytes and moved_bytes for the
 * entry. `unreadable` says that a failure was in reading it, and so is this file's alone.
 */
int mr_placing_gather(struct mr_placing *placing, const struct mr_entry_plan *entry,
                      bool *unreadable, struct mr_error *error);

#endif
