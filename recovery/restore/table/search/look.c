/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Reading a few places of the disk, and going on from what they show. */
#include "disk/foreign_size.h"
#include "disk/identity.h"
#include "restore/table/search/state.h"

/* ext keeps backups in group 1, and in the powers of 3, 5 and 7. This one lies at 300 GiB. */
#define MAX_EXT_GROUP 2401U

static bool has_head_at(const struct mr_seeker *seeker, uint64_t offset_bytes)
{
    for (size_t i = 0; i < seeker->sightings.count; i++) {
        const struct mr_found_volume *known = &seeker->sightings.items[i].volume;

        if (known->slot.offset_bytes == offset_bytes && mr_has_head(known))
            return true;
    }
    return false;
}

/* A backup superblock of ext passes for a volume with libblkid, so our own kinds are left to us. */
static int ask_libblkid(struct mr_seeker *seeker, uint64_t offset_bytes, struct mr_bytes head,
                        struct mr_error *error)
{
    struct mr_slot slot = {.offset_bytes = offset_bytes,
                           .size_bytes = seeker->io->size_bytes - offset_bytes};

    head.length = MR_MIN(head.length, MR_HEAD_BYTES);
    if (mr_is_zero(head.data, head.length) || has_head_at(seeker, offset_bytes) ||
        !mr_identify_head(head, &slot) ||
        strstr("ext2 ext3 ext4dev jbd ntfs vfat exfat", slot.type))
        return 0;
    const struct mr_trace trace = {.offset_bytes = offset_bytes,
                                   .own_bytes = mr_foreign_size(seeker->io, &slot),
                                   .type = slot.type};

    /* The copies of these superblocks are the same as the original, and state too much room. */
    if (trace.own_bytes > slot.size_bytes && slot.holding == MR_HOLDS_FILE_SYSTEM &&
        offset_bytes > MR_MIB)
        return 0;
    return mr_seeker_examine(seeker, &trace, error);
}

int mr_seeker_sift(struct mr_seeker *seeker, uint64_t offset_bytes, struct mr_bytes bytes,
                   struct mr_error *error)
{
    struct mr_trace trace;

    for (size_t at = 0; at + MR_SEARCH_SECTOR_BYTES <= bytes.length; at += MR_SEARCH_SECTOR_BYTES) {
        const struct mr_bytes rest = {bytes.data + at, bytes.length - at};
        const uint64_t place = offset_bytes + at;

        if (mr_trace_read(seeker->io, place, rest.data, &trace)
                ? mr_seeker_examine(seeker, &trace, error)
                : mr_seeker_read_remains(seeker, place, rest.data, error))
            return -1;
        if (mr_is_usual_start(place) && ask_libblkid(seeker, place, rest, error))
            return -1;
    }
    return 0;
}

/* Gives what it has read, with zeros for what cannot be. */
static int look_through(struct mr_seeker *seeker, uint64_t offset_bytes, uint64_t length_bytes,
                        struct mr_bytes *read, struct mr_error *error)
{
    struct mr_error ignored;

    *read = (struct mr_bytes){seeker->buffer, 0};
    if (offset_bytes >= seeker->io->size_bytes || !seeker->budget_bytes)
        return 0;
    read->length = (size_t)MR_MIN(length_bytes, seeker->io->size_bytes - offset_bytes);
    seeker->budget_bytes -= MR_MIN(read->length, seeker->budget_bytes);
    if (mr_io_read(seeker->io, offset_bytes, seeker->buffer, read->length, &ignored))
        seeker->found->unreadable_bytes +=
            mr_io_read_around(seeker->io, offset_bytes, seeker->buffer, read->length);
    if (mr_check_cancel(seeker->observer, error))
        return -1;
    return mr_seeker_sift(seeker, offset_bytes, *read, error);
}

int mr_seeker_look_at(struct mr_seeker *seeker, uint64_t offset_bytes, struct mr_error *error)
{
    const size_t before = (size_t)MR_MIN(offset_bytes, MR_SEARCH_LARGE_SECTOR_BYTES);
    struct mr_range place = {offset_bytes, offset_bytes + 1};
    struct mr_bytes read;

    if (offset_bytes > seeker->io->size_bytes || mr_ranges_cover(&seeker->seen, offset_bytes, 1))
        return 0;
    if (mr_ranges_unite(&seeker->seen, &(struct mr_ranges){&place, 1, 1}, error) ||
        look_through(seeker, offset_bytes - before, before + MR_HEAD_BYTES, &read, error))
        return -1;
    if (read.length <= before || mr_is_usual_start(offset_bytes))
        return 0;
    return ask_libblkid(seeker, offset_bytes,
                        (struct mr_bytes){read.data + before, read.length - before}, error);
}

