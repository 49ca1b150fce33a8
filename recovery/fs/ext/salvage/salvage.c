/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Finding old ext volumes by their superblocks, any copy of which tells where the volume began. */
#include "fs/ext/salvage/salvage.h"

#include "fs/ext/read/read.h"
#include "fs/ext/salvage/state.h"

#define SECTOR_BYTES 512U
#define MAX_SIGHTINGS 65536U
/* Copies of one volume's descriptors to try before giving it up. */
#define MAX_ATTEMPTS 8U

struct sighting {
    uint8_t uuid[16];
    uint64_t start_bytes;
    uint64_t size_bytes;
    uint64_t block; /* 0 for the primary */
    uint32_t block_bytes;
};

struct search {
    struct mr_io *device;
    const struct mr_salvage_options *options;
    struct mr_candidates *candidates;
    MR_ARRAY(struct sighting) sightings;
    MR_ARRAY(struct sighting) opened;
    MR_ARRAY(struct sighting) journals; /* each `start_bytes` is the journal's own */
    struct mr_ranges explained;         /* the starts at which an old volume has been salvaged */
    bool met_whole;                     /* a volume that opens as it is */
    struct mr_error *error;
};

static bool has_magic(const uint8_t *bytes)
{
    return mr_le16(bytes + offsetof(struct ext2_super_block, s_magic)) == EXT2_SUPER_MAGIC;
}

static int note_superblock(struct search *search, const uint8_t *bytes, uint64_t offset_bytes)
{
    struct ext2_super_block super;

    memcpy(&super, bytes, sizeof super);
    if (!mr_ext_super_is_sane(&super) || search->sightings.count == MAX_SIGHTINGS)
        return 0;
    struct sighting sighting = {.block_bytes = 1024U << super.s_log_block_size};

    if (super.s_block_group_nr)
        sighting.block =
            (uint64_t)super.s_block_group_nr * super.s_blocks_per_group + super.s_first_data_block;
    const uint64_t distance =
        sighting.block ? sighting.block * sighting.block_bytes : SUPERBLOCK_OFFSET;

    if (distance > offset_bytes)
        return 0;
    memcpy(sighting.uuid, super.s_uuid, sizeof sighting.uuid);
    sighting.start_bytes = offset_bytes - distance;
    sighting.size_bytes = ext2fs_blocks_count(&super) * sighting.block_bytes;
    return MR_PUSH(&search->sightings, sighting, search->error);
}

static int look_at(struct search *search, uint64_t offset_bytes)
{
    uint8_t bytes[SUPERBLOCK_SIZE];
    struct mr_error ignored;

    if (!mr_fits(offset_bytes, sizeof bytes, search->device->size_bytes) ||
        mr_io_read(search->device, offset_bytes, bytes, sizeof bytes, &ignored) ||
        !has_magic(bytes))
        return 0;
    return note_superblock(search, bytes, offset_bytes);
}

static int look_near(struct search *search, uint64_t start_bytes)
{
    if (look_at(search, start_bytes + SUPERBLOCK_OFFSET))
        return -1;
    for (uint64_t unit = 1024; unit <= 4096; unit *= 2) {
        for (size_t i = 0; i < MR_EXT_BACKUP_GROUPS; i++) {
            if (look_at(search,
                        start_bytes + (mr_ext_backup_groups[i] * 8 * unit + (unit == 1024)) * unit))
                return -1;
        }
    }
    return 0;
}

static int note_journal(struct search *search, const uint8_t *bytes, uint64_t offset_bytes)
{
    struct sighting sighting = {.start_bytes = offset_bytes,
                                .block_bytes = mr_be32(bytes + MR_JBD_BLOCK_BYTES)};
    struct mr_ext_journal journal = {0};

    memcpy(journal.super, bytes, sizeof journal.super);
    memcpy(sighting.uuid, bytes + MR_JBD_UUID, sizeof sighting.uuid);
    if (!mr_ext_journal_is_sound(&journal, sighting.block_bytes, UINT32_MAX) ||
        search->journals.count == MAX_SIGHTINGS)
        return 0;
    return MR_PUSH(&search->journals, sighting, search->error);
}

static int look(void *search, const struct mr_stretch *stretch, struct mr_error *error)
{
    (void)error;
    for (size_t at = 0; at < stretch->length && at + SUPERBLOCK_SIZE <= stretch->held;
         at += SECTOR_BYTES) {
        const uint8_t *bytes = stretch->data + at;

        if ((has_magic(bytes) && note_superblock(search, bytes, stretch->offset_bytes + at)) ||
            (mr_be32(bytes) == MR_JBD_MAGIC &&
             note_journal(search, bytes, stretch->offset_bytes + at)))
            return -1;
    }
    return 0;
}

