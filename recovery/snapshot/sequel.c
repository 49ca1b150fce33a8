/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "snapshot/sequel.h"

#include "snapshot/compare.h"
#include "snapshot/traits.h"

/* Ids for files whose record's number is taken count down from here. */
#define LAST_FRESH_ID (MR_NONE - 1024)
#define MAX_SCRATCH_BYTES MR_MIB
#define NS_A_SECOND 1000000000
/* A change this soon after the one before may leave the same time. */
#define COARSEST_TICK_SECONDS 2

static uint64_t ticks_at(const struct mr_snapshot *snapshot, int64_t ns)
{
    return mr_time_to_ticks(snapshot->header.volume.family,
                            (struct mr_time){ns / NS_A_SECOND, (uint32_t)(ns % NS_A_SECOND)});
}

int mr_sequel_start(struct mr_sequel *sequel, const struct mr_snapshot *known, bool undeletes,
                    struct mr_error *error)
{
    const uint64_t taken_ticks = ticks_at(known, known->header.taken_ns);
    uint64_t last_ticks = 0;

    *sequel = (struct mr_sequel){.known = known,
                                 .undeletes = undeletes,
                                 .of_nodes = calloc(known->nodes.count + 1, 1),
                                 .confirmed_names = calloc(known->names.count + 1, 1)};
    sequel->later.header.volume = sequel->scratch.header.volume = known->header.volume;
    for (size_t i = 0; i < known->nodes.count; i++)
        last_ticks = MR_MAX(last_ticks, known->nodes.items[i].ticks[MR_TIME_CHANGED]);
    /* The volume's own clock, unless that was once set ahead. */
    sequel->since_ticks = MR_MIN(last_ticks, taken_ticks);
    return sequel->of_nodes && sequel->confirmed_names ? 0 : mr_fail_memory(error);
}

void mr_sequel_release(struct mr_sequel *sequel)
{
    mr_snapshot_release(&sequel->later);
    mr_snapshot_release(&sequel->scratch);
    mr_ranges_release(&sequel->records);
    mr_blobs_release(&sequel->references);
    free(sequel->reference_ids.items);
    free(sequel->of_nodes);
    free(sequel->confirmed_names);
    memset(sequel, 0, sizeof *sequel);
}

/* Windows lets a program set a file's birth, and some writers of ext give every file generation 0.
 */
static bool is_same_file(const struct mr_sequel *sequel, const struct mr_node *old,
                         const struct mr_node *now)
{
    if (old->generation != now->generation ||
        (old->type == MR_TYPE_DIRECTORY) != (now->type == MR_TYPE_DIRECTORY))
        return false;
    return old->ticks[MR_TIME_BORN] == now->ticks[MR_TIME_BORN] ||
           (now->generation && now->ticks[MR_TIME_CHANGED] > sequel->since_ticks);
}

static bool has_same_streams(const struct mr_snapshot *known, uint32_t node,
                             const struct mr_snapshot *scratch)
{
    const struct mr_node *old = &known->nodes.items[node];

    if (old->stream_count != scratch->streams.count)
        return false;
    for (uint32_t i = 0; i < old->stream_count; i++) {
        const uint32_t index = i || mr_stream_name(scratch, 0).length
                                   ? mr_node_stream(known, node, mr_stream_name(scratch, i))
                                   : old->first_stream;
        const struct mr_stream *now = &scratch->streams.items[i];

        if (index == MR_NONE || known->streams.items[index].size_bytes != now->size_bytes)
            return false;
        /* A map of which part is lost says nothing against the snapshot's. */
        if (now->flags & MR_STREAM_INCOMPLETE || !now->size_bytes ||
            (now->place != MR_PLACE_EXTENTS && known->streams.items[index].place == MR_PLACE_KEPT))
            continue;
        if (!mr_streams_coincide(known, index, scratch, i, 0))
            return false;
    }
    return true;
}

