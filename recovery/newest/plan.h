/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Which names of a snapshot and of its sequel make up the tree as it last was. */
#ifndef MR_NEWEST_PLAN_H
#define MR_NEWEST_PLAN_H

#include "snapshot/sequel.h"
#include "volume/job.h"

struct mr_later_node {
    uint32_t id;
    uint32_t node;
    uint32_t name;      /* one of those that it is to get, or MR_NONE */
    uint32_t stands_as; /* a directory that is joined with another of its path: that one's id */
};

/* It starts zeroed, and is released after a failure too. */
struct mr_merge_plan {
    struct mr_sequel *sequel;
    MR_ARRAY(struct mr_later_node) later; /* by id */
    uint8_t *drops;                       /* for each known name: whether it goes */
    uint8_t *takes;                       /* for each later name: whether it comes */
    uint8_t *marks;                       /* for each known node */
    struct mr_news news;
};

/* Changes the parents of later names whose directories are joined with others. */
int mr_merge_plan_make(struct mr_merge_plan *plan, struct mr_sequel *sequel,
                       struct mr_error *error);
void mr_merge_plan_release(struct mr_merge_plan *plan);

/* The later node with this id, or NULL. */
struct mr_later_node *mr_merge_plan_find(const struct mr_merge_plan *plan, uint32_t id);
/* Whether a node of the snapshot still has a name in the merged tree. */
bool mr_merge_plan_keeps(const struct mr_merge_plan *plan, uint32_t node);
bool mr_merge_plan_takes(const struct mr_merge_plan *plan, const struct mr_later_node *later);
/* Whether a later file is new, or has other content or another place on the disk than it had. */
bool mr_merge_plan_has_new_data(const struct mr_merge_plan *plan,
                                const struct mr_later_node *later);
/* Whether it has new data that the volume has not got now. Such files are counted, and saved. */
bool mr_merge_plan_is_newer(const struct mr_merge_plan *plan, const struct mr_later_node *later);

#endif
