/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/read/channel.h"

/* The library hands its manager nothing but a name. */
static _Thread_local struct mr_ext_volume *opening;
static struct struct_io_manager manager;

static errcode_t open_channel(const char *name, int flags, io_channel *result)
{
    io_channel channel = calloc(1, sizeof *channel);

    (void)name;
    (void)flags;
    if (!channel)
        return EXT2_ET_NO_MEMORY;
    channel->magic = EXT2_ET_MAGIC_IO_CHANNEL;
    channel->manager = &manager;
    channel->block_size = EXT2_MIN_BLOCK_SIZE;
    channel->refcount = 1;
    channel->private_data = opening;
    opening = NULL;
    *result = channel;
    return 0;
}

static errcode_t close_channel(io_channel channel)
{
    if (--channel->refcount == 0)
        free(channel);
    return 0;
}

static errcode_t set_block_size(io_channel channel, int block_bytes)
{
    channel->block_size = block_bytes;
    return 0;
}

/* A negative count is in bytes. */
static size_t length_of(io_channel channel, int count)
{
    return count < 0 ? (size_t)(-(int64_t)count) : (size_t)count * (size_t)channel->block_size;
}

static errcode_t read_blocks(io_channel channel, unsigned long long block, int count, void *data)
{
    struct mr_ext_volume *volume = channel->private_data;

    if (mr_io_read(volume->io, (uint64_t)block * (uint64_t)channel->block_size, data,
                   length_of(channel, count), &volume->io_failure))
        return EXT2_ET_SHORT_READ;
    return 0;
}

static errcode_t write_blocks(io_channel channel, unsigned long long block, int count,
                              const void *data)
{
    struct mr_ext_volume *volume = channel->private_data;

    if (mr_io_write(volume->io, (uint64_t)block * (uint64_t)channel->block_size, data,
                    length_of(channel, count), &volume->io_failure))
        return EXT2_ET_SHORT_WRITE;
    return 0;
}

static errcode_t read_blocks32(io_channel channel, unsigned long block, int count, void *data)
{
    return read_blocks(channel, block, count, data);
}

static errcode_t write_blocks32(io_channel channel, unsigned long block, int count,
                                const void *data)
{
    return write_blocks(channel, block, count, data);
}

static errcode_t flush(io_channel channel)
{
    (void)channel;
    return 0;
}

static struct struct_io_manager manager = {
    .magic = EXT2_ET_MAGIC_IO_MANAGER,
    .name = "madrescue",
    .open = open_channel,
    .close = close_channel,
    .set_blksize = set_block_size,
    .read_blk = read_blocks32,
    .write_blk = write_blocks32,
    .flush = flush,
    .read_blk64 = read_blocks,
    .write_blk64 = write_blocks,
};

io_manager mr_ext_channel_for(struct mr_ext_volume *volume)
{
    opening = volume;
    return &manager;
}
