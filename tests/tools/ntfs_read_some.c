/* SPDX-License-Identifier: GPL-3.0-or-later */
/* ntfs_read_some IMAGE: fails unless each file, read alone by its id, is as a whole read has it. */
#include <err.h>
#include <stdio.h>

#include "fs/ntfs/ntfs.h"

static int read_image(struct mr_io *io, uint64_t offset_bytes, void *buffer, size_t length,
                      struct mr_error *error);

static struct mr_io volume = {.name = "the image", .read = read_image};
static FILE *image;

static int read_image(struct mr_io *io, uint64_t offset_bytes, void *buffer, size_t length,
                      struct mr_error *error)
{
    if (fseeko(image, (off_t)offset_bytes, SEEK_SET) || fread(buffer, 1, length, image) != length)
        return mr_fail(error, MR_E_IO, "cannot read %s", io->name);
    return 0;
}

static void read_files(const uint32_t *id, struct mr_snapshot *snapshot)
{
    const struct mr_read_options options = {.only_ids = id, .only_count = id != NULL};
    enum mr_condition condition;
    struct mr_error error;

    if (mr_ntfs.describe(&volume, &snapshot->header.volume, &condition, &error) ||
        mr_ntfs.read(&volume, &options, snapshot, &error))
        errx(1, "%s", error.what);
}

static bool is_same(const struct mr_snapshot *whole, uint32_t node, const struct mr_snapshot *alone)
{
    if (alone->nodes.count != 1 || alone->streams.count != whole->nodes.items[node].stream_count ||
        mr_node_size(alone, 0) != mr_node_size(whole, node))
        return false;
    for (enum mr_attribute_kind kind = 0; kind < MR_ATTRIBUTE_KINDS; kind++) {
        if (!mr_bytes_equal(mr_node_value(whole, node, kind), mr_node_value(alone, 0, kind)))
            return false;
    }
    return true;
}

int main(int count, char **words)
{
    struct mr_snapshot whole = {0};

    image = count == 2 ? fopen(words[1], "rb") : NULL;
    if (!image || fseeko(image, 0, SEEK_END))
        errx(2, "usage: ntfs_read_some IMAGE");
    volume.size_bytes = (uint64_t)ftello(image);
    read_files(NULL, &whole);
    for (uint32_t node = 0; node < whole.nodes.count; node++) {
        struct mr_snapshot alone = {0};

        read_files(&whole.nodes.items[node].id, &alone);
        if (!is_same(&whole, node, &alone))
            errx(1, "record %u differs", (unsigned)whole.nodes.items[node].id);
        mr_snapshot_release(&alone);
    }
    printf("%zu\n", whole.nodes.count);
    mr_snapshot_release(&whole);
    return fclose(image) ? 1 : 0;
}