static bool has_known_names(const struct mr_snapshot *known, uint32_t node,
                            const struct mr_snapshot *scratch)
{
    for (uint32_t i = 0; i < scratch->names.count; i++) {
        uint32_t name = known->nodes.items[node].first_name;

        while (name != MR_NONE &&
               (known->nodes.items[known->names.items[name].parent].id !=
                    scratch->names.items[i].parent ||
                !mr_bytes_equal(mr_name_text(known, name), mr_name_text(scratch, i))))
            name = known->names.items[name].next_link;
        if (name == MR_NONE)
            return false;
    }
    return true;
}

static enum mr_relation relate_same(struct mr_sequel *sequel, uint32_t node, bool is_deleted)
{
    const struct mr_snapshot *known = sequel->known;
    const struct mr_node *old = &known->nodes.items[node];
    const struct mr_node *now = sequel->scratch.nodes.items;
    const bool same_content = old->ticks[MR_TIME_MODIFIED] == now->ticks[MR_TIME_MODIFIED] &&
                              has_same_streams(known, node, &sequel->scratch);
    const bool may_hide_change =
        old->type == MR_TYPE_DIRECTORY &&
        old->ticks[MR_TIME_CHANGED] >=
            ticks_at(known, known->header.taken_ns - COARSEST_TICK_SECONDS * (int64_t)NS_A_SECOND);

    if (now->ticks[MR_TIME_CHANGED] < old->ticks[MR_TIME_CHANGED])
        return MR_RELATION_NO_NEWS;
    if (is_deleted) {
        sequel->of_nodes[node] |= MR_SINCE_GONE;
        /* Deleting may have emptied it. A directory is wanted for the names that it held. */
        if (old->type != MR_TYPE_DIRECTORY && (same_content || !mr_node_size(&sequel->scratch, 0)))
            return MR_RELATION_NO_NEWS;
    } else if (same_content && !may_hide_change &&
               old->ticks[MR_TIME_CHANGED] == now->ticks[MR_TIME_CHANGED] &&
               has_known_names(known, node, &sequel->scratch)) {
        sequel->of_nodes[node] |= MR_SINCE_UNCHANGED;
        return MR_RELATION_NO_NEWS;
    }
    return MR_RELATION_SAME_FILE;
}

static enum mr_relation relate(struct mr_sequel *sequel)
{
    const struct mr_node *now = sequel->scratch.nodes.items;
    const uint32_t flags = mr_node_flags(&sequel->scratch, 0);
    const bool is_deleted = flags & MR_NODE_DELETED;
    const uint32_t node = mr_node_find(sequel->known, now->id);
    const bool is_recent = now->ticks[MR_TIME_CHANGED] >= sequel->since_ticks + is_deleted;

    if (node != MR_NONE && is_same_file(sequel, &sequel->known->nodes.items[node], now))
        return relate_same(sequel, node, is_deleted);
    if (node != MR_NONE && !is_recent) {
        sequel->foreign_count += !is_deleted;
        return MR_RELATION_NO_NEWS;
    }
    if (node != MR_NONE)
        sequel->of_nodes[node] |= MR_SINCE_GONE;
    /* An old directory that the snapshot left out may have new files in it. */
    return !(flags & MR_NODE_VOLATILE) &&
                   (is_recent || (now->type == MR_TYPE_DIRECTORY && !is_deleted))
               ? MR_RELATION_OTHER_FILE
               : MR_RELATION_NO_NEWS;
}

enum mr_relation mr_sequel_relate(struct mr_sequel *sequel)
{
    struct mr_snapshot *scratch = &sequel->scratch;
    const enum mr_relation relation = scratch->nodes.count ? relate(sequel) : MR_RELATION_NO_NEWS;

    scratch->nodes.count = scratch->streams.count = scratch->extents.count = 0;
    scratch->names.count = scratch->text.count = 0;
    if (scratch->blobs.bytes.count > MAX_SCRATCH_BYTES)
        mr_blobs_release(&scratch->blobs);
    return relation;
}

