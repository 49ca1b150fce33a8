/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "newest/saved.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "newest/merge.h"
#include "snapshot/chunks.h"
#include "store/store.h"

static int spell(const struct mr_saved_key *key, enum mr_saved_kind kind, char path[MR_PATH_BYTES],
                 struct mr_error *error)
{
    char identity[512];
    const int length =
        snprintf(identity, sizeof identity, "%" PRId64 " %s %s %s", key->snapshot->taken_ns,
                 key->snapshot->volume.uuid, key->disk->identity.serial, key->uuid);

    return mr_location_format(path, error, "%s/%016" PRIx64 "%s", key->directory,
                              mr_hash(identity, (size_t)length),
                              kind == MR_SAVED_NEWER ? MR_NEWER_SUFFIX : MR_NEWEST_SUFFIX);
}

int mr_saved_load(const struct mr_saved_key *key, enum mr_saved_kind kind,
                  const struct mr_observer *observer, struct mr_snapshot *snapshot,
                  struct mr_error *error)
{
    char path[MR_PATH_BYTES];
    char loaded[MR_PATH_BYTES];
    const struct mr_wanted wanted = {.location = path, .at_ns = MR_NEWEST};

    if (!key->directory || !key->directory[0] || spell(key, kind, path, error) ||
        access(path, F_OK))
        return 0;
    return mr_store_load(&wanted, observer, snapshot, loaded, error);
}

static int find_overwritten(const struct mr_snapshot *snapshot, const struct mr_ranges *written,
                            struct mr_ranges *overwritten, struct mr_error *error)
{
    for (size_t i = 0; i < snapshot->streams.count; i++) {
        if (snapshot->streams.items[i].first_hash == MR_NONE &&
            mr_node_add_extents(snapshot, snapshot->streams.items[i].node, overwritten, error))
            return -1;
    }
    mr_ranges_tidy(overwritten);
    if (mr_ranges_intersect(overwritten, written, error))
        return -1;
    mr_ranges_coarsen(overwritten, MR_MAX_HEADER_RANGES);
    return 0;
}

int mr_saved_store(const struct mr_saved_key *key, enum mr_saved_kind kind,
                   const struct mr_snapshot *snapshot, const struct mr_ranges *written,
                   const struct mr_observer *observer, char path[MR_PATH_BYTES],
                   struct mr_error *error)
{
    struct mr_snapshot shown = *snapshot; /* it shares all but this one set */
    char location[MR_PATH_BYTES];

    shown.header.overwritten = (struct mr_ranges){0};
    const bool failed = find_overwritten(snapshot, written, &shown.header.overwritten, error) ||
                        spell(key, kind, location, error) ||
                        mr_store_save(location, &shown, observer, path, error);

    mr_ranges_release(&shown.header.overwritten);
    if (failed)
        mr_error_prefix(error, "cannot save the records of the work done since the snapshot");
    return failed ? mr_offer(error, MR_DO_OTHER_JOURNAL) : 0;
}
