/* SPDX-License-Identifier: GPL-3.0-or-later */
/* A carve's report as text and as JSON. */
#include "report/render.h"
#include "base/text.h"
#include "report/page.h"
#include "restore/carve/carve.h"

static const char *const state_words[MR_CARVED_STATES] = {"proven", "unproven", "broken"};

static void put_count(struct mr_page *page, uint64_t count, const char *text)
{
    if (count)
        mr_put_line(page, "%9s %s", mr_count_text(count).text, text);
}

int mr_carve_render_text(const struct mr_carve_report *report, bool lists_files,
                         const struct mr_sink *sink, struct mr_error *error)
{
    struct mr_page page = {sink, error, false};

    mr_put_line(&page, "Carved %s file%s (%s) from %s into %s.",
                mr_count_text(report->files.count).text, report->files.count == 1 ? "" : "s",
                mr_size_text(report->bytes_copied).text, report->device, report->directory);
    put_count(&page, report->counts[MR_CARVED_IS_PROVEN],
              "proven: their own checksums or structure hold from start to end");
    put_count(&page, report->counts[MR_CARVED_IS_UNPROVEN],
              "unproven: they may be cut short or mixed with others, so open those that matter");
    put_count(&page, report->counts[MR_CARVED_IS_BROKEN],
              "broken: set apart in the folder " MR_CARVED_BROKEN);
    put_count(&page, report->named_count,
              "of these have a name, which is inferred from their size and type, and may be wrong");
    put_count(&page, report->present_count, "more were in the directory already");
    put_count(&page, report->excepted_count, "more were left out, since a snapshot has them");
    mr_put_line(&page, "%s was searched%s", mr_size_text(report->bytes_searched).text,
                report->is_complete ? "." : ", and then the search stopped before its end.");
    if (report->bytes_left_out)
        mr_put_line(&page, "%s belongs to known files, and was left out.",
                    mr_size_text(report->bytes_left_out).text);
    if (report->bytes_unreadable)
        mr_put_line(&page, "%s could not be read.", mr_size_text(report->bytes_unreadable).text);
    for (size_t i = 0; lists_files && i < report->files.count; i++) {
        const struct mr_carved *file = &report->files.items[i];

        mr_put_line(&page, "%-8s %s%s", state_words[file->state], file->path,
                    file->is_named ? " (name inferred)" : "");
    }
    return page.failed ? -1 : 0;
}

static json_t *json_file(const struct mr_carved *file)
{
    return json_pack("{s:o, s:s, s:b, s:I, s:I, s:I}", "path", mr_json_text(file->path), "state",
                     state_words[file->state], "name_inferred", file->is_named, "size",
                     (json_int_t)file->size_bytes, "offset", (json_int_t)file->offset_bytes,
                     "fragments", (json_int_t)file->fragment_count);
}

int mr_carve_render_json(const struct mr_carve_report *report, const struct mr_sink *sink,
                         struct mr_error *error)
{
    struct mr_page page = {sink, error, false};
    json_t *counts = json_pack("{s:I, s:I, s:I}", "named", (json_int_t)report->named_count,
                               "present", (json_int_t)report->present_count, "excepted",
                               (json_int_t)report->excepted_count);

    for (enum mr_carved_state state = 0; state < MR_CARVED_STATES; state++)
        json_object_set_new(counts, state_words[state],
                            json_integer((json_int_t)report->counts[state]));
    mr_put(&page, "{");
    mr_put_json(&page,
                json_pack("{s:s, s:o, s:o, s:b, s:o, s:I, s:I, s:I, s:I}", "action", "carve",
                          "device", mr_json_text(report->device), "directory",
                          mr_json_text(report->directory), "complete", report->is_complete,
                          "counts", counts, "bytes_copied", (json_int_t)report->bytes_copied,
                          "bytes_searched", (json_int_t)report->bytes_searched, "bytes_left_out",
                          (json_int_t)report->bytes_left_out, "bytes_unreadable",
                          (json_int_t)report->bytes_unreadable),
                JSON_EMBED);
    mr_put(&page, ", \"files\": [");
    for (size_t i = 0; i < report->files.count; i++) {
        mr_put(&page, i ? ", " : "");
        mr_put_json(&page, json_file(&report->files.items[i]), 0);
    }
    mr_put(&page, "]}\n");
    return page.failed ? -1 : 0;
}

static int render_whole(const void *report, bool json, const struct mr_sink *sink,
                        struct mr_error *error)
{
    return json ? mr_carve_render_json(report, sink, error)
                : mr_carve_render_text(report, true, sink, error);
}

int mr_carve_render_files(const struct mr_carve_report *report, const char *base,
                          struct mr_error *error)
{
    return mr_pages_save(render_whole, report, base, error);
}