void mr_sequel_note_free(struct mr_sequel *sequel, uint32_t number, struct mr_time changed)
{
    const struct mr_snapshot *known = sequel->known;
    const uint32_t node = mr_node_find(known, number);

    if (node == MR_NONE || node == known->root ||
        mr_time_to_ticks(known->header.volume.family, changed) <
            known->nodes.items[node].ticks[MR_TIME_CHANGED])
        return;
    sequel->of_nodes[node] |= MR_SINCE_GONE;
    sequel->has_deleted = true;
}

/* Gives the key's index among the references, and whether it is new. */
static int look_up(struct mr_sequel *sequel, struct mr_bytes key, size_t *index, bool *is_new,
                   struct mr_error *error)
{
    uint32_t number;

    if (mr_blobs_add(&sequel->references, key, &number, error))
        return -1;
    *index = number - 1;
    *is_new = number > sequel->reference_ids.count;
    return *is_new ? MR_PUSH(&sequel->reference_ids, MR_NONE, error) : 0;
}

int mr_sequel_id(struct mr_sequel *sequel, uint32_t number, uint32_t generation, bool is_other_file,
                 uint32_t *id, struct mr_error *error)
{
    const uint32_t node = mr_node_find(sequel->known, number);
    uint8_t key[8];
    size_t index;
    size_t unused;
    bool is_new;
    bool is_free = false;

    *id = number;
    if (!is_other_file && node != MR_NONE &&
        sequel->known->nodes.items[node].generation == generation)
        return 0;
    mr_put_le32(key, number);
    mr_put_le32(key + 4, generation);
    if (look_up(sequel, (struct mr_bytes){key, sizeof key}, &index, &is_new, error) ||
        (is_new && node == MR_NONE &&
         look_up(sequel, (struct mr_bytes){key, 4}, &unused, &is_free, error)))
        return -1;
    if (is_new)
        sequel->reference_ids.items[index] = is_free ? number : LAST_FRESH_ID - (uint32_t)index;
    *id = sequel->reference_ids.items[index];
    return 0;
}

int mr_sequel_add_entry(struct mr_sequel *sequel, const struct mr_name_info *entry,
                        bool has_generation, struct mr_error *error)
{
    const struct mr_snapshot *known = sequel->known;
    const uint32_t node = mr_node_find(known, entry->node_id);
    const uint32_t parent = mr_node_find(known, entry->parent_id);
    const uint32_t name = parent == MR_NONE ? MR_NONE : mr_node_child(known, parent, entry->text);

    if (name != MR_NONE && known->names.items[name].node == node) {
        sequel->confirmed_names[name] = 1;
        return 0;
    }
    sequel->of_nodes[node] |= MR_SINCE_MENTIONED;
    /* If its record is lost, the number alone may have gone to another file. */
    if (!has_generation && !(sequel->of_nodes[node] & MR_SINCE_UNCHANGED))
        return 0;
    if (known->nodes.items[node].type == MR_TYPE_DIRECTORY)
        sequel->of_nodes[node] |= MR_SINCE_ALL_NAMES;
    if (mr_snapshot_add_name(&sequel->later, entry, error) == 0)
        return 0;
    return error->cause == MR_E_CORRUPT ? 0 : -1;
}

int mr_sequel_add_lost(struct mr_sequel *sequel, const struct mr_name_info *entry,
                       struct mr_error *error)
{
    struct mr_node_info info = {.id = entry->node_id, .type = MR_TYPE_FILE, .mode = 0600};
    const struct mr_stream_info stream = {.flags = MR_STREAM_INCOMPLETE};

    info.times[MR_TIME_CHANGED] =
        mr_time_from_ticks(sequel->known->header.volume.family, sequel->since_ticks);
    if (mr_snapshot_add_name(&sequel->later, entry, error))
        return error->cause == MR_E_CORRUPT ? 0 : -1;
    if (mr_snapshot_add_node(&sequel->later, &info, NULL, 0, error))
        return -1;
    return mr_snapshot_add_stream(&sequel->later, &stream, error);
}
