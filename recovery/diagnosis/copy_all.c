/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "diagnosis/copy_all.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

#include "report/render.h"
#include "restore/copy/copy.h"
#include "store/backend/layout.h"

#define LABEL_BYTES 32U

/* "ntfs-Work-at-1MiB": the same in every search of the disk, and valid on any file system. */
static void name_folder(const struct mr_diagnosis *diagnosis, size_t index,
                        const struct mr_volume_copies *earlier, struct mr_volume_copy *copy)
{
    const struct mr_volume *volume = &diagnosis->salvaged.volumes.items[index].header.volume;
    const bool is_sound = diagnosis->salvaged.states[index] == MR_CANDIDATE_SOUND;
    char label[LABEL_BYTES + 2] = "";
    size_t length = 0;
    size_t rivals = 0;

    for (const char *at = volume->label; *at && length < LABEL_BYTES; at++) {
        if (isascii(*at) && isalnum(*at))
            label[length++] = *at;
    }
    label[length] = length ? '-' : '\0';
    length = (size_t)snprintf(copy->folder, sizeof copy->folder, "%s%s-%sat-%" PRIu64 "MiB",
                              is_sound && !diagnosis->with_deleted ? "deleted-from-" : "",
                              volume->type, label, volume->offset_bytes / MR_MIB);
    for (size_t i = 0; i < earlier->count; i++)
        rivals += !strncasecmp(earlier->items[i].folder, copy->folder, length);
    if (rivals)
        snprintf(copy->folder + length, sizeof copy->folder - length, "-%zu", rivals + 1);
}

static int copy_volume(const struct mr_diagnosis *diagnosis, const struct mr_snapshot *snapshot,
                       const char *directory, const struct mr_observer *observer,
                       struct mr_volume_copy *copy, struct mr_error *error)
{
    char folder[MR_PATH_BYTES];
    const struct mr_copy_options options = {.directory = folder};
    struct mr_report report = {0};
    const struct mr_rendering rendering = {
        .report = &report, .snapshot = snapshot, .snapshot_location = ""};
    uint8_t *selected = NULL;

    if (mr_location_join(folder, directory, copy->folder, error) ||
        mr_select(snapshot, NULL, NULL, &selected, error))
        return -1;
    const struct mr_job job = {.snapshot = snapshot,
                               .selected = selected,
                               .device_path = diagnosis->device_path,
                               .mapfile = diagnosis->mapfile,
                               .observer = observer};
    const bool failed =
        mr_copy_out(&job, &options, &report, error) || mr_render_files(&rendering, folder, error);

    memcpy(copy->counts, report.counts, sizeof copy->counts);
    memcpy(copy->trust_counts, report.trust_counts, sizeof copy->trust_counts);
    mr_report_release(&report);
    free(selected);
    return failed ? -1 : 0;
}

int mr_copy_all(const struct mr_diagnosis *diagnosis, const char *directory,
                const struct mr_observer *observer, struct mr_volume_copies *copies,
                struct mr_error *error)
{
    const struct mr_salvaged *salvaged = &diagnosis->salvaged;

    if (mr_diagnosis_check_outside(diagnosis, directory, error))
        return -1;
    if (mkdir(directory, 0700) && errno != EEXIST)
        return mr_fail_errno(error, "cannot make the folder %s", directory);
    for (size_t i = 0; i < salvaged->volumes.count; i++) {
        struct mr_volume_copy copy = {0};
        struct mr_error why;

        if (salvaged->states[i] == MR_CANDIDATE_NESTED)
            continue;
        name_folder(diagnosis, i, copies, &copy);
        if (copy_volume(diagnosis, &salvaged->volumes.items[i], directory, observer, &copy, &why)) {
            if (mr_fail_if_fatal(&why, error))
                return -1;
            snprintf(copy.failure, sizeof copy.failure, "%s", why.what);
        }
        if (MR_PUSH(copies, copy, error))
            return -1;
    }
    return 0;
}
