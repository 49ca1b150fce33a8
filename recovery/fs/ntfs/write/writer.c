/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/write/writer.h"

#include "fs/ntfs/write/create.h"
#include "fs/ntfs/write/identity.h"

#define COMPRESSION_UNIT_CLUSTERS 16U
#define MAX_COMPRESSION_UNIT_BYTES 65536U
#define RESERVE_SPARE_RECORDS 32U

struct mr_writer {
    struct mr_ntfs_maker maker;
};

static int release(struct mr_writer *writer, struct mr_error *error)
{
    const int status = mr_ntfs_unmount(&writer->maker.mount, error);

    mr_ntfs_growth_release(&writer->maker.growth);
    mr_ntfs_permissions_release(&writer->maker.permissions);
    free(writer);
    return status;
}

static int open_writer(struct mr_io *overlay, const struct mr_loss_listener *listener,
                       struct mr_writer **result, struct mr_error *error)
{
    struct mr_writer *writer = calloc(1, sizeof *writer);
    struct mr_error ignored;

    if (!writer)
        return mr_fail_memory(error);
    if (listener)
        writer->maker.mount.listener = *listener;
    if (mr_ntfs_mount(&writer->maker.mount, overlay, error)) {
        (void)release(writer, &ignored);
        return -1;
    }
    *result = writer;
    return 0;
}

static int close_writer(struct mr_writer *writer, struct mr_error *error)
{
    struct mr_error ignored;

    if (mr_ntfs_growth_finish(&writer->maker.mount, &writer->maker.growth, error) == 0)
        return release(writer, error);
    (void)release(writer, &ignored);
    return -1;
}

static int shield_records(struct mr_writer *writer, const struct mr_ranges *named,
                          struct mr_error *error)
{
    return mr_ntfs_growth_shield(&writer->maker.mount, &writer->maker.growth, named, error);
}

static int mark(struct mr_writer *writer, const struct mr_ranges *clusters, bool used,
                struct mr_error *error)
{
    const struct mr_ntfs_mount *mount = &writer->maker.mount;

    return mr_ntfs_mark(mount, mount->vol->lcnbmp_na, clusters, mount->vol->cluster_size, used,
                        error);
}

static int reserve(struct mr_writer *writer, uint64_t node_count, struct mr_error *error)
{
    if (node_count == 0)
        return 0;
    return mr_ntfs_mft_grow(&writer->maker.mount, &writer->maker.growth, node_count,
                            node_count / 64 + RESERVE_SPARE_RECORDS, error);
}

static bool accepts(const struct mr_writer *writer, const struct mr_snapshot *snapshot,
                    uint32_t index)
{
    const struct mr_stream *stream = &snapshot->streams.items[index];
    const uint32_t cluster_bytes = writer->maker.mount.vol->cluster_size;

    if (snapshot->header.volume.family != MR_FAMILY_NTFS)
        return false;
    if (stream->encoding != MR_ENCODING_LZNT1)
        return true;
    return cluster_bytes == snapshot->header.volume.cluster_bytes &&
           stream->detail == COMPRESSION_UNIT_CLUSTERS * cluster_bytes &&
           stream->detail <= MAX_COMPRESSION_UNIT_BYTES;
}

static int create(struct mr_writer *writer, const struct mr_new_name *name,
                  const struct mr_new_node *node, uint32_t *id, struct mr_error *error)
{
    return mr_ntfs_create(&writer->maker, name, node, id, error);
}

static int add_link(struct mr_writer *writer, const struct mr_new_name *name, uint32_t id,
                    struct mr_error *error)
{
    return mr_ntfs_link(&writer->maker, name, id, error);
}

/* A directory that was made here is complete from the start: filling it does not touch its times.
 */
static int settle(struct mr_writer *writer, uint32_t id, const struct mr_new_node *node,
                  bool existing, struct mr_error *error)
{
    if (!existing)
        return 0;
    if (mr_ntfs_settle_existing(&writer->maker, id, node, error))
        return -1;
    return id == MR_NTFS_ROOT ? mr_ntfs_set_settings(&writer->maker.mount, node, error) : 0;
}

static int set_identity(struct mr_writer *writer, const struct mr_volume *old,
                        struct mr_error *error)
{
    return mr_ntfs_set_identity(&writer->maker.mount, old, error);
}

const struct mr_writer_ops mr_ntfs_writer = {
    .open = open_writer,
    .shield_records = shield_records,
    .mark = mark,
    .reserve = reserve,
    .accepts = accepts,
    .create = create,
    .link = add_link,
    .settle = settle,
    .set_identity = set_identity,
    .close = close_writer,
};
