/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The check before a commit: finding the records that the changed bytes bear on. */
#include "fs/ntfs/check/state.h"

#define BATCH_BYTES (64U << 10)

/* Records [first, end) of one side, read together. */
struct batch {
    uint64_t first;
    uint64_t end;
    uint8_t blocks[BATCH_BYTES];
};

/* Sets of record numbers, visited in this order. Only the first two lead on to others. */
struct agenda {
    struct mr_ntfs_checker *checker;
    struct mr_ranges changed;
    struct mr_ranges bases;      /* of changed extension records */
    struct mr_ranges bystanders; /* their index blocks can change while their records do not */
    int status;
    uint64_t range_end; /* of the numbers being visited: reading ahead stops there */
    struct batch batches[2];
};

static int note_parents(struct agenda *agenda, const struct mr_ntfs_file *file)
{
    const struct mr_ranges *noted = &agenda->bystanders;
    struct mr_ntfs_cursor cursor = {0};
    struct mr_ntfs_attribute attribute;
    struct mr_ntfs_file_name name;

    while (mr_ntfs_file_next(file, &cursor, &attribute)) {
        if (attribute.type != MR_NTFS_AT_NAME || !attribute.resident ||
            !mr_ntfs_file_name_parse(attribute.value, &name))
            continue;
        const uint64_t parent = mr_ntfs_reference_number(name.parent_reference);

        if ((!noted->count || noted->items[noted->count - 1].end != parent + 1) &&
            mr_ranges_add(&agenda->bystanders, parent, 1, agenda->checker->error))
            return -1;
    }
    return 0;
}

static int read_record(struct agenda *agenda, const struct mr_ntfs_side *side, uint64_t number,
                       uint8_t *block)
{
    const struct mr_ntfs_mft *mft = &side->mft;
    const uint32_t size = mft->geometry.record_bytes;
    struct batch *batch = &agenda->batches[side->is_past];

    if (number < batch->first || number >= batch->end) {
        const uint64_t count = MR_MIN(agenda->range_end - number, BATCH_BYTES / size);

        batch->first = batch->end = number;
        if (mr_ntfs_runs_read(&mft->runs, mft->volume, number * size, batch->blocks,
                              (size_t)count * size, side->checker->error))
            return -1;
        batch->end += count;
    }
    memcpy(block, batch->blocks + (number - batch->first) * size, size);
    return 0;
}

static int visit_side(struct agenda *agenda, struct mr_ntfs_side *side, uint32_t number,
                      const struct mr_ranges *among)
{
    struct mr_error *error = side->checker->error;
    uint8_t block[MR_NTFS_MAX_RECORD_BYTES];

    if (number >= side->mft.record_count)
        return 0;
    if (read_record(agenda, side, number, block))
        return mr_ntfs_check_record(side, number, NULL);
    const uint64_t base = memcmp(block, "FILE", 4) == 0 ? mr_le64(block + 0x20) : 0;
    const int is_file = mr_ntfs_check_record(side, number, block);

    if (is_file < 0)
        return -1;
    if (is_file && among != &agenda->bystanders)
        return note_parents(agenda, &side->loader.file);
    if (base && among == &agenda->changed)
        return mr_ranges_add(&agenda->bases, mr_ntfs_reference_number(base), 1, error);
    return 0;
}

static int visit_all(struct agenda *agenda, struct mr_ranges *numbers)
{
    struct mr_ntfs_checker *checker = agenda->checker;
    struct mr_meter meter;

    mr_ranges_tidy(numbers);
    mr_meter_start(&meter, checker->options->observer, "Checking the result", MR_UNIT_ITEMS,
                   mr_ranges_total(numbers));
    for (size_t i = 0; i < numbers->count; i++) {
        agenda->range_end = MR_MIN(numbers->items[i].end, checker->now.mft.record_count);
        for (uint64_t number = numbers->items[i].start; number < agenda->range_end; number++) {
            if (checker->tallies[number].marks & MR_NTFS_VISITED)
                continue;
            checker->tallies[number].marks |= MR_NTFS_VISITED;
            if (visit_side(agenda, &checker->now, (uint32_t)number, numbers) ||
                visit_side(agenda, &checker->past, (uint32_t)number, numbers) ||
                mr_meter_add(&meter, 1, checker->error))
                return -1;
        }
    }
    mr_meter_finish(&meter);
    return 0;
}

