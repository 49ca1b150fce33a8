/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "capture/incremental.h"

#include <pthread.h>
#include <stdatomic.h>
#include <time.h>

#include "capture/reuse.h"
#include "store/backend/layout.h"
#include "store/store.h"
#include "volume/clones.h"
#include "volume/families.h"

#define CANCEL_POLL_NS 100000000

struct mr_base_loading {
    const struct mr_observer *observer; /* only for the caller's thread */
    char location[MR_PATH_BYTES];
    bool optional; /* a base that nobody asked for only saves time, so it may fail to load */
    pthread_t thread;
    bool running;
    atomic_bool abandoned;

    /* The thread's until it is joined. */
    struct mr_snapshot snapshot;
    MR_ARRAY(char *) notices;
    bool failed;
    struct mr_error error;
};

static int check_volume(const char *location, const struct mr_header *base,
                        const struct mr_header *header, struct mr_error *error)
{
    if (mr_same_volume(base, header))
        return 0;
    mr_error_set(error, MR_E_REFUSED, "the base %s is a snapshot of another volume", location);
    return mr_advise(error, "Name a snapshot of this volume, or take one without a base.");
}

static int choose_named(const char *name, const struct mr_header *header,
                        struct mr_base_loading *loading, struct mr_error *error)
{
    struct mr_header named = {0};
    const bool failed = mr_store_header(name, loading->observer, &named, error) ||
                        check_volume(name, &named, header, error) ||
                        mr_location_format(loading->location, error, "%s", name);

    mr_header_release(&named);
    return failed ? -1 : 0;
}

/* Leaves the location empty if the store has none. */
static int choose_newest(const char *store, const struct mr_disk *disk,
                         const struct mr_header *header, struct mr_base_loading *loading,
                         struct mr_error *error)
{
    struct mr_entries entries = {0};
    int result = mr_store_list_filed(store, disk, NULL, &entries, error);

    for (size_t i = 0; i < entries.count && !result; i++) {
        const struct mr_header *other = &entries.items[i].header;

        /* A clone has the same UUID, and may have gone its own way since. */
        if (other->hashed && mr_same_volume(other, header) &&
            !strcmp(other->disk.serial, header->disk.serial) &&
            !mr_machines_differ(other, header)) {
            result = mr_location_format(loading->location, error, "%s", entries.items[i].location);
            break;
        }
    }
    mr_entries_release(&entries);
    return result;
}

static void keep_notice(void *context, const char *message)
{
    struct mr_base_loading *loading = context;
    struct mr_error ignored;
    char *copy = strdup(message);

    if (copy && MR_PUSH(&loading->notices, copy, &ignored))
        free(copy);
}

static bool is_abandoned(void *context)
{
    return ((struct mr_base_loading *)context)->abandoned;
}

static void *load(void *context)
{
    struct mr_base_loading *loading = context;
    const struct mr_wanted wanted = {.location = loading->location, .at_ns = MR_NEWEST};
    const struct mr_observer observer = {loading, NULL, keep_notice, is_abandoned};
    char loaded[MR_PATH_BYTES];

    loading->failed =
        mr_store_load(&wanted, &observer, &loading->snapshot, loaded, &loading->error);
    return NULL;
}

int mr_base_begin(struct mr_base *base, const struct mr_take_request *request,
                  const struct mr_disk *disk, const struct mr_header *header,
                  struct mr_error *error)
{
    const char *name = request->base ? request->base : request->output;
    const bool is_store = mr_location_is_store(name);

    if (!request->hash || (!request->base && !is_store))
        return 0;
    if (mr_fs_of(header->volume.family)->lacks_records) {
        if (request->base)
            mr_notice(request->observer, "FAT and exFAT do not show which files have changed, so "
                                         "the base is not used, and every file is read.");
        return 0;
    }

    struct mr_base_loading *loading = base->loading = calloc(1, sizeof *loading);

    if (!loading)
        return mr_fail_memory(error);
    loading->observer = request->observer;
    loading->optional = !request->base;

    const int result = is_store ? choose_newest(name, disk, header, loading, error)
                                : choose_named(name, header, loading, error);

    if (result || !loading->location[0]) {
        mr_base_release(base);
        return request->base ? result : 0;
    }
    loading->running = pthread_create(&loading->thread, NULL, load, loading) == 0;
    if (!loading->running)
        load(loading);
    return 0;
}

/* A store on the network may keep us waiting, and the user must be able to stop that. */
static int await(struct mr_base_loading *loading, struct mr_error *error)
{
    while (loading->running) {
        const int64_t until_ns = mr_now_ns() + CANCEL_POLL_NS;
        const struct timespec until = {until_ns / 1000000000, until_ns % 1000000000};

        loading->running = pthread_timedjoin_np(loading->thread, NULL, &until) != 0;
        if (loading->running && mr_check_cancel(loading->observer, error))
            return -1;
    }
    for (size_t i = 0; i < loading->notices.count; i++)
        mr_notice(loading->observer, "%s", loading->notices.items[i]);
    return 0;
}

/* The file may have been replaced since its header was read. */
static int take_loaded(struct mr_base *base, const struct mr_header *header, struct mr_error *error)
{
    struct mr_base_loading *loading = base->loading;

    if (await(loading, error))
        return -1;
    if (loading->failed)
        *error = loading->error;
    if (loading->failed ||
        check_volume(loading->location, &loading->snapshot.header, header, error))
        return loading->optional ? 0 : -1;
    base->snapshot = &loading->snapshot;
    return 0;
}

int mr_base_apply(struct mr_base *base, struct mr_snapshot *snapshot, uint64_t *bytes_reused,
                  struct mr_error *error)
{
    const bool failed =
        (base->loading && take_loaded(base, &snapshot->header, error)) ||
        (base->snapshot && mr_reuse_hashes(snapshot, base->snapshot, bytes_reused, error));

    mr_base_release(base);
    return failed ? -1 : 0;
}

void mr_base_release(struct mr_base *base)
{
    struct mr_base_loading *loading = base->loading;

    *base = (struct mr_base){0};
    if (!loading)
        return;
    loading->abandoned = true;
    if (loading->running)
        pthread_join(loading->thread, NULL);
    for (size_t i = 0; i < loading->notices.count; i++)
        free(loading->notices.items[i]);
    MR_RELEASE(&loading->notices);
    mr_snapshot_release(&loading->snapshot);
    free(loading);
}
