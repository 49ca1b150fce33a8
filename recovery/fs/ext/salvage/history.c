/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/salvage/history.h"

#include "base/sort.h"

#define WINDOW_BYTES MR_MIB
/* No descriptor stands for this much, so a log that is in use has no such gap. */
#define BLANK_END_BYTES (4 * MR_MIB)

struct indexing {
    struct mr_ext_history *history;
    const struct mr_ext_volume *volume;
    struct mr_ext_journal journal;
    bool has_super;
    bool has_sequence;
    uint32_t last_commit; /* a moment */
    struct mr_error *error;
};

size_t mr_ext_history_seek(const struct mr_ext_history *history, uint64_t block)
{
    return MR_SEEK_BY(&history->copies, struct mr_ext_copy, target, block);
}

bool mr_ext_history_load(const struct mr_ext_history *history, size_t index, uint8_t *block)
{
    const struct mr_ext_copy *copy = &history->copies.items[index];
    const struct mr_jbd_tag tag = {copy->target, copy->checksum, copy->escaped};
    struct mr_error ignored;

    return !mr_io_read(history->log, copy->offset_bytes, block, history->format.block_bytes,
                       &ignored) &&
           mr_jbd_unwrap(&history->format, history->zero_sequence + copy->moment, &tag, block);
}

bool mr_ext_history_recall(const struct mr_ext_history *history, uint64_t offset_bytes,
                           uint32_t nth, uint8_t *block)
{
    const uint64_t target = offset_bytes / history->format.block_bytes;
    const size_t end = mr_ext_history_seek(history, target + 1);

    if (nth >= end - mr_ext_history_seek(history, target))
        return false;
    if (!mr_ext_history_load(history, end - 1 - nth, block))
        memset(block, 0, history->format.block_bytes);
    return true;
}

/* Loads the copy that counts at the history's moment, if the block has one. */
static bool load_at_moment(const struct mr_ext_history *history, uint64_t target)
{
    const uint64_t earliest = history->moment == MR_EXT_NOW ? history->unreplayed : 0;

    for (size_t i = mr_ext_history_seek(history, target + 1);
         i-- && history->copies.items[i].target == target;) {
        const uint32_t moment = history->copies.items[i].moment;

        if (moment >= earliest && moment <= history->moment &&
            mr_ext_history_load(history, i, history->block))
            return true;
    }
    return false;
}

static int read_at_moment(struct mr_io *io, uint64_t offset_bytes, void *buffer, size_t length,
                          struct mr_error *error)
{
    const struct mr_ext_history *history = (const struct mr_ext_history *)io;
    const uint64_t unit = history->format.block_bytes;
    const uint64_t end = offset_bytes + length;
    uint64_t done = offset_bytes;

    for (size_t i = mr_ext_history_seek(history, offset_bytes / unit);
         i < history->copies.count && history->copies.items[i].target * unit < end;
         i = mr_ext_history_seek(history, history->copies.items[i].target + 1)) {
        const uint64_t block_start = history->copies.items[i].target * unit;
        const uint64_t start = MR_MAX(block_start, offset_bytes);

        if (!load_at_moment(history, history->copies.items[i].target))
            continue;
        if (mr_io_read(history->disk, done, (uint8_t *)buffer + (done - offset_bytes), start - done,
                       error))
            return -1;
        done = MR_MIN(block_start + unit, end);
        memcpy((uint8_t *)buffer + (start - offset_bytes), history->block + (start - block_start),
               done - start);
    }
    return mr_io_read(history->disk, done, (uint8_t *)buffer + (done - offset_bytes), end - done,
                      error);
}

/* Every superblock has a copy of the root of the journal's map. */
static int map_from_superblock(struct indexing *work)
{
    const struct mr_ext_volume *volume = work->volume;
    const uint32_t *saved = volume->super->s_jnl_blocks;
    struct ext2_inode_large raw = {.i_mode = LINUX_S_IFREG,
                                   .i_blocks = saved[EXT2_N_BLOCKS + 1] / 512,
                                   .i_flags =
                                       (saved[0] & 0xFFFF) == EXT3_EXT_MAGIC ? EXT4_EXTENTS_FL : 0};

    memcpy(raw.i_block, saved, sizeof raw.i_block);
    if (mr_ext_map_read(volume, (struct mr_ext_inode){EXT2_JOURNAL_INO, &raw}, &work->journal.map,
                        work->error))
        return mr_ext_is_damage(work->error) ? 0 : -1;
    return 0;
}

