/* SPDX-License-Identifier: GPL-3.0-or-later */
/* From the survey's streams and damaged ranges to a report's files and reasons. */
#include "base/sort.h"
#include "fs/ntfs/compression/wof.h"
#include "survey/survey.h"

/* The stream that holds a file's bytes, or MR_NONE. */
static uint32_t content_of(const struct mr_snapshot *snapshot, uint32_t node)
{
    const struct mr_node *held = &snapshot->nodes.items[node];

    if (held->type != MR_TYPE_FILE)
        return MR_NONE;
    const uint32_t packed = mr_wof_packed_stream(snapshot, held->first_stream);
    return packed == MR_NONE ? held->first_stream : packed;
}

enum mr_state mr_survey_node_state(const struct mr_survey *survey,
                                   const struct mr_snapshot *snapshot, uint32_t node)
{
    const struct mr_node *held = &snapshot->nodes.items[node];
    const uint32_t content = content_of(snapshot, node);
    enum mr_state state = snapshot->header.hashed ? MR_INTACT : MR_UNCHECKED;

    for (uint32_t i = held->first_stream; i < held->first_stream + held->stream_count; i++) {
        if (i == content || survey->states[i] < MR_DAMAGED)
            state = MR_MAX(state, (enum mr_state)survey->states[i]);
    }
    return state;
}

static const char *reason_for(const struct mr_snapshot *snapshot, const struct mr_stream *stream,
                              unsigned harms)
{
    if (harms & MR_DAMAGE_UNREADABLE)
        return "the disk cannot be read there, or ends before it";
    if (harms & MR_DAMAGE_DOUBTFUL && stream->flags & MR_STREAM_INCOMPLETE &&
        snapshot->header.origin == MR_ORIGIN_SALVAGE)
        return "it lies where the disk has been overwritten, or part of its map is lost";
    if (harms & MR_DAMAGE_DOUBTFUL)
        return stream->flags & MR_STREAM_UNSTABLE
                   ? "it was being written while the snapshot was taken"
               : stream->flags & MR_STREAM_INCOMPLETE
                   ? "part of it could not be read when the snapshot was taken"
                   : "another old file claims the same clusters";
    if (stream->place == MR_PLACE_RECORD)
        return "its data lay inside a record that has been overwritten (a snapshot that keeps "
               "small "
               "files protects them)";
    if (harms & MR_DAMAGE_OCCUPIED)
        return "its clusters have been put to another use";
    return harms & MR_DAMAGE_DIFFERS ? "its data has been overwritten"
                                     : "its data reads as zeros: trimmed or zero-filled";
}

static int report_stream(const struct mr_survey *survey, const struct mr_snapshot *snapshot,
                         uint32_t name, uint32_t stream, bool is_content, struct mr_report *report,
                         struct mr_error *error)
{
    const struct mr_stream *held = &snapshot->streams.items[stream];
    const enum mr_state state = survey->states[stream];
    struct mr_ranges ranges = {0};
    unsigned harms = 0;
    int result = 0;

    for (size_t at = MR_SEEK_BY(&survey->damages, struct mr_damage, stream, stream);
         at < survey->damages.count && survey->damages.items[at].stream == stream && !result;
         at++) {
        const struct mr_range *logical = &survey->damages.items[at].logical;

        harms |= survey->damages.items[at].kind;
        /* Offsets in a compacted file's packed stream say nothing of the file's own. */
        if (!is_content || !held->name)
            result = mr_ranges_add(&ranges, logical->start, logical->end - logical->start, error);
    }
    mr_ranges_widen(&ranges, held->encoding == MR_ENCODING_LZNT1 ? held->detail : 1);
    mr_ranges_shift(&ranges, 0, held->size_bytes);
    if (!result)
        result = is_content
                     ? mr_report_problem(report, snapshot, name, state,
                                         reason_for(snapshot, held, harms), &ranges, error)
                     : mr_report_stream_problem(report, name, stream, state,
                                                reason_for(snapshot, held, harms), &ranges, error);
    mr_ranges_release(&ranges);
    return result;
}

int mr_survey_report_name(const struct mr_survey *survey, const struct mr_snapshot *snapshot,
                          uint32_t name, struct mr_report *report, struct mr_error *error)
{
    const uint32_t node = snapshot->names.items[name].node;
    const struct mr_node *held = &snapshot->nodes.items[node];
    const enum mr_state state = mr_survey_node_state(survey, snapshot, node);

    if (state >= MR_DAMAGED)
        return report_stream(survey, snapshot, name, content_of(snapshot, node), true, report,
                             error);
    mr_report_state(report, snapshot, name, state);
    for (uint32_t i = held->first_stream; i < held->first_stream + held->stream_count; i++) {
        if (survey->states[i] >= MR_DAMAGED &&
            report_stream(survey, snapshot, name, i, false, report, error))
            return -1;
    }
    return 0;
}
