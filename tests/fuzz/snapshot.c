/* SPDX-License-Identifier: GPL-3.0-or-later */
/* An input is a .mad file. What loads must have safe paths, and must load again once written. */
#include "snapshot/chunks.h"
#include "snapshot/format/file.h"
#include "snapshot/format/frame.h"
#include "tests/fuzz/fuzz.h"

#define MAX_FRAMES 16U
#define MAX_NAMES_WALKED 2000U

static void require_safe_names(const struct mr_snapshot *snapshot)
{
    uint32_t count = 0;

    for (uint32_t name = mr_name_next(snapshot, MR_NONE, true); name != MR_NONE;
         name = mr_name_next(snapshot, name, true)) {
        char *path = count < MAX_NAMES_WALKED ? mr_name_path(snapshot, name) : NULL;

        REQUIRE(++count <= snapshot->names.count);
        if (!path)
            continue;
        const char *last = strrchr(path, '/') ? strrchr(path, '/') + 1 : path;
        REQUIRE(path[0] != '/' && last[0] && strcmp(last, ".") != 0 && strcmp(last, "..") != 0);
        REQUIRE(!strstr(path, "/../") && strncmp(path, "../", 3) != 0);
        free(path);
    }
    REQUIRE(count == snapshot->names.count);
}

static void require_bytes_inside(const struct mr_snapshot *snapshot)
{
    for (uint32_t i = 0; i < snapshot->streams.count; i++) {
        const struct mr_stream *stream = &snapshot->streams.items[i];
        struct mr_chunk chunk = {0};

        if (stream->first_hash != MR_NONE)
            REQUIRE(
                mr_fits(stream->first_hash, mr_chunk_count(snapshot, i), snapshot->hashes.count));
        while (stream->place == MR_PLACE_EXTENTS && chunk.index < 100 &&
               mr_chunk_next(snapshot, i, &chunk))
            REQUIRE(mr_fits(chunk.offset_bytes, chunk.length_bytes,
                            snapshot->header.volume.size_bytes));
    }
}

static int append(void *out, const void *data, size_t length, struct mr_error *error)
{
    (void)error;
    mr_wire_put_raw(out, data, length);
    return 0;
}

static void require_round_trip(const struct mr_snapshot *snapshot)
{
    struct mr_snapshot again = {0};
    struct mr_memory_io file;
    struct mr_wire_out out = {0};
    struct mr_error error;

    REQUIRE(!mr_snapshot_write(snapshot, &(struct mr_sink){&out, append}, &error));
    mr_memory_io_init(&file, "again", out.bytes.items, out.bytes.count);
    REQUIRE(!mr_snapshot_read(&file.io, MR_NEWEST, NULL, &again, &error));
    REQUIRE(again.names.count == snapshot->names.count && !again.bad_frames);
    mr_snapshot_release(&again);
    MR_RELEASE(&out.bytes);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct mr_snapshot snapshot = {0};
    struct mr_timeline timeline = {0};
    struct mr_header header = {0};
    struct mr_memory_io file;
    struct mr_error error;

    mr_memory_io_init(&file, "input", data, size);
    (void)mr_header_read(&file.io, &header, &error);
    (void)mr_timeline_read(&file.io, &timeline, &error);
    if (mr_snapshot_read(&file.io, MR_NEWEST, NULL, &snapshot, &error) == 0) {
        require_safe_names(&snapshot);
        require_bytes_inside(&snapshot);
        /* Compressing is slow, and is not what is being tried. */
        if (mr_hash(data, size) % 8 == 0)
            require_round_trip(&snapshot);
    }
    mr_snapshot_release(&snapshot);
    mr_header_release(&header);
    MR_RELEASE(&timeline.moments);
    return 0;
}

/* Writes the file again, with the content of one frame changed and all checksums right. */
static void rewrite(struct mr_io *file, size_t chosen, unsigned seed, struct mr_wire_out *out)
{
    static uint8_t content[1 << 16];
    static ZSTD_CCtx *compressor;
    struct mr_frame_reader reader = {.file = file, .position_bytes = MR_FILE_START_BYTES};
    struct mr_error error;
    struct mr_frame frame;
    struct mr_cursor raw;
    bool found;

    compressor = compressor ? compressor : ZSTD_createCCtx();
    for (size_t i = 0; !mr_frame_next(&reader, &frame, &found, &error) && found; i++) {
        if (mr_frame_unpack(&reader, &frame, &raw, &error) ||
            raw.rest.length > sizeof content / 2 || !raw.rest.length)
            continue;
        struct mr_wire_out part = {.bytes = {content, raw.rest.length, sizeof content}};
        memcpy(content, raw.rest.data, raw.rest.length);
        if (i == chosen && seed % 16 == 0)
            LLVMFuzzerMutate((uint8_t *)(seed & 16 ? &frame.section : &frame.index), 4, 4);
        else if (i == chosen)
            /* Most changes of length only shift the columns that follow. */
            part.bytes.count =
                LLVMFuzzerMutate(content, raw.rest.length, raw.rest.length + (seed & 3 ? 0 : 64));
        (void)mr_frame_write(out, compressor, frame, &part, 1, &error);
    }
    mr_frame_reader_release(&reader);
}

static size_t count_frames(struct mr_io *file)
{
    struct mr_frame_reader reader = {.file = file, .position_bytes = MR_FILE_START_BYTES};
    struct mr_error error;
    struct mr_frame frame;
    size_t count = 0;
    bool found;

    while (count < MAX_FRAMES && !mr_frame_next(&reader, &frame, &found, &error) && found)
        count++;
    mr_frame_reader_release(&reader);
    return count;
}

size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max_size, unsigned seed)
{
    struct mr_memory_io file;
    struct mr_wire_out out = {0};
    const size_t count = count_frames(mr_memory_io_init(&file, "input", data, size));

    if (!count || seed % 10 == 0)
        return LLVMFuzzerMutate(data, size, max_size);
    mr_wire_put_raw(&out, data, MR_FILE_START_BYTES);
    rewrite(&file.io, seed / 10 % count, seed >> 12, &out);
    size = MR_MIN(out.bytes.count, max_size);
    memcpy(data, out.bytes.items, size);
    MR_RELEASE(&out.bytes);
    return size;
}
