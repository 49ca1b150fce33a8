/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "rescue/place.h"

#include <stdio.h>
#include <sys/stat.h>

#include "os/linux/backing.h"

void mr_place_set(struct mr_place *place, const struct mr_inventory *inventory, const char *path,
                  size_t medium)
{
    *place = (struct mr_place){.on_medium = medium != MR_NOWHERE};
    snprintf(place->path, sizeof place->path, "%s", path);
    if (place->on_medium)
        place->medium = inventory->media.items[medium];
}

void mr_place_on_medium(struct mr_place *place, const struct mr_medium *medium, const char *folder)
{
    *place = (struct mr_place){.on_medium = true, .medium = *medium};
    snprintf(place->path, sizeof place->path, "%s/%s",
             strcmp(medium->directory, "/") != 0 ? medium->directory : "", folder);
}

int mr_place_begin(struct mr_place *place, enum mr_access access, struct mr_error *error)
{
    return place->on_medium ? mr_medium_begin(&place->medium, access, &place->use, error) : 0;
}

int mr_place_end(struct mr_place *place, int result, struct mr_error *error)
{
    struct mr_error later;

    return mr_medium_end(&place->use, result ? &later : error) || result ? -1 : 0;
}

enum mr_unfit mr_medium_unfit(const struct mr_medium *medium, enum mr_access access,
                              const struct mr_surroundings *surroundings)
{
    if (access == MR_READ_WRITE && surroundings->spared_device &&
        mr_backing_overlaps(medium->slot.node, surroundings->spared_device,
                            surroundings->spared_range))
        return MR_UNFIT_UNDER_RESCUE;
    if (access == MR_READ_WRITE && mr_inventory_endangered(surroundings->inventory, medium))
        return MR_UNFIT_ENDANGERED;
    return surroundings->may_mount || medium->foreign ? MR_FIT_FOR_USE : MR_UNFIT_UNMOUNTED;
}

bool mr_place_on_stick(struct mr_place *place, const char *folder,
                       const struct mr_surroundings *surroundings)
{
    const struct mr_media *media = surroundings->inventory ? &surroundings->inventory->media : NULL;

    /* Sticks are listed first. */
    if (!media || !media->count || !media->items[0].is_stick ||
        (media->count > 1 && media->items[1].is_stick) ||
        mr_medium_unfit(&media->items[0], MR_READ_WRITE, surroundings))
        return false;
    mr_place_on_medium(place, &media->items[0], folder);
    return true;
}

int mr_place_check_outside(const char *path, const struct mr_job *job, struct mr_error *error)
{
    struct mr_site site = {0};
    struct mr_job quiet = *job;

    quiet.observer = NULL;
    int result = mr_site_open(&site, &quiet, MR_READ_ONLY, error);

    if (!result && mr_device_holds_path(site.device, site.old_range, path)) {
        mr_error_set(error, MR_E_REFUSED, "%s is on the volume under rescue", path);
        result = mr_advise(error,
                           "What is saved there could land on a lost file. Choose another place.");
    }
    mr_site_close(&site);
    return result;
}

/* Why the journal cannot lie beside the snapshot, or NULL. */
static const char *obstacle_beside(const struct mr_place *snapshot,
                                   const struct mr_surroundings *surroundings)
{
    if (!snapshot->path[0])
        return "the snapshot is not saved anywhere yet";
    if (mr_location_is_url(snapshot->path))
        return "it holds your data, so it is never uploaded";
    if (snapshot->on_medium && mr_medium_unfit(&snapshot->medium, MR_READ_WRITE, surroundings))
        return "beside the snapshot it could destroy lost files";
    return NULL;
}

int mr_journal_place(const struct mr_place *snapshot, const struct mr_surroundings *surroundings,
                     struct mr_place *journal, struct mr_error *error)
{
    const char *obstacle = obstacle_beside(snapshot, surroundings);

    if (!obstacle) {
        *journal = (struct mr_place){.on_medium = snapshot->on_medium, .medium = snapshot->medium};
        mr_location_directory(journal->path, snapshot->path);
        return 0;
    }
    if (mr_place_on_stick(journal, MR_MEDIUM_STORE, surroundings))
        return 0;
    mr_error_set(error, MR_E_REFUSED, "the journal needs a directory: %s", obstacle);
    mr_error_advise(error, "A USB stick or a mounted network share will do.");
    error->actions = MR_DO_OTHER_JOURNAL;
    return mr_fail_unchanged(error);
}

static bool shares_disk(const char *path, const char *device_path)
{
    struct stat status;

    if (stat(device_path, &status))
        return true;
    const struct mr_backing backing = mr_backing_of(&status, MR_EVERYTHING);

    return !backing.is_file && mr_backing_shares_disk(&backing, path);
}

bool mr_search_place(const char *store, const struct mr_surroundings *surroundings,
                     struct mr_place *place)
{
    struct stat status;
    const char *path =
        store && !stat(store, &status) && S_ISDIR(status.st_mode) ? store : "./" MR_MEDIUM_STORE;

    if (mr_place_on_stick(place, MR_MEDIUM_STORE, surroundings))
        return true;
    /* The rescue image's own directories are gone after a restart. */
    if (surroundings->may_mount || shares_disk(path, surroundings->spared_device))
        return false;
    *place = (struct mr_place){0};
    snprintf(place->path, sizeof place->path, "%s", path);
    return true;
}
