/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "unattended/report.h"

#include <ctype.h>
#include <inttypes.h>
#include <string.h>
#include <time.h>

#include "base/text.h"
#include "store/backend/layout.h"
#include "store/store.h"

#define REPORT_VERSION 1
#define SHOWN_FINDINGS 10U
#define NS_PER_SECOND 1000000000

static int append(void *context, const void *data, size_t length, struct mr_error *error)
{
    return fwrite(data, 1, length, context) == length ? 0 : mr_fail_memory(error);
}

static void add_line(struct mr_auto_report *report, const char *line)
{
    char *escaped =
        mr_escape((struct mr_bytes){(const uint8_t *)line, strlen(line)}, MR_ESCAPE_TERMINAL);

    if (escaped && report->text.stream)
        fprintf(report->text.stream, "%s\n", escaped);
    free(escaped);
}

/* Takes the reference. */
static void add_json(struct mr_auto_report *report, const char *before, json_t *value)
{
    fputs(before, report->json.stream);
    json_dumpf(value ? value : json_null(), report->json.stream, JSON_ENCODE_ANY);
    json_decref(value);
}

static void pass_notice(void *context, const char *message)
{
    struct mr_auto_report *report = context;

    add_line(report, message);
    mr_notice(report->request->observer, "%s", message);
}

static void pass_progress(void *context, const struct mr_progress *progress)
{
    const struct mr_observer *observer = ((struct mr_auto_report *)context)->request->observer;

    if (observer && observer->progress)
        observer->progress(observer->context, progress);
}

static bool pass_cancelled(void *context)
{
    struct mr_error ignored;

    return mr_check_cancel(((struct mr_auto_report *)context)->request->observer, &ignored) != 0;
}

int mr_auto_report_start(struct mr_auto_report *report, const struct mr_auto_request *request,
                         struct mr_error *error)
{
    const char *action = mr_auto_action_text(request->settings->action);

    report->request = request;
    report->observer = (struct mr_observer){report, pass_progress, pass_notice, pass_cancelled};
    report->started_ns = mr_now_ns();
    report->errors = json_array();
    report->text.stream = open_memstream(&report->text.bytes, &report->text.length);
    report->json.stream = open_memstream(&report->json.bytes, &report->json.length);
    if (!report->errors || !report->text.stream || !report->json.stream)
        return mr_fail_memory(error);
    report->machine = mr_machine_describe();

    const struct mr_short_text started = mr_time_text(report->started_ns / NS_PER_SECOND);

    mr_notice(&report->observer, "Unattended %s on %s (%s), %s.", action, report->machine.name,
              report->machine.id[0] ? report->machine.id : "no firmware UUID", started.text);
    add_json(report, "{\"version\": ", json_integer(REPORT_VERSION));
    add_json(report, ", \"action\": ", json_string(action));
    add_json(report, ", \"machine\": ", mr_json_text(report->machine.name));
    add_json(report, ", \"machine_id\": ", mr_json_text(report->machine.id));
    add_json(report, ", \"started\": ", json_string(started.text));
    fputs(", \"volumes\": [", report->json.stream);
    return 0;
}

static int close_document(struct mr_auto_document *document)
{
    const bool broken = !document->stream || ferror(document->stream);
    const bool failed = document->stream && fclose(document->stream);

    document->stream = NULL;
    return broken || failed ? -1 : 0;
}

void mr_auto_report_release(struct mr_auto_report *report)
{
    close_document(&report->text);
    close_document(&report->json);
    free(report->text.bytes);
    free(report->json.bytes);
    json_decref(report->errors);
}

void mr_auto_report_failure(struct mr_auto_report *report, const struct mr_error *error,
                            const char *device)
{
    char *next = report->request->word_advice(error, device);

    report->outcome = MR_AUTO_FAILED;
    mr_notice(&report->observer, "Stopped: %s.", error->what);
    if (next && next[0])
        mr_notice(&report->observer, "%s", next);
    json_array_append_new(report->errors, mr_json_error(error, next ? next : ""));
    free(next);
}

