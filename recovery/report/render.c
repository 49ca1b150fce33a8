/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Findings are written one at a time, so that a million of them take no more memory than one. */
#include "report/render.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/text.h"
#include "report/page.h"

#define SHOWN_RANGES 4U

/* In the text and as JSON keys. */
static const char *const finding_lists[MR_FINDING_KINDS] = {"notes", "suspects", "problems"};

static void put_finding(struct mr_page *page, const struct mr_rendering *rendering,
                        const struct mr_finding *finding)
{
    const struct mr_report *report = rendering->report;
    char *path = mr_finding_path(rendering->snapshot, finding);
    char ranges[SHOWN_RANGES * 48 + 32] = "";
    int length = 0;

    for (uint32_t i = 0; i < MR_MIN(finding->range_count, SHOWN_RANGES); i++) {
        const struct mr_range *range = &report->ranges.items[finding->first_range + i];

        length += sprintf(ranges + length, "%s%" PRIu64 "-%" PRIu64, i ? ", " : " (bytes ",
                          range->start, range->end - 1);
    }
    if (length)
        sprintf(ranges + length, "%s)", finding->range_count > SHOWN_RANGES ? " and more" : "");
    if (path)
        mr_put_line(page, "%-8s %s: %s%s", mr_finding_word(finding), path,
                    mr_finding_text(report, finding), ranges);
    else
        mr_put(page, NULL);
    free(path);
}

static void put_findings(struct mr_page *page, const struct mr_rendering *rendering,
                         enum mr_finding_kind kind)
{
    const struct mr_report *report = rendering->report;
    uint64_t count = 0;

    for (size_t i = 0; i < report->findings.count && !page->failed; i++) {
        if (report->findings.items[i].kind == kind &&
            (++count <= rendering->max_findings || !rendering->max_findings))
            put_finding(page, rendering, &report->findings.items[i]);
    }
    if (rendering->max_findings && count > rendering->max_findings)
        mr_put_line(page, "... and %s more %s.",
                    mr_count_text(count - rendering->max_findings).text, finding_lists[kind]);
    if (count)
        mr_put(page, "\n");
}

static void put_action(struct mr_page *page, const struct mr_rendering *rendering)
{
    const struct mr_report *report = rendering->report;

    if (!strcmp(report->action, "verify"))
        mr_put_line(page, "Verified: %s read and compared; nothing was written.",
                    mr_size_text(report->bytes_checked).text);
    else if (!strcmp(report->action, "copy-out"))
        mr_put_line(page, "%s %s.", rendering->dry_run ? "Would copy out:" : "Copied out:",
                    mr_size_text(report->bytes_copied).text);
    else
        mr_put_line(page, "%s %s left where it lies, %s moved.",
                    strcmp(report->action, "rebuild") != 0 ? "In place:" : "Rebuilt: ",
                    mr_size_text(report->bytes_adopted).text,
                    mr_size_text(report->bytes_moved).text);
    if (report->journal[0])
        mr_put_line(page, "Journal:  %s", report->journal);
    if (rendering->dry_run)
        mr_put_line(page, "This was a dry run: nothing was written.");
}

struct mr_news_text mr_news_text(const struct mr_news *news)
{
    struct mr_news_text line;

    snprintf(line.text, sizeof line.text, "%s new, %s changed, %s moved, %s deleted",
             mr_count_text(news->new_count).text, mr_count_text(news->changed_count).text,
             mr_count_text(news->moved_count).text, mr_count_text(news->deleted_count).text);
    return line;
}

bool mr_news_has_any(const struct mr_news *news)
{
    return news->newer_count || news->new_count || news->changed_count || news->moved_count ||
           news->deleted_count;
}

bool mr_news_is_worth_telling(const struct mr_news *news)
{
    return news->is_merged || news->newer_count || (!news->undeletes && mr_news_has_any(news));
}

