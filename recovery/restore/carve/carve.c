/* SPDX-License-Identifier: GPL-3.0-or-later */
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "restore/carve/state.h"

/* Follows no link. `depth` is how many levels of folders it may have under it. */
static void remove_tree(int parent_fd, const char *name, unsigned depth)
{
    DIR *folder = mr_target_open_folder(parent_fd, name);

    if (!folder)
        return;
    for (const struct dirent *entry; (entry = readdir(folder));) {
        if (entry->d_name[0] != '.' && unlinkat(dirfd(folder), entry->d_name, 0) && depth)
            remove_tree(dirfd(folder), entry->d_name, depth - 1);
    }
    closedir(folder);
    unlinkat(parent_fd, name, AT_REMOVEDIR);
}

/* Always a new folder: what a run left there when it was killed has not been checked. */
static int prepare(struct mr_carving *carving, struct mr_error *error)
{
    struct mr_target *target = &carving->target;

    if (mr_target_make(target, error))
        return -1;
    remove_tree(target->fd, MR_CARVING_NAME, 1);
    if (mr_contents_list(&carving->contents, target->path, target->fd, carving->observer, error))
        return -1;
    return mkdirat(target->fd, MR_CARVING_NAME, 0700) ? mr_target_fail(target, errno, error) : 0;
}

static int count_unreadable(struct mr_carving *carving, struct mr_error *error)
{
    if (mr_ranges_intersect(&carving->unreadable, &carving->known.searched, error))
        return -1;
    carving->report->bytes_unreadable = mr_ranges_total(&carving->unreadable);
    return 0;
}

static int carve(struct mr_carving *carving, struct mr_error *error)
{
    struct mr_error later;

    carving->report->bytes_left_out = carving->known.bytes_left_out;
    carving->report->is_complete = !mr_carve_search(carving, error);
    struct mr_error *first = carving->report->is_complete ? error : &later;
    const bool is_published = !mr_carve_publish(carving, first);

    remove_tree(carving->target.fd, MR_CARVING_NAME, 1);
    if (!is_published || mr_target_sync(&carving->target, first) ||
        count_unreadable(carving, first))
        carving->report->is_complete = false;
    return carving->report->is_complete ? 0 : -1;
}

static void release(struct mr_carving *carving)
{
    for (size_t i = 0; i < carving->finds.count; i++) {
        free(carving->finds.items[i].file.path);
        free(carving->finds.items[i].name);
    }
    MR_RELEASE(&carving->finds);
    mr_ranges_release(&carving->unreadable);
    mr_examiner_free(carving->examiner);
    mr_contents_release(&carving->contents);
    mr_target_close(&carving->target);
    mr_known_close(&carving->known);
}

int mr_carve(const struct mr_carve_scope *scope, const struct mr_carve_options *options,
             struct mr_carve_report *report, struct mr_error *error)
{
    struct mr_carving carving = {.options = options, .observer = scope->observer, .report = report};
    struct mr_known *known = &carving.known;

    snprintf(report->device, sizeof report->device, "%s", scope->device_path);
    snprintf(report->directory, sizeof report->directory, "%s", options->directory);
    const bool failed = mr_known_open(known, scope, options->directory, error) ||
                        mr_target_open(&carving.target, options->directory, false, error) ||
                        mr_known_gather(known, true, error) ||
                        mr_examiner_create(&carving.examiner, error) || prepare(&carving, error) ||
                        carve(&carving, error);

    release(&carving);
    return failed ? mr_fail_unchanged(error) : 0;
}

void mr_carve_report_release(struct mr_carve_report *report)
{
    for (size_t i = 0; i < report->files.count; i++)
        free(report->files.items[i].path);
    MR_RELEASE(&report->files);
}
