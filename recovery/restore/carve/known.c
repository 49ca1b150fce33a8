/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "restore/carve/known.h"

#include "newest/newest.h"
#include "restore/copy/target.h"
#include "snapshot/chunks.h"
#include "survey/survey.h"
#include "testimony/exhibit.h"

/* A new file's last cluster may be large, and most of it may still hold older files. */
#define MAX_PRESENT_UNIT_BYTES 4096U

/* The files of one volume, on their way into what is known. */
struct source {
    const struct mr_snapshot *files;
    int64_t origin_bytes;
    uint32_t unit_bytes;            /* to which their extents are rounded up */
    const struct mr_survey *survey; /* NULL: all are taken for whole */
    bool keeps_entries;
};

enum fate {
    COMES_BACK,
    MAY_BE_WRONG, /* it comes back, but its clusters may hold other files by now */
    IS_MISSING,
};

static struct mr_bytes bytes_of_layout(const struct mr_layout *layout)
{
    return (struct mr_bytes){(const uint8_t *)layout, sizeof *layout};
}

bool mr_layout_add(struct mr_layout *layout, struct mr_range run)
{
    if (layout->last.end && layout->last.end == run.start) {
        layout->last.end = run.end;
        return false;
    }
    *layout = (struct mr_layout){mr_hash(layout, sizeof *layout), run};
    return true;
}

bool mr_known_has_layout(const struct mr_known *known, const struct mr_layout *layout)
{
    return mr_blobs_find(&known->layouts, bytes_of_layout(layout));
}

static enum fate fate_of(const struct source *source, uint32_t stream)
{
    const struct mr_survey *survey = source->survey;

    if (!survey || survey->states[stream] == MR_INTACT)
        return COMES_BACK;
    if (survey->states[stream] != MR_UNCHECKED)
        return IS_MISSING;
    const struct mr_heard heard = survey->heard ? survey->heard[stream] : (struct mr_heard){0};
    const uint32_t flags = mr_node_flags(source->files, source->files->streams.items[stream].node);

    if (heard.standing == MR_PROVEN)
        return COMES_BACK;
    if (heard.standing != MR_UNPROVEN && heard.standing != MR_SUSPECT_BY_GUESS)
        return MAY_BE_WRONG;
    const bool is_recorded = heard.standing == MR_UNPROVEN && !(flags & MR_NODE_DELETED);

    return heard.says == MR_SAYS_PLAUSIBLE || is_recorded ? COMES_BACK : MAY_BE_WRONG;
}

/* Empty unless it is written data on the device. */
static struct mr_range place_of(const struct source *source, uint32_t stream, uint32_t index)
{
    const struct mr_stream *held = &source->files->streams.items[stream];

    if (held->place != MR_PLACE_EXTENTS || index >= held->extent_count)
        return (struct mr_range){0};
    const struct mr_extent *extent = &source->files->extents.items[held->first_extent + index];
    const int64_t start = source->origin_bytes + (int64_t)extent->offset_bytes;

    if (extent->unwritten || start < 0)
        return (struct mr_range){0};
    return (struct mr_range){(uint64_t)start, (uint64_t)start + extent->length_bytes};
}

static int add_stream(struct mr_known *known, const struct source *source, uint32_t stream,
                      struct mr_error *error)
{
    const enum fate fate = fate_of(source, stream);
    const uint64_t unit = source->unit_bytes;
    struct mr_layout layout = {0};
    uint32_t number;

    for (uint32_t i = 0; i < source->files->streams.items[stream].extent_count; i++) {
        const struct mr_range place = place_of(source, stream, i);
        const uint64_t length = (place.end - place.start + unit - 1) / unit * unit;

        if (!length)
            continue;
        mr_layout_add(&layout, place);
        if (fate == COMES_BACK && mr_ranges_add(&known->explained, place.start, length, error))
            return -1;
    }
    return fate == MAY_BE_WRONG
               ? mr_blobs_add(&known->layouts, bytes_of_layout(&layout), &number, error)
               : 0;
}

static int add_entry(struct mr_known *known, const struct source *source, uint32_t name,
                     struct mr_error *error)
{
    const struct mr_snapshot *files = source->files;
    const struct mr_node *node = &files->nodes.items[files->names.items[name].node];

