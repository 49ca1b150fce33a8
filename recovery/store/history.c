/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "store/history.h"

#include <stdio.h>

#include "store/backend/layout.h"
#include "store/catalogue.h"

static int list(const char *store, struct mr_history *history, struct mr_error *error)
{
    struct mr_backend *backend = &history->backend;
    char spelt[MR_PATH_BYTES];
    char *only = spelt;
    const struct mr_objects one = {&only, 1, 1};

    if (mr_location_is_store(store)) {
        if (backend->ops->list(backend, store, MR_STORE_DEPTH, &history->objects, error))
            return -1;
        mr_objects_sort(&history->objects);
        return mr_catalogue_read(backend, &history->objects, &history->entries, error);
    }
    if (mr_catalogue_list_beside(backend, store, &history->objects, spelt, error) ||
        mr_catalogue_read(backend, &one, &history->entries, error))
        return -1;
    return history->entries.count
               ? 0
               : mr_fail(error, MR_E_NOT_FOUND, "there is no snapshot at %s", store);
}

static int read_timeline(struct mr_backend *backend, struct mr_history_item *item,
                         struct mr_error *error)
{
    struct mr_timeline *timeline = &item->timeline;

    if (mr_catalogue_timeline(backend, item->entry->location, timeline, error)) {
        if (!mr_catalogue_blames_file(backend, error) && error->cause != MR_E_NOT_FOUND)
            return -1;
    } else if (timeline->bad_frames) {
        mr_error_set(error, MR_E_CORRUPT, "corrupt frames: %u", timeline->bad_frames);
    } else {
        error->cause = MR_E_NONE;
    }
    for (size_t i = 0; i < timeline->moments.count; i++)
        item->last_ns = MR_MAX(item->last_ns, timeline->moments.items[i].taken_ns);
    if (error->cause != MR_E_NONE && !(item->problem = strdup(error->what)))
        return mr_fail_memory(error);
    return 0;
}

static int add_item(struct mr_history *history, const struct mr_entry *entry, bool check,
                    struct mr_error *error)
{
    const struct mr_history_item blank = {.entry = entry, .last_ns = entry->header.taken_ns};

    if (MR_PUSH(&history->items, blank, error))
        return -1;

    struct mr_history_item *item = &history->items.items[history->items.count - 1];

    if (entry->problem && !(item->problem = strdup(entry->problem)))
        return mr_fail_memory(error);
    if (!entry->problem && (check || mr_layout_is_growing(entry->location)) &&
        read_timeline(&history->backend, item, error))
        return -1;
    return mr_protection_read(&history->backend, &history->objects, entry->location,
                              &item->protection, error);
}

static int by_volume(const void *left, const void *right)
{
    const struct mr_history_item *a = left;
    const struct mr_history_item *b = right;
    int order = mr_lineage_compare(&a->entry->header, &b->entry->header);

    order = order ? order : MR_COMPARE(b->last_ns, a->last_ns);
    return order ? order : strcmp(b->entry->location, a->entry->location);
}

/* A lineage goes under the machine name of its newest snapshot: the rescue image has another name.
 */
struct placed {
    const struct mr_entry *newest;
    size_t rank;
    struct mr_history_item item;
};

static int by_machine(const void *left, const void *right)
{
    const struct placed *a = left;
    const struct placed *b = right;
    int order = MR_COMPARE(a->newest->problem != NULL, b->newest->problem != NULL);

    order = order ? order : strcmp(a->newest->header.machine, b->newest->header.machine);
    order = order ? order : strcmp(a->newest->header.machine_id, b->newest->header.machine_id);
    return order ? order : MR_COMPARE(a->rank, b->rank);
}

static int arrange(struct mr_history *history, struct mr_error *error)
{
    struct mr_history_item *items = history->items.items;
    const size_t count = history->items.count;
    struct placed *placed = calloc(count + 1, sizeof *placed);

    if (!placed)
        return mr_fail_memory(error);
    MR_SORT(&history->items, by_volume);
    for (size_t i = 0; i < count; i++) {
        items[i].begins_volume =
            i == 0 || mr_lineage_compare(&items[i].entry->header, &items[i - 1].entry->header) != 0;
        placed[i] = (struct placed){items[i].begins_volume ? items[i].entry : placed[i - 1].newest,
                                    i, items[i]};
    }
    mr_sort(placed, count, sizeof *placed, by_machine);
    for (size_t i = 0; i < count; i++)
        items[i] = placed[i].item;
    free(placed);
    return 0;
}

int mr_history_read(const char *store, bool check, const struct mr_observer *observer,
                    struct mr_history *history, struct mr_error *error)
{
    struct mr_meter meter;

    if (mr_backend_open(&history->backend, store, observer, error) || list(store, history, error))
        return -1;
    mr_meter_start(&meter, observer, "Reading snapshots", MR_UNIT_ITEMS, history->entries.count);
    for (size_t i = 0; i < history->entries.count; i++)
        if (add_item(history, &history->entries.items[i], check, error) ||
            mr_meter_add(&meter, 1, error))
            return -1;
    mr_meter_finish(&meter);
    return arrange(history, error);
}

void mr_history_release(struct mr_history *history)
{
    for (size_t i = 0; i < history->items.count; i++) {
        MR_RELEASE(&history->items.items[i].timeline.moments);
        mr_protection_release(&history->items.items[i].protection);
        free(history->items.items[i].problem);
    }
    MR_RELEASE(&history->items);
    mr_entries_release(&history->entries);
    mr_objects_release(&history->objects);
    mr_backend_close(&history->backend);
}
