/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/compression/wof.h"

#include <wimlib.h>

#define REPARSE_TAG 0x80000017U
#define REPARSE_BYTES 24U
#define PROVIDER_FILE 2U
#define METHOD_LZX 1U
#define TABLE_WINDOW_BYTES 65536U

struct mr_wof {
    const struct mr_snapshot *snapshot;
    struct mr_wof_source source;
    struct wimlib_decompressor *xpress;
    struct wimlib_decompressor *lzx;
    uint32_t table_stream; /* whose table `table` shows, from table_offset_bytes; or MR_NONE */
    uint64_t table_offset_bytes;
    uint8_t table[TABLE_WINDOW_BYTES];
    uint8_t packed[MR_WOF_MAX_BLOCK_BYTES];
};

struct layout {
    uint32_t stream;
    uint64_t block_count;
    uint32_t entry_bytes;
    uint64_t table_bytes;
    uint64_t data_bytes; /* after the table */
};

/*
 * libwim is linked statically, for its decompressors alone: the shared library needs libxml2 and
 * ICU, which would add 30 MB to the rescue image. In 1.13 their one tie to the rest is this
 * function, which only wimlib_set_memory_allocator calls. Defining it keeps the rest out.
 */
void xml_set_memory_allocator(void);
void xml_set_memory_allocator(void)
{
}

int mr_wof_create(const struct mr_snapshot *snapshot, struct mr_wof_source source,
                  struct mr_wof **wof, struct mr_error *error)
{
    struct mr_wof *made = calloc(1, sizeof *made);

    if (!made ||
        wimlib_create_decompressor(WIMLIB_COMPRESSION_TYPE_XPRESS, MR_WOF_MAX_BLOCK_BYTES,
                                   &made->xpress) ||
        wimlib_create_decompressor(WIMLIB_COMPRESSION_TYPE_LZX, MR_WOF_MAX_BLOCK_BYTES,
                                   &made->lzx)) {
        mr_wof_free(made);
        return mr_fail_memory(error);
    }
    made->snapshot = snapshot;
    made->source = source;
    made->table_stream = MR_NONE;
    *wof = made;
    return 0;
}

void mr_wof_free(struct mr_wof *wof)
{
    if (!wof)
        return;
    wimlib_free_decompressor(wof->xpress);
    wimlib_free_decompressor(wof->lzx);
    free(wof);
}

uint32_t mr_wof_packed_stream(const struct mr_snapshot *snapshot, uint32_t stream)
{
    const struct mr_stream *held = &snapshot->streams.items[stream];

    if (held->name || !(mr_node_flags(snapshot, held->node) & MR_NODE_WOF))
        return MR_NONE;
    return mr_node_stream(snapshot, held->node, mr_bytes_of(MR_WOF_STREAM));
}

uint32_t mr_wof_block_bytes(const struct mr_snapshot *snapshot, uint32_t node)
{
    static const uint32_t by_method[] = {4096, [METHOD_LZX] = MR_WOF_MAX_BLOCK_BYTES, 8192, 16384};
    /* Tag, length, then 32 bits each: version, provider, the provider's version, method. */
    const struct mr_bytes point = mr_node_value(snapshot, node, MR_ATTRIBUTE_REPARSE);

    if (point.length < REPARSE_BYTES || mr_le32(point.data) != REPARSE_TAG ||
        mr_le32(point.data + 8) != 1 || mr_le32(point.data + 12) != PROVIDER_FILE ||
        mr_le32(point.data + 16) != 1 || mr_le32(point.data + 20) >= MR_COUNT(by_method))
        return 0;
    return by_method[mr_le32(point.data + 20)];
}

/* Where a block starts, counted from the table's end. The first has no entry. */
static int block_start(struct mr_wof *wof, const struct layout *layout, uint64_t number,
                       uint64_t *start_bytes, struct mr_error *error)
{
    if (number == 0 || number == layout->block_count) {
        *start_bytes = number ? layout->data_bytes : 0;
        return 0;
    }
    const uint64_t at = (number - 1) * layout->entry_bytes;
    const uint64_t window = mr_round_down(at, TABLE_WINDOW_BYTES);

    if (wof->table_stream != layout->stream || wof->table_offset_bytes != window) {
        wof->table_stream = MR_NONE;
        if (wof->source.read(wof->source.context, layout->stream, window, wof->table,
                             MR_MIN(layout->table_bytes - window, TABLE_WINDOW_BYTES), error))
            return -1;
        wof->table_stream = layout->stream;
        wof->table_offset_bytes = window;
    }
    const uint8_t *entry = wof->table + (at - window);
    *start_bytes = layout->entry_bytes == 4 ? mr_le32(entry) : mr_le64(entry);
    return 0;
}

static int fail_to_decode(struct mr_error *error)
{
    return mr_fail(error, MR_E_CORRUPT, "its compacted (WOF) data does not decode");
}

int mr_wof_decode(struct mr_wof *wof, uint32_t node, uint64_t number, uint8_t *block,
                  struct mr_error *error)
{
    const struct mr_snapshot *snapshot = wof->snapshot;
    const uint64_t size_bytes = mr_node_size(snapshot, node);
    const uint32_t block_bytes = mr_wof_block_bytes(snapshot, node);
    struct layout layout = {
        .stream = mr_node_stream(snapshot, node, mr_bytes_of(MR_WOF_STREAM)),
        .entry_bytes = size_bytes > UINT32_MAX ? 8 : 4,
    };
    uint64_t start = 0;
    uint64_t end = 0;

    if (!block_bytes || layout.stream == MR_NONE)
        return fail_to_decode(error);
    layout.block_count = mr_divide_up(size_bytes, block_bytes);
    layout.table_bytes = (layout.block_count - 1) * layout.entry_bytes;
    if (layout.table_bytes > snapshot->streams.items[layout.stream].size_bytes)
        return fail_to_decode(error);
    layout.data_bytes = snapshot->streams.items[layout.stream].size_bytes - layout.table_bytes;
    if (block_start(wof, &layout, number, &start, error) ||
        block_start(wof, &layout, number + 1, &end, error))
        return -1;

    const size_t length = MR_MIN(size_bytes - number * block_bytes, block_bytes);
    if (start >= end || end > layout.data_bytes || end - start > length)
        return fail_to_decode(error);
    /* A block that would not shrink is stored as it is. */
    const bool is_packed = end - start < length;
    if (wof->source.read(wof->source.context, layout.stream, layout.table_bytes + start,
                         is_packed ? wof->packed : block, end - start, error))
        return -1;
    if (is_packed &&
        wimlib_decompress(wof->packed, end - start, block, length,
                          block_bytes == MR_WOF_MAX_BLOCK_BYTES ? wof->lzx : wof->xpress))
        return fail_to_decode(error);
    return 0;
}
