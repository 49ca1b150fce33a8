/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "snapshot/compare.h"

#include "snapshot/traits.h"

#define ZONE_STEP_SECONDS 900
#define MAX_ZONE_DISTANCE_SECONDS (26 * 3600)

bool mr_node_unchanged(const struct mr_snapshot *a, uint32_t a_node, const struct mr_snapshot *b,
                       uint32_t b_node)
{
    const struct mr_node *left = &a->nodes.items[a_node];
    const struct mr_node *right = &b->nodes.items[b_node];

    return a->header.volume.family == b->header.volume.family && left->id == right->id &&
           left->generation == right->generation && left->type == right->type &&
           left->ticks[MR_TIME_MODIFIED] == right->ticks[MR_TIME_MODIFIED] &&
           left->ticks[MR_TIME_CHANGED] == right->ticks[MR_TIME_CHANGED];
}

bool mr_nodes_same_age(const struct mr_snapshot *a, uint32_t a_node, const struct mr_snapshot *b,
                       uint32_t b_node)
{
    const struct mr_time left =
        mr_time_from_ticks(a->header.volume.family, a->nodes.items[a_node].ticks[MR_TIME_MODIFIED]);
    const struct mr_time right =
        mr_time_from_ticks(b->header.volume.family, b->nodes.items[b_node].ticks[MR_TIME_MODIFIED]);

    /* FAT keeps local times, and the two may have been read in different time zones. */
    if (a->header.volume.family == MR_FAMILY_FAT && b->header.volume.family == MR_FAMILY_FAT)
        return llabs(left.seconds - right.seconds) <= MAX_ZONE_DISTANCE_SECONDS &&
               (left.seconds - right.seconds) % ZONE_STEP_SECONDS == 0;
    return left.seconds == right.seconds && (left.nanoseconds / 100 == right.nanoseconds / 100 ||
                                             !left.nanoseconds || !right.nanoseconds);
}

/* The stream's next written extent from `*index` on, or NULL. */
static const struct mr_extent *next_written(const struct mr_snapshot *snapshot,
                                            const struct mr_stream *stream, uint32_t *index)
{
    while (*index < stream->extent_count) {
        const struct mr_extent *extent =
            &snapshot->extents.items[stream->first_extent + (*index)++];

        if (!extent->unwritten)
            return extent;
    }
    return NULL;
}

bool mr_streams_coincide(const struct mr_snapshot *a, uint32_t a_stream,
                         const struct mr_snapshot *b, uint32_t b_stream, int64_t shift_bytes)
{
    const struct mr_stream *left = &a->streams.items[a_stream];
    const struct mr_stream *right = &b->streams.items[b_stream];
    uint32_t left_index = 0;
    uint32_t right_index = 0;

    if (left->size_bytes != right->size_bytes || left->encoding != right->encoding ||
        left->place != right->place)
        return false;
    for (;;) {
        const struct mr_extent *one = next_written(a, left, &left_index);
        const struct mr_extent *other = next_written(b, right, &right_index);

        if (!one || !other)
            return one == other;
        if (one->logical_bytes != other->logical_bytes ||
            one->length_bytes != other->length_bytes ||
            one->offset_bytes + (uint64_t)shift_bytes != other->offset_bytes)
            return false;
    }
}

int64_t mr_last_change_seconds(const struct mr_snapshot *files, const struct mr_snapshot *known)
{
    int64_t last = INT64_MIN;

    for (uint32_t i = 0; i < files->nodes.count; i++) {
        const struct mr_node *node = &files->nodes.items[i];
        const uint32_t twin = known ? mr_node_find(known, node->id) : MR_NONE;

        /* Salvage makes up the directories that are lost. */
        if (node->type == MR_TYPE_DIRECTORY ||
            (twin != MR_NONE && mr_node_unchanged(known, twin, files, i)))
            continue;
        const struct mr_time changed =
            mr_time_from_ticks(files->header.volume.family, node->ticks[MR_TIME_CHANGED]);

        last = MR_MAX(last, changed.seconds);
    }
    return last;
}
