/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "report/outlook.h"

void mr_outlook_count(const struct mr_job *job, const struct mr_report *report,
                      struct mr_outlook *outlook)
{
    const struct mr_snapshot *snapshot = job->snapshot;

    *outlook = (struct mr_outlook){.erased = report->erased};
    for (uint32_t name = 0; name < snapshot->names.count; name++) {
        const struct mr_node *node = &snapshot->nodes.items[snapshot->names.items[name].node];
        const uint8_t state =
            report->states[name] < MR_STATES ? report->states[name] : MR_UNCHECKED;

        if (!job->selected[name])
            continue;
        if (node->type == MR_TYPE_FILE) {
            outlook->counts[state]++;
            outlook->trust_counts[report->trusts[name]]++;
            outlook->files++;
        }
        if (state == MR_DAMAGED || state == MR_LOST)
            continue;
        struct mr_workload *load = state == MR_PRESENT ? &outlook->present : &outlook->missing;
        load->names++;
        load->files += node->type == MR_TYPE_FILE;
        for (uint32_t i = 0; i < node->stream_count && node->first_name == name; i++)
            load->bytes += mr_stream_stored_bytes(snapshot, node->first_stream + i);
    }
}
