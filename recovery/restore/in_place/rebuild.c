/* The step in front of a restore in place: a new file system, and the present files carried into
 * it. */
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "base/text.h"
#include "os/file.h"
#include "restore/in_place/carry.h"
#include "restore/in_place/staged.h"
#include "snapshot/chunks.h"

struct scratch {
    char path[MR_PATH_BYTES];
    int descriptor;
    struct mr_io *io;
    struct mr_usage usage;
    uint8_t *buffer;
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

static int take_data(const struct scratch *scratch, struct mr_overlay *overlay,
                     struct mr_range range, struct mr_error *error)
{
    for (; range.start < range.end; range.start += MR_CHUNK_BYTES) {
        const size_t length = MR_MIN(range.end - range.start, MR_CHUNK_BYTES);

        if (mr_io_read(scratch->io, range.start, scratch->buffer, length, error) ||
            (mr_is_zero(scratch->buffer, length)
                 ? mr_overlay_zero(overlay, range.start, length, error)
                 : mr_io_write(mr_overlay_io(overlay), range.start, scratch->buffer, length,
                               error)))
            return -1;
    }
    return 0;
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
            take_data(scratch, overlay, (struct mr_range){data, hole}, error))
            return -1;
        range.start = hole;
    }
    return 0;
}

static int take_format(struct mr_staged *staged, struct scratch *scratch, struct mr_error *error)
{
    struct mr_volume geometry = staged->job->snapshot->header.volume;
    const struct mr_fs *fs = mr_fs_of(geometry.family);
    struct mr_usage *usage = &scratch->usage;

    geometry.offset_bytes = staged->site.disk.start_bytes + staged->range.start;
    geometry.size_bytes = staged->before->size_bytes;
    if (make_scratch(scratch, geometry.size_bytes, error) ||
        fs->format(scratch->path, &geometry, error) ||
        mr_file_io_open(scratch->path, &scratch->io, error) ||
        fs->usage(scratch->io, usage, error) ||
        mr_ranges_subtract(&usage->used, &usage->reserved, error))
        return -1;
    mr_ranges_shift(&usage->used, 0, geometry.size_bytes);
    for (size_t i = 0; i < usage->used.count; i++) {
        if (take_range(scratch, staged->overlay, usage->used.items[i], error))
            return -1;
    }
    return 0;
}

static int format(struct mr_staged *staged, struct mr_error *error)
{
    struct scratch scratch = {.descriptor = -1, .buffer = malloc(MR_CHUNK_BYTES)};
    const int result =
        scratch.buffer ? take_format(staged, &scratch, error) : mr_fail_memory(error);

    if (scratch.io)
        mr_file_io_close(scratch.io);
    if (scratch.descriptor >= 0) {
        unlink(scratch.path);
        close(scratch.descriptor);
    }
    mr_usage_release(&scratch.usage);
    free(scratch.buffer);
    return result;
}

/* Live data is safe: one file that cannot be carried stops the rebuild. */
static int judge_carried(struct mr_staged *staged, const struct mr_snapshot *files,
                         const struct mr_report *carried, struct mr_error *error)
{
    for (size_t i = 0; i < carried->findings.count; i++) {
        const struct mr_finding *finding = &carried->findings.items[i];
        char *path = mr_finding_path(files, finding);

        if (!path)
            return mr_fail_memory(error);
        if (finding->is_problem)
            mr_error_set(error, MR_E_REFUSED, "the present file %s cannot be carried over: %s",
                         path, mr_finding_text(carried, finding));
        else
            mr_notice(staged->job->observer, "The present file %s: %s.", path,
                      mr_finding_text(carried, finding));
        free(path);
        if (finding->is_problem)
            return mr_advise(error,
                             "Save the present files elsewhere, then add --discard-current.");
    }
    staged->summary.files_carried = carried->counts[MR_UNCHECKED];
    return 0;
}

static int carry_into(struct mr_staged *staged, const struct mr_source *source,
                      struct mr_placing *placing, struct mr_error *error)
{
    if (mr_space_find_stale(&placing->space, source, staged->current.volume.replayed, error) ||
        mr_space_add_named(&placing->space.spared, &staged->source, staged->before->size_bytes,
                           error) ||
        mr_report_start(placing->report, source->snapshot, "rebuild", &staged->site.disk, error) ||
        mr_match_run(source, placing->host, placing->observer, placing->match, error) ||
        mr_match_report(placing->match, source, placing->report, error) ||
        mr_placing_fence(placing, error) || mr_placing_plan(placing, error) ||
        mr_placing_create(placing, error) || mr_placing_lift(placing, error))
        return -1;
    return judge_carried(staged, source->snapshot, placing->report, error);
}

static int carry(struct mr_staged *staged, struct mr_error *error)
{
    struct mr_host *current = &staged->current.host;
    uint8_t *selected = NULL;
    struct mr_match match = {0};
    struct mr_report report = {0};
    struct mr_source source = {.snapshot = &current->files,
                               .volume = current->io,
                               .shift_bytes = staged->present_start_bytes};
    struct mr_placing placing = {.source = &source,
                                 .host = &staged->rebuilt,
                                 .match = &match,
                                 .overlay = staged->rebuilt.io,
                                 .neighbours = &staged->neighbours,
                                 .report = &report,
                                 .observer = staged->job->observer};
    int result =
        mr_carry_select(&current->files, &staged->source, staged->consistent, &selected, error);

    source.selected = selected;
    result = result ? -1 : carry_into(staged, &source, &placing, error);
    /* Until the commit is done, the present files' old places must stay as they are too. */
    result =
        result ? -1 : mr_ranges_unite(&staged->placing.space.spared, &placing.space.named, error);
    mr_placing_release(&placing);
    mr_report_release(&report);
    mr_match_release(&match);
    free(selected);
    return result;
}

int mr_staged_rebuild(struct mr_staged *staged, struct mr_error *error)
{
    const struct mr_current_fs *current = &staged->current;
    struct mr_io *overlay = mr_overlay_io(staged->overlay);

    if (format(staged, error) ||
        mr_host_read(&staged->rebuilt, overlay, staged->job->observer, error))
        return -1;
    if (staged->options.discard_current || !current->readable || !current->host.files.names.count)
        return 0;
    if (current->host.files.skipped_count)
        mr_notice(staged->job->observer,
                  "%s records of the present file system cannot be read, and are not carried over.",
                  mr_count_text(current->host.files.skipped_count).text);
    if (carry(staged, error))
        return -1;
    mr_host_release(&staged->rebuilt);
    return mr_host_read(&staged->rebuilt, overlay, staged->job->observer, error);
}
