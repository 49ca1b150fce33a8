/* SPDX-License-Identifier: GPL-3.0-or-later */
/* madrescue scan: the disks, what is on them, and which snapshots fit them. */
#include <inttypes.h>
#include <stdio.h>

#include "cli/cli.h"

static const char *const TABLE_WORDS[] = {"none", "mbr", "gpt"};
static const char *const TABLE_TEXTS[] = {"no partition table", "MBR", "GPT"};
static const char *const FIT_WORDS[] = {"none", "size", "identity", "content"};
static const char *const JOURNAL_WORDS[] = {"unfinished", "done", "undone"};

static void print_slot(const struct mr_slot *slot)
{
    char number[16] = "-";

    if (slot->number)
        snprintf(number, sizeof number, "%" PRIu32, slot->number);
    cli_print("  %2s  %10s at %-10s %s%s%s%s%s%s", number, mr_size_text(slot->size_bytes).text,
              mr_size_text(slot->offset_bytes).text, slot->description, slot->label[0] ? " \"" : "",
              slot->label, slot->label[0] ? "\"" : "", slot->mount_point[0] ? ", mounted at " : "",
              slot->mount_point);
}

static void print_lost(const struct mr_found_volumes *lost)
{
    if (!lost->volumes.count)
        return;
    cli_print("  It still holds volumes that no table lists:");
    for (size_t i = 0; i < lost->volumes.count; i++)
        cli_print("      %s", mr_found_volume_line(&lost->volumes.items[i]).text);
    cli_print("  `madrescue table --search %s` looks further, and proposes a table.",
              lost->disk.path);
}

static void print_disk(const struct mr_disk *disk)
{
    struct mr_found_volumes lost;

    cli_print("%s: %s%s%s, %s%s", disk->path, disk->identity.model,
              disk->identity.model[0] ? ", " : "", mr_size_text(disk->size_bytes).text,
              TABLE_TEXTS[disk->table.kind], disk->removable ? ", removable" : "");
    for (size_t i = 0; i < disk->slots.count; i++)
        print_slot(&disk->slots.items[i]);
    mr_table_glance(disk, &lost);
    print_lost(&lost);
    mr_found_volumes_release(&lost);
}

static const struct mr_slot *slot_of(const struct mr_inventory *inventory,
                                     const struct mr_pairing *pairing)
{
    return mr_fit_slot(&inventory->snapshots.items[pairing->snapshot].entry.header,
                       &inventory->disks.items[pairing->disk], &pairing->fit);
}

static void print_pairing(const struct mr_inventory *inventory, const struct mr_pairing *pairing)
{
    const struct mr_entry *entry = &inventory->snapshots.items[pairing->snapshot].entry;
    const struct mr_header *header = &entry->header;
    char place[48];

    cli_print("%s", entry->location);
    if (entry->problem) {
        cli_print("  cannot be read: %s", entry->problem);
        return;
    }
    cli_print("  %s \"%s\" of %s, %s, %s files, %s", header->volume.type, header->volume.label,
              header->machine, mr_time_text(header->taken_ns / 1000000000).text,
              mr_count_text(header->totals.files).text,
              mr_size_text(header->totals.data_bytes).text);
    if (pairing->disk == MR_NOWHERE) {
        cli_print("  fits none of these disks");
        return;
    }
    const struct mr_slot *slot = slot_of(inventory, pairing);
    if (slot && slot->number)
        snprintf(place, sizeof place, "partition %" PRIu32, slot->number);
    else
        snprintf(place, sizeof place, "offset %" PRId64, pairing->fit.origin_bytes);
    cli_print("  fits %s, %s: %s", inventory->disks.items[pairing->disk].path, place,
              mr_fit_text(pairing->fit.kind));
}

static void print_text(const struct mr_inventory *inventory, bool searched)
{
    for (size_t i = 0; i < inventory->disks.count; i++)
        print_disk(&inventory->disks.items[i]);
    if (!inventory->disks.count)
        cli_print("No disk can be opened. Run as root, or name an image file.");
    if (searched || inventory->pairings.count)
        cli_print("%s", "");
    if (searched && !inventory->pairings.count)
        cli_print("No snapshot was found. \"madrescue salvage\" works without one.");
    for (size_t i = 0; i < inventory->pairings.count; i++)
        print_pairing(inventory, &inventory->pairings.items[i]);
    for (size_t i = 0; i < inventory->journals.count; i++) {
        const struct mr_known_journal *journal = &inventory->journals.items[i];

        if (journal->info.state == MR_JOURNAL_UNFINISHED)
            cli_print("A %s of %s was cut off. Resume or undo it with the journal %s",
                      journal->info.purpose, inventory->disks.items[journal->disk].path,
                      journal->info.path);
    }
}

