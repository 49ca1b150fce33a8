/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "tui/screens/app.h"

#include <string.h>

int strings_add(struct strings *strings, const char *text, struct mr_error *error)
{
    for (size_t i = 0; i < strings->count; i++)
        if (strcmp(strings->items[i], text) == 0)
            return 0;
    char *copy = strdup(text);
    if (copy && MR_PUSH(strings, copy, error) == 0)
        return 0;
    free(copy);
    return mr_fail_memory(error);
}

static void strings_release(struct strings *strings)
{
    for (size_t i = 0; i < strings->count; i++)
        free(strings->items[i]);
    MR_RELEASE(strings);
}

int app_scan(struct app *app, struct mr_error *error)
{
    struct work work;
    struct mr_inventory fresh = {0};
    const struct mr_inventory_request request = {
        .devices = (const char *const *)app->devices.items,
        .device_count = app->devices.count,
        .stores = (const char *const *)app->stores.items,
        .store_count = app->stores.count,
        .media_too = app->media_too,
        .folders = (const char *const *)app->folders.items,
        .folder_count = app->folders.count,
        .mount = app->rescue,
        .observer = work_begin(&work, "Looking at the disks", "They are only read.", &app->notes),
    };

    app->notes.count = 0;
    app->generation = mr_media_generation();
    const int result = mr_inventory_take(&request, &fresh, error);
    /* A search that was cancelled has still found the disks. */
    mr_inventory_release(&app->inventory);
    app->inventory = fresh;
    if (result && error->cause == MR_E_CANCELLED) {
        mr_notice(request.observer, "The search for snapshots was cancelled.");
        return 0;
    }
    return result;
}

void app_rescan(struct app *app)
{
    struct mr_error error;

    if (!terminal_ending() && app_scan(app, &error))
        show_error(&error, NULL);
}

const uint64_t *app_generation(const struct app *app)
{
    return app->devices.count ? NULL : &app->generation;
}

int app_lock(const struct app *app, const struct mr_observer *observer)
{
    return app->rescue ? mr_media_lock(observer) : -1;
}

void app_release(struct app *app)
{
    mr_inventory_release(&app->inventory);
    strings_release(&app->devices);
    strings_release(&app->stores);
    strings_release(&app->folders);
}
