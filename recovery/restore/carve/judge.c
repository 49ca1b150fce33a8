/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What becomes of a file that PhotoRec has finished: checked, and then kept or removed. */
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "os/file.h"
#include "restore/carve/state.h"

#define SECTOR_BYTES MR_CARVE_SECTOR_BYTES
#define MAX_CLOSING_ZEROS 3U /* gzip ends with the length, whose high bytes may be zero */
#define MAX_ENDS_TRIED 4U

struct judging {
    struct mr_carving *carving;
    struct mr_find find;
    int fd;
};

static bool read_file(void *context, uint64_t offset_bytes, uint8_t *buffer, size_t length)
{
    return mr_read_fully(((struct judging *)context)->fd, offset_bytes, buffer, length) == length;
}

/* A check that was cut short would let a broken file pass, so it runs to its end. */
static bool is_never_cancelled(void *context)
{
    (void)context;
    return false;
}

static enum mr_says hear(struct judging *judging, uint64_t size_bytes)
{
    const struct mr_subject subject = {mr_bytes_of(judging->find.name), size_bytes, judging,
                                       read_file, is_never_cancelled};

    return mr_examiner_hear(judging->carving->examiner, &subject).says;
}

static bool may_end_at(struct judging *judging, uint64_t end)
{
    struct mr_carved *file = &judging->find.file;

    for (uint64_t size = end; size <= MR_MIN(end + MAX_CLOSING_ZEROS, file->size_bytes); size++) {
        if (hear(judging, size) == MR_SAYS_WHOLE) {
            file->size_bytes = size;
            return true;
        }
    }
    return false;
}

/*
 * PhotoRec knows no end of a compressed stream, and goes on to the next file. The end is where the
 * zeros begin that fill its last sector, if the checksum agrees.
 */
static bool find_end_of_stream(struct judging *judging)
{
    const enum mr_format format = mr_format_of_name(mr_bytes_of(judging->find.name));
    const uint64_t size_bytes = judging->find.file.size_bytes;
    uint8_t sectors[128 * SECTOR_BYTES];
    uint64_t end = 0;
    uint64_t tried_end = 0;
    unsigned tries = 0;

    if (format != MR_FORMAT_GZIP && format != MR_FORMAT_XZ && format != MR_FORMAT_ZSTD)
        return false;
    for (uint64_t at = 0; at < size_bytes; at += sizeof sectors) {
        const size_t length = MR_MIN(sizeof sectors, size_bytes - at);

        if (!read_file(judging, at, sectors, length))
            return false;
        for (size_t i = 1; i <= length; i++) {
            end = sectors[i - 1] ? at + i : end;
            if (end == tried_end || (at + i < size_bytes && (i % SECTOR_BYTES || at + i - end < 4)))
                continue;
            if (may_end_at(judging, end))
                return true;
            if (++tries == MAX_ENDS_TRIED)
                return false;
            tried_end = end;
        }
    }
    return false;
}

static int check(struct judging *judging, struct mr_error *error)
{
    struct mr_carved *file = &judging->find.file;

    if (find_end_of_stream(judging)) {
        file->state = MR_CARVED_IS_PROVEN;
        return ftruncate(judging->fd, (off_t)file->size_bytes)
                   ? mr_target_fail(&judging->carving->target, errno, error)
                   : 0;
    }
    const enum mr_says says = hear(judging, file->size_bytes);
    /* Nothing marks the last frame of an MP3, so one that is cut short looks whole. */
    const bool has_end = mr_format_of_name(mr_bytes_of(judging->find.name)) != MR_FORMAT_MP3;

    file->state = says == MR_SAYS_WHOLE && has_end ? MR_CARVED_IS_PROVEN
                  : says == MR_SAYS_BROKEN         ? MR_CARVED_IS_BROKEN
                                                   : MR_CARVED_IS_UNPROVEN;
    return 0;
}

/* Follows the file's runs to the device. */
static struct mr_layout trace(struct judging *judging, const struct mr_dfxml_file *found)
{
    const struct mr_carving *carving = judging->carving;
    struct mr_carved *file = &judging->find.file;
    struct mr_layout layout = {0};
    uint64_t left = file->size_bytes;

    for (size_t i = 0; i < found->runs.count; i++) {
        struct mr_range run = found->runs.items[i];

        run.start = MR_MAX(run.start, carving->known.view.lead_bytes);
        run.end = MR_MIN(run.end, run.start + left);
        while (run.start < run.end) {
            const struct mr_range there = mr_view_locate(&carving->known.view, run);
            const uint64_t length = there.end - there.start;

            file->fragment_count += mr_layout_add(&layout, there);
            if (mr_ranges_overlap(&carving->unreadable, there.start, length))
                file->state = MR_CARVED_IS_BROKEN;
            run.start += length;
            left -= length;
        }
    }
    return layout;
}

