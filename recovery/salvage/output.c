/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Saving what was salvaged, anywhere but on top of it. */
#include <libgen.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "salvage/salvage.h"
#include "store/store.h"

static int check_path(const char *device_path, const char *output, struct mr_error *error)
{
    char directory[MR_PATH_BYTES];
    struct stat source;
    struct stat target;

    if (stat(device_path, &source) == 0 && stat(output, &target) == 0 &&
        source.st_dev == target.st_dev && source.st_ino == target.st_ino) {
        mr_error_set(error, MR_E_REFUSED, "%s is the device that is being salvaged", output);
        return mr_advise(error, "Name a new file, on another disk.");
    }
    if (mr_location_is_store(output))
        return 0;
    snprintf(directory, sizeof directory, "%s", output);
    if (access(dirname(directory), W_OK) == 0)
        return 0;
    mr_error_set_errno(error, errno, "cannot save %s", output);
    return mr_advise(error, "Name a file in a writable directory, on another disk.");
}

static int check_place(struct mr_device *device, const struct mr_disk *disk,
                       const struct mr_volume *old, const char *output, struct mr_error *error)
{
    const uint64_t start = old->offset_bytes - MR_MIN(old->offset_bytes, disk->start_bytes);

    if (!mr_device_holds_path(device, (struct mr_range){start, start + old->size_bytes}, output))
        return 0;
    mr_error_set(error, MR_E_REFUSED, "%s lies where the old volume's files are", output);
    return mr_advise(error, "Saving there could overwrite them. Name a file on another disk.");
}

int mr_salvage_check_output(const char *device_path, const struct mr_snapshot *candidate,
                            const char *output, struct mr_error *error)
{
    struct mr_device *device = NULL;
    struct mr_disk disk = {0};

    if (mr_location_is_url(output))
        return 0;
    if (check_path(device_path, output, error))
        return -1;
    const bool failed =
        candidate && (mr_device_open(device_path, MR_READ_ONLY, &device, error) ||
                      mr_disk_probe(device, &disk, error) ||
                      check_place(device, &disk, &candidate->header.volume, output, error));
    mr_disk_release(&disk);
    mr_device_close(device);
    return failed ? -1 : 0;
}

int mr_salvage_save(const struct mr_salvage_request *request, const struct mr_snapshot *candidate,
                    const char *output, char saved[MR_PATH_BYTES], struct mr_error *error)
{
    if (mr_salvage_check_output(request->device_path, candidate, output, error))
        return -1;
    return mr_store_save(output, candidate, request->observer, saved, error);
}