static int look_at_ext_group(struct mr_seeker *seeker, uint64_t start_bytes, uint64_t group,
                             struct mr_error *error)
{
    struct mr_bytes read;

    for (uint64_t block_bytes = 4096; block_bytes >= 1024; block_bytes /= 2) {
        if (look_through(seeker, start_bytes + group * 8 * block_bytes * block_bytes, 2048, &read,
                         error))
            return -1;
    }
    return 0;
}

static int look_for_ext_backups(struct mr_seeker *seeker, uint64_t start_bytes,
                                struct mr_error *error)
{
    static const uint64_t bases[] = {3, 5, 7};

    if (has_head_at(seeker, start_bytes))
        return 0;
    for (size_t i = 0; i < MR_COUNT(bases); i++) {
        for (uint64_t group = i ? bases[i] : 1; group <= MAX_EXT_GROUP; group *= bases[i]) {
            if (look_at_ext_group(seeker, start_bytes, group, error))
                return -1;
        }
    }
    return 0;
}

int mr_seeker_look_after(struct mr_seeker *seeker, uint64_t offset_bytes, struct mr_error *error)
{
    const uint64_t cylinder = mr_round_up(offset_bytes, MR_CYLINDER_BYTES);
    const uint64_t aligned = mr_round_up(offset_bytes, MR_MIB);
    const uint64_t starts[] = {offset_bytes, aligned, aligned + MR_MIB, cylinder,
                               cylinder + MR_TRACK_BYTES};
    struct mr_bytes read;

    if (look_through(seeker, offset_bytes, MR_SEAM_BYTES + MR_HEAD_BYTES, &read, error))
        return -1;
    for (size_t i = 0; i < MR_COUNT(starts); i++) {
        if (mr_seeker_look_at(seeker, starts[i], error))
            return -1;
    }
    for (size_t i = 0; i < MR_COUNT(starts) && !has_head_at(seeker, starts[i]); i++) {
        if ((!i || (starts[i] != offset_bytes && starts[i] != starts[i - 1])) &&
            look_for_ext_backups(seeker, starts[i], error))
            return -1;
    }
    return 0;
}

static int follow_mention(struct mr_seeker *seeker, struct mr_partition partition,
                          struct mr_error *error)
{
    const uint64_t end_bytes = partition.offset_bytes + partition.size_bytes;

    if (mr_seeker_look_at(seeker, partition.offset_bytes, error) ||
        look_for_ext_backups(seeker, partition.offset_bytes, error))
        return -1;
    return mr_seeker_look_after(seeker, end_bytes, error);
}

/* The arrays grow, and the mentions may shrink, while they are gone through. */
int mr_seeker_follow(struct mr_seeker *seeker, struct mr_error *error)
{
    for (bool is_done = false; !is_done;) {
        is_done = true;
        for (size_t i = 0; i < seeker->mentions.count; i++) {
            const struct mr_mention mention = seeker->mentions.items[i];

            if (mention.is_followed || mention.witness == MR_BY_IMAGE_TABLE)
                continue;
            seeker->mentions.items[i].is_followed = true;
            is_done = false;
            if (follow_mention(seeker, mention.entry.partition, error))
                return -1;
        }
        for (size_t i = 0; i < seeker->sightings.count; i++) {
            struct mr_sighting *sighting = &seeker->sightings.items[i];
            const uint64_t start_bytes = sighting->volume.slot.offset_bytes;
            const uint64_t own_bytes = sighting->volume.own_bytes;

            if (sighting->is_followed)
                continue;
            sighting->is_followed = true;
            is_done = false;
            if (mr_seeker_look_at(seeker, start_bytes, error) ||
                (own_bytes && mr_seeker_look_after(seeker, start_bytes + own_bytes, error)))
                return -1;
        }
    }
    return 0;
}
