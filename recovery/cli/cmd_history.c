/* SPDX-License-Identifier: GPL-3.0-or-later */
#include <stdio.h>

#include "cli/cli.h"

/* To the millisecond, as states may be closer than a second; --at takes it as it stands. */
static struct mr_short_text moment_text(int64_t time_ns)
{
    struct mr_short_text text = mr_time_text(time_ns / 1000000000);
    char *zone = strchr(text.text, 'Z');

    if (zone && time_ns >= 0)
        snprintf(zone, sizeof ".000Z", ".%03dZ", (int)(time_ns / 1000000 % 1000));
    return text;
}

static json_t *protection_json(const struct mr_protection *protection)
{
    if (!protection->until_seconds)
        return json_null();
    return json_pack("{ss ss ss* sb}", "until", mr_until_text(protection->until_seconds).text,
                     "then", mr_then_text(protection->then), "archive", protection->archive,
                     "enforced", protection->enforced);
}

static json_t *states_json(const struct mr_timeline *timeline)
{
    json_t *states = json_array();

    for (size_t i = 0; i < timeline->moments.count; i++) {
        const struct mr_moment *moment = &timeline->moments.items[i];

        json_array_append_new(states,
                              json_pack("{ss sI sI}", "time", moment_text(moment->taken_ns).text,
                                        "changed", (json_int_t)moment->changed_count, "removed",
                                        (json_int_t)moment->removed_count));
    }
    return states;
}

static size_t update_count(const struct mr_history_item *item)
{
    return item->timeline.moments.count ? item->timeline.moments.count - 1 : 0;
}

static void print_json(const struct mr_history_item *item, bool times)
{
    const struct mr_entry *entry = item->entry;
    json_t *line = entry->problem ? json_object() : mr_json_header(&entry->header);

    json_object_set_new(line, "location", mr_json_text(entry->location));
    json_object_set_new(line, "size_bytes", json_integer((json_int_t)entry->size_bytes));
    json_object_set_new(line, "problem", item->problem ? mr_json_text(item->problem) : json_null());
    json_object_set_new(line, "protection", protection_json(&item->protection));
    json_object_set_new(line, "updates", json_integer((json_int_t)update_count(item)));
    if (!entry->problem)
        json_object_set_new(line, "last_state", json_string(moment_text(item->last_ns).text));
    if (times)
        json_object_set_new(line, "states", states_json(&item->timeline));
    cli_print_json(line);
}

/* Clones may have one name, so the firmware's UUID goes with it. */
static void print_volume(const struct mr_header *header, const struct mr_header **previous)
{
    const struct mr_volume *volume = &header->volume;

    if (!*previous || strcmp((*previous)->machine, header->machine) != 0 ||
        strcmp((*previous)->machine_id, header->machine_id) != 0) {
        cli_print("Machine %s", header->machine[0] ? header->machine : "(no name)");
        if (header->machine_id[0])
            cli_print("  UUID %s", header->machine_id);
    }
    *previous = header;
    cli_print("  %s%s%s, %s, %s, on %s %s", volume->type, volume->label[0] ? " " : "",
              volume->label, mr_size_text(volume->size_bytes).text, volume->uuid,
              header->disk.model[0] ? header->disk.model : "disk", header->disk.serial);
}

static void print_item(const struct mr_history_item *item, bool times)
{
    const struct mr_entry *entry = item->entry;
    const struct mr_protection *protection = &item->protection;

    cli_print("    %s  %11s files  %9s  %s", mr_time_text(entry->header.taken_ns / 1000000000).text,
              mr_count_text(entry->header.totals.files).text, mr_size_text(entry->size_bytes).text,
              entry->location);
    if (update_count(item))
        cli_print("      updates: %zu, the last at %s", update_count(item),
                  moment_text(item->last_ns).text);
    for (size_t i = 0; times && i < item->timeline.moments.count; i++) {
        const struct mr_moment *moment = &item->timeline.moments.items[i];

        cli_print("      %s  %s recorded, %s removed", moment_text(moment->taken_ns).text,
                  mr_count_text(moment->changed_count).text,
                  mr_count_text(moment->removed_count).text);
    }
    if (protection->until_seconds)
        cli_print("      write-once until %s, then %s%s%s%s",
                  mr_until_text(protection->until_seconds).text, mr_then_text(protection->then),
                  protection->archive ? " in " : "", protection->archive ? protection->archive : "",
                  protection->enforced ? "" : " (not enforced by the store)");
    if (item->problem)
        cli_print("      CORRUPT: %s", item->problem);
}

static enum cli_exit print_history(const struct cli_call *call, const struct mr_history *history)
{
    const bool times = cli_has(call, "times");
    enum cli_exit code = CLI_DONE;
    const struct mr_header *previous = NULL;

    if (history->items.count == 0)
        cli_tell("%s has no snapshots.", call->operands[0]);
    for (size_t i = 0; i < history->items.count; i++) {
        const struct mr_history_item *item = &history->items.items[i];

        if (item->problem)
            code = CLI_LOSSES;
        if (call->json) {
            print_json(item, times);
        } else if (item->entry->problem) {
            cli_print("%s: %s", item->entry->forbidden ? "FORBIDDEN" : "CORRUPT", item->problem);
        } else {
            if (item->begins_volume)
                print_volume(&item->entry->header, &previous);
            print_item(item, times);
        }
    }
    return code;
}

static enum cli_exit run(const struct cli_call *call)
{
    const bool check = cli_has(call, "verify") || cli_has(call, "times");
    struct mr_history history = {0};
    struct mr_error error;
    const enum cli_exit code =
        mr_history_read(call->operands[0], check, call->observer, &history, &error)
            ? cli_fail(call, &error)
            : print_history(call, &history);

    mr_history_release(&history);
    return code;
}

static const struct cli_option options[] = {
    {"times", NULL, "list every state that --at can choose"},
    {"verify", NULL, "read each snapshot whole, to find corrupt ones"},
    {0},
};

const struct cli_command cli_history = {
    .name = "history",
    .operands = "STORE",
    .summary = "List a store's snapshots by machine and volume",
    .min_operands = 1,
    .max_operands = 1,
    .options = options,
    .run = run,
};