/* Patterns such as *.jpg settle a file before it has its name, and so save room. */
static bool is_ruled_out(const struct mr_patterns *patterns, const char *name)
{
    if (mr_patterns_match(patterns, MR_FAMILY_NTFS, name, false))
        return false;
    for (size_t i = 0; i < patterns->count; i++) {
        const struct mr_pattern *pattern = &patterns->items[i];
        const bool is_ending =
            !strncmp(pattern->text, "*.", 2) && !strpbrk(pattern->text + 2, "*?[/");

        if (pattern->include
                ? !is_ending || mr_names_share_type(mr_bytes_of(pattern->text), mr_bytes_of(name))
                : !is_ending)
            return false;
    }
    return true;
}

/* Sets `is_kept` if the find is to be remembered; its staged file may go all the same. */
static int decide(struct judging *judging, const struct mr_dfxml_file *found, bool *is_kept,
                  struct mr_error *error)
{
    struct mr_carving *carving = judging->carving;
    struct mr_find *find = &judging->find;
    struct mr_content_match match;

    if (is_ruled_out(carving->options->patterns, find->name))
        return 0;
    if (check(judging, error))
        return -1;
    const struct mr_layout layout = trace(judging, found);

    if (mr_known_has_layout(&carving->known, &layout)) {
        carving->report->excepted_count++;
        return 0;
    }
    if (mr_contents_add(&carving->contents, judging->fd, find->file.size_bytes, &match, error))
        return -1;
    *is_kept = !match.is_known || match.path;
    if (!match.path)
        return 0;
    find->place = MR_FIND_PRESENT;
    find->file.path = strdup(match.path);
    return find->file.path ? 0 : mr_fail_memory(error);
}

/* PhotoRec's names are a letter, a sector of the view, perhaps a title, and an ending. */
static int name_find(struct judging *judging, const struct mr_dfxml_file *found,
                     struct mr_error *error)
{
    const struct mr_view *view = &judging->carving->known.view;
    const uint64_t start = MR_MAX(found->runs.items[0].start, view->lead_bytes);
    const char *slash = strchr(found->path, '/');
    const char *rest = (slash ? slash + 1 : found->path) + 1;
    struct mr_find *find = &judging->find;

    find->file.size_bytes = found->size_bytes;
    find->file.offset_bytes = mr_view_locate(view, (struct mr_range){start, start + 1}).start;
    if (asprintf(&find->name, "f%07" PRIu64 "%s", find->file.offset_bytes / SECTOR_BYTES,
                 rest + strspn(rest, "0123456789")) >= 0)
        return 0;
    find->name = NULL;
    return mr_fail_memory(error);
}

static int keep(struct judging *judging, const char *staged, struct mr_error *error)
{
    struct mr_find *find = &judging->find;

    if (find->place == MR_FIND_STAGED && !(find->file.path = strdup(staged)))
        return mr_fail_memory(error);
    return MR_PUSH(&judging->carving->finds, *find, error);
}

int mr_carve_judge(void *context, const struct mr_dfxml_file *file, struct mr_error *error)
{
    struct mr_carving *carving = context;
    char staged[MR_DFXML_MAX_PATH_BYTES + 64];
    struct stat status;
    bool is_kept = false;

    snprintf(staged, sizeof staged, MR_CARVING_NAME "/%s%s",
             strchr(file->path, '/') ? "" : MR_PHOTOREC_FIRST_FOLDER "/", file->path);
    struct judging judging = {
        .carving = carving,
        .fd = openat(carving->target.fd, staged, O_RDWR | O_NOFOLLOW | O_CLOEXEC)};

    /* It also lists what it only recognises, such as MFT records. */
    if (judging.fd < 0)
        return errno == ENOENT ? 0 : mr_target_fail(&carving->target, errno, error);
    const bool is_whole =
        !fstat(judging.fd, &status) && (uint64_t)status.st_size == file->size_bytes;
    const bool failed =
        is_whole && (name_find(&judging, file, error) || decide(&judging, file, &is_kept, error) ||
                     (is_kept && keep(&judging, staged, error)));

    close(judging.fd);
    if (failed || !is_kept || judging.find.place != MR_FIND_STAGED)
        unlinkat(carving->target.fd, staged, 0);
    if (failed || !is_kept) {
        free(judging.find.name);
        free(judging.find.file.path);
    }
    return failed ? -1 : 0;
}