static void put_news(struct mr_page *page, const struct mr_report *report)
{
    const struct mr_news *news = &report->news;

    if (mr_news_is_worth_telling(news))
        mr_put_line(page, "%s %s since the snapshot%s",
                    news->is_merged ? "Newest:  " : "Newer:   ", mr_news_text(news).text,
                    !news->is_merged  ? ". That work is on the disk, but is not counted above."
                    : news->undeletes ? ". The deleted files are included."
                                      : "");
    if (report->newer_snapshot[0] && !news->is_merged)
        mr_put_line(page, "          Its records are saved, and its data was left alone: %s",
                    report->newer_snapshot);
}

static void put_unchecked(struct mr_page *page, const struct mr_rendering *rendering)
{
    const struct mr_report *report = rendering->report;
    const uint64_t proven = report->trust_counts[MR_TRUST_PROVEN];
    const uint64_t suspect = report->trust_counts[MR_TRUST_SUSPECT];

    if (!report->counts[MR_UNCHECKED])
        return;
    if (report->left_unread)
        mr_put_line(page, "Some unchecked files were not read, since the check was a quick one.");
    if (report->left_unread && !proven && !suspect && rendering->snapshot->header.hashed)
        return;
    mr_put_line(page,
                "%s. Of the unchecked files, %s proved themselves by their own checksums or "
                "structure, %s are suspect, and nothing tells about %s.",
                rendering->snapshot->header.hashed ? "Newer files have no hashes"
                                                   : "The snapshot has no hashes",
                mr_count_text(proven).text, mr_count_text(suspect).text,
                mr_count_text(report->counts[MR_UNCHECKED] - proven - suspect).text);
}

int mr_render_text(const struct mr_rendering *rendering, const struct mr_sink *sink,
                   struct mr_error *error)
{
    const struct mr_report *report = rendering->report;
    const struct mr_header *header = &rendering->snapshot->header;
    struct mr_page page = {sink, error, false};

    for (enum mr_finding_kind kind = 0; kind < MR_FINDING_KINDS; kind++)
        put_findings(&page, rendering, kind);
    mr_put_line(&page, "Disk:     %s (%s%s%s)", report->device, report->disk.model,
                report->disk.model[0] ? ", " : "", mr_size_text(report->disk.size_bytes).text);
    mr_put_line(&page, "Snapshot: %s (%s, %s)", rendering->snapshot_location, header->volume.type,
                mr_time_text(header->taken_ns / 1000000000).text);
    mr_put_line(&page, "Files:    %s intact, %s unchecked, %s present, %s damaged, %s lost",
                mr_count_text(report->counts[MR_INTACT]).text,
                mr_count_text(report->counts[MR_UNCHECKED]).text,
                mr_count_text(report->counts[MR_PRESENT]).text,
                mr_count_text(report->counts[MR_DAMAGED]).text,
                mr_count_text(report->counts[MR_LOST]).text);
    put_news(&page, report);
    put_action(&page, rendering);
    put_unchecked(&page, rendering);
    if (report->erased)
        mr_put_line(
            &page,
            "Where the lost files were, the disk now reads as zeros: it was trimmed (discarded) "
            "or zero-filled. No tool can bring that data back.");
    if (rendering->snapshot->bad_frames)
        mr_put_line(
            &page,
            "The snapshot is partly corrupt: the files in its bad frames are not counted here.");
    if (rendering->advice)
        mr_put_line(&page, "Advice:   %s", rendering->advice->reason);
    if (rendering->advice && rendering->advice->command)
        mr_put_line(&page, "    %s", rendering->advice->command);
    return page.failed ? -1 : 0;
}

json_t *mr_json_text(const char *text)
{
    char *escaped = text ? mr_escape(mr_bytes_of(text), MR_ESCAPE_JSON) : NULL;
    json_t *value = escaped ? json_string(escaped) : NULL;

    free(escaped);
    return value;
}