static int find_journal(struct indexing *work, uint64_t journal_bytes)
{
    const struct mr_ext_volume *volume = work->volume;
    struct mr_ext_journal *journal = &work->journal;
    struct mr_error ignored;

    if (!journal_bytes) {
        work->has_super = mr_ext_journal_open(volume, journal, &ignored) == 0;
        if (work->has_super || ignored.cause == MR_E_NOT_FOUND)
            return 0;
        if (map_from_superblock(work))
            return -1;
    }
    const uint64_t start = journal_bytes ? journal_bytes : mr_ext_map_find(&journal->map, 0);

    work->has_super =
        start && !mr_io_read(volume->io, start, journal->super, sizeof journal->super, &ignored) &&
        mr_ext_journal_is_sound(journal, volume->block_bytes, volume->block_count);
    if (!journal_bytes || !work->has_super)
        return 0;
    const uint64_t length = (uint64_t)mr_be32(journal->super + MR_JBD_LENGTH) * volume->block_bytes;

    return mr_ext_map_append(&journal->map, (struct mr_run){0, start, length, false}, work->error);
}

/* With its superblock gone, it is taken to be as Linux makes it for this volume. */
static struct mr_jbd_format choose_format(const struct indexing *work)
{
    const struct mr_ext_volume *volume = work->volume;
    const struct mr_ext_map *map = &work->journal.map;
    const struct mr_run *last = map->runs.count ? &map->runs.items[map->runs.count - 1] : NULL;
    const uint64_t end =
        last ? (last->logical_bytes + last->length_bytes) / volume->block_bytes : 0;
    const uint8_t *uuid = volume->super->s_uuid;

    if (work->has_super)
        return mr_jbd_format_of(&work->journal);
    return (struct mr_jbd_format){
        .block_bytes = volume->block_bytes,
        .features = (volume->checksums ? MR_JBD_CSUM_V3 : 0U) |
                    (ext2fs_has_feature_64bit(volume->super) ? MR_JBD_64BIT : 0U),
        .seed = mr_is_zero(uuid, 16) ? volume->fs->csum_seed : mr_ext_crc(UINT32_MAX, uuid, 16),
        .first = 1,
        .end = (uint32_t)MR_MIN(end, UINT32_MAX)};
}

/* Sequence numbers wrap, so the first one met is put in the middle. */
static uint32_t moment_of(struct indexing *work, uint32_t sequence)
{
    if (!work->has_sequence)
        work->history->zero_sequence = sequence - (UINT32_C(1) << 31);
    work->has_sequence = true;
    return sequence - work->history->zero_sequence;
}

static uint64_t offset_of(const struct indexing *work, uint64_t position)
{
    return mr_ext_map_find(&work->journal.map, position * work->volume->block_bytes);
}

static bool continues(const struct indexing *work, uint32_t position, uint32_t sequence)
{
    uint8_t header[MR_JBD_HEADER_BYTES];
    struct mr_error ignored;

    return !mr_io_read(work->history->log, offset_of(work, position), header, sizeof header,
                       &ignored) &&
           mr_be32(header) == MR_JBD_MAGIC && mr_be32(header + 8) == sequence;
}

/*
 * Without checksums, the blocks count only if their transaction goes on after them. Those past the
 * ring's end never do: the log may have started afresh over them.
 */
static int note_descriptor(struct indexing *work, const uint8_t *block, uint32_t position)
{
    struct mr_ext_history *history = work->history;
    const struct mr_jbd_format *format = &history->format;
    const uint32_t sequence = mr_be32(block + 8);
    const bool summed = mr_jbd_has_checksums(format);
    const size_t count_before = history->copies.count;
    bool wrapped = false;
    struct mr_jbd_tag tag;

    for (size_t at = 0;;) {
        wrapped |= ++position == format->end;
        position = position == format->end ? format->first : position;
        if (!mr_jbd_next_tag(format, block, &at, &tag))
            break;
        const struct mr_ext_copy copy = {tag.target, offset_of(work, position),
                                         moment_of(work, sequence), tag.checksum, tag.escaped};

        if (copy.offset_bytes && copy.target < work->volume->block_count && (summed || !wrapped) &&
            history->copies.count < format->end && MR_PUSH(&history->copies, copy, work->error))
            return -1;
    }
    if (!summed && !continues(work, position, sequence))
        history->copies.count = count_before;
    return 0;
}

