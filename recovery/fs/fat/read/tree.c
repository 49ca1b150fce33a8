/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/fat/read/tree.h"

#define STEPS_A_CLUSTER 16U
#define SPARE_STEPS 1000000U
#define CLUSTERS_A_STEP 512U /* when passing those that are held */
#define MAX_HIGH_WORDS 256U

int mr_fat_tree_start(struct mr_fat_tree *tree, struct mr_io *volume,
                      const struct mr_fat_layout *layout, const struct mr_observer *observer,
                      struct mr_error *error)
{
    const struct mr_fat_facts root = {.cluster = layout->root_cluster,
                                      .attributes = MR_FAT_DIRECTORY};
    const unsigned best = mr_fat_best_table(volume, layout);

    tree->volume = volume;
    tree->layout = *layout;
    tree->error = error;
    tree->steps_left = layout->cluster_count * STEPS_A_CLUSTER + SPARE_STEPS;
    tree->needs_copy = best != layout->active_table;
    tree->table_count = MR_MIN(layout->table_count, 2);
    for (unsigned i = 0; i < tree->table_count; i++)
        mr_fat_table_open(&tree->tables[i], volume, layout, (best + i) % layout->table_count);
    mr_meter_start(&tree->meter, observer, "Reading folders", MR_UNIT_ITEMS, 0);
    tree->held = calloc((layout->cluster_count + MR_FAT_FIRST_CLUSTER) / 64 + 1, sizeof(uint64_t));
    if (!tree->held)
        return mr_fail_memory(error);
    return mr_fat_tree_add(tree, MR_NONE, &root, mr_bytes_of(""));
}

void mr_fat_tree_release(struct mr_fat_tree *tree)
{
    MR_RELEASE(&tree->items);
    MR_RELEASE(&tree->text);
    MR_RELEASE(&tree->runs);
    MR_RELEASE(&tree->loose_ends);
    mr_ranges_release(&tree->listed);
    free(tree->held);
    tree->held = NULL;
}

int mr_fat_tree_add(struct mr_fat_tree *tree, uint32_t parent, const struct mr_fat_facts *facts,
                    struct mr_bytes name)
{
    const struct mr_fat_item item = {.facts = *facts,
                                     .parent = parent,
                                     .name = (uint32_t)tree->text.count,
                                     .name_length = (uint16_t)name.length};
    const size_t end = tree->text.count + name.length;

    if (tree->items.count == MR_FAT_MAX_ITEMS || end > UINT32_MAX)
        return mr_fail(tree->error, MR_E_UNSUPPORTED, "%s has more files than can be listed",
                       tree->volume->name);
    if (MR_RESERVE(&tree->text, end + 1, tree->error) || MR_PUSH(&tree->items, item, tree->error))
        return -1;
    memcpy(tree->text.items + item.name, name.data, name.length);
    tree->text.count = end;
    return mr_meter_add(&tree->meter, 1, tree->error);
}

uint64_t mr_fat_next_free(struct mr_fat_tree *tree, uint64_t cluster)
{
    for (; mr_fat_is_cluster(&tree->layout, cluster) && tree->steps_left;
         tree->steps_left -= cluster % CLUSTERS_A_STEP == 0) {
        if (mr_fat_is_free(tree, cluster)) {
            tree->steps_left--;
            return cluster;
        }
        cluster = tree->held[cluster / 64] == UINT64_MAX ? (cluster | 63) + 1 : cluster + 1;
    }
    return 0;
}

uint32_t mr_fat_count_high_words(const struct mr_fat_tree *tree, const struct mr_fat_facts *facts)
{
    if (tree->layout.is_exfat || !facts->is_deleted || facts->cluster >= MR_FAT_HIGH_WORD_STEP)
        return 1;
    return (uint32_t)MR_MIN((tree->layout.cluster_count + 1) / MR_FAT_HIGH_WORD_STEP + 1,
                            MAX_HIGH_WORDS);
}

void mr_fat_hold(struct mr_fat_tree *tree, uint64_t cluster)
{
    if (!mr_fat_is_free(tree, cluster))
        return;
    tree->held[cluster / 64] |= UINT64_C(1) << cluster % 64;
    tree->held_count++;
}

static void let_go(struct mr_fat_tree *tree, uint64_t cluster)
{
    tree->held_count -= !mr_fat_is_free(tree, cluster);
    tree->held[cluster / 64] &= ~(UINT64_C(1) << cluster % 64);
}

static void mark_range(struct mr_fat_tree *tree, struct mr_range range,
                       void (*mark)(struct mr_fat_tree *tree, uint64_t cluster))
{
    const struct mr_fat_layout *layout = &tree->layout;
    const uint64_t start = MR_MAX(range.start, layout->heap_start);
    const uint64_t end = MR_MIN(range.end, mr_fat_heap_end(layout));

    if (start >= end)
        return;
    for (uint64_t at = mr_fat_cluster_at(layout, start); at <= mr_fat_cluster_at(layout, end - 1);
         at++)
        mark(tree, at);
}