    if (node->type != MR_TYPE_FILE)
        return 0;
    if (fate_of(source, node->first_stream) == COMES_BACK)
        return mr_old_entries_add_settled(&known->entries, files, name, error);
    return mr_old_entries_add_wanted(&known->entries, files, name,
                                     place_of(source, node->first_stream, 0).start, error);
}

static int add_files(struct mr_known *known, const struct source *source, struct mr_error *error)
{
    const struct mr_snapshot *files = source->files;
    const struct mr_volume *volume = &files->header.volume;

    if (!known->cluster_bytes || volume->cluster_bytes < known->cluster_bytes)
        known->cluster_bytes = volume->cluster_bytes;
    known->has_block_maps |= !strcmp(volume->type, "ext2") || !strcmp(volume->type, "ext3");
    for (uint32_t stream = 0; stream < files->streams.count; stream++) {
        /* A restore leaves a page file out, and it may hold pictures that are nowhere else. */
        if (!(mr_node_flags(files, files->streams.items[stream].node) & MR_NODE_VOLATILE) &&
            add_stream(known, source, stream, error))
            return -1;
    }
    for (uint32_t name = 0; source->keeps_entries && name < files->names.count; name++) {
        if (add_entry(known, source, name, error))
            return -1;
    }
    return 0;
}

static int check_place(const struct mr_known *known, struct mr_range range, struct mr_error *error)
{
    return known->directory ? mr_target_check_place(known->directory, known->device, range, error)
                            : 0;
}

/* As a copy-out judges it. */
static int survey_site(const struct mr_job *job, struct mr_site *site, struct mr_survey *survey,
                       struct mr_error *error)
{
    struct mr_newer_work newer = {0};
    struct mr_report report = {0};
    uint8_t *wanted = NULL;
    bool failed = mr_report_start(&report, job->snapshot, "carve", &site->disk, error) ||
                  mr_newer_work_find(&newer, job, site, NULL, error) ||
                  mr_wanted_nodes(job->snapshot, job->selected, &wanted, error);
    const struct mr_survey_request request = {.snapshot = job->snapshot,
                                              .wanted = wanted,
                                              .overwritten = &newer.taken,
                                              .observer = job->observer,
                                              .phase = "Checking the known files"};

    failed = failed || mr_survey_site(site, &request, survey, &report, error);
    free(wanted);
    mr_newer_work_release(&newer);
    mr_report_release(&report);
    return failed ? -1 : 0;
}

/* The choice says what to search. Only where nothing else finds a volume does it say that too. */
static int open_site(struct mr_site *site, struct mr_job *job, struct mr_choice choice,
                     struct mr_error *error)
{
    if (!mr_site_open(site, job, MR_READ_ONLY, error))
        return 0;
    if (mr_error_is_fatal(error) || (!choice.partition_number && !choice.has_offset))
        return -1;
    mr_site_close(site);
    job->choice = choice;
    return mr_site_open(site, job, MR_READ_ONLY, error);
}

static int add_snapshot(struct mr_known *known, const struct mr_snapshot *snapshot, bool surveys,
                        struct mr_error *error)
{
    const struct mr_carve_scope *scope = known->scope;
    const struct mr_observer quiet = mr_observer_quiet(scope->observer);
    struct mr_survey survey = {0};
    struct mr_site site = {0};
    uint8_t *selected = NULL;

    if (mr_select(snapshot, NULL, &quiet, &selected, error))
        return -1;
    struct mr_job job = {.snapshot = snapshot,
                         .selected = selected,
                         .device_path = scope->device_path,
                         .mapfile = scope->mapfile,
                         .observer = &quiet};
    bool failed =
        open_site(&site, &job, scope->choice, error) || check_place(known, site.old_range, error);
    const struct source source = {
        snapshot, site.fit.origin_bytes,
        MR_MAX(snapshot->header.volume.cluster_bytes, MR_CARVE_SECTOR_BYTES),
        surveys ? &survey : NULL, surveys};

    if (!failed && site.joined.halves.distance_bytes)
        mr_notice(scope->observer, "A snapshot's volume lies in two parts, so its files are not "
                                   "left out.");
    else if (!failed)
        failed = (surveys && survey_site(&job, &site, &survey, error)) ||
                 add_files(known, &source, error);
    mr_survey_release(&survey);
    mr_site_close(&site);
    free(selected);
    return failed ? -1 : 0;
}

