/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "restore/in_place/rebuild.h"

#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "base/text.h"
#include "disk/magic.h"
#include "os/file.h"
#include "restore/in_place/carry.h"
#include "restore/in_place/create.h"
#include "restore/in_place/space.h"
#include "volume/families.h"

struct scratch {
    char path[MR_PATH_BYTES];
    int descriptor;
    struct mr_io *io;
    struct mr_usage usage;
};

static int make_scratch(struct scratch *scratch, uint64_t size_bytes, struct mr_error *error)
{
    const char *directory = getenv("TMPDIR");

    snprintf(scratch->path, sizeof scratch->path, "%s/madrescue-XXXXXX",
             directory && directory[0] ? directory : "/tmp");
    scratch->descriptor = mkostemp(scratch->path, O_CLOEXEC);
    if (scratch->descriptor >= 0 && !ftruncate(scratch->descriptor, (off_t)size_bytes))
        return 0;
    mr_error_set_errno(error, errno, "cannot make the sparse scratch file %s", scratch->path);
    return mr_advise(error, "Point TMPDIR at a file system that can hold a sparse file of %s.",
                     mr_size_text(size_bytes).text);
}

/* A hole counts as zeros where the new file system relies on it, and as nothing elsewhere. */
static int take_range(const struct scratch *scratch, struct mr_overlay *overlay,
                      struct mr_range range, struct mr_error *error)
{
    while (range.start < range.end) {
        const off_t found = lseek(scratch->descriptor, (off_t)range.start, SEEK_DATA);

        if (found < 0 && errno != ENXIO)
            return mr_fail_errno(error, "cannot read %s", scratch->path);
        const uint64_t data = found < 0 ? range.end : MR_MIN((uint64_t)found, range.end);
        const uint64_t hole =
            data == range.end
                ? data
                : MR_MIN((uint64_t)lseek(scratch->descriptor, found, SEEK_HOLE), range.end);

        if ((data > range.start &&
             mr_overlay_zero(overlay, range.start, data - range.start, error)) ||
            mr_overlay_copy(overlay, data, scratch->io, (struct mr_range){data, hole}, error))
            return -1;
        range.start = hole;
    }
    return 0;
}

/* What the present volume knows of the disk holds even if its files are discarded. */
static int plan_format(const struct mr_rebuild_request *request, struct mr_volume *plan,
                       struct mr_error *error)
{
    const struct mr_fs *fs = mr_fs_of(plan->family);
    const struct mr_open_volume *present = &request->preflight->current.volume;

    if (!fs->writer->plan_format)
        return 0;
    return fs->writer->plan_format(plan, request->old->shift_bytes,
                                   present->fs == fs ? &present->info : NULL,
                                   request->preflight->current_start_bytes, error);
}

static int take_format(const struct mr_rebuild_request *request, struct scratch *scratch,
                       struct mr_error *error)
{
    struct mr_volume geometry = request->old->snapshot->header.volume;
    const struct mr_fs *fs = mr_fs_of(geometry.family);
    struct mr_usage *usage = &scratch->usage;

    geometry.offset_bytes =
        request->preflight->site.disk.start_bytes + request->preflight->range.start;
    geometry.size_bytes = request->preflight->situation.rebuilt_bytes;
    if (make_scratch(scratch, geometry.size_bytes, error) ||
        plan_format(request, &geometry, error) || fs->format(scratch->path, &geometry, error) ||
        mr_file_io_open(scratch->path, &scratch->io, error) ||
        fs->usage(scratch->io, usage, error) ||
        mr_ranges_subtract(&usage->used, &usage->reserved, error))
        return -1;
    mr_ranges_shift(&usage->used, 0, geometry.size_bytes);
    for (size_t i = 0; i < usage->used.count; i++) {
        if (take_range(scratch, request->overlay, usage->used.items[i], error))
            return -1;
    }
    return 0;
}

static int format(const struct mr_rebuild_request *request, struct mr_error *error)
{
    struct scratch scratch = {.descriptor = -1};
    const int result = take_format(request, &scratch, error);

    if (scratch.io)
        mr_file_io_close(scratch.io);
    if (scratch.descriptor >= 0) {
        unlink(scratch.path);
        close(scratch.descriptor);
    }
    mr_usage_release(&scratch.usage);
    return result;
}

/* Live data is safe: one file that cannot be carried stops the rebuild. */
static int judge_carried(const struct mr_rebuild_request *request, const struct mr_snapshot *files,
                         const struct mr_report *carried, struct mr_error *error)
{
    for (size_t i = 0; i < carried->findings.count; i++) {
        const struct mr_finding *finding = &carried->findings.items[i];
        char *path = mr_finding_path(files, finding);

        if (!path)
            return mr_fail_memory(error);
        if (finding->kind == MR_FINDING_PROBLEM)
            mr_error_set(error, MR_E_REFUSED, "the present file %s cannot be carried over: %s",
                         path, mr_finding_text(carried, finding));
        else
            mr_notice(request->observer, "The present file %s: %s.", path,
                      mr_finding_text(carried, finding));
        free(path);
        if (finding->kind == MR_FINDING_PROBLEM) {
            mr_error_advise(error, "Save the present files elsewhere before you discard them.");
            return mr_offer(error, MR_DO_REBUILD_WITH_LOSS | MR_DO_COPY_OUT);
        }
    }
    return 0;
}

static int place(const struct mr_placing_request *request, struct mr_error *error)
{
    struct mr_placing *placing = NULL;
    const bool failed =
        mr_match_run(request->source, request->host, request->observer, request->match, error) ||
        mr_match_report(request->match, request->source, request->report, error) ||
        mr_placing_start(request, &placing, error) || mr_placing_fence(placing, error) ||
        mr_placing_plan(placing, error) || mr_placing_create(placing, error) ||
        mr_placing_lift(placing, error);

    mr_placing_free(placing);
    return failed ? -1 : 0;
}

