/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What a search for lost partitions has found, as text and as JSON. */
#include <inttypes.h>

#include "cli/cli.h"
#include "cli/text.h"

static const char *fate_of(const struct mr_found_volume *volume)
{
    if (volume->left_out)
        return volume->is_listed ? " (loses its entry)" : " (left out)";
    if (volume->is_listed)
        return " (has its entry)";
    return volume->slot.offset_bytes ? "" : " (starts the disk, and gets no entry)";
}

static void tell_places(const struct mr_found_volumes *found)
{
    struct cli_text text;

    if (!cli_text_begin(&text))
        return;
    for (size_t i = 0; i < found->volumes.count; i++)
        fprintf(text.stream, " --look-at %" PRIu64, found->volumes.items[i].slot.offset_bytes);
    char *options = cli_text_finish(&text);

    if (options)
        cli_tell("To find these again with no sweep: --quick%s", options);
    free(options);
}

static void tell_hints(const struct mr_found_volumes *found)
{
    bool has_broken = false;
    bool has_left_out = false;

    for (size_t i = 0; i < found->volumes.count; i++) {
        const struct mr_found_volume *volume = &found->volumes.items[i];

        has_broken |= volume->state == MR_VOLUME_DAMAGED || volume->state == MR_VOLUME_HEADLESS;
        has_left_out |= volume->left_out && !volume->is_listed && volume->slot.offset_bytes;
    }
    if (has_broken)
        cli_tell("An entry does not mend a volume. `madrescue salvage` looks for its files.");
    if (has_left_out)
        cli_tell("--take N gives a volume an entry in place of those that it overlaps.");
    if (mr_found_volumes_keep_image(found) && (has_left_out || found->remains.kind == MR_TABLE_GPT))
        cli_tell("--discard-current gives up what starts the disk%s.",
                 found->remains.kind == MR_TABLE_GPT ? ", and brings the old GPT back" : "");
}

void cli_tell_found_volumes(const struct mr_found_volumes *found)
{
    if (found->volumes.count)
        cli_tell("Found on %s:", found->disk.path);
    for (size_t i = 0; i < found->volumes.count; i++)
        cli_tell("  %3zu  %s%s", i + 1, mr_found_volume_line(&found->volumes.items[i]).text,
                 fate_of(&found->volumes.items[i]));
    if (found->gap_bytes)
        cli_tell("%s that no volume explains has not been read through; --sweep does that.",
                 mr_size_text(found->gap_bytes).text);
    if (found->has_swept_long && found->volumes.count)
        tell_places(found);
    tell_hints(found);
}

json_t *cli_json_found_volumes(const struct mr_found_volumes *found)
{
    static const char *const states[] = {"opens", "foreign", "damaged", "headless", "blank"};
    json_t *list = json_array();

    for (size_t i = 0; i < found->volumes.count; i++) {
        const struct mr_found_volume *volume = &found->volumes.items[i];
        const struct mr_slot *slot = &volume->slot;

        json_array_append_new(
            list,
            json_pack("{sI sI so so so so ss sb sb sb}", "offset", (json_int_t)slot->offset_bytes,
                      "size", (json_int_t)slot->size_bytes, "type", mr_json_text(slot->type),
                      "label", mr_json_text(slot->label), "uuid", mr_json_text(slot->uuid),
                      "folders", mr_json_text(volume->folders), "state", states[volume->state],
                      "listed", volume->is_listed, "left_out", volume->left_out, "size_guessed",
                      volume->size_is_guessed));
    }
    return list;
}
