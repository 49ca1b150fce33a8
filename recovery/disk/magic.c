/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "disk/magic.h"

#include <blkid/blkid.h>
#include <unistd.h>

#include "disk/identity.h"

/* ZFS, which has the most, keeps 128 uberblocks in each of four labels. */
#define MAX_SIGNATURES 1024U

static bool look_up(blkid_probe probe, const char *offset_name, const char *magic_name,
                    struct mr_range *found)
{
    const char *offset = NULL;
    const char *magic = NULL;
    size_t length = 0;

    if (blkid_probe_lookup_value(probe, offset_name, &offset, NULL) ||
        blkid_probe_lookup_value(probe, magic_name, &magic, &length))
        return false;
    found->start = strtoull(offset, NULL, 10);
    found->end = found->start + length;
    return length;
}

/* Hiding a signature and asking again finds its copies, such as the backup of a GPT. */
static int find_all(blkid_probe probe, struct mr_ranges *magic, struct mr_error *error)
{
    struct mr_range found;

    for (unsigned count = 0; count < MAX_SIGNATURES && blkid_do_probe(probe) == 0; count++) {
        if (!look_up(probe, "SBMAGIC_OFFSET", "SBMAGIC", &found) &&
            !look_up(probe, "PTMAGIC_OFFSET", "PTMAGIC", &found))
            continue;
        if (mr_ranges_cover(magic, found.start, found.end - found.start))
            continue;
        if (mr_ranges_unite(magic, &(struct mr_ranges){&found, 1, 1}, error))
            return -1;
        if (blkid_probe_hide_range(probe, found.start, found.end - found.start) == 0)
            blkid_probe_step_back(probe);
    }
    return 0;
}

int mr_magic_find(struct mr_device *device, struct mr_range range, bool with_tables,
                  struct mr_ranges *magic, struct mr_error *error)
{
    const uint64_t size_bytes = range.end - range.start;
    const int fd = mr_device_open_for_blkid(device, &range);
    blkid_probe probe = fd < 0 ? NULL : blkid_new_probe();
    int result = 0;

    if (probe && blkid_probe_set_device(probe, fd, (blkid_loff_t)range.start,
                                        (blkid_loff_t)size_bytes) == 0) {
        blkid_probe_set_superblocks_flags(probe, BLKID_SUBLKS_MAGIC | BLKID_SUBLKS_BADCSUM);
        blkid_probe_enable_partitions(probe, with_tables);
        blkid_probe_set_partitions_flags(probe, BLKID_PARTS_MAGIC | BLKID_PARTS_FORCE_GPT);
        result = find_all(probe, magic, error);
    }
    blkid_free_probe(probe);
    if (fd >= 0)
        close(fd);
    return result;
}
