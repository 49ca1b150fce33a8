/* SPDX-License-Identifier: GPL-3.0-or-later */
/* From the survey's streams and damaged ranges to a report's files and reasons. */
#include <stdio.h>

#include "base/sort.h"
#include "survey/content.h"
#include "survey/survey.h"
#include "testimony/formats.h"

enum mr_state mr_survey_node_state(const struct mr_survey *survey,
                                   const struct mr_snapshot *snapshot, uint32_t node)
{
    const struct mr_node *held = &snapshot->nodes.items[node];
    const uint32_t content = mr_content_stream(snapshot, node);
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
    if (!stream->size_bytes && stream->flags & MR_STREAM_INCOMPLETE)
        return "only its name is left: its record has been overwritten";
    if (harms & MR_DAMAGE_UNREADABLE)
        return "the disk cannot be read there, or ends before it";
    if (harms & MR_DAMAGE_DOUBTFUL && stream->flags & MR_STREAM_INCOMPLETE &&
        stream->flags & MR_STREAM_CONTESTED)
        return "its clusters have been given to a later file";
    if (harms & MR_DAMAGE_DOUBTFUL && stream->flags & MR_STREAM_INCOMPLETE &&
        (snapshot->header.origin == MR_ORIGIN_SALVAGE ||
         (snapshot->is_merged && stream->first_hash == MR_NONE)))
        return "it lies where the disk has been overwritten, or part of its map is lost";
    if (harms & MR_DAMAGE_DOUBTFUL)
        return stream->flags & MR_STREAM_UNSTABLE
                   ? "it was being written while the snapshot was taken"
               : stream->flags & MR_STREAM_INCOMPLETE
                   ? "part of it could not be read when the snapshot was taken"
                   : "another old file claims the same clusters";
    if (harms & MR_DAMAGE_MISGUESSED)
        return "its clusters had to be guessed, and what lies there fails its check: it was "
               "fragmented, or has been overwritten";
    if (stream->place == MR_PLACE_RECORD)
        return "its data lay inside a record that has been overwritten (a snapshot that keeps "
               "small "
               "files protects them)";
    if (harms & MR_DAMAGE_OCCUPIED)
        return "its clusters have been put to another use";
    if (harms & MR_DAMAGE_CONDEMNED)
        return "it lies in a stretch of the disk that has been overwritten";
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

static int report_standing(struct mr_heard heard, uint32_t name, struct mr_report *report,
                           struct mr_error *error)
{
    char text[128] = "it lies beside data that has been overwritten";

    if (heard.standing == MR_PROVEN)
        mr_report_proof(report, name);
    if (heard.standing <= MR_PROVEN)
        return 0;
    if (heard.standing == MR_SUSPECT_BY_GUESS)
        snprintf(text, sizeof text, "its clusters are a guess, which its content cannot confirm");
    else if (heard.standing == MR_SUSPECT_BY_TAIL)
        snprintf(text, sizeof text, "the data on the disk goes on past its end");
    else if (heard.standing == MR_SUSPECT_BY_FORMAT && heard.format)
        snprintf(text, sizeof text, "it does not read as %s", mr_format_text(heard.format));
    else if (heard.standing == MR_SUSPECT_BY_FORMAT)
        snprintf(text, sizeof text, "its compressed data does not decode");
    return mr_report_suspect(report, name, text, error);
}

int mr_survey_report_name(const struct mr_survey *survey, const struct mr_snapshot *snapshot,
                          uint32_t name, struct mr_report *report, struct mr_error *error)
{
    const uint32_t node = snapshot->names.items[name].node;
    const struct mr_node *held = &snapshot->nodes.items[node];
    const enum mr_state state = mr_survey_node_state(survey, snapshot, node);

    if (state >= MR_DAMAGED)
        return report_stream(survey, snapshot, name, mr_content_stream(snapshot, node), true,
                             report, error);
    mr_report_state(report, snapshot, name, state);
    if (survey->heard && held->type == MR_TYPE_FILE &&
        report_standing(survey->heard[mr_content_stream(snapshot, node)], name, report, error))
        return -1;
    for (uint32_t i = held->first_stream; i < held->first_stream + held->stream_count; i++) {
        if (survey->states[i] >= MR_DAMAGED &&
            report_stream(survey, snapshot, name, i, false, report, error))
            return -1;
    }
    return 0;
}