void mr_fat_hold_range(struct mr_fat_tree *tree, struct mr_range range)
{
    mark_range(tree, range, mr_fat_hold);
}

void mr_fat_let_go_range(struct mr_fat_tree *tree, struct mr_range range)
{
    mark_range(tree, range, let_go);
}

int mr_fat_add_cluster(struct mr_fat_tree *tree, struct mr_fat_item *file, uint64_t index,
                       uint64_t cluster)
{
    const struct mr_fat_layout *layout = &tree->layout;
    const uint64_t logical = index * layout->cluster_bytes;
    const uint64_t left = mr_round_up(file->facts.size_bytes, layout->sector_bytes) - logical;
    const struct mr_run run = {logical, mr_fat_cluster_start(layout, cluster),
                               MR_MIN(left, layout->cluster_bytes), false};
    struct mr_run *last = file->run_count ? &tree->runs.items[tree->runs.count - 1] : NULL;

    mr_fat_hold(tree, cluster);
    if (last && last->offset_bytes + last->length_bytes == run.offset_bytes &&
        last->logical_bytes + last->length_bytes == logical) {
        last->length_bytes += run.length_bytes;
        return 0;
    }
    if (tree->runs.count >= MR_MAX_EXTENTS)
        return mr_fail(tree->error, MR_E_UNSUPPORTED, "%s has more fragments than can be listed",
                       tree->volume->name);
    if (!file->run_count++)
        file->first_run = (uint32_t)tree->runs.count;
    return MR_PUSH(&tree->runs, run, tree->error);
}

/* Of two that have one name, a snapshot leaves it to the lower id. */
static uint32_t id_of(const struct mr_fat_tree *tree, uint32_t index)
{
    const bool is_deleted = tree->items.items[index].facts.is_deleted;

    return MR_FAT_ROOT_ID + index + (is_deleted ? (uint32_t)tree->items.count : 0);
}

static struct mr_node_info describe(const struct mr_fat_facts *facts, uint32_t id)
{
    const bool is_directory = mr_fat_is_directory(facts);
    /* FAT has no time of change. A copy keeps the time of modification, but is born anew. */
    const struct mr_time changed =
        facts->born.seconds > facts->modified.seconds ? facts->born : facts->modified;

    return (struct mr_node_info){
        .id = id,
        .type = is_directory ? MR_TYPE_DIRECTORY : MR_TYPE_FILE,
        .flags = (facts->born.seconds ? MR_NODE_HAS_BIRTH : 0U) |
                 (facts->is_deleted ? MR_NODE_DELETED : 0U),
        .native_flags = facts->attributes & MR_FAT_KEPT_ATTRIBUTES,
        .mode = is_directory                           ? 0755
                : facts->attributes & MR_FAT_READ_ONLY ? 0444
                                                       : 0644,
        .times = {[MR_TIME_MODIFIED] = facts->modified,
                  [MR_TIME_ACCESSED] = facts->accessed.seconds ? facts->accessed : facts->modified,
                  [MR_TIME_CHANGED] = changed,
                  [MR_TIME_BORN] = facts->born},
    };
}

static int add_item(const struct mr_fat_tree *tree, uint32_t index, struct mr_snapshot *snapshot)
{
    const struct mr_fat_item *item = &tree->items.items[index];
    const struct mr_node_info node = describe(&item->facts, id_of(tree, index));
    const struct mr_stream_info stream = {
        .size_bytes = item->facts.size_bytes,
        .valid_bytes = item->facts.valid_bytes,
        .flags = item->stream_flags | (item->state == MR_FAT_WAITING ? MR_STREAM_INCOMPLETE : 0U),
        .runs = item->run_count ? &tree->runs.items[item->first_run] : NULL,
        .run_count = item->run_count};

    if (mr_snapshot_add_node(snapshot, &node, NULL, 0, tree->error) ||
        (node.type == MR_TYPE_FILE && mr_snapshot_add_stream(snapshot, &stream, tree->error)))
        return -1;
    if (item->parent == MR_NONE)
        return 0;
    const struct mr_name_info name = {.node_id = node.id,
                                      .parent_id = id_of(tree, item->parent),
                                      .text = mr_fat_item_name(tree, item)};

    return mr_snapshot_add_name(snapshot, &name, tree->error);
}

int mr_fat_tree_to_snapshot(const struct mr_fat_tree *tree, struct mr_snapshot *snapshot)
{
    for (uint32_t i = 0; i < tree->items.count; i++) {
        if (tree->items.items[i].state == MR_FAT_DROPPED || !add_item(tree, i, snapshot))
            continue;
        if (tree->error->cause != MR_E_CORRUPT)
            return -1;
        snapshot->skipped_count += !tree->items.items[i].facts.is_deleted;
    }
    return mr_snapshot_finish(snapshot, MR_FAT_ROOT_ID, MR_FINISH_MEND, tree->error);
}
