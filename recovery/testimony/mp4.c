/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * MP4, QuickTime and HEIF: the boxes must add up to the file. A frame of H.264 or H.265 is a chain
 * of lengths that must add up too, which tests the data wherever a frame starts.
 */
#include "testimony/checks.h"

#define BOX_HEAD_BYTES 8U
#define VISUAL_ENTRY_BYTES 78U
/* Of a long film, only so many runs of frames are tested. */
#define MAX_CHUNKS_TESTED 1024U

/* A track's tables. Each is a count, then the entries. */
struct track {
    uint32_t length_bytes; /* of the length before each part of a frame */
    struct mr_bytes sizes;
    struct mr_bytes runs; /* first chunk, frames in each, a third number */
    struct mr_bytes offsets;
    size_t offset_bytes;
};

static struct mr_bytes after(struct mr_bytes bytes, size_t count)
{
    return count <= bytes.length && bytes.data
               ? (struct mr_bytes){bytes.data + count, bytes.length - count}
               : (struct mr_bytes){0};
}

/* The content of the next box of this type in `*boxes`, which then starts after it; or nothing. */
static struct mr_bytes next_box(struct mr_bytes *boxes, const char *type)
{
    while (boxes->length >= BOX_HEAD_BYTES) {
        const struct mr_bytes box = {boxes->data, mr_be32(boxes->data)};

        if (box.length < BOX_HEAD_BYTES || box.length > boxes->length)
            break;
        *boxes = after(*boxes, box.length);
        if (memcmp(box.data + 4, type, 4) == 0)
            return after(box, BOX_HEAD_BYTES);
    }
    return (struct mr_bytes){0};
}

static struct mr_bytes box_in(struct mr_bytes boxes, const char *type)
{
    return next_box(&boxes, type);
}

static uint32_t count_of(struct mr_bytes table, size_t entry_bytes)
{
    return table.length < 4
               ? 0
               : (uint32_t)MR_MIN(mr_be32(table.data), (table.length - 4) / entry_bytes);
}

/* 0 for any other kind of track. */
static uint32_t find_length_bytes(struct mr_bytes descriptions)
{
    static const struct {
        const char *entry;
        const char *settings;
        size_t at;
    } codecs[] = {
        {"avc1", "avcC", 4}, {"avc3", "avcC", 4}, {"hvc1", "hvcC", 21}, {"hev1", "hvcC", 21}};

    for (size_t i = 0; i < MR_COUNT(codecs) && count_of(descriptions, 1) == 1; i++) {
        const struct mr_bytes entry = box_in(after(descriptions, 4), codecs[i].entry);
        const struct mr_bytes settings =
            box_in(after(entry, VISUAL_ENTRY_BYTES), codecs[i].settings);

        if (settings.length > codecs[i].at)
            return (settings.data[codecs[i].at] & 3U) + 1;
    }
    return 0;
}

static struct track read_track(struct mr_bytes trak)
{
    const struct mr_bytes tables = box_in(box_in(box_in(trak, "mdia"), "minf"), "stbl");
    const struct mr_bytes wide = box_in(tables, "co64");

    return (struct track){find_length_bytes(after(box_in(tables, "stsd"), 4)),
                          after(box_in(tables, "stsz"), 8), after(box_in(tables, "stsc"), 4),
                          after(wide.data ? wide : box_in(tables, "stco"), 4), wide.data ? 8 : 4};
}

static bool is_frame(struct mr_exhibit *exhibit, uint64_t at, uint64_t end, uint32_t length_bytes)
{
    while (at < end) {
        const uint8_t *head = mr_exhibit_at(exhibit, at, length_bytes);
        uint64_t length = 0;

        for (uint32_t i = 0; head && i < length_bytes; i++)
            length = length << 8 | head[i];
        if (!length)
            return false;
        at += length_bytes + length;
    }
    return at == end;
}

static bool has_frames(struct mr_exhibit *exhibit, const struct track *track)
{
    const uint32_t chunk_count = count_of(track->offsets, track->offset_bytes);
    const uint32_t run_count = count_of(track->runs, 12);
    const uint32_t frame_count = count_of(track->sizes, 4);
    const uint32_t stride = chunk_count / MAX_CHUNKS_TESTED + 1;
    uint64_t frame = 0;

    for (uint32_t chunk = 0, run = 0; run_count && chunk < chunk_count; chunk++) {
        const uint8_t *offset = track->offsets.data + 4 + chunk * track->offset_bytes;
        uint64_t at = track->offset_bytes == 8 ? mr_be64(offset) : mr_be32(offset);

        if (run + 1 < run_count && mr_be32(track->runs.data + 4 + 12 * (run + 1)) == chunk + 1)
            run++;
        const uint64_t next = frame + mr_be32(track->runs.data + 8 + 12 * run);

        for (; chunk % stride == 0 && frame < MR_MIN(next, frame_count); frame++) {
            const uint64_t end = at + mr_be32(track->sizes.data + 4 + 4 * frame);

            if (!is_frame(exhibit, at, end, track->length_bytes))
                return false;
            at = end;
        }
        frame = next;
    }
    return true;
}

static enum mr_says check_tracks(struct mr_bytes movie, struct mr_exhibit *exhibit)
{
    for (struct mr_bytes trak; (trak = next_box(&movie, "trak")).data;) {
        const struct track track = read_track(trak);

        if (track.length_bytes && !has_frames(exhibit, &track))
            return MR_SAYS_BROKEN;
    }
    return movie.length < BOX_HEAD_BYTES ? MR_SAYS_PLAUSIBLE : MR_SAYS_BROKEN;
}

static enum mr_says check_movie(struct mr_exhibit *exhibit, uint64_t at, uint64_t length)
{
    uint8_t *movie = length <= MR_DECODER_BYTES ? malloc(length + 1) : NULL;

    if (!movie)
        return MR_SAYS_PLAUSIBLE;
    const enum mr_says says = mr_exhibit_copy(exhibit, at, movie, length)
                                  ? check_tracks((struct mr_bytes){movie, length}, exhibit)
                                  : MR_SAYS_BROKEN;

    free(movie);
    return says;
}

enum mr_says mr_check_mp4(struct mr_exhibit *exhibit)
{
    enum mr_says says = MR_SAYS_PLAUSIBLE;

    for (uint64_t at = 0, length; at < exhibit->size_bytes && says != MR_SAYS_BROKEN;
         at += length) {
        const uint8_t *head = mr_exhibit_at(exhibit, at, BOX_HEAD_BYTES);

        if (!head || !head[4])
            return MR_SAYS_BROKEN;
        const bool is_movie = memcmp(head + 4, "moov", 4) == 0;
        const uint64_t head_bytes = mr_be32(head) == 1 ? 2 * BOX_HEAD_BYTES : BOX_HEAD_BYTES;

        length = mr_be32(head) ? mr_be32(head) : exhibit->size_bytes - at;
        if (head_bytes > BOX_HEAD_BYTES) {
            head = mr_exhibit_at(exhibit, at + BOX_HEAD_BYTES, 8);
            length = head ? mr_be64(head) : 0;
        }
        if (length < head_bytes || !mr_fits(at, length, exhibit->size_bytes))
            return MR_SAYS_BROKEN;
        if (is_movie)
            says = check_movie(exhibit, at + head_bytes, length - head_bytes);
    }
    return says;
}
