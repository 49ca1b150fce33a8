/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "snapshot/format/frame.h"

#include "snapshot/chunks.h"
#include "snapshot/format/file.h"

#define FRAME_MAGIC "MRFR"
#define CHECKED_BYTES 32U
#define MAX_RAW_BYTES (UINT32_C(1) << 30)
/* What a frame may unpack to is tied to its size, so a small file cannot ask for much memory. */
#define MAX_RATIO 64U
#define MAX_HEADER_RAW_BYTES (UINT32_C(1) << 20)
/* A shorter part gains less from a block of its own than the block costs. */
#define MIN_BLOCK_BYTES 512U
#define SEARCH_BYTES 4096U
#define MAX_SEARCH_BYTES (16 * MR_MIB)

static uint64_t raw_allowance(const struct mr_frame *frame)
{
    if (frame->kind == MR_FRAME_HEADER)
        return MAX_HEADER_RAW_BYTES;
    return MR_MIN((uint64_t)frame->stored_bytes * MAX_RATIO, MAX_RAW_BYTES);
}

static int compress(ZSTD_CCtx *compressor, const struct mr_wire_out *parts, size_t part_count,
                    ZSTD_outBuffer *output, struct mr_error *error)
{
    for (size_t i = 0; i < part_count; i++) {
        ZSTD_inBuffer input = {parts[i].bytes.items, parts[i].bytes.count, 0};
        const bool last = i + 1 == part_count;
        const bool alone =
            !last && (input.size >= MIN_BLOCK_BYTES || parts[i + 1].bytes.count >= MIN_BLOCK_BYTES);
        const size_t left = ZSTD_compressStream2(compressor, output, &input,
                                                 last    ? ZSTD_e_end
                                                 : alone ? ZSTD_e_flush
                                                         : ZSTD_e_continue);

        if (ZSTD_isError(left) || input.pos < input.size || (last && left))
            return mr_fail(error, MR_E_NO_MEMORY, "cannot compress the snapshot: %s",
                           ZSTD_getErrorName(left));
    }
    return 0;
}

static void put_head(uint8_t *head, const struct mr_frame *frame)
{
    mr_put_le32(head, mr_le32((const uint8_t *)FRAME_MAGIC));
    mr_put_le16(head + 4, frame->version ? frame->version : 1);
    mr_put_le16(head + 6, (uint16_t)frame->kind);
    mr_put_le32(head + 8, frame->section);
    mr_put_le32(head + 12, frame->index);
    mr_put_le32(head + 16, frame->raw_bytes);
    mr_put_le32(head + 20, frame->stored_bytes);
    mr_put_le64(head + 24, mr_hash(head + MR_FRAME_HEAD_BYTES, frame->stored_bytes));
    mr_put_le32(head + CHECKED_BYTES, (uint32_t)mr_hash(head, CHECKED_BYTES));
}

int mr_frame_write(struct mr_wire_out *out, ZSTD_CCtx *compressor, struct mr_frame frame,
                   const struct mr_wire_out *parts, size_t part_count, struct mr_error *error)
{
    size_t raw_bytes = 0;

    for (size_t i = 0; i < part_count; i++) {
        if (parts[i].out_of_memory)
            return mr_fail_memory(error);
        raw_bytes += parts[i].bytes.count;
    }
    if (raw_bytes > (frame.kind == MR_FRAME_HEADER ? MAX_HEADER_RAW_BYTES : MAX_RAW_BYTES))
        return mr_fail(error, MR_E_UNSUPPORTED, "a file has more extents than a snapshot can hold");
    const size_t room = ZSTD_compressBound(raw_bytes) + 16 * part_count;
    if (MR_RESERVE(&out->bytes, out->bytes.count + MR_FRAME_HEAD_BYTES + room, error))
        return -1;
    uint8_t *head = out->bytes.items + out->bytes.count;
    ZSTD_outBuffer output = {head + MR_FRAME_HEAD_BYTES, room, 0};

    ZSTD_CCtx_reset(compressor, ZSTD_reset_session_only);
    ZSTD_CCtx_setPledgedSrcSize(compressor, raw_bytes);
    if (compress(compressor, parts, part_count, &output, error))
        return -1;
    frame.raw_bytes = (uint32_t)raw_bytes;
    frame.stored_bytes = (uint32_t)output.pos;
    if (raw_bytes > raw_allowance(&frame)) {
        frame.stored_bytes = (uint32_t)mr_divide_up(raw_bytes, MAX_RATIO);
        memset(head + MR_FRAME_HEAD_BYTES + output.pos, 0, frame.stored_bytes - output.pos);
    }
    put_head(head, &frame);
    out->bytes.count += MR_FRAME_HEAD_BYTES + frame.stored_bytes;
    return 0;
}

