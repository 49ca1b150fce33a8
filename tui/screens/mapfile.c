/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Choosing a GNU ddrescue map. */
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tui/screens/rescue.h"

#define LARGEST_MAP_BYTES (64 * MR_MIB)
#define SAMPLE_BYTES 16

/* An image that was named by mistake must not be copied into memory first. */
static bool may_be_map(int file)
{
    char sample[SAMPLE_BYTES];
    struct stat status;

    if (fstat(file, &status) || !S_ISREG(status.st_mode) ||
        (uint64_t)status.st_size >= LARGEST_MAP_BYTES)
        return false;
    const ssize_t length = pread(file, sample, sizeof sample, 0);
    return length > 0 && !memchr(sample, 0, (size_t)length);
}

static int copy_in(const char *path, struct mapfile *mapfile, struct mr_error *error)
{
    const int file = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);

    if (file < 0)
        return mr_fail_errno(error, "cannot open %s", path);
    if (!may_be_map(file)) {
        close(file);
        mr_error_set(error, MR_E_USAGE, "the file %s is not a ddrescue map", path);
        return mr_advise(error, "A map is a small text file: the third name that ddrescue was "
                                "given, after the disk and the image.");
    }
    mapfile->copy = memfd_create("mapfile", MFD_CLOEXEC);
    const ssize_t copied = sendfile(mapfile->copy, file, NULL, LARGEST_MAP_BYTES);
    close(file);
    if (copied < 0 || (uint64_t)copied == LARGEST_MAP_BYTES) {
        if (mapfile->copy >= 0)
            close(mapfile->copy);
        return mr_fail(error, MR_E_USAGE, "%s cannot be read as a ddrescue map", path);
    }
    SET_TEXT(mapfile->path, "/proc/self/fd/%d", mapfile->copy);
    SET_TEXT(mapfile->name, "%s", basename(path));
    return 0;
}

void mapfile_toggle(struct app *app, struct mapfile *mapfile)
{
    struct mr_place place;
    struct mr_error error;

    if (mapfile->path[0])
        mapfile_release(mapfile);
    else if (place_choose_file(app, "A ddrescue map",
                               "Where is the map file? What it does not mark as rescued will not "
                               "be read.",
                               &place) &&
             (mr_place_begin(&place, MR_READ_ONLY, &error) ||
              mr_place_end(&place, copy_in(place.path, mapfile, &error), &error)))
        show_error(&error, NULL);
}

void mapfile_release(struct mapfile *mapfile)
{
    if (mapfile->path[0])
        close(mapfile->copy);
    *mapfile = (struct mapfile){0};
}