static void start_volume(struct mr_auto_report *report, bool has_losses)
{
    if (report->volume_count++)
        fputs(", ", report->json.stream);
    if (has_losses && report->outcome == MR_AUTO_DONE)
        report->outcome = MR_AUTO_LOSSES;
}

int mr_auto_report_taken(struct mr_auto_report *report, const char *device,
                         const struct mr_taken *taken, struct mr_error *error)
{
    json_t *volume =
        json_pack("{s:o, s:o, s:o, s:I}", "device", mr_json_text(device), "location",
                  mr_json_text(taken->location), "snapshot", mr_json_header(&taken->header),
                  "problem_count", (json_int_t)taken->problem_count);

    if (!volume)
        return mr_fail_memory(error);
    start_volume(report, taken->problem_count > 0);
    add_json(report, "", volume);
    mr_notice(&report->observer, "Saved %s: %s files.", taken->location,
              mr_count_text(taken->header.totals.files).text);
    return 0;
}

int mr_auto_report_files(struct mr_auto_report *report, const struct mr_rendering *rendering,
                         struct mr_error *error)
{
    const struct mr_sink text = {report->text.stream, append};
    const struct mr_sink json = {report->json.stream, append};
    struct mr_rendering shown = *rendering;

    shown.max_findings = SHOWN_FINDINGS;
    start_volume(report, mr_report_has_losses(rendering->report, rendering->snapshot));
    if (mr_render_json(rendering, &json, error) || mr_render_text(rendering, &text, error))
        return -1;
    return report->request->json ? 0 : mr_render_text(&shown, report->request->output, error);
}

int mr_auto_report_finish(struct mr_auto_report *report, struct mr_error *error)
{
    const struct mr_sink *output = report->request->output;

    add_json(report, "], \"errors\": ", json_incref(report->errors));
    fprintf(report->json.stream, ", \"exit\": %d}\n", (int)report->outcome);
    fprintf(report->text.stream, "madrescue: exit %d\n", (int)report->outcome);
    if (close_document(&report->text) || close_document(&report->json))
        return mr_fail_memory(error);
    return report->request->json
               ? output->write(output->context, report->json.bytes, report->json.length, error)
               : 0;
}

/* Of characters that FAT, a URL and S3 all take as they are. */
static void name_report(const struct mr_auto_report *report, char *name, size_t size)
{
    const struct mr_machine *machine = &report->machine;
    const time_t seconds = report->started_ns / NS_PER_SECOND;
    char who[sizeof machine->name];
    char when[32] = "";
    struct tm parts;

    snprintf(who, sizeof who, "%s", machine->id[0] ? machine->id : machine->name);
    for (char *at = who; *at; at++)
        if (!isascii(*at) || !isalnum((unsigned char)*at))
            *at = '-';
    if (gmtime_r(&seconds, &parts))
        strftime(when, sizeof when, "%Y%m%dT%H%M%SZ", &parts);
    snprintf(name, size, "reports/%s-%s-%s-%08" PRIx32, when, who,
             mr_auto_action_text(report->request->settings->action), mr_layout_random());
}

static int put(const char *store, const char *base, const char *suffix,
               const struct mr_auto_document *document, struct mr_error *error)
{
    char name[256];

    snprintf(name, sizeof name, "%s%s", base, suffix);
    return mr_store_put(
        store, name, (struct mr_bytes){(const uint8_t *)document->bytes, document->length}, error);
}

int mr_auto_report_send(const struct mr_auto_report *report, const char *store,
                        struct mr_error *error)
{
    char base[200];

    name_report(report, base, sizeof base);
    if (put(store, base, ".json", &report->json, error) ||
        put(store, base, ".txt", &report->text, error))
        return -1;
    mr_notice(report->request->observer, "The report is in the store, as %s.txt and .json.", base);
    return 0;
}
