/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "restore/in_place/space.h"

int mr_space_add_named(struct mr_ranges *named, const struct mr_source *source,
                       uint64_t limit_bytes, struct mr_error *error)
{
    const struct mr_snapshot *snapshot = source->snapshot;
    struct mr_ranges own = {0};
    int result = 0;

    /* Records and data apart, so that neighbours on the disk mostly join as they are added. */
    for (int records = 0; records < 2; records++) {
        const uint64_t unit = records ? 1 : snapshot->header.volume.block_bytes;

        for (size_t i = 0; i < snapshot->streams.count; i++) {
            const struct mr_stream *stream = &snapshot->streams.items[i];

            for (uint32_t e = 0; (stream->place == MR_PLACE_RECORD) == records &&
                                 e < stream->extent_count && !result;
                 e++) {
                const struct mr_extent *extent = &snapshot->extents.items[stream->first_extent + e];

                result = mr_ranges_add(&own, extent->offset_bytes,
                                       mr_round_up(extent->length_bytes, unit), error);
            }
        }
    }
    mr_ranges_tidy(&own);
    mr_ranges_shift(&own, source->shift_bytes, limit_bytes);
    result = result ? -1 : mr_ranges_unite(named, &own, error);
    mr_ranges_release(&own);
    return result;
}

int mr_space_find_stale(struct mr_space *space, const struct mr_source *source,
                        struct mr_overlay *replayed, struct mr_error *error)
{
    if (replayed && mr_overlay_changed(replayed, &space->stale, error))
        return -1;
    mr_ranges_shift(&space->stale, source->shift_bytes, MR_MAX_SIZE_BYTES);
    return 0;
}

int mr_space_survey(struct mr_space *space, const struct mr_source *source,
                    const struct mr_host *host, struct mr_error *error)
{
    const struct mr_volume *volume = &host->files.header.volume;

    space->cluster_bytes = volume->cluster_bytes;
    if (mr_space_add_named(&space->named, source, volume->size_bytes, error) ||
        mr_ranges_add(&space->adoptable, 0,
                      mr_round_down(volume->formatted_bytes, space->cluster_bytes), error) ||
        mr_ranges_subtract(&space->adoptable, &host->usage.used, error) ||
        mr_ranges_unite(&space->fence, &space->named, error) ||
        mr_ranges_unite(&space->fence, &space->spared, error))
        return -1;
    mr_ranges_widen(&space->fence, space->cluster_bytes);
    mr_ranges_widen(&space->stale, space->cluster_bytes);
    if (mr_ranges_intersect(&space->fence, &space->adoptable, error) ||
        mr_ranges_unite(&space->unclaimed, &space->adoptable, error) ||
        mr_ranges_subtract(&space->unclaimed, &space->fence, error))
        return -1;
    return mr_ranges_subtract(&space->adoptable, &space->stale, error);
}

int mr_space_claim(struct mr_space *space, const struct mr_ranges *clusters, struct mr_error *error)
{
    if (mr_ranges_subtract(&space->unclaimed, clusters, error))
        return -1;
    return mr_ranges_unite(&space->fence, clusters, error);
}

static int compare_largest_first(const void *left, const void *right)
{
    const struct mr_range *a = left;
    const struct mr_range *b = right;
    const int order = MR_COMPARE(b->end - b->start, a->end - a->start);

    return order ? order : MR_COMPARE(b->start, a->start);
}

/* From the ends of the largest holes: few fragments, and the start stays for metadata to grow. */
int mr_space_choose_pool(struct mr_space *space, uint64_t pool_bytes, struct mr_error *error)
{
    struct mr_ranges holes = {0};
    int result = pool_bytes ? mr_ranges_unite(&holes, &space->unclaimed, error) : 0;

    MR_SORT(&holes, compare_largest_first);
    for (size_t i = 0; i < holes.count && pool_bytes && !result; i++) {
        const uint64_t taken = MR_MIN(pool_bytes, holes.items[i].end - holes.items[i].start);

        result = mr_ranges_add(&space->pool, holes.items[i].end - taken, taken, error);
        pool_bytes -= taken;
    }
    mr_ranges_release(&holes);
    mr_ranges_tidy(&space->pool);
    return result;
}

struct mr_range mr_space_draw(struct mr_space *space, uint64_t wanted_bytes)
{
    if (space->pool_at == space->pool.count)
        return (struct mr_range){0, 0};
    struct mr_range *next = &space->pool.items[space->pool_at];
    const struct mr_range drawn = {next->start,
                                   next->start + MR_MIN(wanted_bytes, next->end - next->start)};

    next->start = drawn.end;
    space->pool_at += next->start == next->end;
    return drawn;
}

int mr_space_keep(struct mr_space *space, const struct mr_run *run, struct mr_error *error)
{
    /* Files come in the order of their names; joining them now and then keeps the set short. */
    if (space->kept.count > 2 * space->kept_tidy_count + 65536) {
        mr_ranges_tidy(&space->kept);
        space->kept_tidy_count = space->kept.count;
    }
    return mr_ranges_add(&space->kept, run->offset_bytes, run->length_bytes, error);
}

void mr_space_release(struct mr_space *space)
{
    struct mr_ranges *const sets[] = {&space->spared,    &space->stale,     &space->named,
                                      &space->adoptable, &space->unclaimed, &space->fence,
                                      &space->pool,      &space->kept};

    for (size_t i = 0; i < MR_COUNT(sets); i++)
        mr_ranges_release(sets[i]);
    memset(space, 0, sizeof *space);
}
