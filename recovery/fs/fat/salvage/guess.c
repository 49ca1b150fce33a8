/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Drivers give a growing file the next free cluster. So a fragmented file lies around those that
 * start after it, and files are placed from the volume's end back. An entry may be out of date, so
 * those whose start is borne out come first; where one of them meets a file that has not been
 * placed, its content decides whether it went round that file or over it.
 */
#include "fs/fat/salvage/guess.h"

#include "base/sort.h"
#include "fs/fat/salvage/claims.h"
#include "testimony/examiner.h"

/* In the order in which they are placed. */
enum rank {
    CHAINED, /* live, and a table may have its chain */
    BORNE_OUT,
    LIVE,
    DELETED,
    LEFT_OVER, /* it runs past the volume's end, or something has been written over it */
    RANK_COUNT,
};

/* Which of the files that have not been placed are taken to be in the way. */
enum obstacles {
    LIVE_FILES,
    FITTING_FILES, /* and the deleted ones whose end is in place */
    ALL_FILES,
    NO_FILES,
};

struct placing {
    struct mr_fat_search *search;
    struct mr_fat_tree *tree;
    struct mr_fat_claims claims;
    struct mr_examiner *examiner; /* made when first needed */
    struct mr_fat_item *file;     /* the one in hand */
    bool has_met_other;           /* whether it has passed the start of one that is not placed */
};

static struct mr_fat_item *file_of(const struct placing *work, const struct mr_fat_claim *claim)
{
    return &work->tree->items.items[claim->item];
}

static enum rank rank_of(const struct placing *work, const struct mr_fat_claim *claim)
{
    if (claim->head == MR_FAT_HEAD_FITS)
        return BORNE_OUT;
    if (!file_of(work, claim)->facts.is_deleted)
        return LIVE;
    return claim->head == MR_FAT_HEAD_WRONG ? LEFT_OVER : DELETED;
}

/* The file must be the last that has been given clusters. */
static void take_back(struct mr_fat_tree *tree, struct mr_fat_item *file)
{
    for (; file->run_count; file->run_count--) {
        const struct mr_run *run = &tree->runs.items[--tree->runs.count];

        mr_fat_let_go_range(
            tree, (struct mr_range){run->offset_bytes, run->offset_bytes + run->length_bytes});
    }
    file->state = MR_FAT_WAITING;
    file->stream_flags &= MR_STREAM_GUESSED;
}

/* The length of the file in the way that starts at this cluster, if there is one. */
static uint64_t measure_obstacle(struct placing *work, uint64_t cluster, enum obstacles obstacles)
{
    const struct mr_fat_claims *claims = &work->claims;
    uint64_t count = 0;

    for (size_t i = MR_SEEK_BY(claims, struct mr_fat_claim, cluster, cluster);
         i < claims->count && claims->items[i].cluster == cluster && work->tree->steps_left;
         i++, work->tree->steps_left--) {
        const struct mr_fat_item *other = file_of(work, &claims->items[i]);

        if (other->state != MR_FAT_WAITING || rank_of(work, &claims->items[i]) == LEFT_OVER)
            continue;
        work->has_met_other = true;
        const enum obstacles least = !other->facts.is_deleted     ? LIVE_FILES
                                     : claims->items[i].tail_fits ? FITTING_FILES
                                                                  : ALL_FILES;

        if (obstacles >= least && obstacles != NO_FILES)
            count = mr_fat_clusters_for(work->tree, other->facts.size_bytes);
    }
    return count;
}

/* The next cluster of a broken chain, as far as it goes; otherwise 0. */
static uint32_t follow_link(struct mr_fat_tree *tree, const struct mr_fat_item *file,
                            uint64_t cluster)
{
    const uint32_t next = tree->trusts_links && !file->facts.is_deleted
                              ? mr_fat_table_next(tree->tables, cluster)
                              : 0;

    return mr_fat_is_free(tree, next) ? next : 0;
}

/* 0 if there is none. */
static uint64_t find_next(struct placing *work, uint64_t cluster, enum obstacles obstacles)
{
    uint64_t skip_count = 0;

    while ((cluster = mr_fat_next_free(work->tree, cluster + 1))) {
        skip_count += measure_obstacle(work, cluster, obstacles);
        if (!skip_count--)
            break;
    }
    return cluster;
}

/* The file is left waiting if there is no room for all of it. */
static int lay(struct placing *work, enum obstacles obstacles, bool wraps)
{
    struct mr_fat_tree *tree = work->tree;
    struct mr_fat_item *file = work->file;
    const uint64_t count = mr_fat_clusters_for(tree, file->facts.size_bytes);
    uint64_t cluster = file->facts.cluster;

    take_back(tree, file);
    for (uint64_t done = 0;
         cluster && count - done <= tree->layout.cluster_count - tree->held_count;) {
        if (mr_fat_add_cluster(tree, file, done++, cluster))
            return -1;
        if (done == count) {
            file->state = MR_FAT_DONE;
            return 0;
        }
        const uint32_t linked = follow_link(tree, file, cluster);

        cluster = linked ? linked : find_next(work, cluster, obstacles);
        if (!cluster && wraps)
            cluster = find_next(work, MR_FAT_FIRST_CLUSTER - 1, obstacles);
    }
    take_back(tree, file);
    return 0;
}

