/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "volume/inspect.h"

#include <stdio.h>

#include "volume/open.h"

static int refuse_mounted(struct mr_device *device, const struct mr_slot *slot,
                          struct mr_error *error)
{
    const struct mr_range range = {slot->offset_bytes, slot->offset_bytes + slot->size_bytes};
    char mount_point[sizeof slot->mount_point];

    if (!mr_device_mounted(device, range, mount_point, sizeof mount_point))
        return 0;
    mr_error_set(error, MR_E_BUSY, "the volume on %s is mounted at %s", mr_device_path(device),
                 mount_point);
    return mr_advise(error,
                     "A volume in use shows faults that it does not have: unmount it first.");
}

static int inspect_slot(struct mr_device *device, const struct mr_disk *disk,
                        const struct mr_slot *slot, const struct mr_check_options *options,
                        struct mr_inspection *inspection, struct mr_error *error)
{
    struct mr_open_volume volume;
    int result = mr_volume_open(&volume, device, disk, slot, error);

    inspection->offset_bytes = slot->offset_bytes;
    inspection->condition = volume.condition;
    snprintf(inspection->type, sizeof inspection->type, "%s",
             result ? slot->type : volume.info.type);
    if (result == 0 && !volume.fs->check) {
        mr_error_set(
            error, MR_E_UNSUPPORTED,
            "there is no checker for the %s on %s, which madrescue reads but does not write",
            slot->description, disk->path);
        result = mr_advise(error, "Do not let another tool repair it while files are missing.");
    } else if (result == 0) {
        result = volume.fs->check(volume.io, options, &inspection->verdict, error);
    } else if (error->cause == MR_E_CORRUPT) {
        mr_verdict_add(&inspection->verdict, "cannot-open", "%s", error->what);
        result = 0;
    }
    mr_volume_close(&volume);
    return result;
}

int mr_inspect(const char *device_path, struct mr_choice choice,
               const struct mr_check_options *options, struct mr_inspection *inspection,
               struct mr_error *error)
{
    struct mr_device *device = NULL;
    struct mr_disk disk = {0};
    struct mr_slot slot;
    const bool failed = mr_device_open(device_path, MR_READ_ONLY, &device, error) ||
                        mr_disk_probe(device, &disk, error) ||
                        mr_volume_choose(device, &disk, choice, &slot, error) ||
                        refuse_mounted(device, &slot, error) ||
                        inspect_slot(device, &disk, &slot, options, inspection, error);

    mr_disk_release(&disk);
    mr_device_close(device);
    return failed ? -1 : 0;
}
