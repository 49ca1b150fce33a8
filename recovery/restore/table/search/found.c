/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The list that a search gives, and the user's changes to it. */
#include <stdio.h>

#include "base/text.h"
#include "disk/foreign_size.h"
#include "restore/table/search/state.h"

struct mr_range mr_found_volume_extent(const struct mr_found_volume *volume)
{
    const uint64_t start = volume->slot.offset_bytes;
    const uint64_t listed_bytes = volume->entry.partition.size_bytes;
    uint64_t bytes = volume->own_bytes ? volume->own_bytes : listed_bytes;

    if (volume->is_listed)
        bytes = MR_MIN(bytes, listed_bytes);
    return (struct mr_range){start, start + (bytes ? bytes : MR_HEAD_BYTES)};
}

bool mr_found_volumes_overlap(const struct mr_found_volume *a, const struct mr_found_volume *b)
{
    const struct mr_range first = mr_found_volume_extent(a);
    const struct mr_range second = mr_found_volume_extent(b);

    return first.start < second.end && second.start < first.end;
}

/* Where the next volume starts that is taken, or the boot record before it. */
static uint64_t limit_after(const struct mr_found_volumes *found, size_t index)
{
    const struct mr_found_volume *volume = &found->volumes.items[index];
    const uint64_t end_bytes = mr_found_volume_extent(volume).end;

    for (size_t i = index + 1; i < found->volumes.count; i++) {
        const struct mr_found_volume *next = &found->volumes.items[i];

        if (next->slot.offset_bytes >= end_bytes && (!next->left_out || volume->size_is_guessed))
            return next->entry.record_bytes >= end_bytes ? next->entry.record_bytes
                                                         : next->slot.offset_bytes;
    }
    return mr_round_down(found->disk.size_bytes, MR_SEARCH_SECTOR_BYTES);
}

/*
 * A formatter leaves out the end of a partition if that is less than its unit. NTFS does not, and
 * looks for its backup in the last sector.
 */
static uint64_t wanted_bytes(const struct mr_found_volume *volume)
{
    if (volume->has_entry)
        return MR_MAX(volume->entry.partition.size_bytes, volume->own_bytes);
    if (!volume->own_bytes)
        return UINT64_MAX;
    if (volume->slot.offset_bytes % MR_MIB || !strcmp(volume->slot.type, "ntfs"))
        return volume->own_bytes;
    return mr_round_up(volume->own_bytes, MR_MIB);
}

/* A listed partition that is shorter than its volume grows only if all of that has room. */
void mr_found_volumes_size(struct mr_found_volumes *found)
{
    for (size_t i = 0; i < found->volumes.count; i++) {
        struct mr_found_volume *volume = &found->volumes.items[i];
        const uint64_t room_bytes = limit_after(found, i) - volume->slot.offset_bytes;
        const uint64_t listed_bytes = volume->entry.partition.size_bytes;
        const bool stays = volume->is_listed && (volume->own_bytes > room_bytes ||
                                                 !mr_fits(volume->slot.offset_bytes, listed_bytes,
                                                          found->disk.size_bytes));

        volume->slot.size_bytes = stays ? listed_bytes : MR_MIN(wanted_bytes(volume), room_bytes);
    }
}

void mr_found_volumes_take(struct mr_found_volumes *found, size_t index)
{
    struct mr_found_volume *taken = &found->volumes.items[index];

    for (size_t i = 0; i < found->volumes.count; i++) {
        struct mr_found_volume *other = &found->volumes.items[i];

        if (!(other->is_listed && taken->is_listed) && mr_found_volumes_overlap(other, taken))
            other->left_out = true;
    }
    taken->left_out = false;
    mr_found_volumes_size(found);
}

const struct mr_found_volume *mr_found_volumes_image(const struct mr_found_volumes *found)
{
    const struct mr_found_volume *first = found->volumes.items;

    return found->volumes.count && !first->slot.offset_bytes && mr_has_head(first) &&
                   (!first->left_out || mr_slot_is_disc(&first->slot))
               ? first
               : NULL;
}

static bool has_room(const struct mr_found_volumes *found, const struct mr_found_volume *volume)
{
    for (size_t i = 0; i < found->volumes.count; i++) {
        if (!found->volumes.items[i].left_out &&
            mr_found_volumes_overlap(&found->volumes.items[i], volume))
            return false;
    }
    return true;
}

bool mr_is_part_of_image(const struct mr_found_volumes *found, const struct mr_found_volume *volume)
{
    const struct mr_found_volume *image = mr_found_volumes_image(found);

    return image && (volume == image || volume->is_listed) &&
           mr_found_volumes_overlap(volume, image);
}

bool mr_found_volumes_keep_image(const struct mr_found_volumes *found)
{
    for (size_t i = 0; i < found->volumes.count; i++) {
        if (!found->volumes.items[i].left_out &&
            mr_is_part_of_image(found, &found->volumes.items[i]))
            return true;
    }
    return false;
}

void mr_found_volumes_drop_image(struct mr_found_volumes *found)
{
    struct mr_found_volume *volumes = found->volumes.items;

    if (!mr_found_volumes_keep_image(found))
        return;
    for (size_t i = found->volumes.count; i-- > 0;)
        volumes[i].left_out |= mr_is_part_of_image(found, &volumes[i]);
    for (size_t i = 1; i < found->volumes.count; i++) {
        if (!volumes[i].is_listed && mr_found_volumes_overlap(&volumes[i], &volumes[0]) &&
            has_room(found, &volumes[i]))
            volumes[i].left_out = false;
    }
    mr_found_volumes_size(found);
}

size_t mr_found_volumes_count_new(const struct mr_found_volumes *found)
{
    size_t count = 0;

    for (size_t i = 0; i < found->volumes.count; i++) {
        const struct mr_found_volume *volume = &found->volumes.items[i];

        count += !volume->left_out && !volume->is_listed && volume->slot.offset_bytes;
    }
    return count;
}

static const char *fault_of(const struct mr_found_volume *volume)
{
    if (volume->state == MR_VOLUME_HEADLESS)
        return strncmp(volume->slot.type, "ext", 3) != 0
                   ? "; its boot sector is gone, and it was found by the backup"
                   : "; its superblock is gone, and it was found by a backup";
    if (volume->state == MR_VOLUME_DAMAGED)
        return "; it is damaged and does not open";
    if (volume->size_is_guessed)
        return "; it states no size, so it is given all the room";
    return volume->own_bytes > volume->slot.size_bytes ? "; its end is cut off" : "";
}

struct mr_volume_line mr_found_volume_line(const struct mr_found_volume *volume)
{
    const struct mr_slot *slot = &volume->slot;
    const char *label = slot->label[0] ? slot->label : volume->entry.name;
    struct mr_volume_line line;

    snprintf(line.text, sizeof line.text, "%s at %s: %s%s%s%s%s%s%s",
             mr_size_text(slot->size_bytes).text, mr_size_text(slot->offset_bytes).text,
             slot->description, label[0] ? " \"" : "", label, label[0] ? "\"" : "",
             volume->folders[0] ? " with " : "", volume->folders, fault_of(volume));
    return line;
}

void mr_found_volumes_release(struct mr_found_volumes *found)
{
    mr_disk_release(&found->disk);
    MR_RELEASE(&found->volumes);
    mr_table_release(&found->remains);
    *found = (struct mr_found_volumes){0};
}