static int read_stored(struct mr_frame_reader *reader, const struct mr_frame *frame,
                       struct mr_error *error)
{
    if (MR_RESERVE(&reader->stored, frame->stored_bytes, error))
        return -1;
    return mr_io_read(reader->file, frame->offset_bytes + MR_FRAME_HEAD_BYTES, reader->stored.items,
                      frame->stored_bytes, error);
}

static bool parse_head(struct mr_frame_reader *reader, const uint8_t *head, uint64_t offset_bytes,
                       struct mr_frame *frame)
{
    if (memcmp(head, FRAME_MAGIC, 4) != 0 ||
        mr_le32(head + CHECKED_BYTES) != (uint32_t)mr_hash(head, CHECKED_BYTES))
        return false;
    *frame = (struct mr_frame){(enum mr_frame_kind)mr_le16(head + 6),
                               mr_le32(head + 8),
                               mr_le32(head + 12),
                               mr_le32(head + 16),
                               mr_le32(head + 20),
                               offset_bytes,
                               mr_le16(head + 4) == 2};
    if (!mr_le16(head + 4) || mr_le16(head + 4) > MR_SNAPSHOT_VERSION) {
        reader->newer_version = mr_le16(head + 4);
        return false;
    }
    return frame->raw_bytes <= raw_allowance(frame) &&
           frame->stored_bytes <= ZSTD_compressBound(frame->raw_bytes) + 1024 &&
           mr_fits(offset_bytes + MR_FRAME_HEAD_BYTES, frame->stored_bytes,
                   reader->file->size_bytes);
}

/* Moves to the next head that holds, and gives the hash that it promises. */
static bool seek_head(struct mr_frame_reader *reader, struct mr_frame *frame, uint64_t *hash)
{
    const uint64_t end =
        MR_MIN(reader->file->size_bytes, reader->position_bytes + MAX_SEARCH_BYTES);
    size_t step = 1; /* in a whole file, a head is right here */
    uint8_t window[SEARCH_BYTES + MR_FRAME_HEAD_BYTES];
    struct mr_error ignored;

    for (; mr_fits(reader->position_bytes, MR_FRAME_HEAD_BYTES, end); step = SEARCH_BYTES) {
        const size_t places = MR_MIN(step, end - reader->position_bytes - MR_FRAME_HEAD_BYTES + 1);
        const bool readable = !mr_io_read(reader->file, reader->position_bytes, window,
                                          places - 1 + MR_FRAME_HEAD_BYTES, &ignored);

        for (size_t i = 0; readable && i < places; i++) {
            if (parse_head(reader, window + i, reader->position_bytes + i, frame)) {
                *hash = mr_le64(window + i + 24);
                return true;
            }
        }
        reader->position_bytes += places;
    }
    return false;
}

int mr_frame_next(struct mr_frame_reader *reader, struct mr_frame *frame, bool *found,
                  struct mr_error *error)
{
    uint64_t hash;

    while ((*found = seek_head(reader, frame, &hash))) {
        reader->position_bytes = frame->offset_bytes + MR_FRAME_HEAD_BYTES + frame->stored_bytes;
        if (read_stored(reader, frame, error)) {
            if (error->cause == MR_E_NO_MEMORY)
                return -1;
        } else if (mr_hash(reader->stored.items, frame->stored_bytes) == hash) {
            break;
        }
    }
    return 0;
}

int mr_frame_unpack(struct mr_frame_reader *reader, const struct mr_frame *frame,
                    struct mr_cursor *raw, struct mr_error *error)
{
    if (!reader->decompressor && !(reader->decompressor = ZSTD_createDCtx()))
        return mr_fail_memory(error);
    if (read_stored(reader, frame, error) || MR_RESERVE(&reader->raw, frame->raw_bytes, error))
        return -1;
    const size_t packed = ZSTD_findFrameCompressedSize(reader->stored.items, frame->stored_bytes);
    if (ZSTD_isError(packed) ||
        ZSTD_decompressDCtx(reader->decompressor, reader->raw.items, frame->raw_bytes,
                            reader->stored.items, packed) != frame->raw_bytes)
        return mr_fail(error, MR_E_CORRUPT, "it has a frame that does not decompress");
    *raw = (struct mr_cursor){{reader->raw.items, frame->raw_bytes}, false};
    return 0;
}

void mr_frame_reader_release(struct mr_frame_reader *reader)
{
    MR_RELEASE(&reader->stored);
    MR_RELEASE(&reader->raw);
    ZSTD_freeDCtx(reader->decompressor);
    reader->decompressor = NULL;
}