static int note_written(struct agenda *agenda, const struct mr_run *run)
{
    const struct mr_ranges *changed = agenda->checker->options->changed;
    const uint32_t size = agenda->checker->now.mft.geometry.record_bytes;
    const uint64_t run_end = run->offset_bytes + run->length_bytes;

    for (size_t i = mr_ranges_seek(changed, run->offset_bytes);
         i < changed->count && changed->items[i].start < run_end; i++) {
        const uint64_t from =
            MR_MAX(changed->items[i].start, run->offset_bytes) - run->offset_bytes;
        const uint64_t to = MR_MIN(changed->items[i].end, run_end) - run->offset_bytes;
        const uint64_t first = (run->logical_bytes + from) / size;

        if (mr_ranges_add(&agenda->changed, first,
                          mr_divide_up(run->logical_bytes + to, size) - first,
                          agenda->checker->error))
            return -1;
    }
    return 0;
}

/* Those written to, those new to the MFT, and those whose bit in its bitmap differs. */
static int note_changed(struct agenda *agenda)
{
    struct mr_ntfs_checker *checker = agenda->checker;
    const struct mr_ntfs_side *now = &checker->now;
    const struct mr_ntfs_side *past = &checker->past;

    for (size_t i = 0; i < now->mft.runs.count; i++) {
        if (note_written(agenda, &now->mft.runs.items[i]))
            return -1;
    }
    for (size_t at = 0; at < MR_MAX(now->record_map.count, past->record_map.count); at++) {
        const uint8_t is = at < now->record_map.count ? now->record_map.items[at] : 0;
        const uint8_t was = at < past->record_map.count ? past->record_map.items[at] : 0;

        if (is != was && mr_ranges_add(&agenda->changed, 8 * at, 8, checker->error))
            return -1;
    }
    return mr_ranges_add(&agenda->changed, past->mft.record_count,
                         now->mft.record_count - past->mft.record_count, checker->error);
}

static int note_extend_child(void *context, uint64_t reference,
                             const struct mr_ntfs_file_name *name)
{
    struct agenda *agenda = context;

    (void)name;
    agenda->status |= mr_ranges_add(&agenda->bystanders, mr_ntfs_reference_number(reference), 1,
                                    agenda->checker->error);
    return 0;
}

static int note_system_files(struct agenda *agenda)
{
    struct mr_ntfs_checker *checker = agenda->checker;

    if (mr_ntfs_directory_walk(&checker->now.mft, MR_NTFS_EXTEND, note_extend_child, agenda,
                               checker->error) &&
        mr_ntfs_fault_from_error(&checker->now, "system-file", MR_NTFS_EXTEND))
        return -1;
    if (agenda->status)
        return -1;
    return mr_ranges_add(&agenda->bystanders, 0, MR_NTFS_SYSTEM_FILES, checker->error);
}

int mr_ntfs_check_changes(struct mr_ntfs_checker *checker)
{
    struct agenda *agenda = calloc(1, sizeof *agenda);

    if (!agenda)
        return mr_fail_memory(checker->error);
    agenda->checker = checker;
    const bool failed = note_changed(agenda) || note_system_files(agenda) ||
                        visit_all(agenda, &agenda->changed) || visit_all(agenda, &agenda->bases) ||
                        visit_all(agenda, &agenda->bystanders);

    mr_ranges_release(&agenda->changed);
    mr_ranges_release(&agenda->bases);
    mr_ranges_release(&agenda->bystanders);
    free(agenda);
    return failed ? -1 : 0;
}
