/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "volume/beacons.h"

#include "base/sort.h"
#include "snapshot/chunks.h"
#include "testimony/formats.h"
#include "volume/families.h"
#include "volume/tail.h"

#define PARTS 128U
#define BEACONS_A_PART 3U

struct spreading {
    struct mr_range range;
    uint8_t counts[PARTS];
    struct mr_beacons *beacons;
    struct mr_error *error;
};

static int add_samples(const struct mr_sample *samples, size_t count, enum mr_beacon_kind kind,
                       struct mr_beacons *beacons, struct mr_error *error)
{
    for (size_t i = 0; i < count; i++) {
        const struct mr_beacon beacon = {samples[i].offset_bytes, samples[i].hash,
                                         samples[i].length_bytes, (uint8_t)kind};

        if (MR_PUSH(beacons, beacon, error))
            return -1;
    }
    return 0;
}

int mr_beacons_of_header(const struct mr_header *header, struct mr_beacons *beacons,
                         struct mr_error *error)
{
    const struct mr_fs *fs = mr_fs_of(header->volume.family);
    struct mr_sample landmarks[MR_MAX_LANDMARKS];

    beacons->count = 0;
    if (add_samples(landmarks,
                    fs->list_landmarks ? fs->list_landmarks(&header->volume, landmarks) : 0,
                    MR_BEACON_LANDMARK, beacons, error) ||
        add_samples(header->samples, header->origin == MR_ORIGIN_SALVAGE ? 0 : header->sample_count,
                    MR_BEACON_HASH, beacons, error))
        return -1;
    MR_SORT_BY(beacons, struct mr_beacon, offset_bytes, NULL);
    return 0;
}

static int offer(struct spreading *work, struct mr_beacon beacon)
{
    const uint64_t length = work->range.end - work->range.start;

    if (beacon.offset_bytes - work->range.start >= length)
        return 0;
    uint8_t *count =
        &work->counts[(beacon.offset_bytes - work->range.start) / (length / PARTS + 1)];

    if (*count == BEACONS_A_PART)
        return 0;
    ++*count;
    return MR_PUSH(work->beacons, beacon, work->error);
}

static int offer_stream(struct spreading *work, const struct mr_snapshot *snapshot, uint32_t index)
{
    const struct mr_stream *stream = &snapshot->streams.items[index];
    const uint32_t name = snapshot->nodes.items[stream->node].first_name;
    struct mr_chunk chunk = {0};

    while (stream->first_hash != MR_NONE && mr_chunk_next(snapshot, index, &chunk)) {
        const struct mr_beacon beacon = {chunk.offset_bytes,
                                         snapshot->hashes.items[stream->first_hash + chunk.index],
                                         chunk.length_bytes, MR_BEACON_HASH};

        if (chunk.length_bytes >= MR_MIN_SAMPLE_BYTES && offer(work, beacon))
            return -1;
    }
    if (stream->first_hash != MR_NONE || name == MR_NONE || stream->encoding != MR_ENCODING_PLAIN ||
        mr_node_flags(snapshot, stream->node) & MR_NODE_DELETED ||
        !mr_chunk_next(snapshot, index, &chunk))
        return 0;
    const enum mr_format format =
        stream->name ? MR_FORMAT_NONE : mr_format_of_name(mr_name_text(snapshot, name));
    const uint64_t tail_bytes = mr_tail_offset(snapshot, index);

    if (tail_bytes && offer(work, (struct mr_beacon){tail_bytes, 0, 1, MR_BEACON_TAIL}))
        return -1;
    /* One byte starts an MP3, which is too little to go by. */
    if (format <= MR_FORMAT_TEXT || format == MR_FORMAT_MP3 || chunk.logical_bytes)
        return 0;
    return offer(
        work, (struct mr_beacon){chunk.offset_bytes, format, MR_FORMAT_HEAD_BYTES, MR_BEACON_HEAD});
}

int mr_beacons_spread(const struct mr_snapshot *snapshot, struct mr_range range,
                      struct mr_beacons *beacons, struct mr_error *error)
{
    struct spreading work = {.range = range, .beacons = beacons, .error = error};

    if (mr_beacons_of_header(&snapshot->header, beacons, error))
        return -1;
    for (uint32_t i = 0; i < snapshot->streams.count && range.start < range.end; i++) {
        if (snapshot->streams.items[i].place == MR_PLACE_EXTENTS &&
            offer_stream(&work, snapshot, i))
            return -1;
    }
    MR_SORT_BY(beacons, struct mr_beacon, offset_bytes, NULL);
    return 0;
}

bool mr_beacon_holds(const struct mr_beacon *beacon, const struct mr_volume *info,
                     struct mr_io *volume, uint8_t *buffer)
{
    struct mr_error ignored;

    if (beacon->kind == MR_BEACON_TAIL)
        return mr_tail_read(info, volume, beacon->offset_bytes) == MR_TAIL_FITS;
    if (mr_io_read(volume, beacon->offset_bytes, buffer, beacon->length_bytes, &ignored))
        return false;
    if (beacon->kind == MR_BEACON_HEAD)
        return mr_format_may_start((enum mr_format)beacon->value,
                                   (struct mr_bytes){buffer, beacon->length_bytes});
    return mr_hash(buffer, beacon->length_bytes) == beacon->value &&
           !mr_is_zero(buffer, beacon->length_bytes);
}
