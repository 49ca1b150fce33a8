/* SPDX-License-Identifier: GPL-3.0-or-later */
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/text.h"
#include "restore/copy/state.h"

struct needs {
    uint64_t bytes;
    uint64_t nodes;
};

static uint64_t room_for(const struct mr_copy *copy, uint32_t stream)
{
    const uint64_t block_bytes = copy->target.block_bytes;
    struct mr_range data = {0};
    uint64_t bytes = 0;

    if (copy->target.is_fat)
        return mr_round_up(copy->snapshot->streams.items[stream].size_bytes, block_bytes);
    while (mr_content_next_data(copy->snapshot, stream, mr_round_up(data.end, block_bytes), &data))
        bytes += mr_round_up(data.end, block_bytes) - mr_round_down(data.start, block_bytes);
    return bytes;
}

static void add_need(struct needs *needs, uint64_t bytes)
{
    needs->nodes++;
    needs->bytes += MR_MIN(bytes, UINT64_MAX - needs->bytes);
}

static void want(struct mr_copy *copy, struct needs *needs, uint32_t node, uint32_t number)
{
    struct mr_item *item = &copy->items[number];

    if (!item->names_left++ || copy->target.is_fat)
        add_need(needs, number < copy->snapshot->streams.count ? room_for(copy, number) : 0);
    item->state = MR_ITEM_AWAITED;
    copy->wanted[node] = 1;
}

static bool has_stand_ins(struct mr_copy *copy, const struct mr_spot *spot, uint32_t node)
{
    struct mr_candidate candidate;

    for (uint32_t stream = MR_NONE;
         (stream = mr_copy_next_stand_in(copy->snapshot, node, stream)) != MR_NONE;) {
        mr_candidate_start_stand_in(&candidate, copy, spot->name, stream);
        if (!mr_copy_find(copy, spot->directory_fd, &candidate, stream, false))
            return false;
    }
    return true;
}

/* Leaves the spot's `called` at the name that was found. */
static bool is_there(struct mr_copy *copy, struct mr_spot *spot, uint32_t item)
{
    if (spot->errnum || item == MR_NONE)
        return !spot->errnum;
    mr_candidate_start(&spot->called, copy, spot->name);
    return mr_copy_find(copy, spot->directory_fd, &spot->called, item, false);
}

static int plan_name(struct mr_copy *copy, void *context, struct mr_spot *spot,
                     struct mr_error *error)
{
    const struct mr_snapshot *snapshot = copy->snapshot;
    const uint32_t node = snapshot->names.items[spot->name].node;
    const uint32_t item = mr_copy_own_item(snapshot, node);
    const char *obstacle = mr_copy_obstacle(copy, spot->name);

    if (obstacle)
        return mr_report_problem(copy->report, snapshot, spot->name, MR_LOST, obstacle, NULL,
                                 error);
    const bool found = is_there(copy, spot, item);
    if (found && has_stand_ins(copy, spot, node)) {
        copy->errands[spot->name] = MR_ERRAND_LINK_BACK;
        mr_report_state(copy->report, snapshot, spot->name, MR_PRESENT);
        return 0;
    }
    copy->errands[spot->name] = found ? MR_ERRAND_STAND_INS : MR_ERRAND_ALL;
    if (!found && item == MR_NONE)
        add_need(context, copy->target.block_bytes);
    else if (!found)
        want(copy, context, node, item);
    for (uint32_t stream = MR_NONE;
         (stream = mr_copy_next_stand_in(snapshot, node, stream)) != MR_NONE;)
        want(copy, context, node, stream);
    return 0;
}

static int check_room(const struct mr_target *target, struct needs needs, struct mr_error *error)
{
    if (needs.bytes > target->free_bytes)
        mr_error_set(error, MR_E_NO_SPACE,
                     "not enough space in %s: the files need %s, and %s is free", target->path,
                     mr_size_text(needs.bytes).text, mr_size_text(target->free_bytes).text);
    else if (needs.nodes > target->free_nodes)
        mr_error_set(error, MR_E_NO_SPACE, "not enough space in %s: it takes %s more files, not %s",
                     target->path, mr_count_text(target->free_nodes).text,
                     mr_count_text(needs.nodes).text);
    else
        return 0;
    mr_error_advise(error, "Nothing was copied.");
    return mr_offer(error, MR_DO_OTHER_DESTINATION | MR_DO_FEWER_FILES);
}

int mr_copy_plan(struct mr_copy *copy, struct mr_error *error)
{
    struct needs needs = {0};
    const struct mr_walk walk = {
        MR_WALK_LOOK, copy->target.fd, copy->job->selected, "Looking at the destination",
        &needs,       plan_name,
    };

    if (mr_copy_walk(copy, &walk, error))
        return -1;
    return check_room(&copy->target, needs, error);
}

static bool awaits_link(const struct mr_copy *copy, uint32_t name)
{
    const uint32_t item = mr_copy_own_item(copy->snapshot, copy->snapshot->names.items[name].node);

    return copy->errands[name] == MR_ERRAND_LINK_BACK && item != MR_NONE &&
           copy->items[item].state == MR_ITEM_AWAITED;
}

static int link_back(struct mr_copy *copy, void *context, struct mr_spot *spot,
                     struct mr_error *error)
{
    const uint32_t node = copy->snapshot->names.items[spot->name].node;
    const uint32_t item = mr_copy_own_item(copy->snapshot, node);
    struct mr_node_info info;
    struct stat status;

    (void)context;
    (void)error;
    if (!awaits_link(copy, spot->name) || !is_there(copy, spot, item))
        return 0;
    /* Equal bytes with another time are the user's own file, not an earlier run's. */
    mr_node_describe(copy->snapshot, node, &info);
    const char *text = mr_candidate_text(&spot->called);
    if (!fstatat(spot->directory_fd, text, &status, AT_SYMLINK_NOFOLLOW) &&
        status.st_mtime == info.times[MR_TIME_MODIFIED].seconds &&
        !mr_staged_make_folder(&copy->target, item) &&
        !linkat(spot->directory_fd, text, copy->target.staging_fd, mr_staged_path(item).text, 0)) {
        copy->items[item].state = MR_ITEM_STAGED;
        copy->items[item].is_counted = true;
    }
    return 0;
}

int mr_copy_link_back(struct mr_copy *copy, struct mr_error *error)
{
    const struct mr_walk walk = {
        MR_WALK_LOOK, copy->target.fd, copy->job->selected, "Looking for files to link to",
        NULL,         link_back};

    for (uint32_t name = 0; name < copy->snapshot->names.count; name++) {
        if (awaits_link(copy, name))
            return mr_copy_walk(copy, &walk, error);
    }
    return 0;
}