/* By volume; the primary superblock, which is the freshest, comes first. */
static int compare_sightings(const void *left, const void *right)
{
    const struct sighting *a = left;
    const struct sighting *b = right;
    const int order = memcmp(a->uuid, b->uuid, sizeof a->uuid);

    if (order || a->start_bytes != b->start_bytes)
        return order ? order : MR_COMPARE(a->start_bytes, b->start_bytes);
    return MR_COMPARE(a->block, b->block);
}

/* A journal holds copies of its volume's superblock, each of which looks like another start. */
static bool is_journal_copy(const struct search *search, const struct sighting *sighting)
{
    for (size_t i = 0; i < search->opened.count; i++) {
        const struct sighting *known = &search->opened.items[i];

        if (memcmp(known->uuid, sighting->uuid, sizeof known->uuid) == 0 &&
            sighting->start_bytes - known->start_bytes < known->size_bytes)
            return true;
    }
    return false;
}

/* A volume that is whole, such as the one there now, is read as any other. */
static int read_whole(struct search *search, struct mr_ext_site *site, uint64_t size_bytes,
                      bool *whole)
{
    const struct mr_read_options options = {.keep_small = true};
    struct mr_snapshot snapshot = {0};
    struct mr_volume *info = &snapshot.header.volume;
    enum mr_condition condition;
    struct mr_window window;

    mr_window_init(&window, search->device, (int64_t)site->start_bytes,
                   MR_MIN(size_bytes, site->mask.io.size_bytes));
    const bool failed = mr_ext_describe(&window.io, info, &condition, search->error) ||
                        mr_ext_read(&window.io, &options, &snapshot, search->error);

    info->offset_bytes = site->start_bytes;
    *whole = !failed && snapshot.names.count;
    if (*whole && MR_PUSH(search->candidates, snapshot, search->error) == 0)
        return 0;
    mr_snapshot_release(&snapshot);
    return *whole || (failed && search->error->cause == MR_E_NO_MEMORY) ? -1 : 0;
}

/* Its journal may have copies of the inodes and directories that it has lost. */
static bool has_gaps(const struct mr_snapshot *snapshot)
{
    return mr_snapshot_is_partial(snapshot) ||
           mr_node_child(snapshot, snapshot->root, mr_bytes_of(MR_ORPHANS_NAME)) != MR_NONE;
}

/* The volume is the last candidate. It is read again with its past, unless that finds no file. */
static int add_past(struct search *search, struct mr_ext_site *site, struct mr_ext_volume *volume)
{
    struct mr_candidates *candidates = search->candidates;
    const size_t index = candidates->count - 1;
    const struct mr_volume info = candidates->items[index].header.volume;
    uint32_t mended;

    if (candidates->items[index].header.totals.files)
        mr_snapshot_release(&candidates->items[--candidates->count]);
    if (mr_ext_mend_descriptors(volume, &mended, search->error) ||
        mr_ext_salvage_tables(site, volume, search->options, candidates, search->error))
        return -1;
    if (candidates->count == index + 2) {
        mr_snapshot_release(&candidates->items[index]);
        candidates->items[index] = candidates->items[--candidates->count];
    }
    if (candidates->count > index)
        candidates->items[index].header.volume = info;
    return 0;
}

static int try_sighting(struct search *search, struct mr_ext_site *site,
                        const struct sighting *sighting, bool *done)
{
    const size_t found_before = search->candidates->count;
    struct mr_ext_volume volume;
    int status = 0;

    if (sighting->block ? mr_ext_open_backup(&volume, &site->window.io, sighting->block,
                                             sighting->block_bytes, search->error)
                        : mr_ext_open(&volume, &site->window.io, false, search->error))
        return search->error->cause == MR_E_NO_MEMORY ? -1 : 0;
    if (!volume.layout_is_broken && !sighting->block) {
        status = read_whole(search, site, sighting->size_bytes, done);
        if (status == 0 && *done &&
            (search->options->deleted || has_gaps(&search->candidates->items[found_before])))
            status = add_past(search, site, &volume);
        search->met_whole |= *done;
        /* The superblock alone has survived, and hides nothing. */
        if (!*done)
            site->written.count = 0;
    } else if (!volume.layout_is_broken) {
        volume.io = &site->mask.io;
        status = mr_ext_salvage_tables(site, &volume, search->options, search->candidates,
                                       search->error);
        *done = true;
    }
    mr_ext_close(&volume);
    if (status == 0 && sighting->block && search->candidates->count > found_before)
        status = mr_ranges_add(&search->explained, site->start_bytes, 1, search->error);
    return status;
}