json_t *mr_json_error(const struct mr_error *error, const char *next)
{
    static const char *const causes[] = {"none",        "usage",     "io",      "no-memory",
                                         "no-space",    "not-found", "exists",  "corrupt",
                                         "unsupported", "busy",      "refused", "cancelled"};
    /* In the order of enum mr_action's bits. */
    static const char *const action_names[] = {"resume",
                                               "table",
                                               "table-with-loss",
                                               "rebuild",
                                               "rebuild-with-loss",
                                               "copy-out",
                                               "fewer-files",
                                               "other-destination",
                                               "other-journal",
                                               "restore",
                                               "salvage",
                                               "salvage-deleted",
                                               "choose-volume",
                                               "use-mapfile",
                                               "list-disks",
                                               "list-snapshots",
                                               "prune",
                                               "search-table",
                                               "carve"};
    json_t *actions = json_array();

    _Static_assert(1U << MR_COUNT(action_names) == MR_DO_END, "each action needs a name");
    for (unsigned bit = 0; bit < MR_COUNT(action_names); bit++) {
        if (error->actions >> bit & 1)
            json_array_append_new(actions, json_string(action_names[bit]));
    }
    return json_pack("{s:o, s:s, s:o, s:b, s:o}", "error", mr_json_text(error->what), "cause",
                     causes[error->cause], "next", mr_json_text(next), "disk_changed",
                     error->disk == MR_DISK_CHANGED, "actions", actions);
}

json_t *mr_json_disk_identity(const struct mr_disk_identity *identity)
{
    return json_pack("{s:o, s:o, s:I, s:I, s:b}", "model", mr_json_text(identity->model), "serial",
                     mr_json_text(identity->serial), "size_bytes", (json_int_t)identity->size_bytes,
                     "sector_bytes", (json_int_t)identity->sector_bytes, "discards",
                     identity->discards);
}

json_t *mr_json_header(const struct mr_header *header)
{
    static const char *const origins[] = {"unmounted", "mounted", "salvage"};
    const struct mr_volume *volume = &header->volume;
    const struct mr_totals *totals = &header->totals;
    json_t *volume_json =
        json_pack("{s:o, s:o, s:o, s:I, s:I, s:I, s:I}", "type", mr_json_text(volume->type),
                  "label", mr_json_text(volume->label), "uuid", mr_json_text(volume->uuid),
                  "partition", (json_int_t)volume->partition_number, "offset_bytes",
                  (json_int_t)volume->offset_bytes, "size_bytes", (json_int_t)volume->size_bytes,
                  "cluster_bytes", (json_int_t)volume->cluster_bytes);

    return json_pack(
        "{s:s, s:s, s:b, s:b, s:o, s:o, s:o, s:I, s:I, s:I, s:I, s:I}", "taken",
        mr_time_text(header->taken_ns / 1000000000).text, "origin", origins[header->origin],
        "hashed", header->hashed, "keeps_small", header->keeps_small, "machine",
        mr_json_text(header->machine), "disk", mr_json_disk_identity(&header->disk), "volume",
        volume_json, "files", (json_int_t)totals->files, "directories",
        (json_int_t)totals->directories, "others", (json_int_t)totals->others, "data_bytes",
        (json_int_t)totals->data_bytes, "small_files", (json_int_t)totals->small_files);
}

/* Takes the reference. */
static json_t *json_finding(const struct mr_rendering *rendering, const struct mr_finding *finding)
{
    const struct mr_report *report = rendering->report;
    char *path = mr_finding_path(rendering->snapshot, finding);
    json_t *path_json = mr_json_text(path);
    json_t *text = mr_json_text(mr_finding_text(report, finding));

    free(path);
    if (finding->kind != MR_FINDING_PROBLEM)
        return json_pack("{s:o, s:o}", "path", path_json,
                         finding->kind == MR_FINDING_NOTE ? "note" : "reason", text);
    json_t *ranges = json_array();
    for (uint32_t i = 0; i < finding->range_count; i++) {
        const struct mr_range *range = &report->ranges.items[finding->first_range + i];

        json_array_append_new(ranges, json_pack("{s:I, s:I}", "offset", (json_int_t)range->start,
                                                "length", (json_int_t)(range->end - range->start)));
    }
    return json_pack("{s:o, s:s, s:o, s:o}", "path", path_json, "state",
                     mr_state_text(finding->state), "reason", text, "ranges", ranges);
}

