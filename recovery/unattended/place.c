/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "unattended/place.h"

#include <linux/magic.h>
#include <stdio.h>
#include <string.h>
#include <sys/vfs.h>

#include "os/linux/machine.h"
#include "os/linux/nfs.h"
#include "store/backend/layout.h"

#define LABEL_PREFIX "LABEL="

/* The medium that LABEL=name means, or without a name the rescue stick. It must be the only one. */
static int find_medium(const struct mr_inventory *inventory, const char *name,
                       const struct mr_medium **medium, struct mr_error *error)
{
    const char *label = name[0] ? name + strlen(LABEL_PREFIX) : MR_STICK_LABEL;

    *medium = NULL;
    for (size_t i = 0; i < inventory->media.count; i++) {
        const struct mr_medium *other = &inventory->media.items[i];

        if (name[0] ? strcmp(other->slot.label, label) != 0 : !other->is_stick)
            continue;
        if (*medium) {
            mr_error_set(error, MR_E_REFUSED, "both %s and %s have the label %s",
                         (*medium)->slot.node, other->slot.node, label);
            return mr_advise(error, "Unplug one of them.");
        }
        *medium = other;
    }
    return *medium ? 0 : mr_fail(error, MR_E_NOT_FOUND, "no volume has the label %s", label);
}

int mr_auto_open_medium(const struct mr_inventory *inventory, const struct mr_medium *medium,
                        struct mr_auto_place *place, struct mr_error *error)
{
    if (mr_inventory_endangered(inventory, medium))
        return mr_fail(error, MR_E_REFUSED, "writing to %s could destroy the files lost from it",
                       medium->slot.node);
    mr_place_on_medium(&place->at, medium, MR_MEDIUM_STORE);
    return mr_place_begin(&place->at, MR_READ_WRITE, error);
}

static int open_labelled(const struct mr_inventory *inventory, const char *name,
                         struct mr_auto_place *place, struct mr_error *error)
{
    const struct mr_medium *medium;

    return find_medium(inventory, name, &medium, error)
               ? -1
               : mr_auto_open_medium(inventory, medium, place, error);
}

/* In the rescue image, any path that nobody has mounted is in memory. */
static int check_durable(const char *location, struct mr_error *error)
{
    char path[MR_PATH_BYTES];
    struct statfs status;
    char *slash;

    snprintf(path, sizeof path, "%s", location);
    while (statfs(path[0] ? path : "/", &status)) {
        if (errno != ENOENT || !(slash = strrchr(path, '/')))
            return mr_fail_errno(error, "cannot use %s", location);
        *slash = '\0';
    }
    if (status.f_type == TMPFS_MAGIC || status.f_type == (__fsword_t)RAMFS_MAGIC)
        return mr_fail(error, MR_E_REFUSED, "%s is in memory, and would be lost with the power",
                       location);
    return 0;
}

int mr_auto_open_store(const struct mr_inventory *inventory, const char *store,
                       struct mr_auto_place *place, struct mr_error *error)
{
    if (!store[0] || mr_store_is_label(store))
        return open_labelled(inventory, store, place, error);
    mr_location_directory(place->at.path, store);
    return mr_location_is_url(store) ? 0 : check_durable(place->at.path, error);
}

static int open_share(const char *url, const struct mr_disk *disk, struct mr_auto_place *place,
                      struct mr_error *error)
{
    if (mr_share_mount(url, error))
        return -1;
    place->is_share = true;
    return mr_layout_directory(place->at.path, MR_SHARE_DIRECTORY, &disk->identity,
                               mr_machine_describe().id, error);
}

static int open_usual_place(const struct mr_inventory *inventory, const struct mr_pairing *pairing,
                            struct mr_auto_place *place, struct mr_error *error)
{
    const struct mr_known_snapshot *known = &inventory->snapshots.items[pairing->snapshot];
    const int64_t start = pairing->fit.origin_bytes;
    const int64_t end = start + (int64_t)known->entry.header.volume.size_bytes;
    const struct mr_surroundings surroundings = {
        inventory,
        true,
        inventory->disks.items[pairing->disk].path,
        {(uint64_t)MR_MAX(start, 0), (uint64_t)MR_MAX(end, 0)}};
    struct mr_place snapshot;

    mr_place_set(&snapshot, inventory, known->entry.location, known->medium);
    if (mr_journal_place(&snapshot, &surroundings, &place->at, error))
        return -1;
    return mr_place_begin(&place->at, MR_READ_WRITE, error);
}

static int open_journal(const struct mr_inventory *inventory, const struct mr_pairing *pairing,
                        const char *journal, struct mr_auto_place *place, struct mr_error *error)
{
    if (!journal[0])
        return open_usual_place(inventory, pairing, place, error);
    if (journal[0] == '/')
        return mr_location_format(place->at.path, error, "%s", journal);
    if (mr_store_is_label(journal))
        return open_labelled(inventory, journal, place, error);
    return open_share(journal, &inventory->disks.items[pairing->disk], place, error);
}

int mr_auto_open_journal(const struct mr_inventory *inventory, const struct mr_pairing *pairing,
                         const char *journal, struct mr_auto_place *place, struct mr_error *error)
{
    if (!open_journal(inventory, pairing, journal, place, error) &&
        !check_durable(place->at.path, error))
        return 0;
    mr_error_prefix(error, "there is nowhere durable for the journal");
    error->actions |= MR_DO_OTHER_JOURNAL;
    return mr_fail_unchanged(error);
}

int mr_auto_close_place(struct mr_auto_place *place, struct mr_error *error)
{
    const int result =
        place->is_share ? mr_share_unmount(error) : mr_place_end(&place->at, 0, error);

    *place = (struct mr_auto_place){0};
    return result;
}