static bool read_file(void *context, uint64_t offset_bytes, uint8_t *buffer, size_t length)
{
    const struct placing *work = context;
    const struct mr_run *runs = &work->tree->runs.items[work->file->first_run];
    struct mr_error ignored;

    for (uint32_t i = 0; i < work->file->run_count; i++) {
        const uint64_t start = MR_MAX(offset_bytes, runs[i].logical_bytes);
        const uint64_t end =
            MR_MIN(offset_bytes + length, runs[i].logical_bytes + runs[i].length_bytes);

        if (start < end &&
            mr_io_read(work->tree->volume, runs[i].offset_bytes + start - runs[i].logical_bytes,
                       buffer + (start - offset_bytes), (size_t)(end - start), &ignored))
            return false;
    }
    return true;
}

static bool is_cancelled(void *context)
{
    const struct placing *work = context;
    struct mr_error ignored;

    return mr_check_cancel(work->search->options->observer, &ignored);
}

static bool is_wrong(struct placing *work)
{
    const struct mr_subject subject = {mr_fat_item_name(work->tree, work->file),
                                       work->file->facts.size_bytes, work, read_file, is_cancelled};

    return work->file->state == MR_FAT_WAITING ||
           mr_examiner_hear(work->examiner, &subject).says == MR_SAYS_BROKEN;
}

static int guess(struct placing *work, const struct mr_fat_claim *claim, bool wraps)
{
    const enum obstacles likeliest = work->file->facts.is_deleted ? ALL_FILES : LIVE_FILES;

    work->file->stream_flags |= MR_STREAM_GUESSED;
    work->has_met_other = false;
    if (lay(work, likeliest, wraps))
        return -1;
    if (!work->has_met_other || claim->head == MR_FAT_HEAD_WRONG)
        return 0;
    if (!work->examiner && mr_examiner_create(&work->examiner, work->tree->error))
        return -1;
    for (enum obstacles other = LIVE_FILES; is_wrong(work); other++) {
        other += other == likeliest;
        if (other > NO_FILES)
            return lay(work, likeliest, wraps);
        if (lay(work, other, wraps))
            return -1;
    }
    return 0;
}

static int place(struct placing *work, const struct mr_fat_claim *claim, enum rank rank)
{
    struct mr_fat_tree *tree = work->tree;
    struct mr_fat_item *file = work->file = file_of(work, claim);
    const bool is_due = rank == CHAINED ? !file->facts.is_deleted && !file->facts.is_contiguous
                                        : rank == LEFT_OVER || rank == rank_of(work, claim);

    if (file->state != MR_FAT_WAITING || !is_due)
        return 0;
    if (mr_fat_follow_chain(tree, file, true))
        return -1;
    if (file->stream_flags & MR_STREAM_CONTESTED && rank != LEFT_OVER) {
        take_back(tree, file);
        return 0;
    }
    if (file->state != MR_FAT_WAITING || rank == CHAINED || file->facts.is_contiguous)
        return 0;
    if (!mr_fat_is_free(tree, claim->cluster)) {
        file->stream_flags |= MR_STREAM_CONTESTED;
        return 0;
    }
    return guess(work, claim, rank == LEFT_OVER) ? -1 : mr_meter_add(&tree->meter, 0, tree->error);
}

/* Nothing has kept a deleted file's clusters for it, nor those that a second live entry names. */
static void mark_unsure(const struct placing *work)
{
    struct mr_fat_item *furthest = NULL;
    uint64_t reach = 0;

    for (size_t i = 0; i < work->claims.count; i++) {
        struct mr_fat_item *file = file_of(work, &work->claims.items[i]);
        const struct mr_fat_facts *facts = &file->facts;
        const uint64_t end =
            facts->cluster +
            (facts->is_contiguous ? mr_fat_clusters_for(work->tree, facts->size_bytes) : 1);

        if (facts->is_deleted) {
            file->stream_flags |= MR_STREAM_GUESSED;
            continue;
        }
        if (furthest && facts->cluster < reach) {
            file->stream_flags |= MR_STREAM_GUESSED;
            furthest->stream_flags |= MR_STREAM_GUESSED;
        }
        if (end > reach) {
            furthest = file;
            reach = end;
        }
    }
}

int mr_fat_place_files(struct mr_fat_search *search, struct mr_fat_tree *tree)
{
    struct placing work = {.search = search, .tree = tree};
    int result = mr_fat_list_claims(search, tree, &work.claims);

    for (size_t i = 0; i < tree->items.count; i++) {
        struct mr_fat_item *item = &tree->items.items[i];

        if (item->state == MR_FAT_WAITING && !item->facts.size_bytes)
            item->state = MR_FAT_DONE;
    }
    mark_unsure(&work);
    for (enum rank rank = CHAINED; rank < RANK_COUNT; rank++) {
        for (size_t i = work.claims.count; !result && i--;)
            result = place(&work, &work.claims.items[i], rank);
    }
    mr_examiner_free(work.examiner);
    free(work.claims.items);
    return result;
}