/* Where the offsets of the present files count from. */
static int64_t start_of_current(const struct mr_rebuild_request *request)
{
    return request->are_remains ? (int64_t)request->current_files->header.volume.offset_bytes
                                : request->preflight->current_start_bytes;
}

static int carry(const struct mr_rebuild_request *request, struct mr_rebuilt *rebuilt,
                 struct mr_error *error)
{
    const struct mr_preflight *preflight = request->preflight;
    const uint64_t size_bytes = preflight->before->size_bytes;
    uint8_t *selected = NULL;
    struct mr_window remains;
    const int64_t start = start_of_current(request);
    const enum mr_carrying how = request->are_remains              ? MR_CARRY_NEWER
                                 : preflight->situation.consistent ? MR_CARRY_ALL
                                                                   : MR_CARRY_DAMAGED;

    if (mr_carry_select(request->current_files, request->old, how, &selected, error)) {
        free(selected);
        return -1;
    }
    struct mr_match match = {0};
    struct mr_report report = {0};
    struct mr_ranges old_bytes = {0};
    const struct mr_source source = {
        .snapshot = request->current_files,
        .volume = request->are_remains ? mr_window_init(&remains, preflight->before, start,
                                                        size_bytes - (uint64_t)start)
                                       : preflight->current.host.io,
        .shift_bytes = start,
        .selected = selected};
    const struct mr_placing_request placing = {.source = &source,
                                               .host = &rebuilt->host,
                                               .match = &match,
                                               .overlay = rebuilt->host.io,
                                               .replayed = preflight->current.volume.replayed,
                                               .spared = &old_bytes,
                                               .neighbours = &preflight->neighbours,
                                               .report = &report,
                                               .observer = request->observer};
    const bool failed =
        mr_ranges_unite(&old_bytes, request->spared, error) ||
        mr_space_add_named(&old_bytes, request->old, size_bytes, error) ||
        mr_report_start(&report, source.snapshot, "rebuild", &preflight->site.disk, error) ||
        place(&placing, error) || judge_carried(request, source.snapshot, &report, error) ||
        mr_space_add_named(&rebuilt->spared, &source, size_bytes, error);

    rebuilt->files_carried = report.counts[MR_UNCHECKED];
    if (!failed && request->are_remains && rebuilt->files_carried)
        mr_notice(request->observer,
                  "The file system cannot be opened, but a search of it found files that the "
                  "snapshot lacks (%s). They are "
                  "carried over, with no hashes to check them by.",
                  mr_count_text(rebuilt->files_carried).text);
    mr_ranges_release(&old_bytes);
    mr_report_release(&report);
    mr_match_release(&match);
    free(selected);
    return failed ? -1 : 0;
}

static bool lies_in_file(const struct mr_source *source, struct mr_range range)
{
    const struct mr_snapshot *snapshot = source->snapshot;

    for (uint32_t i = 0; i < snapshot->streams.count; i++) {
        const struct mr_stream *stream = &snapshot->streams.items[i];

        for (uint32_t e = 0; stream->place == MR_PLACE_EXTENTS && e < stream->extent_count; e++) {
            const struct mr_extent *extent = &snapshot->extents.items[stream->first_extent + e];
            const int64_t start = (int64_t)extent->offset_bytes + source->shift_bytes;

            if (!extent->unwritten && start < (int64_t)range.end &&
                (int64_t)range.start < start + (int64_t)extent->length_bytes &&
                !mr_source_stream_is_damaged(source, i))
                return true;
        }
    }
    return false;
}

/*
 * With a signature of another format left, blkid and mount cannot tell what the volume is. One that
 * lies in a file that may be whole is that file's content.
 */
static int clear_signatures(const struct mr_rebuild_request *request, struct mr_error *error)
{
    const struct mr_preflight *preflight = request->preflight;
    struct mr_ranges magic = {0};
    int result = mr_magic_find(preflight->site.device, preflight->range,
                               preflight->situation.replaces_table, &magic, error);

    for (size_t i = 0; i < magic.count && !result; i++) {
        const struct mr_range found = magic.items[i];

        if (!lies_in_file(request->old, found) &&
            !(request->current_files &&
              lies_in_file(&(struct mr_source){.snapshot = request->current_files,
                                               .shift_bytes = start_of_current(request)},
                           found)))
            result = mr_overlay_zero(request->overlay, found.start, found.end - found.start, error);
    }
    mr_ranges_release(&magic);
    return result;
}

int mr_rebuild(const struct mr_rebuild_request *request, struct mr_rebuilt *rebuilt,
               struct mr_error *error)
{
    const struct mr_snapshot *files = request->current_files;
    struct mr_io *overlay = mr_overlay_io(request->overlay);

    if (clear_signatures(request, error) || format(request, error) ||
        mr_host_read(&rebuilt->host, overlay, request->observer, error))
        return -1;
    if (!files || !files->names.count)
        return 0;
    if (files->skipped_count && !request->are_remains)
        mr_notice(request->observer,
                  "%s records of the present file system cannot be read, and are not carried over.",
                  mr_count_text(files->skipped_count).text);
    if (carry(request, rebuilt, error))
        return -1;
    mr_host_release(&rebuilt->host);
    return mr_host_read(&rebuilt->host, overlay, request->observer, error);
}

void mr_rebuilt_release(struct mr_rebuilt *rebuilt)
{
    mr_host_release(&rebuilt->host);
    mr_ranges_release(&rebuilt->spared);
    rebuilt->files_carried = 0;
}
