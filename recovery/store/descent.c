/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "store/descent.h"

/* Times may be whole seconds, and the changes to a mounted volume reach a snapshot late. */
#define UNMOUNTED_MARGIN_SECONDS 1
#define MOUNTED_MARGIN_SECONDS 60

struct change {
    uint32_t id;
    uint32_t generation;
    int64_t seconds;
};

struct mr_descent_line {
    MR_ARRAY(struct change) changes;
};

static struct change change_of(const struct mr_snapshot *snapshot, uint32_t node)
{
    struct mr_node_info info;

    mr_node_describe(snapshot, node, &info);
    return (struct change){info.id, info.generation, info.times[MR_TIME_CHANGED].seconds};
}

static bool descends_from(const struct mr_descent_line *line, const struct mr_snapshot *older)
{
    const int64_t before_seconds =
        older->header.taken_ns / 1000000000 - (older->header.origin == MR_ORIGIN_MOUNTED
                                                   ? MOUNTED_MARGIN_SECONDS
                                                   : UNMOUNTED_MARGIN_SECONDS);

    for (size_t i = 0; i < line->changes.count; i++) {
        const struct change *change = &line->changes.items[i];

        if (change->seconds >= before_seconds)
            continue;

        const uint32_t node = mr_node_find(older, change->id);

        if (node == MR_NONE)
            return false;

        const struct change then = change_of(older, node);

        if (then.generation != change->generation || then.seconds != change->seconds)
            return false;
    }
    return true;
}

static int begin_line(struct mr_descent *descent, const struct mr_snapshot *snapshot,
                      struct mr_error *error)
{
    struct mr_descent_line line = {0};

    if (MR_RESERVE(descent, descent->count + 1, error) ||
        MR_RESERVE(&line.changes, snapshot->nodes.count, error))
        return -1;
    for (uint32_t node = 0; node < snapshot->nodes.count; node++)
        line.changes.items[line.changes.count++] = change_of(snapshot, node);
    descent->items[descent->count++] = line;
    return 0;
}

int mr_descent_add(struct mr_descent *descent, struct mr_backend *backend, const char *location,
                   bool *begins_line, struct mr_error *error)
{
    struct mr_snapshot snapshot = {0};
    struct mr_io *io;

    if (backend->ops->open(backend, location, true, &io, error))
        return -1;

    int result = mr_snapshot_read(io, MR_NEWEST, backend->observer, &snapshot, error);

    backend->ops->close(io);
    *begins_line = true;
    for (size_t i = 0; result == 0 && *begins_line && i < descent->count; i++)
        *begins_line = !descends_from(&descent->items[i], &snapshot);
    if (result == 0 && *begins_line)
        result = begin_line(descent, &snapshot, error);
    mr_snapshot_release(&snapshot);
    return result;
}

void mr_descent_release(struct mr_descent *descent)
{
    for (size_t i = 0; i < descent->count; i++)
        MR_RELEASE(&descent->items[i].changes);
    MR_RELEASE(descent);
}
