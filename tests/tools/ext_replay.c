/* SPDX-License-Identifier: GPL-3.0-or-later */
/* ext_replay IMAGE COPY: replays the image's journal in an overlay, and patches the copy with it.
 */
#include <stdio.h>

#include "disk/device.h"
#include "disk/overlay.h"
#include "fs/ext/ext.h"
#include "os/file.h"

static int patch(struct mr_io *replayed, const struct mr_ranges *changed, FILE *copy,
                 struct mr_error *error)
{
    uint8_t block[MR_OVERLAY_BLOCK_BYTES];

    for (size_t i = 0; i < changed->count; i++) {
        for (uint64_t at = changed->items[i].start; at < changed->items[i].end;
             at += sizeof block) {
            if (mr_io_read(replayed, at, block, sizeof block, error))
                return -1;
            if (fseeko(copy, (off_t)at, SEEK_SET) || fwrite(block, sizeof block, 1, copy) != 1)
                return mr_fail_errno(error, "cannot write the copy");
        }
    }
    return 0;
}

int main(int count, char **arguments)
{
    FILE *copy = count == 3 ? fopen(arguments[2], "r+b") : NULL;
    struct mr_io *image = NULL;
    struct mr_overlay *overlay = NULL;
    struct mr_ranges changed = {0};
    struct mr_error error;

    if (!copy)
        return 2;
    const bool failed = mr_file_io_open(arguments[1], &image, &error) ||
                        mr_overlay_create(image, NULL, &overlay, &error) ||
                        mr_ext.replay(mr_overlay_io(overlay), &error) ||
                        mr_overlay_changed(overlay, &changed, &error) ||
                        patch(mr_overlay_io(overlay), &changed, copy, &error);

    if (failed)
        fprintf(stderr, "%s\n", error.what);
    mr_ranges_release(&changed);
    mr_overlay_free(overlay);
    if (image)
        mr_file_io_close(image);
    return fclose(copy) || failed;
}