static int note_window(struct indexing *work, const uint8_t *window, uint64_t logical_bytes,
                       size_t length)
{
    const struct mr_jbd_format *format = &work->history->format;

    for (size_t at = 0; at < length; at += format->block_bytes) {
        const enum mr_jbd_block_type type = mr_jbd_type_of(format, window + at);

        if (type == MR_JBD_COMMIT) {
            const uint32_t moment = moment_of(work, mr_be32(window + at + 8));

            work->last_commit = MR_MAX(work->last_commit, moment);
        } else if (type == MR_JBD_DESCRIPTOR &&
                   note_descriptor(work, window + at,
                                   (uint32_t)((logical_bytes + at) / format->block_bytes))) {
            return -1;
        }
    }
    return 0;
}

static int read_log(struct indexing *work, const struct mr_ext_history_request *request,
                    uint8_t *window)
{
    const struct mr_ext_map *map = &work->journal.map;
    struct mr_io *log = work->history->log;
    const uint64_t end = (uint64_t)work->history->format.end * work->volume->block_bytes;
    const uint64_t patience = request->thorough || !work->has_super ? UINT64_MAX : BLANK_END_BYTES;
    uint64_t blank_bytes = 0;
    struct mr_meter meter;
    int status = 0;

    mr_meter_start(&meter, request->observer, "Reading the old journal", MR_UNIT_BYTES, end);
    for (size_t i = 0; i < map->runs.count; i++) {
        const struct mr_run *run = &map->runs.items[i];
        const uint64_t run_bytes = MR_MIN(run->length_bytes, end - MR_MIN(end, run->logical_bytes));

        for (uint64_t at = 0; at < run_bytes && !status && blank_bytes < patience;
             at += WINDOW_BYTES) {
            const size_t length = (size_t)MR_MIN(run_bytes - at, WINDOW_BYTES);

            if (mr_io_read(log, run->offset_bytes + at, window, length, work->error))
                mr_io_read_around(log, run->offset_bytes + at, window, length);
            blank_bytes = mr_is_zero(window, length) ? blank_bytes + length : 0;
            status = note_window(work, window, run->logical_bytes + at, length) ||
                     mr_meter_add(&meter, length, work->error);
        }
    }
    mr_meter_finish(&meter);
    return status ? -1 : 0;
}

static int compare_moments(const void *left, const void *right)
{
    return MR_COMPARE(((const struct mr_ext_copy *)left)->moment,
                      ((const struct mr_ext_copy *)right)->moment);
}

static void keep_committed(struct indexing *work)
{
    struct mr_ext_history *history = work->history;
    size_t kept = 0;

    for (size_t i = 0; i < history->copies.count; i++) {
        if (history->copies.items[i].moment <= work->last_commit)
            history->copies.items[kept++] = history->copies.items[i];
    }
    history->copies.count = kept;
    MR_SORT_BY(&history->copies, struct mr_ext_copy, target, compare_moments);
    if (work->has_super && mr_be32(work->journal.super + MR_JBD_START))
        history->unreplayed = moment_of(work, mr_be32(work->journal.super + MR_JBD_SEQUENCE));
}

int mr_ext_history_open(struct mr_ext_history *history, const struct mr_ext_volume *volume,
                        const struct mr_ext_history_request *request, struct mr_error *error)
{
    struct indexing work = {.history = history, .volume = volume, .error = error};
    uint8_t *window = malloc(WINDOW_BYTES);

    *history = (struct mr_ext_history){.io = {.name = volume->io->name,
                                              .size_bytes = volume->io->size_bytes,
                                              .read = read_at_moment},
                                       .moment = MR_EXT_NOW,
                                       .disk = volume->io,
                                       .unreplayed = MR_EXT_JOURNAL_END,
                                       .block = malloc(volume->block_bytes)};
    int status = window && history->block ? find_journal(&work, request->journal_bytes)
                                          : mr_fail_memory(error);

    history->format = choose_format(&work);
    history->log = request->unmasked && mr_jbd_has_checksums(&history->format) ? request->unmasked
                                                                               : volume->io;
    if (status == 0 && work.journal.map.runs.count)
        status = read_log(&work, request, window);
    keep_committed(&work);
    mr_ext_journal_release(&work.journal);
    free(window);
    return status;
}

void mr_ext_history_release(struct mr_ext_history *history)
{
    MR_RELEASE(&history->copies);
    free(history->block);
    history->block = NULL;
}