/* `sightings` are all of one volume. */
static int try_volume(struct search *search, const struct sighting *sightings, size_t count)
{
    struct mr_ext_site site;
    bool done = false;
    int status = mr_ext_site_open(&site, search->device, sightings->start_bytes, search->options,
                                  search->error);

    for (size_t i = 0; status == 0 && !done && i < MR_MIN(count, MAX_ATTEMPTS); i++) {
        if (!i || sightings[i].block != sightings[i - 1].block)
            status = try_sighting(search, &site, &sightings[i], &done);
    }
    mr_ext_site_release(&site);
    return status == 0 && done ? MR_PUSH(&search->opened, *sightings, search->error) : status;
}

static int try_sightings(struct search *search)
{
    const struct sighting *items = search->sightings.items;

    MR_SORT(&search->sightings, compare_sightings);
    for (size_t first = 0, end; first < search->sightings.count; first = end) {
        for (end = first + 1; end < search->sightings.count; end++) {
            if (items[end].start_bytes != items[first].start_bytes ||
                memcmp(items[end].uuid, items[first].uuid, sizeof items->uuid) != 0)
                break;
        }
        if (mr_check_cancel(search->options->observer, search->error) ||
            (!is_journal_copy(search, &items[first]) &&
             try_volume(search, &items[first], end - first)))
            return -1;
    }
    return 0;
}

static bool holds_ext(const struct search *search, uint64_t start_bytes)
{
    for (size_t i = 0; i < search->sightings.count; i++) {
        if (search->sightings.items[i].start_bytes == start_bytes &&
            !search->sightings.items[i].block)
            return true;
    }
    return false;
}

/* The first journal past this start that belongs to no volume found so far; from the start. */
static uint64_t find_stray_journal(const struct search *search, uint64_t start_bytes)
{
    for (size_t i = 0; i < search->journals.count; i++) {
        const struct sighting *journal = &search->journals.items[i];

        if (journal->start_bytes > start_bytes && !is_journal_copy(search, journal))
            return journal->start_bytes - start_bytes;
    }
    return 0;
}

static int try_guesses(struct search *search)
{
    const struct mr_salvage_options *options = search->options;
    int status = 0;

    mr_ranges_tidy(&search->explained);
    for (size_t i = 0; status == 0 && i < options->start_count; i++) {
        const uint64_t start_bytes = options->starts_bytes[i];
        struct mr_ext_site site;

        if (start_bytes >= search->device->size_bytes ||
            mr_ranges_overlap(&search->explained, start_bytes, 1) ||
            (!options->sweep && !holds_ext(search, start_bytes)))
            continue;
        status =
            mr_ext_site_open(&site, search->device, start_bytes, search->options, search->error);
        site.journal_bytes = find_stray_journal(search, start_bytes);
        if (status == 0)
            status = mr_ext_salvage_by_guess(&site, options, search->candidates, search->error);
        mr_ext_site_release(&site);
    }
    return status;
}

static int begin(struct mr_io *device, const struct mr_salvage_options *options, void **result,
                 struct mr_error *error)
{
    struct search *search = *result = malloc(sizeof *search);

    if (!search)
        return mr_fail_memory(error);
    *search = (struct search){.device = device, .options = options, .error = error};
    return 0;
}

static int finish(void *context, struct mr_candidates *candidates)
{
    struct search *search = context;
    const struct mr_salvage_options *options = search->options;

    search->candidates = candidates;
    for (size_t i = 0; i < options->start_count; i++) {
        if (look_near(search, options->starts_bytes[i]))
            return -1;
    }
    if (try_sightings(search) || try_guesses(search))
        return -1;
    if (options->deleted && search->met_whole)
        mr_notice(options->observer,
                  "On ext, deleting a file erases where its data lay. Deleted files are found only "
                  "while the journal still has an older copy of that, and each write to the volume "
                  "pushes such copies out.");
    return 0;
}

static void release(void *context)
{
    struct search *search = context;

    MR_RELEASE(&search->sightings);
    MR_RELEASE(&search->opened);
    MR_RELEASE(&search->journals);
    mr_ranges_release(&search->explained);
    free(search);
}

static size_t count_traces(const void *context)
{
    const struct search *search = context;

    return search->sightings.count + search->journals.count;
}

const struct mr_salvager_ops mr_ext_salvager_ops = {
    begin, look, finish, release, mr_ext_visit_remnants, mr_ext_reread, count_traces, NULL};
