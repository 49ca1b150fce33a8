/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "restore/in_place/collateral.h"

#include "snapshot/chunks.h"

#define STEP_BYTES 4096U

static bool differs(const struct mr_collateral_request *staged, struct mr_range range)
{
    uint8_t old[STEP_BYTES];
    uint8_t new[STEP_BYTES];
    struct mr_error ignored;

    for (; range.start < range.end; range.start += STEP_BYTES) {
        const size_t length = MR_MIN(range.end - range.start, STEP_BYTES);

        if (!mr_io_read(staged->preflight->before, range.start, old, length, &ignored) &&
            !mr_io_read(staged->after, range.start, new, length, &ignored) &&
            memcmp(old, new, length) != 0)
            return true;
    }
    return false;
}

static bool is_overwritten(const struct mr_collateral_request *staged, uint32_t stream)
{
    const struct mr_ranges *changed = staged->changed;
    struct mr_chunk chunk = {0};

    while (mr_chunk_next(staged->source->snapshot, stream, &chunk)) {
        const int64_t offset = (int64_t)chunk.offset_bytes + staged->source->shift_bytes;
        const uint64_t start = (uint64_t)MR_MAX(offset, 0);
        const uint64_t end = (uint64_t)MR_MAX(offset + chunk.length_bytes, 0);

        for (size_t i = mr_ranges_seek(changed, start);
             i < changed->count && changed->items[i].start < end; i++) {
            if (differs(staged, (struct mr_range){MR_MAX(changed->items[i].start, start),
                                                  MR_MIN(changed->items[i].end, end)}))
                return true;
        }
    }
    return false;
}

/* Marks the nodes that are not on the staged volume, may be whole, and have bytes that it changes.
 */
static bool find_overwritten(const struct mr_collateral_request *staged, uint8_t *overwritten)
{
    const struct mr_snapshot *snapshot = staged->source->snapshot;
    bool any = false;

    for (uint32_t i = 0; i < snapshot->streams.count; i++) {
        const uint32_t node = snapshot->streams.items[i].node;
        const bool lives_on =
            staged->preflight->current.twins[i] == MR_TWIN_SAME && !staged->discards_current;

        if (staged->match->ids[node] == MR_NONE && !lives_on &&
            !mr_source_node_is_damaged(staged->source, node) &&
            !mr_source_stream_is_damaged(staged->source, i) &&
            !(mr_node_flags(snapshot, node) & MR_NODE_VOLATILE) && is_overwritten(staged, i)) {
            overwritten[node] = 1;
            any = true;
        }
    }
    return any;
}

static int refuse(const struct mr_collateral_request *staged, uint32_t node, struct mr_error *error)
{
    const struct mr_snapshot *snapshot = staged->source->snapshot;
    char *path = mr_name_path(snapshot, snapshot->nodes.items[node].first_name);

    mr_error_set(error, MR_E_REFUSED,
                 "%s cannot be restored on this volume, and restoring the rest would overwrite it",
                 path ? path : "a file");
    free(path);
    return mr_offer(error, MR_DO_REBUILD | MR_DO_COPY_OUT);
}

static int select_whole(const struct mr_collateral_request *staged, const uint8_t *overwritten,
                        const struct mr_survey *survey, uint8_t *selected, bool *grown,
                        struct mr_error *error)
{
    const struct mr_snapshot *snapshot = staged->source->snapshot;

    for (uint32_t node = 0; node < snapshot->nodes.count; node++) {
        if (!overwritten[node] || mr_survey_node_state(survey, snapshot, node) >= MR_DAMAGED)
            continue;
        if (staged->wanted[node])
            return refuse(staged, node, error);
        for (uint32_t name = snapshot->nodes.items[node].first_name; name != MR_NONE;
             name = mr_name_parent(snapshot, name))
            selected[name] = 1;
        *grown = true;
    }
    return 0;
}

int mr_collateral_select(const struct mr_collateral_request *staged, uint8_t *selected, bool *grown,
                         struct mr_error *error)
{
    const struct mr_snapshot *snapshot = staged->source->snapshot;
    uint8_t *overwritten = calloc(snapshot->nodes.count, 1);
    const struct mr_survey_request request = {.snapshot = snapshot,
                                              .old_volume = staged->source->volume,
                                              .wanted = overwritten,
                                              .current = &staged->preflight->current,
                                              .observer = staged->observer};
    struct mr_survey survey = {0};
    struct mr_report scratch = {0};

    *grown = false;
    if (!overwritten)
        return mr_fail_memory(error);
    const bool failed = find_overwritten(staged, overwritten) &&
                        (mr_survey_run(&request, &survey, &scratch, error) ||
                         select_whole(staged, overwritten, &survey, selected, grown, error));
    mr_survey_release(&survey);
    mr_report_release(&scratch);
    free(overwritten);
    return failed ? -1 : 0;
}