static json_t *json_slot(const struct mr_slot *slot)
{
    return json_pack("{sI sI sI so so so so so so}", "partition", (json_int_t)slot->number,
                     "offset", (json_int_t)slot->offset_bytes, "size", (json_int_t)slot->size_bytes,
                     "type", mr_json_text(slot->type), "description",
                     mr_json_text(slot->description), "label", mr_json_text(slot->label), "uuid",
                     mr_json_text(slot->uuid), "node", mr_json_text(slot->node), "mount_point",
                     mr_json_text(slot->mount_point));
}

static json_t *json_disk(const struct mr_disk *disk)
{
    json_t *volumes = json_array();
    struct mr_found_volumes lost;

    for (size_t i = 0; i < disk->slots.count; i++)
        json_array_append_new(volumes, json_slot(&disk->slots.items[i]));
    mr_table_glance(disk, &lost);
    json_t *unlisted = cli_json_found_volumes(&lost);

    mr_found_volumes_release(&lost);
    return json_pack("{so sI sb ss so so so}", "path", mr_json_text(disk->path), "size",
                     (json_int_t)disk->size_bytes, "removable", disk->removable, "table",
                     TABLE_WORDS[disk->table.kind], "identity",
                     mr_json_disk_identity(&disk->identity), "volumes", volumes, "unlisted",
                     unlisted);
}

static json_t *json_pairing(const struct mr_inventory *inventory, const struct mr_pairing *pairing)
{
    const struct mr_entry *entry = &inventory->snapshots.items[pairing->snapshot].entry;
    json_t *object = json_pack("{so ss}", "location", mr_json_text(entry->location), "fit",
                               FIT_WORDS[pairing->fit.kind]);

    if (entry->problem)
        json_object_set_new(object, "problem", mr_json_text(entry->problem));
    else
        json_object_set_new(object, "header", mr_json_header(&entry->header));
    if (pairing->disk != MR_NOWHERE) {
        const struct mr_slot *slot = slot_of(inventory, pairing);

        json_object_set_new(object, "device",
                            mr_json_text(inventory->disks.items[pairing->disk].path));
        json_object_set_new(object, "offset", json_integer(pairing->fit.origin_bytes));
        json_object_set_new(object, "partition", json_integer(slot ? slot->number : 0));
        json_object_set_new(object, "same_disk", json_boolean(pairing->fit.same_disk));
    }
    return object;
}

static json_t *json_journal(const struct mr_inventory *inventory,
                            const struct mr_known_journal *journal)
{
    return json_pack("{so so so ss}", "path", mr_json_text(journal->info.path), "device",
                     mr_json_text(inventory->disks.items[journal->disk].path), "purpose",
                     mr_json_text(journal->info.purpose), "state",
                     JOURNAL_WORDS[journal->info.state]);
}

static void print_json(const struct mr_inventory *inventory)
{
    json_t *disks = json_array();
    json_t *snapshots = json_array();
    json_t *journals = json_array();

    for (size_t i = 0; i < inventory->disks.count; i++)
        json_array_append_new(disks, json_disk(&inventory->disks.items[i]));
    for (size_t i = 0; i < inventory->pairings.count; i++)
        json_array_append_new(snapshots, json_pairing(inventory, &inventory->pairings.items[i]));
    for (size_t i = 0; i < inventory->journals.count; i++)
        json_array_append_new(journals, json_journal(inventory, &inventory->journals.items[i]));
    cli_print_json(
        json_pack("{so so so}", "disks", disks, "snapshots", snapshots, "journals", journals));
}

static enum cli_exit run(const struct cli_call *call)
{
    const char *store = cli_value(call, "store");
    const struct mr_inventory_request request = {
        .devices = (const char *const *)call->operands,
        .device_count = call->operand_count,
        .stores = &store,
        .store_count = store ? 1 : 0,
        .mount = cli_has(call, "mount"),
        .observer = call->observer,
    };
    struct mr_inventory inventory = {0};
    struct mr_error error;
    enum cli_exit status = CLI_DONE;

    if (mr_inventory_take(&request, &inventory, &error)) {
        status = cli_fail(call, &error);
    } else {
        if (call->json)
            print_json(&inventory);
        else
            print_text(&inventory, (store || request.mount) && !inventory.unreadable_stores);
        if (inventory.unreadable_stores)
            status = CLI_FAILED;
    }
    mr_inventory_release(&inventory);
    return status;
}

static const struct cli_option OPTIONS[] = {
    {"store", "STORE", "look for snapshots there, or on the volume LABEL=name"},
    {"mount", NULL, "look on unmounted volumes too, mounting each read-only for a moment"},
    {0},
};

const struct cli_command cli_scan = {
    .name = "scan",
    .operands = "[DEVICE...]",
    .summary = "Show the disks, their volumes, and the snapshots that fit them",
    .max_operands = SIZE_MAX,
    .options = OPTIONS,
    .run = run,
};
