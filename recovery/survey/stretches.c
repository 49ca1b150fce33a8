/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "survey/stretches.h"

#include "base/sort.h"

/* Two odd files may well have been written one after the other. */
#define CONDEMNING_RUN 3U
#define DOUBTFUL_RUN 2U
#define LIKELY_ENDS_RUN 2U
/* So many more good probes than wrong ones show that an image stopped short of its length. */
#define REFUTING_LEAD 3

/* Failures with no good probe between them. */
struct run {
    uint64_t good_before; /* where the last good probe before it ends */
    struct mr_range failures;
    uint32_t count;
    uint32_t wrong_count;
};

static bool is_good(const struct mr_probe *probe)
{
    return probe->kind == MR_PROBE_RIGHT || probe->kind == MR_PROBE_LIKELY;
}

static bool is_wrong(const struct mr_probe *probe)
{
    return probe->kind == MR_PROBE_WRONG || probe->kind == MR_PROBE_FAILED_SAMPLE;
}

static uint64_t end_of(const struct mr_probe *probe)
{
    return probe->offset_bytes + probe->length_bytes;
}

static int add(struct mr_ranges *set, uint64_t start, uint64_t end, struct mr_error *error)
{
    return start < end ? mr_ranges_add(set, start, end - start, error) : 0;
}

static int close_run(const struct run *run, uint64_t good_after, struct mr_stretches *stretches,
                     struct mr_error *error)
{
    if (run->wrong_count < CONDEMNING_RUN)
        return run->count < DOUBTFUL_RUN
                   ? 0
                   : add(&stretches->doubted, run->failures.start, run->failures.end, error);
    if (add(&stretches->condemned, run->failures.start, run->failures.end, error))
        return -1;
    return add(&stretches->edges, run->good_before, good_after, error);
}

static int judge_runs(const struct mr_probes *probes, struct mr_stretches *stretches,
                      struct mr_error *error)
{
    struct run run = {0};
    uint32_t good_count = 0; /* in a row */
    uint64_t good_start = 0;

    for (size_t i = 0; i < probes->count; i++) {
        const struct mr_probe *probe = &probes->items[i];

        if (is_good(probe)) {
            good_start = good_count++ ? good_start : probe->offset_bytes;
            if (run.count && probe->kind == MR_PROBE_LIKELY && good_count < LIKELY_ENDS_RUN)
                continue;
            if (close_run(&run, good_start, stretches, error))
                return -1;
            run = (struct run){.good_before = end_of(probe)};
        } else if (probe->kind != MR_PROBE_LATE_SAMPLE) {
            good_count = 0;
            run.failures.start = run.count++ ? run.failures.start : probe->offset_bytes;
            run.failures.end = MR_MAX(run.failures.end, end_of(probe));
            run.wrong_count += is_wrong(probe);
        }
    }
    return close_run(&run, good_count ? good_start : UINT64_MAX, stretches, error);
}

/* A failed sample condemns all from the good probe before it to the one after. */
static int judge_samples(const struct mr_probes *probes, struct mr_ranges *condemned,
                         struct mr_error *error)
{
    uint64_t good_before = 0;
    bool failed = false;

    for (size_t i = 0; i < probes->count; i++) {
        const struct mr_probe *probe = &probes->items[i];

        if (probe->kind == MR_PROBE_FAILED_SAMPLE) {
            failed = true;
            if (add(condemned, MR_MIN(good_before, probe->offset_bytes), end_of(probe), error))
                return -1;
        } else if (is_good(probe) || probe->kind == MR_PROBE_LATE_SAMPLE) {
            if (failed && add(condemned, good_before, probe->offset_bytes, error))
                return -1;
            failed = false;
            good_before = end_of(probe);
        }
    }
    return failed ? add(condemned, good_before, UINT64_MAX, error) : 0;
}

/* How far an image that states this length was really written. */
static uint64_t end_of_image(const struct mr_probes *probes, struct mr_range stated)
{
    const size_t first = MR_SEEK_BY(probes, struct mr_probe, offset_bytes, stated.start);
    uint64_t end = stated.end;
    int64_t lead = 0;
    int64_t best_lead = REFUTING_LEAD - 1;
    bool any_wrong = false;

    for (size_t i = MR_SEEK_BY(probes, struct mr_probe, offset_bytes, stated.end); i-- > first;) {
        const struct mr_probe *probe = &probes->items[i];

        lead += is_good(probe) - is_wrong(probe);
        any_wrong |= is_wrong(probe);
        if (lead > best_lead) {
            best_lead = lead;
            end = probe->offset_bytes;
        }
    }
    return lead >= REFUTING_LEAD && !any_wrong ? stated.start : end;
}

/* A table alone proves no image, so the files beyond it must show that these could testify. */
static int judge_table(const struct mr_probes *probes, struct mr_range stated,
                       struct mr_stretches *stretches, struct mr_error *error)
{
    uint64_t good_inside = 0;
    uint64_t good_beyond = 0;

    for (size_t i = 0; i < probes->count; i++)
        *(probes->items[i].offset_bytes < stated.end ? &good_inside : &good_beyond) +=
            is_good(&probes->items[i]);
    if (good_inside >= REFUTING_LEAD)
        return 0;
    return add(good_beyond >= REFUTING_LEAD && !good_inside ? &stretches->condemned
                                                            : &stretches->doubted,
               stated.start, stated.end, error);
}

int mr_stretches_judge(struct mr_probes *probes, const struct mr_signs *signs,
                       struct mr_stretches *stretches, struct mr_error *error)
{
    MR_SORT_BY(probes, struct mr_probe, offset_bytes, NULL);
    if (mr_ranges_unite(&stretches->doubted, &signs->doubted, error) ||
        judge_runs(probes, stretches, error) ||
        judge_samples(probes, &stretches->condemned, error) ||
        judge_table(probes, signs->under_table, stretches, error))
        return -1;
    for (size_t i = 0; i < signs->images.count; i++) {
        const struct mr_range stated = signs->images.items[i];

        if (add(&stretches->condemned, stated.start, end_of_image(probes, stated), error))
            return -1;
    }
    mr_ranges_tidy(&stretches->condemned);
    mr_ranges_tidy(&stretches->edges);
    mr_ranges_tidy(&stretches->doubted);
    return 0;
}

void mr_stretches_release(struct mr_stretches *stretches)
{
    mr_ranges_release(&stretches->condemned);
    mr_ranges_release(&stretches->edges);
    mr_ranges_release(&stretches->doubted);
}
