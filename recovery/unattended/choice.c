/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "unattended/choice.h"

#include <string.h>

#include "volume/clones.h"

struct chooser {
    const struct mr_inventory *inventory;
    const char *machine_id;
    uint32_t partition_number;
};

static const struct mr_entry *entry_of(const struct chooser *chooser,
                                       const struct mr_pairing *pairing)
{
    return &chooser->inventory->snapshots.items[pairing->snapshot].entry;
}

/* Machines cloned from one image share content and the table's id: neither tells them apart. */
static bool is_candidate(const struct chooser *chooser, const struct mr_pairing *pairing)
{
    const struct mr_header *header = &entry_of(chooser, pairing)->header;
    const struct mr_disk *disk = &chooser->inventory->disks.items[pairing->disk];
    const bool by_serial = header->disk.serial[0] && disk->identity.serial[0];

    if (chooser->partition_number && chooser->partition_number != header->volume.partition_number)
        return false;
    return pairing->fit.same_disk &&
           (by_serial || !mr_machine_uuids_differ(header->machine_id, chooser->machine_id));
}

static bool overlap(const struct chooser *chooser, const struct mr_pairing *one,
                    const struct mr_pairing *other)
{
    const bool one_first = one->fit.origin_bytes <= other->fit.origin_bytes;
    const struct mr_pairing *first = one_first ? one : other;
    const struct mr_pairing *second = one_first ? other : one;

    return one->disk == other->disk &&
           (uint64_t)second->fit.origin_bytes - (uint64_t)first->fit.origin_bytes <
               entry_of(chooser, first)->header.volume.size_bytes;
}

/* Virtual disks often have one serial, so this machine's own snapshots come before all others. */
static unsigned rank_of(const struct chooser *chooser, const struct mr_pairing *pairing)
{
    const bool elsewhere =
        mr_machine_uuids_differ(entry_of(chooser, pairing)->header.machine_id, chooser->machine_id);

    return (elsewhere ? 0U : 2U) + (pairing->fit.kind == MR_FIT_CONTENT);
}

static bool same_history(const struct chooser *chooser, const struct mr_pairing *one,
                         const struct mr_pairing *other)
{
    const struct mr_header *first = &entry_of(chooser, one)->header;
    const struct mr_header *second = &entry_of(chooser, other)->header;

    return strcmp(first->volume.uuid, second->volume.uuid) == 0 &&
           !mr_machines_differ(first, second);
}

static int refuse_rivals(const struct chooser *chooser, const struct mr_pairing *one,
                         const struct mr_pairing *other, struct mr_error *error)
{
    const struct mr_disk *disks = chooser->inventory->disks.items;

    if (one->snapshot == other->snapshot) {
        mr_error_set(error, MR_E_REFUSED, "the choice is ambiguous: %s fits both %s and %s",
                     entry_of(chooser, one)->location, disks[one->disk].path,
                     disks[other->disk].path);
        return mr_advise(error, "Unplug one of them, or use the menu.");
    }
    mr_error_set(error, MR_E_REFUSED, "the choice is ambiguous: %s and %s both fit one place on %s",
                 entry_of(chooser, one)->location, entry_of(chooser, other)->location,
                 disks[one->disk].path);
    return mr_advise(error, "Name one of them in madrescue.store=, or use the menu.");
}

/* The inventory has the newest of equal matches first, so a later one never displaces it. */
static int consider(const struct chooser *chooser, const struct mr_pairing *pairing,
                    struct mr_auto_choice *choice, struct mr_error *error)
{
    bool displaced = false;

    for (size_t i = 0; i < choice->count; i++) {
        const struct mr_pairing *chosen = choice->items[i];

        if (chosen->snapshot == pairing->snapshot)
            return refuse_rivals(chooser, chosen, pairing, error);
        if (!overlap(chooser, chosen, pairing))
            continue;
        if (rank_of(chooser, chosen) == rank_of(chooser, pairing) &&
            !same_history(chooser, chosen, pairing))
            return refuse_rivals(chooser, chosen, pairing, error);
        displaced = true;
    }
    return displaced ? 0 : MR_PUSH(choice, pairing, error);
}

static int refuse_none(const struct chooser *chooser, struct mr_error *error)
{
    mr_error_set(error, MR_E_NOT_FOUND,
                 "found no snapshot that was taken of this machine's disks%s",
                 chooser->partition_number ? " and of the partition asked for" : "");
    if (mr_inventory_fitting(chooser->inventory))
        mr_error_advise(error, "Others resemble a disk here; the menu lets you choose one.");
    return -1;
}

int mr_auto_choose(const struct mr_inventory *inventory, const char *machine_id,
                   uint32_t partition_number, struct mr_auto_choice *choice, struct mr_error *error)
{
    const struct chooser chooser = {inventory, machine_id, partition_number};
    const size_t fitting = mr_inventory_fitting(inventory);

    for (unsigned rank = 4; rank-- > 0;) {
        for (size_t i = 0; i < fitting; i++) {
            const struct mr_pairing *pairing = &inventory->pairings.items[i];

            if (is_candidate(&chooser, pairing) && rank_of(&chooser, pairing) == rank &&
                consider(&chooser, pairing, choice, error))
                return -1;
        }
    }
    return choice->count ? 0 : refuse_none(&chooser, error);
}