static void put_json_findings(struct mr_page *page, const struct mr_rendering *rendering,
                              enum mr_finding_kind kind)
{
    const struct mr_report *report = rendering->report;
    const char *separator = "";

    mr_put(page, ", \"");
    mr_put(page, finding_lists[kind]);
    mr_put(page, "\": [");
    for (size_t i = 0; i < report->findings.count && !page->failed; i++) {
        if (report->findings.items[i].kind != kind)
            continue;
        mr_put(page, separator);
        mr_put_json(page, json_finding(rendering, &report->findings.items[i]), 0);
        separator = ", ";
    }
    mr_put(page, "]");
}

static json_t *json_advice(const struct mr_rendered_advice *advice)
{
    return json_pack("{s:s, s:o, s:o}", "remedy", advice->remedy, "reason",
                     mr_json_text(advice->reason), "command",
                     advice->command ? mr_json_text(advice->command) : json_null());
}

static json_t *json_news(const struct mr_report *report)
{
    const struct mr_news *news = &report->news;

    return json_pack(
        "{s:I, s:I, s:I, s:I, s:b, s:o}", "new", (json_int_t)news->new_count, "changed",
        (json_int_t)news->changed_count, "moved", (json_int_t)news->moved_count, "deleted",
        (json_int_t)news->deleted_count, "merged", news->is_merged, "saved",
        report->newer_snapshot[0] ? mr_json_text(report->newer_snapshot) : json_null());
}

int mr_render_json(const struct mr_rendering *rendering, const struct mr_sink *sink,
                   struct mr_error *error)
{
    const struct mr_report *report = rendering->report;
    struct mr_page page = {sink, error, false};
    json_t *counts = json_object();
    json_t *snapshot = mr_json_header(&rendering->snapshot->header);

    for (enum mr_state state = 0; state < MR_STATES; state++)
        json_object_set_new(counts, mr_state_text(state),
                            json_integer((json_int_t)report->counts[state]));
    json_object_set_new(snapshot, "location", mr_json_text(rendering->snapshot_location));
    json_object_set_new(snapshot, "bad_frames", json_integer(rendering->snapshot->bad_frames));
    mr_put(&page, "{");
    mr_put_json(&page,
                json_pack("{s:o, s:I, s:I, s:I, s:I, s:s, s:b, s:b, s:o, s:o, s:o, s:o}", "counts",
                          counts, "bytes_adopted", (json_int_t)report->bytes_adopted, "bytes_moved",
                          (json_int_t)report->bytes_moved, "bytes_copied",
                          (json_int_t)report->bytes_copied, "bytes_checked",
                          (json_int_t)report->bytes_checked, "action", report->action, "dry_run",
                          rendering->dry_run, "erased", report->erased, "journal",
                          report->journal[0] ? mr_json_text(report->journal) : json_null(),
                          "device", mr_json_text(report->device), "disk",
                          mr_json_disk_identity(&report->disk), "snapshot", snapshot),
                JSON_EMBED);
    if (rendering->advice) {
        mr_put(&page, ", \"recommendation\": ");
        mr_put_json(&page, json_advice(rendering->advice), 0);
    }
    mr_put(&page, ", ");
    mr_put_json(&page,
                json_pack("{s:I, s:o}", "proven", (json_int_t)report->trust_counts[MR_TRUST_PROVEN],
                          "since_snapshot", json_news(report)),
                JSON_EMBED);
    for (enum mr_finding_kind kind = MR_FINDING_KINDS; kind--;)
        put_json_findings(&page, rendering, kind);
    mr_put(&page, "}\n");
    return page.failed ? -1 : 0;
}

static int render_whole(const void *context, bool json, const struct mr_sink *sink,
                        struct mr_error *error)
{
    struct mr_rendering whole = *(const struct mr_rendering *)context;

    whole.max_findings = 0;
    return json ? mr_render_json(&whole, sink, error) : mr_render_text(&whole, sink, error);
}

int mr_render_files(const struct mr_rendering *rendering, const char *base, struct mr_error *error)
{
    return mr_pages_save(render_whole, rendering, base, error);
}