/* A volume that cannot be read explains nothing. */
static int add_present(struct mr_known *known, const struct mr_slot *slot, bool keeps_entries,
                       struct mr_error *error)
{
    struct mr_open_volume volume;
    struct mr_host host = {0};
    struct mr_error why;
    int result;

    if (mr_volume_open(&volume, known->device, &known->disk, slot, &why) ||
        mr_host_read(&host, volume.io, known->scope->observer, &why)) {
        result = mr_fail_if_fatal(&why, error);
    } else {
        const uint32_t unit_bytes = MR_MIN(volume.info.cluster_bytes, MAX_PRESENT_UNIT_BYTES);
        const struct source source = {&host.files, (int64_t)slot->offset_bytes,
                                      MR_MAX(unit_bytes, MR_CARVE_SECTOR_BYTES), NULL,
                                      keeps_entries};

        result = add_files(known, &source, error);
    }
    mr_host_release(&host);
    mr_volume_close(&volume);
    return result;
}

static int add_present_volumes(struct mr_known *known, bool keeps_entries, struct mr_error *error)
{
    bool has_chosen = false;

    for (size_t i = 0; i < known->disk.slots.count; i++) {
        const struct mr_slot *slot = &known->disk.slots.items[i];

        has_chosen |= slot->offset_bytes == known->range.start;
        if (mr_ranges_overlap(&known->searched, slot->offset_bytes, slot->size_bytes) &&
            add_present(known, slot, keeps_entries, error))
            return -1;
    }
    if (has_chosen || !known->scope->choice.has_offset)
        return 0;
    const struct mr_slot slot = mr_disk_slot_at(known->device, &known->disk, known->range.start);

    return add_present(known, &slot, keeps_entries, error);
}

int mr_known_gather(struct mr_known *known, bool surveys, struct mr_error *error)
{
    const struct mr_carve_scope *scope = known->scope;
    const uint64_t scope_bytes = mr_ranges_total(&known->searched);

    for (size_t i = 0; i < scope->except_count; i++) {
        if (add_snapshot(known, scope->except[i], surveys, error))
            return -1;
    }
    if (scope->except_present && add_present_volumes(known, surveys, error))
        return -1;
    mr_ranges_tidy(&known->explained);
    if (mr_ranges_subtract(&known->searched, &known->explained, error) ||
        mr_view_init(&known->view, mr_device_io(known->device), &known->searched, error))
        return -1;
    known->bytes_left_out = scope_bytes - known->view.size_bytes;
    return 0;
}

int mr_known_open(struct mr_known *known, const struct mr_carve_scope *scope, const char *directory,
                  struct mr_error *error)
{
    *known = (struct mr_known){.scope = scope, .directory = directory};
    if (mr_device_open(scope->device_path, MR_READ_ONLY, &known->device, error) ||
        (scope->mapfile && mr_device_load_mapfile(known->device, scope->mapfile, error)) ||
        mr_disk_probe(known->device, &known->disk, error))
        return -1;
    struct mr_slot slot = {.size_bytes = known->disk.size_bytes};

    if ((scope->choice.partition_number || scope->choice.has_offset) &&
        mr_volume_choose(known->device, &known->disk, scope->choice, &slot, error))
        return -1;
    known->range.end = MR_MIN(slot.offset_bytes + slot.size_bytes, known->disk.size_bytes);
    known->range.start = MR_MIN(slot.offset_bytes, known->range.end);
    if (check_place(known, known->range, error) ||
        mr_ranges_add(&known->searched, known->range.start, known->range.end - known->range.start,
                      error))
        return -1;
    return scope->ranges ? mr_ranges_intersect(&known->searched, scope->ranges, error) : 0;
}

void mr_known_close(struct mr_known *known)
{
    mr_view_release(&known->view);
    mr_old_entries_release(&known->entries);
    mr_blobs_release(&known->layouts);
    mr_ranges_release(&known->searched);
    mr_ranges_release(&known->explained);
    mr_disk_release(&known->disk);
    mr_device_close(known->device);
}
