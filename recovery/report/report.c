/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "report/report.h"

#include <stdio.h>

int mr_report_start(struct mr_report *report, const struct mr_snapshot *snapshot,
                    const char *action, const struct mr_disk *disk, struct mr_error *error)
{
    report->states = malloc(snapshot->names.count + 1);
    report->trusts = calloc(snapshot->names.count + 1, 1);
    if (!report->states || !report->trusts)
        return mr_fail_memory(error);
    memset(report->states, MR_UNSELECTED, snapshot->names.count + 1);
    snprintf(report->action, sizeof report->action, "%s", action);
    snprintf(report->device, sizeof report->device, "%s", disk->path);
    report->disk = disk->identity;
    return 0;
}

void mr_report_release(struct mr_report *report)
{
    free(report->states);
    free(report->trusts);
    free(report->findings.items);
    free(report->ranges.items);
    mr_blobs_release(&report->texts);
    mr_ranges_release(&report->hit);
    memset(report, 0, sizeof *report);
}

void mr_report_state(struct mr_report *report, const struct mr_snapshot *snapshot, uint32_t name,
                     enum mr_state state)
{
    const uint8_t before = report->states[name];

    report->states[name] = (uint8_t)state;
    if (report->trusts[name]) {
        report->trust_counts[report->trusts[name]]--;
        report->trusts[name] = MR_TRUST_UNKNOWN;
    }
    if (snapshot->nodes.items[snapshot->names.items[name].node].type != MR_TYPE_FILE)
        return;
    if (before != MR_UNSELECTED)
        report->counts[before]--;
    if (state != MR_UNSELECTED)
        report->counts[state]++;
}

int mr_report_reword(struct mr_report *report, size_t finding, const char *text,
                     struct mr_error *error)
{
    const struct mr_bytes terminated = {(const uint8_t *)text, strlen(text) + 1};

    return mr_blobs_add(&report->texts, terminated, &report->findings.items[finding].text, error);
}

static int add_finding(struct mr_report *report, struct mr_finding finding, const char *text,
                       struct mr_error *error)
{
    if (MR_RESERVE(&report->findings, report->findings.count + 1, error))
        return -1;
    report->findings.items[report->findings.count] = finding;
    if (mr_report_reword(report, report->findings.count, text, error))
        return -1;
    report->findings.count++;
    report->finding_counts[finding.kind]++;
    return 0;
}

int mr_report_stream_problem(struct mr_report *report, uint32_t name, uint32_t stream,
                             enum mr_state state, const char *reason,
                             const struct mr_ranges *ranges, struct mr_error *error)
{
    const struct mr_finding finding = {.name = name,
                                       .stream = stream,
                                       .state = (uint8_t)state,
                                       .first_range = (uint32_t)report->ranges.count,
                                       .range_count = ranges ? (uint32_t)ranges->count : 0,
                                       .kind = MR_FINDING_PROBLEM};

    for (size_t i = 0; ranges && i < ranges->count; i++) {
        if (MR_PUSH(&report->ranges, ranges->items[i], error))
            return -1;
    }
    return add_finding(report, finding, reason, error);
}

int mr_report_problem(struct mr_report *report, const struct mr_snapshot *snapshot, uint32_t name,
                      enum mr_state state, const char *reason, const struct mr_ranges *ranges,
                      struct mr_error *error)
{
    mr_report_state(report, snapshot, name, state);
    return mr_report_stream_problem(report, name, MR_NONE, state, reason, ranges, error);
}

static void set_trust(struct mr_report *report, uint32_t name, enum mr_trust trust)
{
    report->trust_counts[report->trusts[name]] -= report->trusts[name] != MR_TRUST_UNKNOWN;
    report->trusts[name] = (uint8_t)trust;
    report->trust_counts[trust]++;
}

void mr_report_proof(struct mr_report *report, uint32_t name)
{
    set_trust(report, name, MR_TRUST_PROVEN);
}

int mr_report_suspect(struct mr_report *report, uint32_t name, const char *reason,
                      struct mr_error *error)
{
    const struct mr_finding finding = {.name = name, .stream = MR_NONE, .kind = MR_FINDING_SUSPECT};

    set_trust(report, name, MR_TRUST_SUSPECT);
    return add_finding(report, finding, reason, error);
}

int mr_report_remark(struct mr_report *report, uint32_t name, const char *text,
                     struct mr_error *error)
{
    return add_finding(report, (struct mr_finding){.name = name, .stream = MR_NONE}, text, error);
}

char *mr_finding_path(const struct mr_snapshot *snapshot, const struct mr_finding *finding)
{
    char *path = finding->name == MR_NONE ? strdup(".") : mr_name_path(snapshot, finding->name);
    char *whole = NULL;

    if (!path || finding->stream == MR_NONE)
        return path;
    const struct mr_bytes stream = mr_stream_name(snapshot, finding->stream);
    if (asprintf(&whole, "%s:%.*s", path, (int)stream.length, stream.data) < 0)
        whole = NULL;
    free(path);
    return whole;
}

const char *mr_finding_text(const struct mr_report *report, const struct mr_finding *finding)
{
    return (const char *)mr_blob(&report->texts, finding->text).data;
}

const char *mr_finding_word(const struct mr_finding *finding)
{
    return finding->kind == MR_FINDING_PROBLEM   ? mr_state_text(finding->state)
           : finding->kind == MR_FINDING_SUSPECT ? "suspect"
                                                 : "note";
}

const char *mr_state_text(enum mr_state state)
{
    static const char *const texts[] = {"intact",  "unchecked", "present",
                                        "damaged", "lost",      "unselected"};

    return texts[state];
}

bool mr_report_has_losses(const struct mr_report *report, const struct mr_snapshot *snapshot)
{
    return report->finding_counts[MR_FINDING_PROBLEM] || snapshot->bad_frames;
}
